"""The names of the files that hold a grid's launch records.

A launch that does not know all its runs at the start has a first record and a final one, under two
names. No copy of a directory can therefore replace a record by an earlier state of it.
"""

import re
from pathlib import Path

from harness.store.parquet.layout import GridDirectory

RECORD_OF_RELEASE_0_1 = "launch.json"  # that release kept only the last launch
_ID = r"\d{8}-\d{12}-[0-9a-f]{12}"
LAUNCH_ID_PATTERN = f"^{_ID}$"
_FILE_PREFIXES = ("launch", "ids-", "runs-")
_RECORD = re.compile(rf"launch-(?P<id>{_ID})(\.begun)?\.json")


def format_record_name(launch_id: str, is_final: bool) -> str:
    """Return the file name of a launch's first or final record."""
    return f"launch-{launch_id}.json" if is_final else f"launch-{launch_id}.begun.json"


def find_record_files(grid: GridDirectory) -> dict[str, Path]:
    """Return the latest record of each launch by the launch's id, the oldest first."""
    files = {}
    for path in sorted(grid.launches.glob("launch-*.json")):  # a final one after its first
        if named := _RECORD.fullmatch(path.name):
            files[named["id"]] = path
    return files


def list_launch_files(grid: GridDirectory) -> list[Path]:
    """Return a grid's launch records and lists of run ids."""
    return [path for path in grid.launches.glob("*") if path.name.startswith(_FILE_PREFIXES)]
