"""Runs and their exact solves under failures and losses, through a real runner and real files."""

import random

import pytest

from harness.execution.workers import runner
from tests.support import read_stored_rows
from tests.sweeps import run_without_cluster

GRID = {
    "name": "g",
    "instance": {"periods": 6, "demand": 1, "setup_cost": [2, 3, 4]},
    "method": {"window_length": [1, 2]},
}


@pytest.mark.parametrize("seed", range(6))
def test_pending_runs_store_each_run_and_exact_solve_once_despite_losses(tmp_path, seed):
    rng = random.Random(seed)
    losses = iter([rng.choice([None, 0, 1]) for _ in range(3)] + rng.choices([None, 0], k=20))
    run_without_cluster(GRID, lambda batch: next(losses, None), max_seconds=seed % 2)
    assert len(read_stored_rows(tmp_path, "exact")) == 3
    assert sorted(read_stored_rows(tmp_path)["optimum"]) == [9, 9, 12, 12, 14, 14]


@pytest.mark.parametrize("loss_count", [1, 4])
def test_pending_runs_fail_only_the_run_that_keeps_losing_its_worker(tmp_path, loss_count):
    def count_losses(batch):
        is_faulty = any(
            run.named_instance.problem.instance.setup_cost[0, 0] == 9 for run in batch.jobs
        )
        return loss_count if is_faulty else None

    instance = {"periods": 6, "demand": 1, "setup_cost": {"from": 1, "to": 30}}
    summary = run_without_cluster({"instance": instance, "exact": False}, count_losses)
    assert (summary.computed, summary.errors) == (29, {"lost": 1})
    assert read_stored_rows(tmp_path, "errors")["setup_cost"].tolist() == [9]


@pytest.mark.parametrize(("function", "stage"), [("solve_exactly", "exact"), ("evaluate", "run")])
def test_pending_runs_record_a_failure_under_its_stage(tmp_path, monkeypatch, function, stage):
    original = getattr(runner, function)

    def fail_on_one_instance(problem, *arguments):
        assert problem.instance.get_constant("setup_cost") != 3
        return original(problem, *arguments)

    monkeypatch.setattr(runner, function, fail_on_one_instance)
    run_without_cluster(GRID)
    assert read_stored_rows(tmp_path, "errors")["stage"].tolist() == [stage, stage]
    assert sorted(read_stored_rows(tmp_path)["setup_cost"]) == [2, 2, 4, 4]
