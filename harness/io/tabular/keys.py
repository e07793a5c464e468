"""The keys that a column, a row or a parameter can have. They include the model's quantities."""

from harness.io.tabular.units import AMOUNT_DIMENSIONS, PER_SETUP, TIME_DIMENSIONS, Unit
from harness.problems.lot_sizing.data import plant
from harness.problems.lot_sizing.data.fields import Quantity, Structure, parse_boolean
from harness.problems.lot_sizing.instance import FIELDS

QUANTITIES = {key: field for key, field in FIELDS.items() if isinstance(field, Quantity)}
CHANGEOVER_KEYS = plant.CHANGEOVER_KEYS

IGNORE = "ignore"
ASK = "ask"  # marks a header as unknown, which stops the read
VALUE = "value"  # numbers whose key is given by their row or their table

OWNER_AXES = ("machine", "resource", "family")  # these may have their own values of a quantity
ITEM_AXES = ("item", "parent", "component", "from_item", "to_item")
AXES = (*ITEM_AXES, "period", *OWNER_AXES)
ROW_LABEL_KEYS = (*AXES, "year", "day", "quantity")  # these identify a row
LABEL_KEYS = (*ROW_LABEL_KEYS, "unit", "level", "shown_as")

BILL_KEYS = ("quantity_per", "batch", "scrap")
NUMBER_KEYS = (*QUANTITIES, *BILL_KEYS, *CHANGEOVER_KEYS, "item_capacity", "rate", "serves")
SWITCH_KEYS = tuple(
    key
    for key, field in FIELDS.items()
    if isinstance(field, Structure) and field.parse is parse_boolean
)
SIZE_KEYS = ("items", "periods")  # these are only compared with the shape of the demand
SCALAR_KEYS = (*SWITCH_KEYS, "machines", *SIZE_KEYS)
VALUE_KEYS = (*NUMBER_KEYS, *SCALAR_KEYS)
PARAMETER_KEYS = (*QUANTITIES, *CHANGEOVER_KEYS, *SCALAR_KEYS)

TIME_KEYS = ("capacity", "item_capacity", "unit_time", "setup_time", "changeover_time")
FLOW_KEYS = ("demand", "capacity", "item_capacity")  # rates that accrue on working days
CARRYING_KEYS = ("holding_cost", "backlog_cost", "safety_stock_cost")  # these accrue on all days
_SETUP_KEYS = ("setup_cost", "setup_time", *CHANGEOVER_KEYS, "min_lot", "lot_multiple")


def get_key_axes(key: str) -> tuple[str, ...]:
    """Return which of "item" and "period" a quantity can vary by."""
    per = QUANTITIES[key].per if key in QUANTITIES else "item and period"
    return tuple(axis for axis in ("item", "period") if axis in per)


def is_amount(key: str) -> bool:
    """Return whether a quantity counts units of an item, as a stock does."""
    is_other = key in (*TIME_KEYS, *SCALAR_KEYS, "lead_time", "scrap", "serves", "batch")
    return not (is_other or key.endswith("_cost"))


def is_valid_unit(key: str, unit: Unit) -> bool:
    """Return whether values of `key` can be converted from `unit`.

    A quantity that is not listed here is a cost if its key ends in _cost, and else an amount.
    """
    is_cost = key.endswith("_cost")
    dimensions: tuple[str, ...] = AMOUNT_DIMENSIONS
    if is_cost:
        dimensions = ("currency", "fraction")
    elif key == "lead_time":
        dimensions = TIME_DIMENSIONS
    elif key in TIME_KEYS:
        dimensions = ("duration", *AMOUNT_DIMENSIONS) if key in FLOW_KEYS else ("duration",)
    elif key in BILL_KEYS:
        dimensions = ("fraction",) if key == "scrap" else ("fraction", *AMOUNT_DIMENSIONS)

    per_dimension = Unit(measure=unit.per_time).dimension
    if key in ("rate", "overtime_cost"):
        is_valid_rate = per_dimension != "calendar"
    else:
        is_valid_rate = per_dimension != "duration" and key in (*FLOW_KEYS, *CARRYING_KEYS)
    if unit.per_measure == PER_SETUP:
        is_valid_base = key in _SETUP_KEYS
    else:
        is_valid_base = (is_cost or key == "unit_time") and key not in _SETUP_KEYS
    return (
        unit.dimension in (None, *dimensions)
        and (unit.per_time is None or is_valid_rate)
        and (unit.per_measure is None or is_valid_base)
    )
