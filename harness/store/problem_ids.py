"""Which instances are one problem: users' models that differ only in their stages."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from harness.store.parquet.files import CorruptFileError, read_file
from harness.store.parquet.layout import GridDirectory, ResultsDirectory
from harness.store.parquet.retry import retry_stale_reads
from harness.store.parquet.schema import build_table
from harness.store.parquet.writer import TableWriter
lazy from harness.experiment.run import NamedInstance


class ProblemWriter(TableWriter):
    """Stores each instance's problem id once, unless it equals the instance's id."""

    def __init__(self, grid: GridDirectory) -> None:
        super().__init__(grid, "problems")
        self._known = _read_files(grid.list_files("problems"))

    def add_instances(self, instances: Iterable[NamedInstance]) -> None:
        """Buffer the problem ids of a launch's instances."""
        self._add((named.instance_id, named.problem.problem_id) for named in instances)

    def add_files(self, files: Iterable[Path]) -> None:
        """Buffer the problem ids in another directory's files."""
        self._add(_read_files(files).items())

    def _add(self, pairs: Iterable[tuple[str, str]]) -> None:
        new = {key: value for key, value in pairs if value != self._known.get(key, key)}
        if new:
            self._known |= new
            self.append(build_table("problems", list(new.items())))


@retry_stale_reads
def read_problem_ids(results: ResultsDirectory) -> dict[str, str]:
    """Return the problem id of each instance id that differs from it, over all grids."""
    return _read_files(results.list_files("problems"))


def _read_files(files: Iterable[Path]) -> dict[str, str]:
    """Return the problem id of each instance id in `files`. A corrupt file is skipped."""
    ids_by_instance: dict[str, str] = {}
    for path in files:
        with suppress(CorruptFileError):  # the next launch writes it again
            ids_by_instance.update(
                zip(*read_file(path, "problems").to_pydict().values(), strict=True)
            )
    return ids_by_instance
