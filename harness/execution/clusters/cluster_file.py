"""cluster.yaml: named clusters, and which of them is the default."""

import logging
import re
from pathlib import Path

lazy from distributed import Client
lazy from distributed.deploy.cluster import Cluster as DaskCluster

from harness.base import yamlfile
from harness.base.errors import InputError, join_names, suggest_choice
from harness.base.validation import parse_settings
from harness.base.yamlfile import Section
from harness.execution.clusters.batch_systems import BATCH_SYSTEMS
from harness.execution.clusters.existing import TLS_FILES, ClientSpec, SchedulerSpec
from harness.execution.clusters.jobs import JobQueueSpec
from harness.execution.clusters.local import LocalSpec
from harness.execution.clusters.spec import ClusterSpec
from harness.execution.clusters.ssh import SshSpec

logger = logging.getLogger(__name__)

# A cluster's name, a scheduler's address, a client or a cluster object, or None for the default.
type ClusterChoice = str | Client | DaskCluster | None

KINDS: dict[str, type[ClusterSpec]] = {
    "local": LocalSpec,
    "scheduler": SchedulerSpec,
    "client": ClientSpec,
    "ssh": SshSpec,
    **dict.fromkeys(BATCH_SYSTEMS, JobQueueSpec),
}
_PATH_KEYS = (*TLS_FILES, "key_file", "known_hosts")  # relative to the cluster file's directory
_ADDRESS = re.compile(r"(\w+://)?.+:\d+")


def choose_cluster(choice: ClusterChoice, file: Path | None, workers: int | None) -> ClusterSpec:
    """Return the cluster to launch on, with its size filled in. Nothing is started.

    Args:
        choice: A cluster's name in the file, the address of a Dask scheduler, or a Dask client or
            cluster object. None takes the file's default, or else this machine.
        file: The cluster file. None takes ./cluster.yaml, if there is one.
        workers: How many workers to use, or None to leave that to the cluster's settings.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}. Give 1 or more.")

    path = file or Path("cluster.yaml")
    top = None
    if file or path.exists():
        top = yamlfile.parse(yamlfile.read_text(path), str(path))
    if top is None:
        top = Section(str(path))
    clusters = {"local": LocalSpec(), **_parse_clusters(top, path)}

    if not isinstance(choice, str | None):
        entries = (spec for spec in clusters.values() if isinstance(spec, ClientSpec))
        return next(entries, ClientSpec()).bind(choice).resolve_size(workers)

    name = choice or top.get("default") or "local"
    others = [key for key, spec in clusters.items() if key != "local" and spec.kind != "client"]
    if others and not choice and not top.get("default"):
        logger.info(
            f"Running on this machine, since {path} has no `default`. To use {join_names(others)}, "
            f"add `default: {others[0]}` there, or give --cluster {others[0]}."
        )
    if isinstance(name, str) and name in clusters:
        try:
            return clusters[name].resolve_size(workers)
        except InputError as error:
            raise top["clusters"][name].make_error(error.key, error) from None
    if choice and _ADDRESS.fullmatch(choice):
        return SchedulerSpec(kind="scheduler", address=choice).resolve_size(workers)

    message = f"there is no cluster {name!r}. {suggest_choice(name, clusters)}"
    if choice:
        raise InputError(f"{path}: {message}")
    raise top.make_error("default", message)


def _parse_clusters(top: object, path: Path) -> dict[str, ClusterSpec]:
    """Validate the whole content of a cluster file, and return its clusters by name."""
    if not isinstance(top, Section):
        raise InputError(f"{path} needs the keys `default` and `clusters`. See `harness init`.")
    if unknown := top.keys() - {"default", "clusters"}:
        key = min(unknown)
        raise top.make_error(
            key, f"unknown key {key!r}. {suggest_choice(key, ('default', 'clusters'))}"
        )

    entries = top.get("clusters") or Section(top.location)
    if not isinstance(entries, Section):
        raise top.make_error("clusters", "clusters must map names to settings.")
    return {name: _parse_cluster(entries, name, path.parent) for name in entries}


def _parse_cluster(entries: Section, name: str, directory: Path) -> ClusterSpec:
    """Parse the cluster of this name. Its relative paths start at `directory`."""
    section = entries[name]
    if not isinstance(section, Section) or "kind" not in section:
        raise entries.make_error(name, f"{name} needs a kind: one of {', '.join(KINDS)}.")
    kind = str(section["kind"]).lower()
    if kind not in KINDS:
        raise section.make_error("kind", f"unknown kind {kind!r}. {suggest_choice(kind, KINDS)}")

    values = {key: value for key, value in section.items() if value is not None}
    values["kind"] = kind
    for key in values.keys() & _PATH_KEYS:
        values[key] = directory / Path(str(values[key])).expanduser()
    try:
        return parse_settings(KINDS[kind], values)
    except InputError as error:
        raise section.make_error(error.key, error) from None
