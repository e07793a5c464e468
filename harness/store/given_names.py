"""The names of items and periods, as each grid's last launch gave them."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from harness.experiment.run import NamedInstance
from harness.problems.problem import Names
from harness.store.parquet.files import CorruptFileError, read_file
from harness.store.parquet.layout import GridDirectory, ResultsDirectory
from harness.store.parquet.retry import retry_stale_reads
from harness.store.parquet.schema import build_table
from harness.store.parquet.writer import TableWriter

InstanceKey = tuple[str, str | None]  # the instance's id, and its label

_NO_NAMES = hash(Names())
_BATCH_ROWS = 64  # each may hold thousands of names


class NameWriter(TableWriter):
    """Stores an instance's names if they differ from the last that were stored for it."""

    def __init__(self, grid: GridDirectory) -> None:
        super().__init__(grid, "names")
        self._known = {
            key: hash(names) for key, names in _iter_stored_names(grid.list_files("names"))
        }

    def add_instances(self, instances: Iterable[NamedInstance]) -> None:
        """Buffer the names of a launch's instances."""
        rows = []
        for named in instances:
            key = (named.instance_id, named.name)
            names = named.problem.names
            if self._known.get(key, _NO_NAMES) != hash(names):
                self._known[key] = hash(names)
                rows.append((*key, *names))
        if rows:
            self.append(build_table("names", rows))

    def add_files(self, files: Iterable[Path]) -> None:
        """Buffer the names in another directory's files, for the instances that have none here."""
        new = {key: names for key, names in _iter_stored_names(files) if key not in self._known}
        self._known.update((key, hash(names)) for key, names in new.items())
        self.append(build_table("names", [(*key, *names) for key, names in new.items()]))


@retry_stale_reads
def read_instance_names(
    results: ResultsDirectory, grid: str, instance_id: str, instance: str | None
) -> Names:
    """Return the names that an instance was last given in a grid."""
    last = Names()
    for key, names in _iter_stored_names(results.list_files("names", grid)):
        if key == (instance_id, instance):
            last = names
    return last


def _iter_stored_names(files: Iterable[Path]) -> Iterator[tuple[InstanceKey, Names]]:
    """Yield each row of `files`, the oldest first. A corrupt file is skipped."""
    for path in files:
        with suppress(CorruptFileError):  # the next launch writes its names again
            for batch in read_file(path, "names").to_batches(_BATCH_ROWS):
                for row in batch.to_pylist():
                    names = (row[field] and tuple(row[field]) for field in Names._fields)
                    yield (row["instance_id"], row["instance"]), Names(*names)
