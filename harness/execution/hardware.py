"""Keeps a launch from mixing time-limited results that different hardware has computed."""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

from harness.base.errors import InputError, join_names
from harness.experiment.run import Run
from harness.store.launches.history import read_launches
from harness.store.launches.record import Launch
from harness.store.parquet.layout import ResultsDirectory, to_file_name
from harness.store.sql import quote_literal
from harness.store.stored_runs import Hardware


class _Difference(NamedTuple):
    """A column in whose values some stored rows differ from the runs that would join them."""

    column: str
    stored: Collection[object]
    added: Collection[object]


class HardwareCheck:
    """Compares the hardware of a launch's time-limited runs with that of the rows beside them.

    CPU models may differ within one cluster. Threads and solver versions may not.

    Args:
        results: The results directory.
        launch: The launch's record.
        stored: The hardware of the stored rows that the launch uses. The set may still grow. It is
            empty if the user accepts a mix.
    """

    def __init__(self, results: ResultsDirectory, launch: Launch, stored: set[Hardware]) -> None:
        self._results = results
        self._launch = launch
        self._stored = stored
        self._validated_count = 0
        self._has_limited_runs = False

    def add_runs(self, runs: Iterable[Run]) -> None:
        """Register runs that the launch is going to compute."""
        methods = (setting.method for setting in {run.setting for run in runs})
        self._has_limited_runs |= any(m.time_limit and not m.has_work_limit for m in methods)

    def validate_reuse(self) -> None:
        """Raise InputError if the rows to reuse differ from the grid's own, or among grids."""
        own_directory = to_file_name(self._launch.grid)
        groups = _group_by(self._stored, lambda each: each.directory)
        groups.sort(key=lambda group: group[0].directory == own_directory)
        for first, second in combinations(groups, 2):
            self._raise_if(self._find_difference(first, second))

    def validate_workers(self, list_workers: Callable[[], list[Hardware]]) -> None:
        """Raise InputError if the workers are to add time-limited runs beside other hardware's."""
        if not self._has_limited_runs or self._validated_count == len(self._stored):
            return
        self._validated_count = len(self._stored)
        workers = [each._replace(launch_id=self._launch.id) for each in list_workers()]
        for group in _group_by(self._stored, lambda each: each.launch_id):
            self._raise_if(self._find_difference(group, workers))
            # A pilot on one computer says little about another, even if their CPUs have one name.
            origin = self._launches.get(group[0].launch_id)
            if origin and origin.grid != self._launch.grid and not origin.cluster_id:
                self._raise_if(_compare_column("host", group, workers))

    @cached_property
    def _launches(self) -> dict[str | None, Launch]:
        grids = self._results.list_grids()
        return {launch.id: launch for grid in grids for launch in read_launches(grid).values()}

    def _find_difference(self, stored: list[Hardware], added: list[Hardware]) -> _Difference | None:
        is_same_cluster = self._get_cluster_ids(stored) & self._get_cluster_ids(added)
        return (
            _compare_column("threads", stored, added)
            or _compare_solver_versions(stored, added)
            or (None if is_same_cluster else _compare_column("cpu", stored, added))
        )

    def _get_cluster_ids(self, group: list[Hardware]) -> set[str]:
        launches = (self._launches.get(each.launch_id) for each in group)
        return {launch.cluster_id for launch in launches if launch and launch.cluster_id}

    def _raise_if(self, difference: _Difference | None) -> None:
        if difference is None:
            return
        column, stored, added = difference
        values = ", ".join(quote_literal(str(value)) for value in sorted(stored, key=str))
        condition = f"time_limit IS NOT NULL AND {column} IN ({values})"
        quoted = shlex.quote(condition) if re.search(r'["$`\\!]', condition) else f'"{condition}"'
        redo = f"  compute the stored runs again:  --redo {quoted}\n"
        raise InputError(
            f"{self._launch.grid} would mix results that depend on a time limit: stored runs have "
            f"{column} {join_names(sorted(stored, key=str))}, and those to add have "
            f"{join_names(sorted(added, key=str))}. Do one of these:\n"
            f"{redo if self._launch.study == 'grid' else ''}"
            "  use another results directory:  --results DIR\n"
            "  accept the mix:                 --mix-hardware"
        )


def _group_by(
    hardware: Iterable[Hardware], get_key: Callable[[Hardware], Hashable]
) -> list[list[Hardware]]:
    groups = defaultdict(list)
    for each in sorted(hardware, key=str):
        groups[get_key(each)].append(each)
    return list(groups.values())


def _compare_column(
    column: str, stored: list[Hardware], added: list[Hardware]
) -> _Difference | None:
    """Return the difference if the two groups have no value of a column in common."""
    stored_values = {getattr(each, column) for each in stored}
    added_values = {getattr(each, column) for each in added}
    return (
        None if stored_values & added_values else _Difference(column, stored_values, added_values)
    )


def _compare_solver_versions(stored: list[Hardware], added: list[Hardware]) -> _Difference | None:
    """Return the difference if both groups use an engine, and have no version of it in common."""
    stored_versions, added_versions = _list_versions(stored), _list_versions(added)
    for engine in sorted(stored_versions.keys() & added_versions.keys()):
        if not stored_versions[engine].keys() & added_versions[engine].keys():
            column_values = set().union(*stored_versions[engine].values())
            return _Difference("solver_version", column_values, added_versions[engine])
    return None


def _list_versions(group: list[Hardware]) -> dict[str, dict[str, set[str]]]:
    """Return the values of `solver_version` by engine and version, as "HiGHS", "HiGHS 1.16.1"."""
    versions: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for each in group:
        if each.solver_version:
            for version in each.solver_version.split(", "):
                versions[version.partition(" ")[0]][version].add(each.solver_version)
    return versions
