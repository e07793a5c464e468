"""Which launches a grid stands for after a merge.

A launch replaces the launches that its directory knew of. Launches that knew nothing of each other
are shares of one grid, and the grid is then all their runs together. But where two of them ran
different versions of a function or a file, only the later one counts.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import combinations

from harness.base import machine
from harness.base.atomic import copy_file
from harness.experiment.columns import DEPENDENCIES, INSTANCE, SETTINGS
from harness.store.launches.history import (
    create_launch_id,
    read_launches,
    rename_record_of_release_0_1,
    save_run_ids,
    select_unreplaced,
)
from harness.store.launches.record import Launch
from harness.store.parquet.layout import GridDirectory
from harness.store.parquet.retry import translate_read_errors
from harness.store.snapshot import Snapshot
from harness.store.sql import quote_identifier, select_run_ids
from harness.user_code.fingerprints import parse_content_hashes

_NOT_PARAMETERS = ("instance_id", "engine_reason", "utilization")
_UNION_FIELDS = ("shares", "run_ids", "listed")


def merge_launches(
    target: GridDirectory, sources: Sequence[GridDirectory]
) -> tuple[int, list[str]]:
    """Copy the sources' launch records, and record the union of the shares as the last launch.

    The caller holds the lock, and has merged the rows.

    Returns:
        The number of shares, and a warning for each launch that is incompatible with them.
    """
    rename_record_of_release_0_1(target)
    launches = read_launches(target)
    for source in sources:
        launches = _copy_records(source, target, launches)
    candidates = [
        launch
        for launch in select_unreplaced(launches.values())
        if launch.get_run_ids_path(target.results).exists()
    ]
    shares, warnings = _select_compatible(candidates, target)
    if shares:
        last = launches[max(launches)]
        if [share.id for share in shares] != [last.id]:
            union = _join_shares(shares, target)
            # A share that was running at an earlier merge has named more runs since.
            if any(getattr(union, key) != getattr(last, key) for key in _UNION_FIELDS):
                union.save(target.results)
    return len(shares), warnings


def _copy_records(
    source: GridDirectory, target: GridDirectory, known: dict[str, Launch]
) -> dict[str, Launch]:
    """Copy the records that the target lacks, or has in an earlier state. Returns all of them."""
    source_launches = read_launches(source)
    launches = dict(known)
    for launch_id, launch in source_launches.items():
        if launch_id not in known or (launch.listed and not known[launch_id].listed):
            launches[launch_id] = launch

    in_use = {max(launches, default="")}
    in_use.update(launch.id for launch in select_unreplaced(launches.values()))
    for launch_id, launch in source_launches.items():
        if launch_id in in_use:
            _copy_referenced_files(launch, source, target)
        if launches[launch_id] is launch:
            launch.save(target.results)
    return launches


def _copy_referenced_files(launch: Launch, source: GridDirectory, target: GridDirectory) -> None:
    for path in (
        launch.get_run_ids_path(source.results),
        *launch.list_presentation_paths(source.results),
    ):
        destination = target.launches / path.name
        if not path.exists():
            continue
        # The list of a launch that is still running grows.
        has_grown = path.suffix == ".txt" and destination.exists()
        with translate_read_errors(path):
            has_grown = has_grown and path.stat().st_size > destination.stat().st_size
        if has_grown or not destination.exists():
            copy_file(path, destination)


def _select_compatible(
    launches: list[Launch], grid: GridDirectory
) -> tuple[list[Launch], list[str]]:
    """Return the last launch and each earlier one that conflicts with none taken, and warnings."""
    conflicts = _find_conflicts(launches, grid) if len(launches) > 1 else {}
    shares: list[Launch] = []
    warnings = []
    for launch in sorted(launches, key=lambda launch: launch.id, reverse=True):
        pairs = (frozenset({launch.id, share.id}) for share in shares)
        if reason := next(filter(None, map(conflicts.get, pairs)), None):
            warnings.append(
                f"{launch.grid}: the launch of {launch.started_at:%Y-%m-%d %H:%M} UTC on "
                f"{launch.host} is no share of a later one, since {reason}. Its rows are in the "
                "view `runs`, but not in `latest` or in reports."
            )
        else:
            shares.append(launch)
    return shares, warnings


def _find_conflicts(launches: Sequence[Launch], grid: GridDirectory) -> dict[frozenset[str], str]:
    """Return the pairs of launch ids whose runs must not be combined, each with the reason."""
    conflicts = dict.fromkeys(
        _find_edited_pairs(launches, grid),
        "they have other runs for the same parameters, as after an edit",
    )
    versions = _collect_versions(launches, grid)
    for first, second in combinations(launches, 2):
        pair = frozenset({first.id, second.id})
        for name in versions[first.id].keys() & versions[second.id].keys():
            if versions[first.id][name] != versions[second.id][name]:
                conflicts[pair] = f"{name} was changed"
        if first.study != "grid" or second.study != "grid":
            conflicts[pair] = "a search or a tuning has no shares"
    return conflicts


def _collect_versions(
    launches: Sequence[Launch], grid: GridDirectory
) -> dict[str, dict[str, set[str]]]:
    """Return the hashes of users' functions, and of their modules and files, by launch and name."""
    versions = {
        launch.id: {name: {code_id} for name, code_id in launch.functions.items()}
        for launch in launches
    }
    if not any(versions.values()):
        return versions
    with Snapshot(grid.results, [launches[0].grid]) as snapshot:
        records = snapshot.fetch_all(f"""
            SELECT DISTINCT launch, {quote_identifier(DEPENDENCIES)}
            FROM {snapshot.select_current_rows("runs")}
            JOIN ({_select_listed_runs(launches, grid)}) ON run = hash(run_id)
            WHERE {quote_identifier(DEPENDENCIES)} IS NOT NULL
        """)
    for index, record in records:
        for name, content_hash in parse_content_hashes(record):
            versions[launches[index].id].setdefault(name, set()).add(content_hash)
    return versions


def _select_listed_runs(launches: Sequence[Launch], grid: GridDirectory) -> str:
    """Return SQL for each launch's index, with the hash of each run id that it lists."""
    return " UNION ALL ".join(
        f"SELECT {index} AS launch, hash(id) AS run "
        f"FROM {select_run_ids([launch.get_run_ids_path(grid.results)])}"
        for index, launch in enumerate(launches)
    )


def _find_edited_pairs(launches: Sequence[Launch], grid: GridDirectory) -> set[frozenset[str]]:
    """Return the pairs of launch ids that have different run ids for equal parameters."""
    parameters = ["coalesce(instance, instance_id)", "seed", "vars", "options"]
    parameters += [name for name, _, _ in INSTANCE + SETTINGS if name not in _NOT_PARAMETERS]
    # Unless it is given, the utilization follows from the data, and changes with an edit.
    if any("utilization" in text for each in launches for text in (each.source, *each.overrides)):
        parameters.append("utilization")

    listed = _select_listed_runs(launches, grid)
    with Snapshot(grid.results, [launches[0].grid]) as snapshot:
        pairs = snapshot.fetch_all(f"""
            WITH stored AS MATERIALIZED (
                SELECT hash({", ".join(parameters)}) AS point, hash(run_id) AS run
                FROM {snapshot.select_current_rows("runs")}
            ), at_shared_points AS (
                SELECT launch, point, bit_xor(run) AS all_runs
                FROM stored JOIN ({listed}) USING (run)
                WHERE point IN (SELECT point FROM stored GROUP BY point HAVING count(*) > 1)
                GROUP BY launch, point
            )
            SELECT DISTINCT a.launch, b.launch
            FROM at_shared_points AS a JOIN at_shared_points AS b USING (point)
            WHERE a.all_runs <> b.all_runs
        """)
    return {frozenset({launches[a].id, launches[b].id}) for a, b in pairs}


def _join_shares(shares: list[Launch], grid: GridDirectory) -> Launch:
    """Return a record of all the shares' runs, with the text and plots of the first in the list."""
    latest = shares[0].model_copy()
    latest.load_presentation(grid.results)
    lines: dict[bytes, None] = {}
    for share in reversed(shares):
        with share.get_run_ids_path(grid.results).open("rb") as file:
            lines.update(dict.fromkeys(line for line in file if line.endswith(b"\n")))
    is_listed = all(share.listed for share in shares)
    common_overrides = [
        override
        for override in latest.overrides
        if all(override in share.overrides for share in shares)
    ]
    return latest.model_copy(
        update={
            "id": create_launch_id(grid.results),
            "shares": sorted(share.id for share in shares),
            "replaces": [],
            "overrides": common_overrides,
            "axes": list(dict.fromkeys(axis for share in shares for axis in share.axes)),
            "run_ids": save_run_ids(grid, b"".join(lines)),
            "total": len(lines) if is_listed else sum(share.total for share in shares),
            "listed": is_listed,
            "started_at": datetime.now(UTC),
            "host": machine.get_hostname(),
            "cluster": " and ".join(dict.fromkeys(share.cluster for share in shares)),
        }
    )
