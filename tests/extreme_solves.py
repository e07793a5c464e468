"""All exact solve settings for an instance, and the classification of their results."""

from itertools import product
from pathlib import Path

import harness
from harness.experiment.evaluation import solve_exactly
from harness.methods.column_generation import can_price
from harness.methods.exact import Exact
from harness.mip.solvers.registry import get_unavailable_reason
from harness.problems.kinds import create_problem
from harness.problems.lot_sizing.formulations.choice import FORMULATIONS
from tests.extreme_plants import get_shape
from tests.plant_brute_force import get_entry

SOLVERS = ["highs"] if get_unavailable_reason("gurobi") else ["highs", "gurobi"]
CORRECT, UNPROVED, WRONG = "right", "not proved", "wrong"
_TOLERANCE = 1e-6


def iter_exact_settings(instance, variant=0, solvers=SOLVERS):
    """Yield the settings whose status `ok` means optimal. `variant` varies the other options."""
    traits, solver = create_problem(instance).traits, solvers[variant % len(solvers)]
    supported = [
        name
        for name, formulation_class in FORMULATIONS.items()
        if not formulation_class.support.find_unsupported(traits.features)
    ]
    for k, (formulation, engine) in enumerate(product(supported, solvers)):
        big_m = ("tight", "remaining")[(variant + k + k // 2) % 2]
        yield {"name": "mip", "formulation": formulation, "engine": engine, "big_m": big_m}
    one_window = {"window_length": instance.periods}
    yield {**one_window, "engine": solver, "ties": ("early", "solver", "late")[variant % 3]}
    yield {"name": "auto", "engine": solver, "time_limit": 20}
    if can_price(traits):
        yield {"name": "price-and-fix", "engine": solver, "time_limit": 20}
    if traits.dp_unsupported_reason is None:
        yield {"name": "auto", "engine": "dp"}
        yield {**one_window, "engine": "dp", "ties": ("early", "best", "worst")[variant % 3]}
        yield {**one_window, "engine": "dp", "decomposition": "backward"}


def classify_result(instance, settings, optimum):
    result = harness.solve(instance, exact=False, **settings)
    if result.status == "infeasible":
        return CORRECT if optimum is None else WRONG
    if result.cost is not None and (optimum is None or result.cost < optimum * (1 - _TOLERANCE)):
        return WRONG
    if None not in (result.bound, optimum) and result.bound > optimum * (1 + _TOLERANCE):
        return WRONG
    if result.status != "ok":
        return UNPROVED
    return CORRECT if result.cost <= optimum * (1 + _TOLERANCE) else WRONG


def classify_bound(instance, optimum):
    exact = Exact(bound_only=True, time_limit=20).resolve_defaults(
        create_problem(instance).traits, lambda: "highs"
    )
    reference, _ = solve_exactly(create_problem(instance), exact)
    if reference.status == "infeasible":
        return CORRECT if optimum is None else WRONG
    if reference.bound is None:
        return UNPROVED
    return CORRECT if optimum is None or reference.bound <= optimum * (1 + _TOLERANCE) else WRONG


_LP_FILE_KEYS = {
    "demand", "setup_cost", "holding_cost", "unit_cost", "unit_time", "setup_time", "capacity",
    "initial_stock", "backlog_cost", "lost_sales_cost", "overtime_cost", "max_stock",
    "storage_capacity",
}  # fmt: skip


def write_lp_file(keys, big_m, path):
    """Write the instance as an untightened LP file. Return None if it has unsupported keys."""
    if not keys.keys() <= _LP_FILE_KEYS:
        return None
    items, periods = get_shape(keys)
    costs, rows = [], []

    def get_value(key, i, t):
        return float(get_entry(keys[key], i, t))

    for i, t in product(range(1, items + 1), range(periods)):
        columns = {"y": "setup_cost", "x": "unit_cost", "s": "holding_cost", "l": "lost_sales_cost"}
        columns |= {"b": "backlog_cost"} if t < periods - 1 else {}
        columns = {name: key for name, key in columns.items() if key in keys}
        costs += [f"{get_value(key, i, t)} {name}_{i}_{t}" for name, key in columns.items()]
        balance = "".join(f" + {name}_{i}_{t}" for name in "xlb" if name in columns)
        due = get_entry(keys["demand"], i, t)
        if t:
            balance += f" + s_{i}_{t - 1}" + f" - b_{i}_{t - 1}" * ("backlog_cost" in keys)
        else:
            due -= keys.get("initial_stock", [0] * items)[i - 1]
        rows += [f"{balance} - s_{i}_{t} = {float(due)}", f"x_{i}_{t} - {big_m} y_{i}_{t} <= 0"]
        for name, key in (("l", "demand"), ("s", "max_stock")):
            if name in columns and key in keys:
                rows.append(f"{name}_{i}_{t} <= {get_value(key, i, t)}")
    for t in range(periods):
        every_item = range(1, items + 1)
        if "storage_capacity" in keys:
            stock = " + ".join(f"s_{i}_{t}" for i in every_item)
            rows.append(f"{stock} <= {get_value('storage_capacity', 1, t)}")
        if "capacity" in keys:
            load = " + ".join(
                f"{get_value('unit_time', i, t)} x_{i}_{t} + "
                f"{get_value('setup_time', i, t)} y_{i}_{t}"
                for i in every_item
            )
            if "overtime_cost" in keys:
                costs.append(f"{get_value('overtime_cost', 1, t)} o_{t}")
                load += f" - o_{t}"
            rows.append(f"{load} <= {get_value('capacity', 1, t)}")
    setups = [f"y_{i}_{t}" for i, t in product(range(1, items + 1), range(periods))]
    named = [f"r{k}: {row}" for k, row in enumerate(rows)]
    lines = ["Minimize", " + ".join(costs), "Subject To", *named, "Binary", *setups, "End"]
    Path(path).write_text("\n".join(lines))
    return path
