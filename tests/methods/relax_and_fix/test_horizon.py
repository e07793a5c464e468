"""`look_ahead` and `freeze`, against independent implementations of the rolling horizon."""

import random
from itertools import product

import numpy as np
import pytest

import harness
from tests import plant_brute_force
from tests.problems.lot_sizing.features.test_against_enumeration import (
    generate_case,
    generate_planning_case,
)
from tests.support import DATA, SOLVERS, parametrize_seeds


def draw_case(seed):
    """Return instance data with continuous costs, so that no plans tie, and a window."""
    rng = random.Random(seed)
    periods = rng.randint(3, 9)
    data = {
        "demand": [rng.choice([0, 1, 1, 1]) * rng.uniform(5, 60) for _ in range(periods)],
        "setup_cost": [rng.uniform(20, 200) for _ in range(periods)],
        "holding_cost": [rng.uniform(0.5, 2) for _ in range(periods)],
        "unit_cost": [rng.uniform(0, 2) for _ in range(periods)],
    }
    length = rng.randint(1, 4)
    return data, length, rng.randrange(length)


def iter_windows(periods, length, overlap):
    first = 0
    while first + length < periods:
        yield first, first + length, first + length - overlap
        first += length - overlap
    yield first, periods, periods


def compute_unit_cost(data, production_period, demand_period):
    return data["unit_cost"][production_period] + sum(
        data["holding_cost"][production_period:demand_period]
    )


def solve_rolling_wagner_whitin(data, length, overlap):
    """Return the cost when each window plans the demand that the frozen lots leave open."""
    open_demand = list(data["demand"])
    total = 0.0
    for first, end, fixed_end in iter_windows(len(open_demand), length, overlap):
        best = {first: (0.0, [])}
        for stop in range(first + 1, end + 1):
            options = []
            for start in range(first, stop):
                cost = sum(
                    open_demand[t] * compute_unit_cost(data, start, t) for t in range(start, stop)
                )
                cost += data["setup_cost"][start] * any(open_demand[start:stop])
                options.append((best[start][0] + cost, [*best[start][1], (start, stop, cost)]))
            best[stop] = min(options)
        for start, stop, cost in best[end][1]:
            if start < fixed_end:
                total += cost
                open_demand[start:stop] = [0] * (stop - start)
    return total


def solve_by_enumeration(data, length, overlap, look_ahead):
    """Return the cost by enumerating each window's setups. A relaxed unit costs f / M more."""
    demand = data["demand"]
    setups = []
    for first, end, fixed_end in iter_windows(len(demand), length, overlap):
        model_end = min(end + look_ahead, len(demand))
        extra = {
            t: data["setup_cost"][t] / sum(demand[t:model_end])
            for t in range(end, model_end)
            if any(demand[t:model_end])
        }
        options = []
        for choice in product((0, 1), repeat=end - first):
            chosen = [t for t, on in enumerate([*setups, *choice]) if on]
            cost = sum(data["setup_cost"][t] for t in chosen)
            for demand_period in filter(demand.__getitem__, range(model_end)):
                sources = [t for t in (*chosen, *extra) if t <= demand_period]
                unit_costs = [
                    compute_unit_cost(data, t, demand_period) + extra.get(t, 0) for t in sources
                ]
                cost += demand[demand_period] * min(unit_costs, default=np.inf)
            options.append((cost, choice))
        cost, choice = min(options)
        setups += choice[: fixed_end - first]
    return cost


def solve_windows(source, length, overlap, **keys):
    keys = {"engine": "highs", "exact": False, **keys}
    return harness.solve(source, window_length=length, overlap=overlap, **keys)


@pytest.mark.parametrize("engine", SOLVERS)
@pytest.mark.parametrize("seed", parametrize_seeds(12, 150))
def test_frozen_lots_without_look_ahead_match_rolling_wagner_whitin(seed, engine):
    data, length, overlap = draw_case(seed)
    keys = {"look_ahead": 0, "freeze": "quantities", "engine": engine}
    result = solve_windows(harness.Instance(**data), length, overlap, **keys)
    assert result.cost == pytest.approx(solve_rolling_wagner_whitin(data, length, overlap))


@pytest.mark.parametrize("look_ahead", [0, 1, 3])
@pytest.mark.parametrize("seed", parametrize_seeds(8, 100))
def test_look_ahead_with_free_lots_matches_enumeration(seed, look_ahead):
    data, length, overlap = draw_case(seed)
    keys = {"look_ahead": look_ahead, "freeze": "setups"}
    result = solve_windows(harness.Instance(**data), length, overlap, **keys)
    assert result.cost == pytest.approx(solve_by_enumeration(data, length, overlap, look_ahead))


@pytest.mark.parametrize("engine", ["auto", "highs"])
@pytest.mark.parametrize("seed", range(5))
def test_look_ahead_past_the_horizon_changes_nothing(seed, engine):
    data, length, overlap = draw_case(seed)
    instance = harness.Instance(**data)
    with_look_ahead = solve_windows(instance, length, overlap, look_ahead=99, engine=engine)
    default = solve_windows(instance, length, overlap, engine=engine)
    assert (with_look_ahead.cost, with_look_ahead.setups) == (default.cost, default.setups)


@pytest.mark.long
@pytest.mark.parametrize("draw_keys", [generate_case, generate_planning_case])
@pytest.mark.parametrize("seed", parametrize_seeds(3, 200))
def test_backtracking_finds_a_plan_if_one_exists(seed, draw_keys):
    keys = draw_keys(seed)
    optimum = plant_brute_force.BruteForceSolver(keys).compute_optimum()
    rng = random.Random(seed)
    horizon = {"look_ahead": rng.randint(0, 1), "freeze": rng.choice(["setups", "quantities"])}
    result = solve_windows(harness.Instance(**keys), 1, 0, backtrack=True, **horizon)
    assert result.status == ("infeasible" if optimum is None else "ok")
    assert optimum is None or result.cost >= optimum - 1e-6


def test_short_look_ahead_before_a_peak_is_a_dead_end():
    instance = harness.Instance(demand=[1, 1, 25], capacity=10, setup_cost=1)
    keys = {"freeze": "quantities"}
    statuses = [solve_windows(instance, 1, 0, look_ahead=n, **keys).status for n in (1, 2)]
    assert statuses == ["dead_end", "ok"]


@pytest.mark.parametrize("freeze", ["setups", "quantities"])
@pytest.mark.parametrize("seed", range(4))
def test_user_model_rolls_like_the_equivalent_instance(seed, freeze):
    pulp = pytest.importorskip("pulp")
    data, length, overlap = draw_case(seed)
    model = pulp.LpProblem("one_item")
    stock = cost = 0
    for t, demand in enumerate(data["demand"]):
        lot, left = (model.add_variable(f"{name}_{t}", 0) for name in ("lot", "stock"))
        setup = model.add_variable(f"setup_{t}", cat="Binary")
        model += stock + lot - left == demand
        model += lot <= 1000 * setup
        cost += data["setup_cost"][t] * setup + data["unit_cost"][t] * lot
        cost += data["holding_cost"][t] * left
        stock = left
    model += cost

    keys = {"look_ahead": 0, "freeze": freeze}
    result = solve_windows(model, length, overlap, stages=r"_(?P<stage>\d+)", **keys)
    assert result.cost == pytest.approx(
        solve_windows(harness.Instance(**data), length, overlap, **keys).cost
    )
    with pytest.raises(harness.InputError, match="a stage for each continuous variable too"):
        solve_windows(model, 1, 0, stages=r"setup_(?P<stage>\d+)", **keys)


@pytest.mark.parametrize("keys", [{"decomposition": "backward"}, {"parts": 2}])
def test_look_ahead_requires_forward_windows(keys):
    with pytest.raises(harness.InputError, match="look_ahead needs windows that roll forward"):
        harness.solve(periods=4, demand=1, setup_cost=3, look_ahead=1, **keys)


@pytest.mark.parametrize("engine", SOLVERS)
def test_unbounded_window_names_look_ahead_and_dropped_row(write, engine):
    text = (DATA / "cases" / "methods" / "look_ahead_unbounded.lp").read_text()
    path = write("model.lp", text.replace("Binaries", " floor: x_1 + x_2 >= 1\nBinaries"))
    keys = {"stages": r"_(?P<stage>\d+)", "look_ahead": 0, "engine": engine}
    with pytest.raises(harness.HarnessError, match=r"look_ahead 0 .* row\(s\) budget, which"):
        harness.solve(path, **keys)

    unbounded = write("unbounded.lp", text.replace("<= 15", ">= 15"))
    with pytest.raises(harness.HarnessError, match="Bound its variables"):
        harness.solve(unbounded, **keys)


def test_dead_end_names_lead_time_and_sufficient_look_ahead():
    instance = harness.read(DATA / "cases" / "methods" / "rolling_lead_time.yaml")
    result = solve_windows(instance, 5, 0, look_ahead=0, freeze="quantities")
    assert result.status == "dead_end"
    assert "lead time of 1 period(s)" in result.message
    assert "Set look_ahead to 1 or more" in result.message
    assert "longer window" not in result.message
    assert solve_windows(instance, 5, 0, look_ahead=1, freeze="quantities").status == "ok"


def test_dead_end_before_peak_names_look_ahead():
    instance = harness.Instance(demand=[1, 1, 25], capacity=10, setup_cost=1)
    message = solve_windows(instance, 1, 0, look_ahead=1, freeze="quantities").message
    assert "With look_ahead 1" in message
    assert "lead time" not in message
