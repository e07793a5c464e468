"""Whether each unnamed index of a data file runs over the items or over the periods."""

import re

from harness.io.tabular import keys
from harness.io.tabular.names import normalize_label
from harness.io.tabular.period_labels import is_period_label
from harness.io.tabular.reading import IGNORED, UNKNOWN, Meaning
from harness.io.tabular.table_layout import TableLayout

type _Labels = dict[str, set[str]]  # by axis


def resolve_indices(layouts: list[TableLayout]) -> None:
    """Give each index the only axis that its labels fit, or else mark it `ask`."""
    demand_labels: _Labels = {}
    entries = [layout for layout in layouts if layout.table.sheet.is_entry]
    for layout in sorted(entries, key=lambda layout: not layout.has("demand")):
        _resolve_entry(layout, demand_labels)
        for axis in ("item", "period") if layout.has("demand") else ():
            for column in layout.find_columns(axis):
                demand_labels.setdefault(axis, set()).update(_get_labels(layout, column))


def _get_labels(layout: TableLayout, column: int) -> set[str]:
    return set(map(normalize_label, layout.table.get_distinct_texts(column)))


def _resolve_entry(layout: TableLayout, demand_labels: _Labels) -> None:
    meanings = layout.meanings
    indices = {
        column: _get_labels(layout, column)
        for column, name in layout.table.names.items()
        if re.fullmatch(r"index \d+", name) and meanings[column].means not in keys.LABEL_KEYS
    }
    value_keys = [meaning.means for meaning in meanings.values() if meaning.has_values]
    meanings |= dict.fromkeys(indices, UNKNOWN if value_keys else IGNORED)
    possible = {axis for key in value_keys for axis in keys.get_key_axes(key)}
    axes = [axis for axis in ("item", "period") if axis in possible and not layout.has(axis)]
    fitting = {c: [a for a in axes if _fits_axis(a, x, demand_labels)] for c, x in indices.items()}

    # The demand's only index is the period. Of two, the first is the item if it is the shorter.
    sizes = list(map(len, indices.values()))
    if "demand" in value_keys and all(len(found) == 2 for found in fitting.values()):
        if len(sizes) == 1:
            fitting = {column: ["period"] for column in indices}
        elif len(sizes) == 2 and sizes[0] < sizes[1]:
            fitting = dict(zip(indices, (["item"], ["period"]), strict=True))

    for column in sorted(fitting, key=lambda column: len(fitting[column])):
        free = [axis for axis in fitting[column] if not layout.has(axis)]
        if len(free) == 1:
            meanings[column] = Meaning(free[0])


def _fits_axis(axis: str, labels: set[str], demand_labels: _Labels) -> bool:
    """Return whether an index with these `labels` can run over `axis`."""
    own = demand_labels.get(axis, set())
    if all(label.isdigit() for label in labels):
        return not demand_labels or labels == own or (axis == "period" and len(labels) == len(own))
    if labels in demand_labels.values():
        return labels == own
    return (axis == "period") == all(map(is_period_label, labels))
