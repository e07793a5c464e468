"""A picklable form of a grid, from which workers expand ranges of positions into runs."""

import pickle
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any

from harness.experiment.run import Run
from harness.experiment.solver_choice import SolverChoice
from harness.problems.problem import Names
from harness.studies.grid.block import Block
from harness.studies.grid.expansion import Grid, RunFactory
from harness.studies.grid.grid_file import GridFile
from harness.studies.grid.start_plans import is_plan_reference
from harness.user_code.references import References

_MAX_PICKLE_BYTES = 100_000  # the pickle is sent with every slice
_REPORT_KEYS = ("plots", "tables", "style", "short_names")  # a table may name a file
# Workers need not see the launcher's files, and only the launcher stores names.
_LAUNCHER_ONLY_KEYS = frozenset({"file", "builder", *Names._fields})


class GridPositions:
    """The `Positions` of a grid: those of its blocks, concatenated."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._factories = [RunFactory(grid, block) for block in grid.blocks]
        self.count = sum(block.position_count for block in grid.blocks)

    @classmethod
    def from_grid(cls, grid: Grid) -> GridPositions | None:
        """Return the grid's positions, or None if only the launcher can build its runs."""
        instance_keys = {key.rpartition(".")[2] for block in grid.blocks for key in block.instance}
        if instance_keys & _LAUNCHER_ONLY_KEYS or "optima" in grid.exact.section:
            return None
        if any(map(_has_start_plan, grid.blocks)):
            return None
        positions = cls(grid)
        return positions if len(pickle.dumps(positions)) <= _MAX_PICKLE_BYTES else None

    def runs(self, start: int, stop: int) -> Iterator[tuple[int, Run]]:
        """Yield (position, run) for the positions from `start` to `stop` - 1."""
        first = 0
        for block, make_run in zip(self._grid.blocks, self._factories, strict=True):
            for position, values in block.iter_combinations_between(start - first, stop - first):
                yield first + position, make_run(values)
            first += block.position_count

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the grid's sections, with the overrides applied."""
        file = self._grid.file
        top = copy(file.top)
        for key in _REPORT_KEYS:
            top.pop(key, None)
        sections = replace(file, text="", top=top, references=References())
        return _restore_positions, (sections, self._grid.solver_choice, self._grid.threads)


def _has_start_plan(block: Block) -> bool:
    method = block.method
    starts = method.get("start", method.get("start.name"))
    for start in starts if isinstance(starts, list) else [starts]:
        if isinstance(start, dict) or is_plan_reference(str(start)):
            return True
    return "start.file" in method or "start.run" in method


def _restore_positions(file: GridFile, choice: SolverChoice, threads: int) -> GridPositions:
    grid = Grid(file)
    grid.solver_choice = choice
    grid.threads = threads
    return GridPositions(grid)
