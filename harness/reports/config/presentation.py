"""Reading a grid's sections `plots`, `tables`, `style` and `short_names`."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from harness.base.yamlfile import Section, flatten_section
from harness.experiment.columns import COLUMN_OF_KEY
from harness.reports.config.plots import Style, parse_entries, read_plots, validate_columns
from harness.reports.config.tables import read_tables
from harness.store.launches.presentation import Presentation


def read_presentation(
    top: Section,
    parameters: Collection[str],
    directory: Path,
    catalogue_values: dict[str, dict[str, float]],
) -> Presentation:
    """Return a grid's validated report sections. The arguments are those of `read_tables`."""
    tables = read_tables(top, parameters, directory, catalogue_values)
    return Presentation(
        plots=[plot.model_dump(exclude_unset=True) for plot in read_plots(top, parameters)],
        tables=[table.model_dump(exclude_defaults=True) for table in tables],
        style=_read_style(top),
        short_names=_read_short_names(top, parameters),
        catalogue_values=catalogue_values,
    )


def _read_style(top: Section) -> dict[str, Any]:
    if isinstance(top.get("style"), list):
        raise top.make_error("style", "style is one mapping, such as {width: 3.3}.")
    for _, style in parse_entries(top, "style", Style, "{width: 3.3}"):
        return style.model_dump(exclude_unset=True)
    return {}


def _read_short_names(top: Section, parameters: Collection[str]) -> dict[str, dict[str, Any]]:
    written = top.get("short_names") or Section(top.location)
    if not isinstance(written, Section) or not all(
        isinstance(keys, Section | str) for keys in written.values()
    ):
        example = "{RF3: {name: relax-and-fix, window_length: 3}, MIP: mip}"
        raise top.make_error(
            "short_names", f"short_names maps each name to its keys, as in {example}."
        )
    names = {}
    for name, keys in written.items():
        if isinstance(keys, str):
            names[name] = {"method": keys}
        else:
            flat = flatten_section(keys, ("start", "solver_options"))
            names[name] = {COLUMN_OF_KEY.get(key, key): value for key, value in flat.items()}
            validate_columns(keys, names[name], None, parameters)
    return names
