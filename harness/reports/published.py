"""Other authors' results, matched to a grid's instances by name."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from harness.base.errors import InputError, join_names
from harness.base.text import remove_file_suffix
from harness.reports.config.tables import Table

# A key of `Table.values`. Releases up to 0.2.0 stored a file's headers as they were written.
_HEADER = re.compile(
    r"(?i)(?P<source>.*?)[ _:]*(?<![a-z])(?P<measure>cost|bound|gap|seconds|time)( ?\([s%]\))?"
    r"|(?P<cost_source>best[ _]known|optimum)"
)


class PublishedSeries(NamedTuple):
    """One source's values of "cost", "bound", "gap" (as a fraction) or "seconds".

    Attributes:
        values: The values, indexed by `instance_id`.
        roundings: Half a unit of the last printed digit of each value, with the same index.
    """

    source: str
    measure: str
    values: pd.Series[float]
    roundings: pd.Series[float]


def match_published(table: Table, names: pd.DataFrame) -> Iterator[PublishedSeries]:
    """Yield each column of a table's published file and of the catalogue, matched by name.

    Args:
        table: The table, with its published values.
        names: The distinct pairs of the columns `instance_id` and `instance` among the runs.

    Raises:
        InputError: If a header names no measure, or a published name fits several instances.
    """
    ids_by_name = names.astype(object).groupby("instance")["instance_id"].agg(list).to_dict()
    for header, values in (table.values | table.catalogue_values).items():
        match = _HEADER.fullmatch(header.strip())
        if not match:
            raise InputError(
                f"the header {header!r} of {table.published} names no measure. End it in cost, "
                "bound, gap or seconds, and give the grid's file to `harness report`."
            )
        source = match["cost_source"] or match["source"] or "published"
        measure = (match["measure"] or "cost").lower().replace("time", "seconds")

        rows = {}
        for name in sorted(values, key=lambda name: name in ids_by_name):  # an exact name wins
            ids = ids_by_name.get(name) or ids_by_name.get(remove_file_suffix(name), [])
            if len(ids) > 1:
                raise InputError(
                    f"several different instances are named {name}, and cannot share one value "
                    f"of {table.published}. Give each its own `label`, or filter."
                )
            rounding = table.roundings.get(header, {}).get(name) or _infer_rounding(values[name])
            rows.update(dict.fromkeys(ids, (values[name], rounding)))

        scale = 100 if measure == "gap" else 1  # papers print percentages
        frame = pd.DataFrame(list(rows.values()), list(rows), ["value", "rounding"], float) / scale
        yield PublishedSeries(source, measure, frame["value"], frame["rounding"])


def describe_unused(table: Table, names: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence on the published rows that match no instance, and one on text columns."""
    known = set(names["instance"])
    published = {name for values in table.values.values() for name in values}
    if unmatched := [name for name in published - known if remove_file_suffix(name) not in known]:
        yield f"That file's rows for {join_names(sorted(unmatched))} match no instance here."
    if table.unused_headers:
        yield f"Its columns without numbers are not used: {join_names(table.unused_headers)}."


def _infer_rounding(value: float) -> float:
    """Return half a unit of the last digit of a number whose trailing zeros were not stored."""
    _, _, decimals = np.format_float_positional(value).partition(".")
    return 0.5 * 10.0 ** -len(decimals)
