"""End-to-end searches, with each reported ratio recomputed in exact rational arithmetic."""

import json
import re
from fractions import Fraction
from functools import cache
from pathlib import Path

import pytest

import harness
from harness.base import shipped
from harness.reports.study_text import describe_case
from tests.brute_force import Case, build_forward_windows
from tests.support import COMMAND, ROOT, read_stored_rows, run_cli, wait_until

DEMAND = {"demand": {"from": 0, "to": 100, "per_period": True}}
SMALL = {"instance": {"periods": 6, "setup_cost": 100}, "search": {"vary": DEMAND}}


def compute_exact_ratio(worst_case):
    instance = harness.Instance(**worst_case.instance)

    def get_series(key):
        values = getattr(instance, key)
        return None if values is None else [Fraction(str(v)) for v in values.ravel().tolist()]

    keys = ("demand", "setup_cost", "holding_cost", "unit_cost", "capacity")
    case = Case(*map(get_series, keys), Fraction(0))

    def compute_cost(setting):
        windows = build_forward_windows(
            instance.periods, setting.get("window_length", 1), setting.get("overlap", 0)
        )
        return case.relax_and_fix(windows, "remaining", setting.get("ties", "early"))[0]

    return compute_cost(worst_case.setting) / (
        compute_cost(worst_case.against) if worst_case.against else compute_optimum(case)
    )


def compute_optimum(case):
    """Return the optimum by enumeration, or above 10 periods by the Wagner-Whitin recursion."""
    if len(case.demand) <= 10:
        return case.compute_optimum()
    assert not case.capacity
    assert not any(case.unit_cost)

    @cache
    def compute_cost_to_go(first):
        def compute_lot_cost(end):
            holding_cost = sum(
                sum(case.holding_cost[first:t]) * case.demand[t] for t in range(first, end)
            )
            return holding_cost + case.setup_cost[first] * any(case.demand[first:end])

        ends = range(first + 1, len(case.demand) + 1)
        return min((compute_lot_cost(end) + compute_cost_to_go(end) for end in ends), default=0)

    return compute_cost_to_go(0)


@pytest.mark.long
def test_worst_case_is_confirmed_reproducible_resumable_and_plotted(tmp_path, write):
    grid = {**SMALL, "method": {"window_length": [1, 2]}}
    write("s.yaml", json.dumps(grid))
    cases = harness.worst_case("s.yaml", overrides={"search.evaluations": 4000})
    for worst_case in cases:
        assert worst_case.ratio == pytest.approx(float(compute_exact_ratio(worst_case)), rel=1e-12)
        assert worst_case.ratio > worst_case.paper_ratio
        assert (worst_case.second_engine, worst_case.confirmed) == ("highs", True)
        assert worst_case.evaluations <= 4000
        assert worst_case.progress[-1][1] == pytest.approx(worst_case.ratio)
        assert harness.solve(worst_case.grid_file).gap + 1 == pytest.approx(worst_case.ratio)
    rows = len(read_stored_rows(tmp_path))
    assert rows < 50

    rerun = run_cli(
        "worst-case", "s.yaml", "--set", "search.evaluations=4000", "--json", cwd=tmp_path
    )
    assert " 0 computed" in rerun.stderr
    assert [(c["ratio"], c["instance"]) for c in json.loads(rerun.stdout)] == [
        (worst_case.ratio, worst_case.instance) for worst_case in cases
    ]
    page = harness.report()
    assert "no proof" in page.read_text()
    pictures = {path.stem for path in page.parent.glob("s/*.png")}
    assert pictures == {"worst-ratio", "plans-1", "plans-2", "progress"}


@pytest.mark.long
def test_worst_case_ignores_infeasible_instances_and_zero_optima(tmp_path):
    get_series = {"from": 0, "to": 3, "per_period": True}
    vary = dict.fromkeys(("demand", "capacity", "setup_cost"), get_series)
    search = {"vary": vary, "against": {"window_length": 2}, "evaluations": 1500}
    (worst_case,) = harness.worst_case({"instance": {"periods": 5}, "search": search}, workers=1)
    assert worst_case.ratio == pytest.approx(float(compute_exact_ratio(worst_case)))
    assert worst_case.ratio > 1
    assert harness.solve(harness.Instance(**worst_case.instance)).optimum > 0

    search = {"vary": {"demand": {"from": 1, "to": 5}}, "evaluations": 20}
    instance = [{"periods": 3, "setup_cost": 0}, {"periods": 3, "setup_cost": 1, "capacity": 0.5}]
    Path("none.yaml").write_text(json.dumps({"instance": instance, "search": search}))
    stdout = run_cli("worst-case", "none.yaml", "--workers", 1, cwd=tmp_path, exit_code=1).stdout
    assert stdout.count("had a positive optimum and a plan") == 2


USER_METHOD = """
import pathlib, time

def hasty(instance):
    while pathlib.Path(GATE).exists() and list(pathlib.Path(GATE).parent.glob("results/runs/*/2*")):
        time.sleep(0.05)
    time.sleep(0.004 * pathlib.Path(GATE).exists())
    if instance.demand[0, 0] == 2:
        raise ValueError("not two")
    return instance.demand
"""


@pytest.mark.long
def test_worst_case_resumes_after_a_kill_with_the_same_result(tmp_path, write, spawn):
    gate = write("gate", "")
    write("code/own.py", f"GATE = {str(gate)!r}\n{USER_METHOD}")
    search = {"vary": {"demand": {"from": 0, "to": 9, "per_period": True}}, "evaluations": 2000}
    grid = {"instance": {"periods": 4, "setup_cost": 20}, "method": {"name": "own.py:hasty"}}
    write("code/s.yaml", json.dumps({**grid, "search": search}))
    launcher = spawn(*COMMAND, "worst-case", "code/s.yaml")
    wait_until(lambda: len(read_stored_rows(tmp_path)))
    launcher.kill()
    launcher.wait()
    gate.unlink()
    assert "has not finished" in harness.report().read_text()

    (resumed,), (uninterrupted,) = (
        harness.worst_case("code/s.yaml", results=r) for r in ("results", "calm")
    )
    assert (
        resumed.instance
        == uninterrupted.instance
        == {"periods": 4, "setup_cost": 20, "demand": [1] * 4}
    )
    assert (resumed.progress, resumed.failed) == (uninterrupted.progress, uninterrupted.failed)
    assert resumed.ratio == 80 / 26
    assert "not two" in resumed.fault
    assert harness.solve(resumed.grid_file).cost == 80


@pytest.mark.long
@pytest.mark.parametrize("name", sorted(shipped.list_searches().keys() - {"ls-span"}))
def test_shipped_search_finds_the_documented_ratios(name):
    cases = harness.worst_case(name)
    text = (ROOT / "docs" / "worst-case.md").read_text()
    for worst_case in cases:
        assert worst_case.ratio == pytest.approx(float(compute_exact_ratio(worst_case)), rel=1e-12)
        assert worst_case.confirmed
        assert f"{worst_case.ratio:.4f}" in text


@pytest.mark.long
def test_worst_case_runs_on_a_solver_with_cuts():
    smaller = {"cut_span": [1, 8], "search.evaluations": 300}
    short_span, full_span = harness.worst_case("ls-span", overrides=smaller)
    assert short_span.ratio > full_span.ratio == 1


def test_documented_instances_have_their_ratios_under_cuts():
    text = (ROOT / "docs" / "worst-case.md").read_text()
    rows = re.findall(r"(?m)^\| (\d) \| ([\d.]+) \| (\d+, [\d, ]+) \|$", text)
    assert len(rows) == 3
    for span, ratio, demands in rows:
        instance = harness.Instance(demand=json.loads(f"[{demands}]"), setup_cost=100)
        method = {"engine": "highs", "formulation": "aggregated-ls", "ties": "early"}
        assert f"{1 + harness.solve(instance, cut_span=int(span), **method).gap:.4f}" == ratio


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"search": None}, "a search needs"),
        ({"search": {"vary": {"demand": {"from": 5, "to": 1}}}}, "range of demand is empty"),
        ({"search": {"vary": {"demand": {"from": 5, "to": 5}}}}, "Widen one"),
        ({"search": {"vary": {"demand": {"from": 0, "to": 0.5}}}}, "smaller `step`"),
        ({"search": {"vary": {"demand": {"from": -1, "to": 5}}}}, "cannot be below 0"),
        ({"search": {"vary": {"demand": [1, 2]}}}, "needs a range"),
        ({"search": {"vary": {"overlap": {"from": 0, "to": 1}}}}, "overlap cannot vary"),
        ({"search": {"vary": {"periods": DEMAND["demand"]}}}, "cannot vary per period"),
        ({"search": {"vary": DEMAND, "evaluations": 5}}, "budget is too small"),
        ({"search": {"vary": DEMAND, "against": {"window_length": 1}}}, "the setting itself"),
        ({"search": {"vary": DEMAND, "against": {"windw_length": 2}}}, "Did you mean"),
        ({"instance": {"periods": 6, "setup_cost": "2 * demand"}}, "from a key that varies"),
        ({"instance": {"generator": "random"}}, "makes its own instances"),
        ({"exact": False}, "needs the optimum"),
    ],
)
def test_worst_case_rejects_invalid_input_before_any_run(change, message):
    with pytest.raises(harness.InputError, match=message):
        harness.worst_case({**SMALL, **change})
    assert not Path("results").exists()


def test_run_and_solve_reject_a_search_grid():
    for command in (harness.run, harness.solve):
        with pytest.raises(harness.InputError, match="Use `harness worst-case`"):
            command(SMALL)


@pytest.mark.long
def test_worst_case_reports_feasible_instances_without_a_plan():
    plant = {"periods": 3, "items": 2, "setup_cost": 1, "holding_cost": 5}
    demand = {"from": 0, "to": 10, "per_period": True, "per_item": True}
    grid = {
        "instance": {**plant, "setup_time": 20, "capacity": 50},
        "method": {"window_length": 1, "engine": "highs"},
        "search": {"vary": {"demand": demand}, "evaluations": 100},
    }
    (case,) = harness.worst_case(grid, quiet=True)
    result = harness.solve(harness.Instance(**case.unsolved_instance), engine="highs")
    assert (result.status, result.optimum is None, case.uncounted) == ("dead_end", False, 0)
    assert f"NO PLAN on {case.unsolved} instance(s)" in next(describe_case(case))
