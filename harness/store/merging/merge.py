"""A merge: a compaction that also reads the sources, and then the union of the launch records."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from harness.base.atomic import copy_file
from harness.base.errors import InputError
from harness.experiment.columns import COLUMNS
from harness.store.compaction import compact_snapshot, compact_store
from harness.store.given_names import NameWriter
from harness.store.launches.history import read_launches
from harness.store.launches.lock import acquire_lock
from harness.store.merging.shares import merge_launches
from harness.store.parquet.layout import (
    GridDirectory,
    ResultsDirectory,
    is_generated_name,
    list_files_under,
)
from harness.store.parquet.retry import retry_stale_reads
from harness.store.problem_ids import ProblemWriter
from harness.store.snapshot import Snapshot
from harness.store.verified_files import flatten_files

logger = logging.getLogger(__name__)


@dataclass
class MergeSummary:
    """What a merge did with one grid. The first four counts are of the sources' rows.

    Attributes:
        grid: The grid's name.
        new: The runs that the results directory lacked.
        repeated: The rows of runs that it had already, with the same result.
        conflicting: The rows of runs that it had already, with another result. Of two such rows,
            the one that finished last stays, and the other is set aside.
        redone: The rows, on either side, that a redo in some directory has taken out of use.
        unreadable: The sources' files that were left out, since they are corrupt or unexpected.
        shares: How many launches the grid now stands for, in reports and in the view `latest`.
        remarks: Warnings, such as why a launch was not taken for a share.

    Example:
        >>> _ = harness.run("section43", results="cluster", quiet=True)
        >>> (summary,) = harness.merge("cluster", results="laptop", quiet=True)
        >>> summary.new, summary.repeated, summary.conflicting
        (8, 0, 0)
    """

    grid: str
    new: int = 0
    repeated: int = 0
    conflicting: int = 0
    redone: int = 0
    unreadable: list[str] = field(default_factory=list)
    shares: int = 0
    remarks: list[str] = field(default_factory=list)


@retry_stale_reads
def merge_directories(roots: Iterable[str | Path], results: ResultsDirectory) -> list[MergeSummary]:
    """Merge the directories at `roots` into `results`. All are verified before any write."""
    distinct_roots = {Path(root).resolve(): Path(root) for root in roots}.values()
    sources = [ResultsDirectory(root) for root in distinct_roots]
    for source in sources:
        _validate_source(source, results)

    with ExitStack() as stack:
        with Snapshot(results, sources=sources) as snapshot:
            summaries = _start_summaries(snapshot, sources)
        grids = [GridDirectory(results, name) for name in summaries]
        lock_checks = [stack.enter_context(acquire_lock(grid)) for grid in grids]
        compact_store(results, grids)  # so that the counts are of the sources' rows alone
        _merge_rows(results, sources, grids, summaries)
        for grid, check_lock in zip(grids, lock_checks, strict=True):
            check_lock()
            summary = summaries[grid.name]
            source_grids = [GridDirectory(source, grid.name) for source in sources]
            summary.shares, summary.remarks = merge_launches(grid, source_grids)
            for warning in summary.remarks:
                logger.warning(warning)
        for source in sources:
            _copy_missing_files(source.worst_cases, results.worst_cases, source.root)
    return list(summaries.values())


def _start_summaries(
    snapshot: Snapshot, sources: Sequence[ResultsDirectory]
) -> dict[str, MergeSummary]:
    """Return a summary for each grid of the sources, by its directory's name."""
    summaries: dict[str, MergeSummary] = {}
    for source in sources:
        for grid in source.list_grids():
            summary = summaries.setdefault(grid.name, MergeSummary(grid.name))
            for launch in read_launches(grid).values():
                summary.grid = launch.grid
    for table in COLUMNS:
        for name, files in snapshot.list_files(table).items():
            for file in files:
                if file.grid and file.results in sources:
                    summaries.setdefault(name, MergeSummary(name)).grid = file.grid
        for source in sources:
            for path in snapshot.corrupt_files.keys() & source.list_files(table):
                name = path.relative_to(source.root).parts[1]
                summary = summaries.setdefault(name, MergeSummary(name))
                summary.unreadable.append(f"{path} {snapshot.corrupt_files[path]}")
    return dict(sorted(summaries.items()))


def _merge_rows(
    results: ResultsDirectory,
    sources: Sequence[ResultsDirectory],
    grids: Sequence[GridDirectory],
    summaries: dict[str, MergeSummary],
) -> None:
    """Store the sources' rows that count and their archives, and fill in the summaries' counts."""
    for grid in grids:
        for table, writer_class in (("names", NameWriter), ("problems", ProblemWriter)):
            writer = writer_class(grid)
            for source in sources:
                writer.add_files(GridDirectory(source, grid.name).list_files(table))
            writer.save()
            writer.close()

    with Snapshot(results, sources=sources) as snapshot:
        counts = compact_snapshot(snapshot, grids)
        redone_here = Counter[str]()  # the target's own rows that the sources' tombstones cover
        for file in flatten_files(snapshot.list_files("runs")):
            if file.results == results and snapshot.has_obsolete_rows("runs", file):
                redone = "(FROM obsolete_runs WHERE state = 'redone')"
                redone_here[file.directory] += len(snapshot.find_row_numbers(redone, file))
        for name, summary in summaries.items():
            files = snapshot.list_files("runs").get(name, [])
            source_row_count = sum(file.row_count for file in files if file.results != results)
            summary.repeated = counts[name]["repeated"]
            summary.conflicting = counts[name]["conflicting"]
            summary.redone = counts[name]["redone"]
            summary.new = source_row_count - counts[name].total() + redone_here[name]

    for source in sources:
        for table in COLUMNS:
            archives = source.archive.root / table, results.archive.root / table
            _copy_missing_files(*archives, source.root)


def _copy_missing_files(source: Path, target: Path, source_root: Path) -> None:
    """Copy each file under `source` whose name is free under `target`.

    Where a link leads out of `source_root`, only the files that a launch has named are copied.
    """
    for path in list_files_under(source):
        real_path = path.resolve()
        is_inside = real_path.is_relative_to(source_root.resolve())
        destination = target / path.relative_to(source)
        if (is_inside or is_generated_name(real_path.name)) and not destination.exists():
            copy_file(path, destination)


def _validate_source(source: ResultsDirectory, target: ResultsDirectory) -> None:
    if not source.root.is_dir():
        raise InputError(f"there is no directory {source.root}. Give the results to merge.")
    if not source.has_results:
        inner = source.root / "results"
        has_inner = ResultsDirectory(inner).has_results
        hint = f"Did you mean {inner}?" if has_inner else "Give a results directory."
        raise InputError(f"{source.root} holds no results: it has no runs/ or launches/. {hint}")
    if source.root.resolve() == target.root.resolve():
        raise InputError(
            f"{source.root} is the directory that is merged into. Name another with --results."
        )
    if target.is_protected(source.root) or source.is_protected(target.root):
        raise InputError(
            f"one of {source.root} and {target.root} lies among the other's stored files. "
            "Move it out first."
        )
