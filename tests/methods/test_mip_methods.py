import pytest

import harness
from harness.mip.incremental_subproblem import MipSubproblem
from harness.problems.kinds import create_problem
from harness.studies.grid.instance_factory import InstanceFactory
from harness.user_code.references import References
from tests.support import parametrize_solvers

# Period 2 cannot set up both items, but its relaxation can, so window 1 produces neither early.
DEAD_END = harness.Instance(
    demand=[[0, 2, 8], [0, 2, 8]], setup_cost=10, capacity=[14, 10, 26], setup_time=4
)


@pytest.fixture
def generate_instance(tmp_path):
    def build(**values):
        return (
            InstanceFactory(References(tmp_path))
            .build({"generator": "multi-item", "items": 3, "periods": 7, **values})
            .problem.instance
        )

    return build


@pytest.mark.parametrize("engine", parametrize_solvers())
class TestOnEachSolver:
    def test_dead_end_names_its_window(self, engine):
        result = harness.solve(DEAD_END, engine=engine, big_m="remaining")
        assert (result.status, result.cost, result.gap) == ("dead_end", None, None)
        assert "window 2 (2-2)" in result.message
        assert result.optimum is not None

    def test_backtracking_escapes_a_dead_end(self, engine):
        result = harness.solve(DEAD_END, engine=engine, big_m="remaining", backtrack=True)
        assert result.status == "ok"
        assert result.plan.setups[:, 0].any()

    def test_backtracking_to_the_start_proves_infeasibility(self, engine):
        instance = harness.Instance(
            demand=DEAD_END.demand, setup_cost=10, capacity=[0, 10, 26], setup_time=4
        )
        settings = {"engine": engine, "big_m": "remaining", "exact": False}
        method = harness.solve(instance, **settings)._method  # `solve` itself looks further
        assert method.solve(create_problem(instance)).status == "dead_end"
        assert (
            method.model_copy(update={"backtrack": True}).solve(create_problem(instance)).status
            == "infeasible"
        )

    @pytest.mark.parametrize(
        ("decomposition", "windows"),
        [
            ("forward", [[1, 2, 3, 4], [4, 5, 6, 7]]),
            ("backward", [[4, 5, 6, 7], [1, 2, 3, 4]]),
            ("item", [[1, 2, 3]]),
        ],
    )
    def test_decomposition_gives_the_expected_windows(
        self, engine, generate_instance, decomposition, windows
    ):
        result = harness.solve(
            generate_instance(utilization=0.5),
            engine=engine,
            decomposition=decomposition,
            window_length=4,
            overlap=1,
            trace=True,
            ties="late",
        )
        assert [step.window for step in result.trace] == windows
        assert result.status == "ok"

    def test_solver_tie_rule_stops_at_an_integral_solution(self, engine):
        instance = harness.Instance(periods=9, demand=1, setup_cost=7)
        settings = {"engine": engine, "formulation": "facility-location"}
        assert harness.solve(instance, **settings).iterations == 1
        assert harness.solve(instance, ties="early", **settings).iterations == 9

    @pytest.mark.long
    @pytest.mark.parametrize("decomposition", ["period", "item", "both"])
    @pytest.mark.parametrize("start", ["relax-and-fix", "lp-rounding"])
    def test_fix_and_optimize_is_never_worse_than_its_start(
        self, engine, generate_instance, start, decomposition
    ):
        changes = []
        for seed in range(3):
            instance, common = (
                generate_instance(seed=seed, overtime_cost=30),
                {"engine": engine, "exact": False},
            )
            improved = harness.solve(
                instance,
                name="fix-and-optimize",
                start=start,
                decomposition=decomposition,
                **common,
            )
            changes.append(improved.cost - harness.solve(instance, name=start, **common).cost)
        assert max(changes) <= 0
        assert min(changes) < 0

    def test_growing_windows_end_at_the_optimum(self, engine, generate_instance):
        result = harness.solve(
            generate_instance(), name="fix-and-optimize", grow=True, engine=engine
        )
        assert (result.status, result.gap) == ("ok", 0)

    def test_fix_and_optimize_starts_from_a_classical_rule(self, engine):
        instance = harness.Instance(periods=8, demand=1, setup_cost=40)
        result = harness.solve(
            instance, name="fix-and-optimize", start="lot-for-lot", engine=engine
        )
        assert (result.cost, result.settings["start"]) == (68, "lot-for-lot")

    def test_lp_rounding_matches_the_worked_example(self, engine):
        # y = (1/3, 1/2, 1) is the relaxation. y2 is rounded up first, and then y1.
        instance = harness.Instance(periods=3, demand=1, setup_cost=[1.5, 1.5, 0.1])
        result = harness.solve(instance, name="lp-rounding", engine=engine)
        assert result.setups == [1, 2, 3]
        assert result.cost > result.optimum == 2.6


def test_windows_split_the_time_limit(monkeypatch, generate_instance):
    budgets, solve = [], MipSubproblem.solve

    def record_budget(self, deadline, **options):
        budgets.append(deadline.seconds_left)
        return solve(self, deadline, **options)

    monkeypatch.setattr(MipSubproblem, "solve", record_budget)
    harness.solve(
        generate_instance(overtime_cost=30),
        engine="highs",
        window_length=2,
        time_limit=12_000,
        exact=False,
    )
    assert budgets[:3] == pytest.approx([12_000 / 4, 12_000 / 3, 12_000 / 2], rel=0.01)


def test_interrupted_solve_has_status_time_limit(generate_instance):
    first_plan = {"engine": "highs", "solver_options": {"mip_max_improving_sols": 1}}
    instance = generate_instance(items=5, periods=10)
    result = harness.solve(
        instance, name="mip", exact={**first_plan, "formulation": "aggregated"}, **first_plan
    )
    assert (result.status, result.optimum, result.gap) == ("time_limit", None, None)
    assert result.gap_to_bound == pytest.approx(result.cost / result.bound - 1)
    assert result.bound < result.best_known


def test_fix_and_optimize_returns_its_start_on_timeout():
    instance = harness.Instance(periods=8, demand=1, setup_cost=40)
    result = harness.solve(
        instance, name="fix-and-optimize", start="lot-for-lot", engine="highs", time_limit=1e-9
    )
    assert (result.status, result.cost) == ("time_limit", 320)
