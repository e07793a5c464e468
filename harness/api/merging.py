"""`merge`: combination of several results directories."""

from pathlib import Path

from harness.base.errors import InputError
from harness.base.logs import silence_progress
from harness.store.merging.merge import MergeSummary, merge_directories
from harness.store.parquet.layout import ResultsDirectory


def merge(
    *sources: str | Path, results: str | Path = "results", quiet: bool = False
) -> list[MergeSummary]:
    """Copy the runs of other results directories into one, without duplicates.

    Independent launches of a grid then count as one grid, in reports and in the view `latest`. A
    merge is idempotent, and loses no data if it is killed.

    Args:
        *sources: Results directories, of this or any earlier release. They are only read.
        results: The target directory, which is created if necessary.
        quiet: Whether to hide messages.

    Returns:
        A summary for each grid that the sources have.

    Example:
        >>> grid = {"name": "seeds", "instance": {"generator": "random", "periods": 6}}
        >>> for seed in (1, 2):
        ...     keys = {"seed": seed, "setup_cost": 90}
        ...     _ = harness.run(grid, overrides=keys, results=f"share-{seed}", quiet=True)
        >>> _ = harness.merge("share-1", "share-2", results="whole")
        >>> harness.load("whole")["seed"].sort_values().tolist()
        [1, 2]
    """
    if not sources:
        raise InputError("merge needs at least one results directory as a source.")

    with silence_progress(quiet):
        return merge_directories(sources, ResultsDirectory(Path(results)))
