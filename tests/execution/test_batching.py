"""Batches of runs whose times are given, on a simulated clock."""

import heapq
from functools import cache
from itertools import count
from typing import NamedTuple

import pytest

from harness.execution.batching import JobQueue
from harness.execution.protocol import Reply
from harness.studies.grid.expansion import Grid


class Schedule(NamedTuple):
    makespan: float
    batches: list  # in the order of their starts


@cache
def build_runs(*window_lengths):
    instance = {"periods": 5, "demand": 1, "setup_cost": 1}
    method = {"engine": "highs", "window_length": list(window_lengths)}
    return list(Grid({"instance": instance, "method": method}).iter_runs())


def simulate(seconds_by_run, copy_count, slot_count):
    """Run `copy_count` copies of each run. A batch is timed when it ends."""
    queue = JobQueue()
    for run in seconds_by_run:
        for _ in range(copy_count):
            queue.add(run)
    clock = 0.0
    running = []
    batches = []
    numbers = count()
    while running or queue.get_next_kind():
        while len(running) < slot_count and (kind := queue.get_next_kind()):
            batch = queue.take_batch(kind, slot_count, is_final=True)
            batches.append(batch)
            end = clock + len(batch.jobs) * seconds_by_run[batch.jobs[0]]
            heapq.heappush(running, (end, next(numbers), batch))
        clock, _, batch = heapq.heappop(running)
        seconds = seconds_by_run[batch.jobs[0]]
        completed = list(range(len(batch.jobs)))
        reply = Reply("", completed, seconds=seconds * len(completed), longest_seconds=seconds)
        queue.record_timing(batch.kind, reply)
    assert sum(len(batch.jobs) for batch in batches) == copy_count * len(seconds_by_run)
    return Schedule(clock, batches)


def test_job_queue_batches_short_runs_and_not_long_ones():
    (run,) = build_runs(1)
    assert len(simulate({run: 1e-4}, 50_000, 2).batches) < 500
    assert len(simulate({run: 60.0}, 100, 2).batches) == 100


@pytest.mark.parametrize("slot_count", [2, 50, 500])
def test_job_queue_bounds_the_task_rate_and_ends_all_slots_together(slot_count):
    (run,) = build_runs(1)
    schedule = simulate({run: 0.25}, 200 * slot_count, slot_count)
    assert schedule.makespan <= 1.03 * 50
    assert len(schedule.batches) / schedule.makespan < 200


def test_job_queue_starts_the_slowest_kind_first_once_it_is_timed():
    quick, slow = build_runs(1, 2)
    schedule = simulate({quick: 0.01, slow: 9.0}, 20, 1)
    order = [batch.jobs[0] for batch in schedule.batches]
    assert order[:21] == [quick, *[slow] * 20]


def test_job_queue_gives_an_isolated_job_a_batch_of_its_own():
    (run,) = build_runs(1)
    queue = JobQueue()
    for _ in range(50):
        queue.add(run)
    queue.record_timing(queue.get_next_kind(), Reply("", list(range(100)), seconds=0.01))
    queue.add_isolated(run)
    sizes = [len(queue.take_batch(queue.get_next_kind(), 1, False).jobs) for _ in range(2)]
    assert sizes == [1, 50]
