"""`status`: the progress of each stored grid."""

from pathlib import Path

from harness.store.parquet.retry import retry_stale_reads
from harness.store.queries.database import Database
from harness.store.queries.grid_status import GridStatus, get_grid_status

_MEMORY_LIMIT_MEGABYTES = 500


@retry_stale_reads
def status(results: str | Path = "results") -> list[GridStatus]:
    """Count each grid's stored, missing and failed runs. It works while a sweep runs.

    Args:
        results: The results directory.

    Returns:
        One entry for each grid, in the order of their names.

    Example:
        >>> _ = harness.run("section43", quiet=True)
        >>> {grid.grid: grid.missing for grid in harness.status()}["section43"]
        0
    """
    with Database(results) as database:
        database.limit_memory(_MEMORY_LIMIT_MEGABYTES)
        return [get_grid_status(database, grid) for grid in database.grids]
