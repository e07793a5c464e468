"""The workbook of `solve --output`, after a planner has edited it.

It holds the quantities up to three times: in the sheets production, lots and MRP. Its fingerprint
shows which of those were edited, and they take precedence.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from harness.base.arrays import FloatArray, find_first_true, find_true_indices
from harness.base.errors import InputError
from harness.io.export.plan_sheets import PERIOD_NUMBER, hash_production
from harness.io.solutions.lot_tables import LotReader
from harness.io.solutions.plan_table import LabelIndex, PlanTable
from harness.io.tabular.sheet import Sheet
from harness.problems.lot_sizing.data.quantities import get_lead_times
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.plans.listed_lots import ListedLot, Listing


def is_export(sheets: Sequence[Sheet]) -> bool:
    """Return whether these are the sheets of a workbook that `solve --output` wrote."""
    return {"production", "setups"} <= {sheet.name for sheet in sheets}


def read_export(sheets: Sequence[Sheet], reader: LotReader) -> Listing:
    """Return the workbook's lots, with the quantities of whichever sheet was edited."""
    found = {sheet.name: PlanTable.find(sheet, lambda row: len(row) > 1) for sheet in sheets}
    tables = {name: table for name, table in found.items() if table}
    quantities = {"production": reader.read_production(tables["production"])}
    if "lots" in tables:
        listing = reader.read_listing(tables["lots"])
        quantities["lots"] = reader.sum_lots(listing.lots)
    else:
        setups = reader.read_production(tables["setups"]) > 0
        listing = Listing([ListedLot(i, t, 0.0, setup=True) for i, t in find_true_indices(setups)])
    if "MRP" in tables:
        quantities["MRP"] = _read_releases(tables["MRP"], reader)

    summary = tables.get("summary")
    facts = dict(zip(summary.get_texts(0), summary.get_texts(1), strict=True)) if summary else {}
    edited = [
        name for name, x in quantities.items() if hash_production(x) != facts.get("fingerprint")
    ]
    _validate_edits({name: quantities[name] for name in edited}, reader.instance, sheets[0].path)
    source = edited[0] if edited else "production"
    if 0 < len(edited) < len(quantities):
        listing.remarks.append(f"The quantities are those of the sheet {source}, which was edited.")

    listing.lots = _update_quantities(listing.lots, quantities[source], reader, sheets[0].path)
    if "lost sales" in tables:
        listing.lost_sales = reader.read_production(tables["lost sales"])
    if "family setups" in tables:
        listing.family_setups = _read_family_setups(tables["family setups"], reader)
    return listing


def _read_family_setups(table: PlanTable, reader: LotReader) -> list[tuple[int, int, int]]:
    """Return the family, the machine and the period of each row."""
    if (column := table.find_column(PERIOD_NUMBER)) is not None:
        numbers = [str(t + 1) for t in range(reader.instance.periods)]
        periods = table.read_indices(column, LabelIndex("period", numbers))
    else:
        periods = table.read_indices(0, reader.periods)
    families = table.read_indices(2, reader.families)
    return list(zip(families, table.read_indices(1, reader.machines), periods, strict=True))


def _read_releases(table: PlanTable, reader: LotReader) -> FloatArray:
    """Return the lots of the MRP records, each in the period in which it is started."""
    item_count, period_count = shape = reader.instance.demand.shape
    column = table.find_column("lot")
    if column is None or len(table.rows) != item_count * period_count:
        message = (
            "it needs its column lot, and a row for each item and period. Or delete the sheet."
        )
        raise InputError(f"{table.sheet.location}: {message}")
    items = table.read_indices(0, reader.items)
    periods = list(range(period_count)) * item_count
    if table.get_texts(1) != reader.periods.names * item_count:  # the rows have been sorted
        periods = table.read_indices(1, reader.periods)

    released = np.zeros(shape)
    lead_time = get_lead_times(reader.instance)
    (lots,) = table.read_quantities([column])
    for row, item, period, lot in zip(table.rows, items, periods, lots, strict=True):
        if lot and period < lead_time[item]:
            raise table.make_error(row, column, "this lot would start before the first period.")
        released[item, period - lead_time[item]] += lot
    return released


def _validate_edits(edited: Mapping[str, FloatArray], instance: Instance, path: Path) -> None:
    """Raise an InputError if the quantities of two edited sheets differ."""
    names = list(edited)
    for name in names[1:]:
        if position := find_first_true(~np.isclose(edited[names[0]], edited[name], atol=0)):
            where = _format_lot(instance, *position)
            raise InputError(
                f"{path}: the sheets {names[0]} and {name} differ on {where}. Make them agree."
            )


def _update_quantities(
    lots: list[ListedLot], production: FloatArray, reader: LotReader, path: Path
) -> list[ListedLot]:
    """Return the lots, with each item's total in each period set to `production`."""
    lots = list(lots)
    indices = defaultdict[tuple[int, int], list[int]](list)
    for index, lot in enumerate(lots):
        indices[lot.item, lot.period].append(index)

    for i, t in find_true_indices(
        ~np.isclose(reader.sum_lots(lots), production, rtol=1e-9, atol=0)
    ):
        if len(indices[i, t]) > 1 and production[i, t]:
            where = _format_lot(reader.instance, i, t)
            raise InputError(f"{path}: {where} is on several machines. Edit the sheet lots.")
        for index in indices[i, t]:
            lots[index] = lots[index]._replace(quantity=production[i, t])
        if not indices[i, t]:
            lots.append(ListedLot(i, t, production[i, t], setup=None))
    return lots


def _format_lot(instance: Instance, item: int, period: int) -> str:
    return f"{instance.format_item(item)} in {instance.format_period(period)}"
