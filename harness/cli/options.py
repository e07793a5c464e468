"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

DEFAULT_RESULTS = Path("results")

Results = Annotated[Path, Option("--results", metavar="DIR", help="The results directory.")]
Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Set a key of the grid to a YAML value. Repeatable."),
]
AsJson = Annotated[bool, Option("--json", help="Print everything as JSON.")]
ClusterName = Annotated[
    str | None,
    Option("--cluster", metavar="NAME|ADDRESS", help="A named cluster, or a Dask scheduler."),
]
ClusterFile = Annotated[
    Path | None,
    Option("--cluster-file", metavar="FILE", help="The cluster file, if not ./cluster.yaml."),
]
Workers = Annotated[int | None, Option("--workers", metavar="N", help="The number of workers.")]
MixHardware = Annotated[
    bool,
    Option("--mix-hardware", help="Add time-limited runs beside those from other hardware."),
]
