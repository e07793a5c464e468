"""`init`: a working directory with example files."""

from pathlib import Path

from harness.base import shipped
from harness.base.atomic import translate_write_errors


def init(folder: str | Path) -> list[Path]:
    """Copy the example grids and a cluster.yaml into a working directory.

    Args:
        folder: The directory, which is created if necessary. Existing files are not overwritten.

    Returns:
        The files that were written.

    Example:
        >>> harness.init("study")[0].as_posix()
        'study/cluster.yaml'
    """
    grid_files = sorted(shipped.ROOT.glob("grids/**/*.*"))
    written = []
    for source in (shipped.ROOT / "cluster.yaml", *grid_files):
        target = Path(folder, source.relative_to(shipped.ROOT))
        if source.suffix == ".pyc" or target.exists():
            continue
        with translate_write_errors(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(source.read_bytes())
        written.append(target)
    return written
