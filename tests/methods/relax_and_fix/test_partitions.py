"""Labels, ranked partitions and time shares."""

import itertools

import numpy as np
import pandas as pd
import pytest

import harness
from harness.methods.relax_and_fix.time_shares import TimeAllocator
from tests.problems.lot_sizing.features.test_against_enumeration import generate_case
from tests.support import parametrize_seeds

pulp = pytest.importorskip("pulp")

PATTERN = r"on_(?P<item>\d+)_(?P<line>\d+)_(?P<stage>\d+)"
CELLS = list(itertools.product((1, 2, 10), (1, 2), (1, 2)))  # item, line, stage


def build_knapsacks(seed=0):
    """Return a model whose Relax-and-Fix cost depends on the partition, with its data."""
    rng = np.random.default_rng(seed)
    model = pulp.LpProblem("knapsacks", pulp.LpMaximize)
    on = {cell: model.add_variable("on_{}_{}_{}".format(*cell), cat="Binary") for cell in CELLS}
    profit = dict(zip(CELLS, rng.uniform(5, 30, len(CELLS)), strict=True))
    model += pulp.lpSum(profit[cell] * on[cell] for cell in CELLS)
    for _ in range(3):
        model += pulp.lpSum(rng.uniform(1, 9) * on[cell] for cell in CELLS) <= 24
    return model, on, profit


def solve_cost(model, stages=PATTERN, **keys):
    return harness.solve(model, stages=stages, engine="highs", exact=False, **keys).cost


def solve_with_manual_stages(model, on, key, parts, **keys):
    """Return the cost with the ranking split into stages outside the harness."""
    ranked = sorted(CELLS, key=lambda cell: (key(cell), cell[2], on[cell].name))
    parts_indices = np.array_split(range(len(ranked)), parts)
    return solve_cost(
        model, [[on[ranked[index]] for index in part] for part in parts_indices], **keys
    )


@pytest.mark.long
@pytest.mark.parametrize("seed", parametrize_seeds(3, 30))
def test_order_matches_a_manually_ranked_partition(seed):
    model, on, profit = build_knapsacks(seed)
    orders = {
        "line": lambda cell: cell[1],
        "-item, line": lambda cell: (-cell[0], cell[1]),
        "cost": lambda cell: -profit[cell],
        "stage, -cost": lambda cell: (cell[2], profit[cell]),
    }
    costs = set()
    for (order, key), parts in itertools.product(orders.items(), (5, 12)):
        ranked = solve_cost(model, order=order, parts=parts)
        assert ranked == pytest.approx(solve_with_manual_stages(model, on, key, parts)), (
            order,
            parts,
        )
        costs.add(round(ranked, 6))
    assert len(costs) > 1 or seed  # so the order does matter
    window = {"window_length": 3, "overlap": 1}
    expected = solve_with_manual_stages(model, on, orders["cost"], 7, **window)
    assert solve_cost(model, order=["cost"], parts=7, **window) == pytest.approx(expected)


def test_order_function_receives_labels_name_and_cost():
    model, on, profit = build_knapsacks()

    def get_reverse_line_key(variable, instance):
        assert variable.name == f"on_{variable.item}_{variable.line}_{variable.stage}"
        assert variable.cost == profit[variable.item, variable.line, variable.stage]
        return -variable.line, variable.item * instance.periods

    expected = solve_with_manual_stages(model, on, lambda cell: (-cell[1], cell[0]), 6)
    assert solve_cost(model, order=get_reverse_line_key, parts=6) == pytest.approx(expected)
    with pytest.raises(harness.HarnessError, match="keys that cannot be sorted"):
        solve_cost(model, order=lambda variable: None)


@pytest.mark.long
def test_changed_order_function_changes_the_run_id(write):
    def count_computed(sign):
        write("rank.py", f"def by_cost(variable):\n    return {sign}variable.cost\n")
        grid = (
            "instance: {periods: 4, demand: 1, setup_cost: 3}\nmethod: {order: 'rank.py:by_cost'}"
        )
        return harness.run(write("grid.yaml", grid), quiet=True)[0].computed

    assert [count_computed("-"), count_computed("-"), count_computed("+")] == [1, 0, 1]


def test_order_fractional_matches_fractional_decomposition():
    demand = [[40, 0, 10, 50], [5, 5, 80, 10]]
    instance = harness.Instance(demand=demand, setup_cost=90, capacity=120)
    keys = {"engine": "highs", "trace": True, "exact": False}
    ranked = harness.solve(instance, order="fractional", parts=4, **keys)
    by_value = harness.solve(instance, decomposition="fractional", **keys)
    assert [step.objective for step in ranked.trace] == [step.objective for step in by_value.trace]
    assert [step.window for step in ranked.trace[:3]] == [[], [1], [2]]


@pytest.mark.parametrize("seed", parametrize_seeds(8, 100))
def test_order_works_on_random_instances(seed):
    instance = harness.Instance(**generate_case(seed))
    keys = {"engine": "highs", "exact": {"engine": "highs"}, "backtrack": True}
    order = ["item, -cost", "cost", "-period", "fractional, cost"][seed % 4]
    assert harness.solve(instance, order=order, parts=1, **keys).gap in (0, None)
    result = harness.solve(instance, order=order, parts=4, **keys)
    assert result.status == ("infeasible" if result.optimum is None else "ok")


@pytest.mark.parametrize("name", ["relax-and-fix", "fix-and-optimize"])
@pytest.mark.parametrize("seed", range(3))
def test_label_decomposes_like_the_item_label(seed, name):
    model, _, _ = build_knapsacks(seed)
    by_line = solve_cost(model, name=name, decomposition="line")
    line_as_item = r"on_\d+_(?P<item>\d+)_(?P<stage>\d+)"
    assert by_line == solve_cost(model, line_as_item, name=name, decomposition="item")
    with pytest.raises(harness.InputError, match=r"no lanes to decompose by\. Did you mean 'line'"):
        solve_cost(model, name=name, decomposition="lane")


def test_stage_tables_in_any_form_match_the_pattern(write):
    model, on, _ = build_knapsacks()
    rows = {on[i, m, t]: {"item": i, "line": m, "stage": t} for i, m, t in CELLS}
    named = {variable.name: labels for variable, labels in rows.items()}
    frame = pd.DataFrame(named).T
    tables = [
        rows,
        frame,
        frame.to_dict(),
        frame.rename(columns={"stage": "period"}).reset_index(names="variable"),
        [{"variable": variable, **labels} for variable, labels in rows.items()],
    ]
    model.writeLP("model.lp")
    keys = {"order": "-item, line", "parts": 12}
    expected = solve_cost(model, **keys)
    assert [solve_cost(model, table, **keys) for table in tables] == [expected] * len(tables)
    assert solve_cost("model.lp", frame, **keys) == pytest.approx(expected)

    by_line = [[on[cell].name for cell in CELLS if cell[1] == line] for line in (1, 2)]
    assert solve_cost("model.lp", by_line) == pytest.approx(solve_cost(model, decomposition="line"))
    assert solve_cost(model, {on[cell]: cell[1] for cell in CELLS}) == solve_cost(model, by_line)


@pytest.mark.parametrize(
    ("stages", "keys", "message"),
    [
        ({"on_1_1_1": {"stage": 1}, "of_1": {"stage": 1}}, {}, "'of_1', which is no variable"),
        ({"on_1_1_1": {"line": 1}}, {}, "needs a label named stage or period"),
        (["on_1_1_1"], {}, "Give a list of variables for each stage"),
        (PATTERN, {"order": "lien"}, "no 'lien' to order by. Did you mean 'line'"),
        (PATTERN, {"order": "line,"}, "with commas between them"),
        (PATTERN, {"order": "line", "decomposition": "item"}, "replace decomposition"),
        (PATTERN.replace("line", "cost"), {"order": "cost"}, "Rename the label"),
    ],
)
def test_invalid_stages_or_order_are_rejected(stages, keys, message):
    with pytest.raises(harness.InputError, match=message):
        solve_cost(build_knapsacks()[0], stages, **keys)


class FakeDeadline:
    seconds_left = 90.0


@pytest.mark.parametrize(
    ("rule", "used", "expected"),
    [
        ("equal", [30, 30], [30, 30, 30]),
        ("equal", [10, 50], [30, 50, 30]),
        ("falling", [40, 30], [40, 30, 20]),
        ("falling", [5, 15], [40, 65, 70]),
        ("falling", [65, 15], [40, 15, 10]),  # the first window had no solution in its time
        (None, [10, 40], [30, 40, 40]),
    ],
)
def test_time_allocator_passes_unused_time_to_the_next_window(rule, used, expected):
    deadline = FakeDeadline()
    allocator = TimeAllocator(deadline, rule)
    seconds = []
    for later, spent in zip((2, 1, 0), [*used, 0], strict=True):
        seconds.append(allocator.allocate_seconds(later))
        deadline.seconds_left -= spent
    assert seconds == pytest.approx(expected)


@pytest.mark.parametrize("start", ["auto", "price-and-fix", "mip"])
def test_start_method_gets_half_of_the_time_limit(start):
    instance = harness.Instance(demand=[[1, 2], [2, 1]], setup_cost=3, capacity=9)
    result = harness.solve(instance, name="fix-and-optimize", start=start, time_limit=8)
    assert result.settings["start.time_limit"] == 4
