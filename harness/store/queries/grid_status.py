"""The progress of a grid."""

from dataclasses import dataclass, field

from harness.store.launches.lock import find_lock_holder
from harness.store.queries.database import Database


@dataclass(frozen=True)
class GridStatus:
    """The progress of a grid, as it was last launched.

    Attributes:
        grid: The grid's name.
        total: The number of its runs.
        done: How many are stored. The others are `missing`.
        errors: The missing runs whose last attempt failed, counted by cause.
        estimated: Whether `total` is only an estimate.
        running: Who is running the grid now, if anyone is.
        suspect: How many of the missing runs have a row that release 0.1.0 may have got wrong.
        warning: Why those rows are superseded, and how to replace them.
        earlier: How many more runs are stored under the grid's name, from other launches.

    Example:
        >>> _ = harness.run("section43", results="fresh", quiet=True)
        >>> harness.status("fresh")
        [GridStatus(grid='section43', total=8, done=8, errors={}, estimated=False, running=None)]
    """

    grid: str
    total: int
    done: int
    errors: dict[str, int]
    estimated: bool
    running: str | None
    suspect: int = field(default=0, repr=False)
    warning: str | None = field(default=None, repr=False)
    earlier: int = field(default=0, repr=False)

    @property
    def missing(self) -> int:
        return self.total - self.done


def get_grid_status(database: Database, grid: str) -> GridStatus:
    """Return a grid's status. The first call for a database counts the rows of all its grids."""
    counts = database.row_counts[grid]
    launch = database.launches.get(grid)
    superseded_count = counts.superseded.total()
    warning = None
    if superseded_count:
        warning = (
            f"{grid}: {superseded_count:,} stored run(s) are superseded, since "
            f"{'; '.join(counts.superseded)}. Launch the grid to compute them again."
        )
    return GridStatus(
        grid=grid,
        total=max(launch.total if launch else 0, counts.latest + counts.errors.total()),
        done=counts.latest,
        errors=dict(counts.errors),
        estimated=launch is not None and not launch.listed,
        running=find_lock_holder(database.directory.get_grid(grid)),
        suspect=superseded_count,
        warning=warning,
        earlier=counts.outdated - superseded_count,
    )
