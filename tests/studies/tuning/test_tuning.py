import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import harness
from harness.base import yamlfile
from harness.reports import study_text
from harness.store.launches.study_results import Tuning
from harness.studies.grid.expansion import Grid
from harness.studies.tuning.candidates import Candidates
from harness.studies.tuning.holdout import summarize_finalists
from harness.studies.tuning.race import Race
from tests.support import COMMAND, read_stored_rows, run_cli, wait_until

INSTANCES = {"generator": "random", "periods": 16, "setup_cost": 900, "seed": {"from": 1, "to": 24}}
GRID = {
    "name": "g",
    "instance": INSTANCES,
    "method": {"window_length": {"from": 2, "to": 9}, "overlap": [0, 1]},
}


def run_race(costs, budget, seed=0):
    race = Race(*costs.shape, np.random.default_rng(seed))
    while pairs := race.start_next_round(budget):
        indices, budget = tuple(zip(*pairs, strict=True)), budget - len(pairs)
        assert np.isnan(race.costs[indices]).all()
        race.costs[indices] = costs[indices]
    assert budget >= 0
    return race


@pytest.mark.parametrize("seed", range(40))
def test_race_respects_its_budget_and_ranks_the_best_started_setting_first(seed):
    rng = np.random.default_rng(seed)
    settings, instances = rng.integers(2, 60), rng.integers(2, 30)
    quality = rng.permutation(settings)
    costs = (100 + quality)[:, None] * rng.uniform(1, 1000, instances)
    race = run_race(costs, budget := int(rng.integers(6, 2 * costs.size + 7)), seed)
    started = race.get_ranking()
    assert started[0] == min(started, key=quality.__getitem__)
    assert budget < costs.size or not np.isnan(race.costs).any()


def test_race_penalizes_a_failed_run_unless_all_settings_fail():
    costs = np.array([[1, np.inf, np.inf], [9, 9, np.inf], [8, 8, np.inf]])
    assert run_race(costs, 9).get_ranking() == [2, 1, 0]


def test_race_ranks_a_missed_zero_optimum_between_gaps_and_failures():
    costs = np.array([[5, 10, 10], [0, 90, 90], [np.inf, 10, 10], [1, 10, 10]])
    assert run_race(costs, 12).get_ranking() == [1, 3, 0, 2]


def test_finalists_count_a_missed_zero_optimum_separately():
    costs = np.array([[0.0, 110], [7, 120]])
    seconds = np.array([[1.0, 1], [2, 4]])
    roles = {0: "winner", 1: "runner-up"}
    summaries = summarize_finalists(
        roles, [{"k": 0}, {"k": 1}], costs, seconds, np.array([0, 100]), [2, 0]
    )
    assert [summary.mean_gap for summary in summaries] == pytest.approx([0.05, 0.2])
    assert (summaries[1].without_gap, summaries[1].unsolved, summaries[1].seconds) == (1, 0, 3)
    assert summaries[1].behind_winner == pytest.approx(0.1)

    tuning = Tuning({}, 4, 0, 2, 2, 2, summaries, [])
    assert study_text.get_finalists_header(tuning)[-2:] == ["without gap", "cut short"]
    assert [row[-2:] for row in study_text.get_finalist_rows(tuning)] == [[0, 2], [1, 0]]


@pytest.mark.long
def test_tune_succeeds_if_every_setting_misses_a_zero_optimum(tmp_path, write):
    for size in range(1, 5):
        model = f"Maximize\n obj: {size} y - {size}\nSubject To\n c: y <= 1\nBinary\n y\nEnd\n"
        write(f"zero{size}.lp", model)
    write("own.py", "def idle(instance, k=0):\n    return {'y': 0}")
    grid = {
        "instance": {"file": "zero*.lp"},
        "method": {"name": "own.py:idle", "k": [0, 1]},
        "exact": {"engine": "highs"},
    }
    write("g.yaml", json.dumps(grid))
    process = run_cli("tune", "g.yaml", "--budget", 20, "--workers", 1, "--json", cwd=tmp_path)
    tuning = json.loads(process.stdout)
    counts = [(f["mean_gap"], f["without_gap"], f["unsolved"]) for f in tuning["finalists"]]
    assert counts == [(None, 2, 0)] * 2
    assert "4 run(s) missed an optimum of 0" in " ".join(tuning["remarks"])


@pytest.mark.long
def test_tune_reuses_stored_runs_and_reports_holdout_statistics(tmp_path, write):
    harness.run(GRID, {**GRID, "name": "default", "method": {}}, workers=1)
    write("g.yaml", json.dumps(GRID))
    process = run_cli("tune", "g.yaml", "--budget", 200, "--seed", 3, cwd=tmp_path)
    assert " 0 computed" in process.stderr
    assert "the longest window wins" in " ".join(process.stdout.split())

    tuning = harness.tune("g.yaml", 200, seed=3)
    used = harness.load(grid="g-tuning")
    assert len(used) == tuning.runs <= 200
    assert (
        yamlfile.parse(process.stdout[process.stdout.index("method:") :], "")["method"]
        == tuning.best
    )
    gaps = used.pivot(index="seed", columns=["window_length", "overlap"], values="gap")
    held_out = gaps[gaps[1, 0].notna()]
    winner = held_out[tuning.best["window_length"], tuning.best["overlap"]]
    assert len(held_out) == tuning.held_out
    assert held_out.notna().sum(axis=1).max() == len(tuning.finalists)

    (default,) = (f for f in tuning.finalists if f.role == "default")
    paired = stats.ttest_rel(held_out[1, 0], winner)
    assert tuning.finalists[0].mean_gap == pytest.approx(winner.mean())
    assert default.interval == pytest.approx(tuple(paired.confidence_interval()))
    for one in tuning.finalists:
        beaten = any(
            f.mean_gap <= one.mean_gap and f.seconds < one.seconds for f in tuning.finalists
        )
        assert one.on_front != beaten
    assert harness.tune("g.yaml", "1s").best["window_length"] >= 8
    assert (harness.report("g-tuning").parent / "g-tuning/front.png").exists()


USER_METHOD = """
import pathlib, time

def lots(instance, interval=1):
    while pathlib.Path(GATE).exists() and list(pathlib.Path(GATE).parent.glob("results/runs/*/2*")):
        time.sleep(0.05)
    time.sleep(0.1 * pathlib.Path(GATE).exists())
    if interval == 4 and instance.demand.sum() % 2:
        raise ValueError("odd")
    demand = instance.demand
    return [[d[t : t + interval].sum() * (t % interval == 0) for t in range(16)] for d in demand]
"""


@pytest.mark.long
def test_tune_resumes_after_a_kill_with_the_same_result_and_no_exact_solve(tmp_path, write, spawn):
    gate = write("gate", "")
    write("own.py", f"GATE = {str(gate)!r}\n{USER_METHOD}")
    method = {"name": "own.py:lots", "interval": {"from": 1, "to": 8}}
    write("g.yaml", json.dumps({"instance": {**INSTANCES, "backlog_cost": 9}, "method": method}))
    launcher = spawn(*COMMAND, "tune", "g.yaml", "--budget", 120)
    wait_until(lambda: len(read_stored_rows(tmp_path)))
    launcher.kill()
    launcher.wait()
    gate.unlink()

    resumed, uninterrupted = (
        harness.tune("g.yaml", 120, results=directory) for directory in ("results", "calm")
    )
    assert (resumed.best, resumed.runs) == (uninterrupted.best, uninterrupted.runs)
    assert resumed.finalists[0].mean_gap == uninterrupted.finalists[0].mean_gap
    # Over all instances 4 has the least mean gap (1.7%), but it fails on some. 6 is next (7.3%).
    assert (resumed.best["interval"], resumed.failed > 0) == (6, True)
    assert read_stored_rows(tmp_path, "exact").empty


def test_candidates_distinguish_settings_by_their_expressions():
    grid = {
        "vars": {"share": [0.25, 0.5]},
        "instance": {"periods": [8, 12], "demand": 1, "setup_cost": 5},
        "method": {"name": ["eoq", "relax-and-fix"], "window_length": [2, "periods * share"]},
    }
    candidates = Candidates(Grid(grid))
    windows = [setting.get("window_length") for setting in candidates.settings]
    assert sorted(map(str, windows)) == ["2", "None", "periods * 0.25", "periods * 0.5"]
    runs = candidates.runs[windows.index("periods * 0.25")]
    assert [run.setting.method.window_length for run in runs] == [2, 3]


@pytest.mark.parametrize(
    ("change", "budget", "message"),
    [
        ({}, 5, "budget is too small"),
        ({}, -1, "budget is too small"),
        ({}, "soon", "a time such as"),
        ({"method": {"window_length": [1, 2], "time_limit": 10}}, "1m", "at least 200s"),
        ({"method": {}}, 100, "nothing to tune"),
        ({"instance": {**INSTANCES, "seed": [1, 2, 3]}}, 100, "too few"),
        ({"where": "window_length < seed"}, 100, "runs on only"),
    ],
)
def test_tune_rejects_invalid_input_before_any_run(change, budget, message):
    with pytest.raises(harness.InputError, match=message):
        harness.tune({**GRID, **change}, budget)
    assert not Path("results").exists()
