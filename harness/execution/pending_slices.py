"""The slices of a grid that are waiting or in flight, and the handling of their replies."""

import pickle
from collections import deque
from collections.abc import Iterator

from harness.execution.batching import Batch, JobKind, choose_batch_seconds, get_target_seconds
from harness.execution.missing_runs import MissingRuns
from harness.execution.protocol import Action, Reply
from harness.execution.slices import Slice
from harness.experiment.run import Run

_MIN_POSITIONS = 100  # of a slice; also its length until one has been timed
_MAX_POSITIONS = 20_000
_MIN_BATCH_SECONDS = 1e-6  # since the clock may not tick during a batch


class PendingSlices:
    """Cuts a grid's slices into batches.

    If some runs may be stored already, a worker first lists each slice's run ids, from which the
    launcher selects the missing ones.
    """

    def __init__(self, missing: MissingRuns) -> None:
        self._missing = missing
        # In the order of submission.
        self._queues: dict[Action, deque[Slice]] = {"run_slice": deque(), "list_slice": deque()}
        self._seconds_per_position: dict[Action, float] = {}
        self._in_flight_count = 0

    @property
    def has_work(self) -> bool:
        return bool(self._in_flight_count) or any(self._queues.values())

    def add(self, grid_slice: Slice) -> None:
        """Queue a slice of which no run has been listed yet."""
        action: Action = "list_slice" if self._missing.may_be_stored else "run_slice"
        self._queues[action].append(grid_slice)

    def take_batch(self, slot_count: int) -> Batch | None:
        """Cut the next batch off the waiting slices, or return None if there are none."""
        action = next((action for action, queue in self._queues.items() if queue), None)
        if action is None:
            return None
        position_count = _MIN_POSITIONS
        if seconds_each := self._seconds_per_position.get(action):
            seconds = choose_batch_seconds(slot_count, self._count_positions() * seconds_each)
            position_count = min(max(int(seconds / seconds_each), _MIN_POSITIONS), _MAX_POSITIONS)

        whole = self._queues[action].popleft()
        cut = whole.start + position_count
        if rest := whole.clip(cut, whole.stop):
            self._queues[action].appendleft(rest)
        self._in_flight_count += 1
        return Batch(JobKind(action), [whole.clip(whole.start, cut)])

    def estimate_batch_count(self, slot_count: int) -> float:
        """Return into how many batches of the usual length the waiting slices would go."""
        if not self._seconds_per_position:
            return self._count_positions() / _MIN_POSITIONS
        seconds = self._count_positions() * max(self._seconds_per_position.values())
        return seconds / get_target_seconds(slot_count)

    def handle_reply(self, batch: Batch, reply: Reply) -> None:
        """Process the reply for a slice that has completed, and queue what it did not reach."""
        self._in_flight_count -= 1
        action = batch.kind.action
        grid_slice: Slice = batch.jobs[0]
        stop, *results = pickle.loads(reply.results)
        seconds = max(reply.seconds, _MIN_BATCH_SECONDS)
        self._seconds_per_position[action] = seconds / (stop - grid_slice.start)
        if rest := grid_slice.clip(stop, grid_slice.stop):
            self._queues[action].appendleft(rest)

        if action == "run_slice":
            solves, rows = results
            self._missing.store_slice(solves, rows, are_counted=grid_slice.selection is not None)
            return
        selection = self._missing.select_missing(*results)
        if selected := grid_slice._replace(selection=selection).clip(0, stop):
            self._queues["run_slice"].append(selected)

    def requeue(self, batch: Batch) -> None:
        """Queue a batch again that never started."""
        self._in_flight_count -= 1
        self._queues[batch.kind.action].appendleft(batch.jobs[0])

    def expand(self, batch: Batch) -> Iterator[list[Run]]:
        """Return the missing runs of a failed or lost slice, so that a faulty one fails alone."""
        self._in_flight_count -= 1
        return self._missing.iter_slice_runs(batch.jobs[0])

    def _count_positions(self) -> int:
        return sum(part.stop - part.start for queue in self._queues.values() for part in queue)
