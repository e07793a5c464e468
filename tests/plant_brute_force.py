"""A reference solver for tiny instances, which enumerates every schedule of every machine.

It reads the keys as a user writes them, with items as numbers from 1, and shares no code with the
harness. Quantities come from a linear program over cumulative production, in exact arithmetic.
"""

import heapq
import random
from functools import cache
from itertools import combinations, count, pairwise, permutations, product
from math import floor, inf

from tests.exact_lp import solve_lp, to_rational

FEATURES = (
    "bill", "lead_time", "resources", "identical", "unrelated", "families", "carry_over",
    "changeovers", "small_buckets", "max_stock", "storage", "backlog", "final_backlog",
    "lost_sales", "overtime", "initial_stock",
)  # fmt: skip
PLANNING_FEATURES = ("safety_stock", "soft_safety_stock", "receipts", "min_lot", "lot_multiple")


def generate_keys(seed, features):
    rng = random.Random(seed)
    two_machines = bool({"identical", "unrelated"} & features)
    many_schedules = two_machines and {"carry_over", "changeovers"} & features
    size = 2 if two_machines else 3
    periods = (
        2
        if many_schedules or ("changeovers" in features and "small_buckets" not in features)
        else 3
    )
    items = range(1, size + 1)

    def draw_per_item(*values):
        return [[rng.choice(values)] for _ in items]

    def draw_matrix(*values):
        return [[rng.choice(values) * (i != j) for j in items] for i in items]

    waiting = bool({"lead_time", "small_buckets"} & features)
    keys = {
        "demand": [
            [
                rng.choice([0, 0, 1] if t < periods - 1 and waiting else [0, 1, 2, 3])
                for t in range(periods)
            ]
            for _ in items
        ],
        "setup_cost": draw_per_item(0, 0, 0)
        if "families" in features and seed % 2
        else draw_per_item(0, 3, 8),
        "holding_cost": draw_per_item(0.5, 1, 4),
        "unit_cost": draw_per_item(0, 1),
        "capacity": [rng.choice([6, 9, 14]) for _ in range(periods)],
        "unit_time": draw_per_item(0.5, 1),
        "setup_time": draw_per_item(0, 0, 0) if seed % 2 else draw_per_item(0, 1, 2),
    }
    options = {
        "bill": {
            "bill_of_materials": {1: {2: rng.choice([1, 2]), size: 1}}
            | ({2: {3: 0.5}} if size == 3 and rng.random() < 0.5 else {})
        },
        "lead_time": {"lead_time": [rng.choice([0, 0, 1]) for _ in items]},
        "resources": {
            "resources": {
                "crew": {
                    "capacity": rng.choice([3, 5]),
                    "unit_time": {1: 1, 2: 0.5},
                    "setup_time": {2: 1},
                }
            }
        },
        "identical": {"machines": 2},
        "unrelated": {
            "machines": {
                "a": {"capacity": 4, "unit_time": {1: 2, 2: 1}, "unit_cost": {2: 3}},
                "b": {"items": [rng.choice(items)], "setup_cost": 5, "setup_time": 1},
            }
        },
        "families": {
            "families": {
                "f": {
                    "items": [1, 2],
                    "setup_cost": rng.choice([0, 6]),
                    "setup_time": rng.choice([1, 3]),
                }
            }
        },
        "carry_over": {"carry_over": True},
        "changeovers": {
            "changeover_cost": draw_matrix(1, 2, 9),
            "changeover_time": draw_matrix(0, 1, 2),
        },
        "small_buckets": {"small_buckets": True},
        "max_stock": {"max_stock": draw_per_item(0, 1, 3)},
        "storage": {"storage_capacity": rng.choice([1, 3])},
        "backlog": {"backlog_cost": draw_per_item(1, 5)},
        "final_backlog": {"backlog_cost": draw_per_item(2, 6), "final_backlog": True},
        "lost_sales": {"lost_sales_cost": draw_per_item(4, 15)},
        "overtime": {"overtime_cost": 2},
        "initial_stock": {"initial_stock": [rng.choice([0, 1, 7]) for _ in items]},
    }
    for feature in FEATURES:
        keys |= options[feature] if feature in features else {}

    def draw_table(*values):
        by_period = [[rng.choice(values) for _ in range(periods)] for _ in items]
        return rng.choice([values[-1], draw_per_item(*values), by_period])

    options = {
        "safety_stock": {"safety_stock": draw_table(0, 0, 2, 1)},
        "soft_safety_stock": {
            "safety_stock": draw_table(0, 3, 1),
            "safety_stock_cost": draw_table(0, 7, 2),
        },
        "receipts": {"receipts": draw_table(0, 0, 0, 5, 1)},
        "min_lot": {"min_lot": draw_table(0, 2.5, 7, 4)},
        "lot_multiple": {"lot_multiple": draw_table(0, 1, 1.5, 3, 2)},
    }
    for feature in PLANNING_FEATURES:
        keys |= options[feature] if feature in features else {}
    return keys


def get_entry(value, item, period):
    """Return an entry of a number, a series or a table, in which a row of one is constant."""
    if isinstance(value, list) and isinstance(value[0], list):
        value = value[item - 1]
    if isinstance(value, list):
        value = value[period if len(value) > 1 else 0]
    return to_rational(value)


class BruteForceSolver:
    def __init__(self, keys):
        self.keys = keys
        self.periods = range(len(keys["demand"][0]))
        self.items = range(1, len(keys["demand"]) + 1)
        machines = keys.get("machines", 1)
        self.machines = list(machines.values()) if isinstance(machines, dict) else [{}] * machines

    def get_value(self, key, item, period, machine=()):
        own = dict(machine).get(key, {})
        if isinstance(own, dict):
            own = own.get(item, self.keys.get(key))
        return get_entry(own, item, period)

    def get_item_value(self, key, item):
        return to_rational(self.keys[key][item - 1]) if key in self.keys else 0

    def get_eligible_items(self, machine):
        return tuple(machine.get("items") or machine.get("unit_time") or self.items)

    def iter_period_schedules(self, machine, state, first):
        """Yield each schedule of one machine for one period.

        A schedule is (items set up, changeovers, items that may produce, final setup state, item
        that may produce before the first setup).
        """
        items, small = self.get_eligible_items(machine), self.keys.get("small_buckets")
        for size in range(2 if small else len(items) + 1):
            if "changeover_cost" in self.keys:
                for start, order in product(items if first else [state], permutations(items, size)):
                    path = (start, *order)
                    if all(a != b for a, b in pairwise(path)):
                        ready = path[-1:] if small else path
                        carried = start if start in ready else None
                        yield order, tuple(pairwise(path)), ready, path[-1], carried
                continue
            for setups in combinations(items, size):
                for carried in {None, state} - set(setups):
                    ready = (*setups, *([carried] if carried else []))
                    lasts = (setups or [carried]) if self.keys.get("carry_over") else [None]
                    if not (small and len(ready) > 1):
                        yield from ((setups, (), ready, last, carried) for last in lasts)

    def sum_setups(self, kind, machine, period, setups, changes):
        """Return the setup cost or the setup time of one machine in one period."""
        total = sum(self.get_value(f"setup_{kind}", item, period, machine) for item in setups)
        total += sum(to_rational(self.keys[f"changeover_{kind}"][a - 1][b - 1]) for a, b in changes)
        for family in self.keys.get("families", {}).values():
            if set(family["items"]) & set(setups):
                total += to_rational(family[f"setup_{kind}"])
        return total

    def compute_optimum(self):
        """Return the optimum or None, by depth-first branch and bound over the periods."""
        best = inf
        variable_cost = cache(lambda schedule: solve_lp(*self.build_lp(schedule))[0])
        unrestricted = tuple(
            (self.get_eligible_items(machine), 0, (), None) for machine in self.machines
        )

        def extend(prefix, states, fixed_cost):
            nonlocal best
            t, options = len(prefix), []
            machine_schedules = (
                self.iter_period_schedules(m, s, t == 0)
                for m, s in zip(self.machines, states, strict=True)
            )
            for choices in product(*machine_schedules):
                cost, period = fixed_cost, []
                for machine, choice in zip(self.machines, choices, strict=True):
                    setups, changes, ready, _, carried = choice
                    carried = carried if "min_lot" in self.keys else None  # improves caching
                    cost += self.sum_setups("cost", machine, t, setups, changes)
                    time = self.sum_setups("time", machine, t, setups, changes)
                    period.append((tuple(sorted(set(ready))), time, tuple(sorted(setups)), carried))
                if cost < best:
                    schedule = (*prefix, tuple(period))
                    lower_bound = variable_cost(
                        schedule + (unrestricted,) * len(self.periods[t + 1 :])
                    )
                    options.append(
                        (cost + lower_bound, cost, schedule, [choice[3] for choice in choices])
                    )
            for lower_bound, cost, schedule, final_states in sorted(
                options, key=lambda option: option[0]
            ):
                if lower_bound >= best:
                    break
                if len(schedule) < len(self.periods):
                    extend(schedule, final_states, cost)
                elif self.keys.keys() & {"min_lot", "lot_multiple"}:
                    best = min(best, cost + self.solve_with_lot_rules(schedule, best - cost))
                else:
                    best = lower_bound

        extend((), [None] * len(self.machines), 0)
        return None if best == inf else float(best)

    def solve_with_lot_rules(self, schedule, cutoff):
        """Return the variable cost, by best-first branching on violated lot and campaign rules."""
        costs, rows = self.build_lp(schedule)
        campaigns = (
            list(self.iter_campaigns(schedule, costs, rows)) if "min_lot" in self.keys else []
        )
        waiting = [(0, 0, [])]
        numbers = count()
        while waiting:
            _, _, branching_rows = heapq.heappop(waiting)
            cost, x = solve_lp(costs, rows + branching_rows)
            if cost >= cutoff:
                continue
            if branches := next(self.iter_branches(x, campaigns), None):
                for row in branches:
                    heapq.heappush(waiting, (cost, -next(numbers), [*branching_rows, row]))
            elif not waiting or cost <= waiting[0][0]:
                return cost
            else:
                heapq.heappush(waiting, (cost, -next(numbers), branching_rows))
        return inf

    def iter_branches(self, x, campaigns):
        """Yield for each violated rule two rows, one of which must hold."""
        for terms, minimum in campaigns:
            if 0 < sum(a * x.get(column, 0) for column, a in terms.items()) < minimum:
                yield (terms, 0), ({column: -a for column, a in terms.items()}, -minimum)
        for lot in x if "lot_multiple" in self.keys else ():
            multiple = lot[0] == "make" and self.get_value("lot_multiple", lot[1], lot[2])
            if multiple and (x[lot] / multiple).denominator > 1:
                below = floor(x[lot] / multiple) * multiple
                yield ({lot: 1}, below), ({lot: -1}, -below - multiple)

    def iter_campaigns(self, schedule, costs, rows):
        """Yield each campaign's terms and minimum. A shared lot gets an extra column."""
        for i, m in product(self.items, range(len(self.machines))):
            found = []
            for t in self.periods:
                _, _, setups, carried = schedule[t][m]
                lot = "make", i, t, m
                minimum = self.get_value("min_lot", i, t)
                if carried == i and t == 0:
                    found.append(({}, minimum))
                if carried == i and i in setups:
                    early = "early part", i, t, m
                    costs[early] = 0
                    rows.append(({early: 1, lot: -1}, 0))
                    found[-1][0][early] = 1
                    found.append(({lot: 1, early: -1}, minimum))
                elif carried == i:
                    found[-1][0][lot] = 1
                elif i in setups:
                    found.append(({lot: 1}, minimum))
            yield from found

    def build_lp(self, schedule):
        """Return the costs and rows of a schedule's LP.

        For each period and machine, `schedule` has the items that may produce, the total setup
        time, the items set up, and the item carried in.
        """
        costs = {}
        for t, (m, machine) in product(self.periods, enumerate(self.machines)):
            for i in schedule[t][m][0]:
                if t + self.get_item_value("lead_time", i) <= self.periods[-1]:
                    costs["make", i, t, m] = self.get_value("unit_cost", i, t, machine)
        lots = list(costs)
        rows = [*self.iter_stock_rows(lots, costs), *self.iter_capacity_rows(lots, costs, schedule)]
        return costs, rows

    def iter_stock_rows(self, lots, costs):
        keys, bill = self.keys, self.keys.get("bill_of_materials", {})
        for i, t in product(self.items, self.periods):
            costs["stock", i, t] = self.get_value("holding_cost", i, t)
            if "max_stock" in keys:
                yield {("stock", i, t): 1}, self.get_value("max_stock", i, t)
            is_component = any(i in parts for parts in bill.values())
            allows_backlog = t < self.periods[-1] or "final_backlog" in keys
            if "backlog_cost" in keys and allows_backlog and not is_component:
                costs["backlog", i, t] = self.get_value("backlog_cost", i, t)
            if "lost_sales_cost" in keys:
                costs["lost", i, t] = self.get_value("lost_sales_cost", i, t)
                yield {("lost", i, t): 1}, self.get_value("demand", i, t)

            terms = {("lost", i, s): 1 for s in range(t + 1)}
            terms |= {("stock", i, t): -1, ("backlog", i, t): 1}
            for lot in lots:
                _, item, period, _ = lot
                arrived = item == i and period + self.get_item_value("lead_time", i) <= t
                used = to_rational(bill.get(item, {}).get(i, 0)) if period <= t else 0
                terms[lot] = int(arrived) - used
            due = sum(self.get_value("demand", i, s) for s in range(t + 1))
            due -= self.get_item_value("initial_stock", i)
            if "receipts" in keys:
                due -= sum(self.get_value("receipts", i, s) for s in range(t + 1))
            if "safety_stock" in keys and (minimum := self.get_value("safety_stock", i, t)):
                if "safety_stock_cost" in keys:
                    costs["short", i, t] = self.get_value("safety_stock_cost", i, t)
                yield {("stock", i, t): -1, ("backlog", i, t): 1, ("short", i, t): -1}, -minimum
            yield terms, due
            yield {column: -a for column, a in terms.items()}, -due
        for t in self.periods if "storage_capacity" in keys else ():
            yield (
                {("stock", i, t): 1 for i in self.items},
                get_entry(keys["storage_capacity"], 1, t),
            )

    def iter_capacity_rows(self, lots, costs, schedule):
        keys = self.keys
        for t in self.periods:
            limits = []
            for m, machine in enumerate(self.machines):
                if (capacity := machine.get("capacity", keys.get("capacity"))) is not None:
                    own = [lot for lot in lots if lot[2:] == (t, m)]
                    times = {lot: self.get_value("unit_time", lot[1], t, machine) for lot in own}
                    limits.append((times, get_entry(capacity, 1, t) - schedule[t][m][1]))
            for crew in keys.get("resources", {}).values():
                set_up = [i for _, _, setups, _ in schedule[t] for i in setups]
                setup_time = sum(to_rational(crew["setup_time"].get(i, 0)) for i in set_up)
                own = [lot for lot in lots if lot[2] == t]
                times = {lot: to_rational(crew["unit_time"].get(lot[1], 0)) for lot in own}
                limits.append((times, get_entry(crew["capacity"], 1, t) - setup_time))
            for k, (times, residual_capacity) in enumerate(limits):
                if "overtime_cost" in keys:
                    costs["overtime", k, t] = get_entry(keys["overtime_cost"], 1, t)
                yield times | {("overtime", k, t): -1}, residual_capacity
