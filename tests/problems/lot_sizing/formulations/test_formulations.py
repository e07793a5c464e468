import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as budget
from hypothesis import strategies as st

import harness
from harness.problems.lot_sizing.formulations.choice import FORMULATIONS
from harness.problems.problem import ModelChoice
from tests.brute_force import cases, settings
from tests.support import SOLVERS

STRONG = ["aggregated-ls", "facility-location", "shortest-path"]
OPTIONS = {"backlog_cost": 2.5, "lost_sales_cost": 9, "overtime_cost": 1.5}


def generate_multi_item(seed, options=()):
    rng, shape = np.random.default_rng(seed), (3, 5)
    return harness.Instance(
        demand=rng.integers(0, 9, shape) * (rng.random(shape) > 0.25),
        setup_cost=rng.integers(0, 40, shape),
        holding_cost=rng.integers(0, 4, shape),
        unit_cost=rng.integers(0, 3, shape),
        initial_stock=rng.integers(0, 9, 3),
        capacity=rng.integers(12, 30, 5),
        setup_time=rng.integers(0, 4, (3, 1)),
        unit_time=rng.choice([0.5, 1, 1.5], (3, 1)),
        **{option: OPTIONS[option] for option in options},
    )


@pytest.mark.long
@pytest.mark.parametrize("engine", SOLVERS)
@budget(max_examples=40)
@given(cases())
def test_formulations_match_brute_force_on_single_item(engine, case):
    optimum = case.compute_optimum()
    for name in FORMULATIONS:
        result = harness.solve(
            case.build_instance(), name="mip", formulation=name, engine=engine, exact=False
        )
        assert result.cost == (None if optimum is None else pytest.approx(float(optimum)))


@pytest.mark.long
@pytest.mark.parametrize("engine", SOLVERS)
@budget(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sets(st.sampled_from(list(OPTIONS))),
    st.sampled_from(["tight", "remaining"]),
)
def test_formulations_agree_on_multi_item_instance(engine, seed, options, big_m):
    instance = generate_multi_item(seed, options)
    supported = [
        name
        for name, formulation_class in FORMULATIONS.items()
        if not formulation_class.support.find_unsupported(options)
    ]
    first, *others = (
        harness.solve(
            instance, name="mip", formulation=name, engine=engine, big_m=big_m, exact=False
        )
        for name in supported
    )
    assert others
    for other in others:
        assert (other.status, other.cost) == (first.status, pytest.approx(first.cost))


@pytest.mark.long
@pytest.mark.parametrize("formulation", STRONG)
@pytest.mark.parametrize("engine", SOLVERS)
@budget(max_examples=25)
@given(cases(capacities=False, max_periods=14), settings())
def test_relax_and_fix_is_optimal_on_strong_formulation(formulation, engine, case, chosen):
    assert (
        harness.solve(case.build_instance(), formulation=formulation, engine=engine, **chosen).gap
        == 0
    )


@pytest.mark.long
def test_gap_is_zero_despite_solver_noise():
    instance = harness.Instance(periods=50, demand=1, setup_cost=42)
    assert (
        harness.solve(instance, formulation="aggregated-ls", engine="highs", window_length=2).gap
        == 0
    )


@pytest.mark.long
def test_cut_span_and_cut_rounds_weaken_relaxation():
    instance = harness.Instance(periods=30, demand=1, setup_cost=30)

    def compute_gap(**limits):
        return harness.solve(instance, formulation="aggregated-ls", engine="highs", **limits).gap

    assert compute_gap() == 0
    assert compute_gap(cut_span=1) > 0
    relaxed = {
        rounds: harness.solve(
            instance, formulation="aggregated-ls", engine="highs", cut_rounds=rounds, trace=True
        )
        .trace[0]
        .objective
        for rounds in (1, 3, 999)
    }
    assert relaxed[1] < relaxed[3] < relaxed[999] == pytest.approx(218)


@pytest.mark.parametrize(
    ("option", "cost"),
    [
        ({"backlog_cost": 1}, 10 + 10 + 2),  # 2 units come a period late
        ({"lost_sales_cost": 3}, 10 + 2 * 3 + 3),  # period 2 is not worth a setup either
        ({"overtime_cost": 2}, 10 + 3 * 2 + 1),
        ({}, None),
    ],
)
@pytest.mark.parametrize("engine", SOLVERS)
def test_cost_key_activates_its_feature(engine, option, cost):
    instance = harness.Instance(demand=[6, 1], setup_cost=10, capacity=5, setup_time=1, **option)
    assert harness.solve(instance, name="mip", engine=engine, exact=False).cost == cost


@pytest.mark.parametrize("formulation", ["aggregated-ls", "shortest-path"])
def test_formulation_refuses_unsupported_feature(formulation):
    with pytest.raises(harness.InputError, match=r"cannot express backlog_cost. Use aggregated or"):
        harness.solve(generate_multi_item(0, ["backlog_cost"]), formulation=formulation)


def test_initial_stock_is_held_for_costlier_lost_sale():
    instance = harness.Instance(
        demand=[1, 1], setup_cost=99, initial_stock=1, lost_sales_cost=[2, 50]
    )
    assert harness.solve(instance).optimum == 3
    with pytest.raises(harness.InputError, match="facility-location cannot express initial_stock"):
        harness.solve(instance, formulation="facility-location")


@pytest.mark.parametrize("name", FORMULATIONS)
@pytest.mark.parametrize("options", [(), ("overtime_cost",), tuple(OPTIONS)])
def test_estimated_size_bounds_model_size(name, options):
    formulation_class = FORMULATIONS[name]
    instance = generate_multi_item(
        1, [o for o in options if not formulation_class.support.find_unsupported([o])]
    )
    rows, columns = formulation_class(instance, ModelChoice(name, "tight")).model.matrix.shape
    assert columns <= formulation_class.estimate_size(instance)[0]
    assert rows <= formulation_class.estimate_size(instance)[1]
