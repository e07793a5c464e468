"""The stored record of a launch."""

from datetime import UTC, datetime

from harness.base import machine
from harness.base.atomic import copy_file, open_atomic
from harness.execution.clusters.spec import ClusterSpec
from harness.execution.source import Outline
from harness.store.launches.history import (
    create_launch_id,
    encode_run_ids,
    save_as_last_launch,
    save_run_ids,
)
from harness.store.launches.record import Launch
from harness.store.parquet.files import write_file
from harness.store.parquet.layout import ResultsDirectory
from harness.store.parquet.schema import build_table


def record_launch(directory: ResultsDirectory, outline: Outline, cluster: ClusterSpec) -> Launch:
    """Store a grid's latest launch, and tombstones for the rows that it is to redo.

    Its list of run ids grows later, unless it is complete.
    """
    grid = directory.get_grid(outline.name)
    launch_id = create_launch_id(directory)
    if outline.run_ids is None:
        ids_file = f"ids-{launch_id}.txt"
        with open_atomic(grid.launches / ids_file):
            pass
    else:
        ids_file = save_run_ids(grid, encode_run_ids(outline.run_ids))
    launch = Launch(
        id=launch_id,
        grid=outline.name,
        source=outline.text,
        overrides=outline.overrides,
        functions=outline.functions,
        **dict(outline.presentation),
        axes=outline.axes,
        total=outline.total,
        listed=outline.run_ids is not None,
        run_ids=ids_file,
        started_at=datetime.now(UTC),
        host=machine.get_hostname(),
        cluster=cluster.describe(),
        cluster_id=cluster.get_id(),
        threads=cluster.threads,
        versions=machine.get_versions(),
        notes=list(outline.notes),
        auto_solver=outline.auto_solver,
        study=outline.study,
    )
    save_as_last_launch(launch, directory)
    if redo_ids := outline.redo.run_ids | outline.redo.exact_ids:
        tombstones = [(redo_id, launch_id, "--redo") for redo_id in sorted(redo_ids)]
        write_file(grid.get_path("tombstones"), build_table("tombstones", tombstones))
    return launch


def complete_record(launch: Launch, directory: ResultsDirectory, total: int) -> None:
    """Write the final record of a launch whose list of runs has stopped growing."""
    # The list takes another name, so that no copy of an earlier state can overwrite it.
    ids_path = launch.get_run_ids_path(directory)
    launch.run_ids = f"ids-{launch.id}-all.txt"
    copy_file(ids_path, ids_path.with_name(launch.run_ids))
    launch.total = total
    launch.listed = True
    save_as_last_launch(launch, directory)
