"""Everything in results/report, from what is stored. Only what has changed is drawn again."""

import base64
import html
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from harness.base.errors import InputError
from harness.base.version import __version__
from harness.reports.page.cache import PAGE_NAME, CacheEntry, get_section_directory
from harness.reports.page.rendering import render
from harness.reports.saving import FigureSaver, save_text
from harness.reports.seaborn_import import import_seaborn
from harness.store.queries.database import Database
lazy from harness.reports.page.section import CustomFigure, GridSection

_IMAGE = re.compile(r'<img src="([^"]+)"')


class Report:
    """A page with a section for each grid of a results directory. Call `draw` first.

    Args:
        database: The results directory's database.
        cache_keys: For each grid, its current key from `compute_cache_key`.
        report_directory: Where all files are written.
    """

    def __init__(
        self, database: Database, cache_keys: Mapping[str, str], report_directory: Path
    ) -> None:
        self._database = database
        self._report_directory = report_directory
        self._sections: dict[str, CacheEntry] = {}
        for grid in sorted(cache_keys, key=_get_sort_key):
            record = get_section_directory(self._report_directory, grid) / ".drawn.json"
            self._sections[grid] = CacheEntry(self._report_directory, record, cache_keys[grid])

    def draw(self, get_custom_figure: Callable[[str], CustomFigure | None]) -> None:
        """Draw each section that is missing or out of date, and write its files.

        Args:
            get_custom_figure: Given a grid's name, returns None or the function that specifies a
                figure made for that grid, such as one of the paper's.
        """
        stale = [grid for grid, entry in self._sections.items() if entry.content is None]
        if not stale:
            return
        import_seaborn()
        drawn = []
        with FigureSaver() as saver:
            for grid in stale:
                with Database(self._database.directory.root, [grid]) as grid_database:
                    # With the plots that a grid file has given them, which may not be stored.
                    grid_database.launches = self._database.launches
                    section = GridSection(
                        grid_database, grid, get_custom_figure(grid), saver, self._report_directory
                    )
                    content = {
                        "html": section.render_html(),
                        "errors": section.errors,
                        "machines": section.query_machines(),
                        "done": section.results.grid_status.done,
                        "total": section.results.grid_status.total,
                        "failed": sum(section.results.grid_status.errors.values()),
                    }
                    drawn.append((grid, content, section.files))

        # The files' stamps are recorded, so this waits until the saver has written them all.
        for grid, content, files in drawn:
            self._sections[grid].replace(content, files)

    def write_page(self, checked_grids: Sequence[str], claims: Sequence[Sequence[str]]) -> Path:
        """Write index.html, with every grid's section, and return its path.

        Args:
            checked_grids: The grids whose errors are to be raised.
            claims: The table of the paper's claims, starting with its header.

        Raises:
            InputError: If one of those has an invalid plot or table. The page is written first.
        """
        sections = [self._get_section_values(grid) for grid in self._sections]
        now = f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}"
        page = render("index.html", sections=sections, claims=claims, version=__version__, now=now)
        path = save_text(self._report_directory / PAGE_NAME, page)

        errors = []
        for grid in checked_grids:
            errors += self._sections[grid].content["errors"]
        if errors:
            raise InputError("\n".join([*errors, f"All else is drawn, in {path}."]))
        return path

    def list_files(self) -> list[Path]:
        """Return the files of all sections."""
        return [path for entry in self._sections.values() for path in entry.files]

    def describe_missing_runs(self) -> list[str]:
        """Return a sentence for each grid that lacks some runs."""
        contents = {grid: entry.content for grid, entry in self._sections.items()}
        return [
            f"{grid}: {each['total'] - each['done']:,} of {each['total']:,} runs are missing "
            f"({each['failed']:,} failed)."
            for grid, each in contents.items()
            if each["done"] < each["total"]
        ]

    def _get_section_values(self, grid: str) -> dict[str, Any]:
        """Return what the page's template needs to show a grid's section."""
        content = self._sections[grid].content
        return {
            **content,
            "grid": grid,
            "anchor": get_section_directory(self._report_directory, grid).name,
            "launch": self._database.launches.get(grid),
            "html": _IMAGE.sub(self._embed_image, content["html"]),
        }

    def _embed_image(self, image: re.Match[str]) -> str:
        """Replace an image's path by its content, so that the page can be sent as one file."""
        path = self._report_directory / html.unescape(image[1])
        encoded = base64.b64encode(path.read_bytes()).decode()
        return f'<img src="data:image/png;base64,{encoded}"'


def _get_sort_key(grid: str) -> tuple[bool, str]:
    """Sort the paper's fig3, fig4, ... before the other grids."""
    return not grid.startswith("fig"), grid
