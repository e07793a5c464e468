"""`harness.Instance`: the fields of the basic model and of every feature, parsed and validated."""

import inspect
import textwrap
from collections.abc import Mapping
from functools import cache
from itertools import product
from typing import Any, cast

from harness.problems.lot_sizing.data.fields import (
    REQUIRED,
    Field,
    NameList,
    Quantity,
    Structure,
    Value,
    collapse_table,
    infer_shape,
)
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plant import CHANGEOVER_KEYS
from harness.problems.lot_sizing.feature import Feature
from harness.problems.lot_sizing.features.registry import FEATURE_BY_KEY, FEATURES

_BASIC_FIELDS = [
    Quantity(
        "demand",
        "The quantity to deliver in each period.",
        default=REQUIRED,
        also="forecast, demand forecast, forecast demand, sales forecast, requirement, gross "
        "requirement, bedarf, nachfrage, demanda, demande, domanda, vraag",
    ),
    Quantity(
        "setup_cost",
        "The fixed cost of producing an item in a period. It is optional if machines, families or "
        "changeovers have costs.",
        also="ordering cost, order cost, fixed cost, fixed order cost, fixed ordering cost, cost "
        "per order, cost per setup, rüstkosten, bestellkosten",
    ),
    Quantity(
        "holding_cost",
        "The cost of a unit in stock at the end of a period.",
        default=1.0,
        also="inventory cost, carrying cost, storage cost, inventory holding cost, inventory "
        "carrying cost, stock holding cost, lagerkosten, lagerhaltungskosten",
    ),
    Quantity(
        "unit_cost",
        "The variable production cost of a unit.",
        default=0.0,
        also="production cost, variable cost, variable production cost, manufacturing cost, "
        "purchase cost, purchase price, cost per unit, stückkosten, produktionskosten",
    ),
    Quantity(
        "initial_stock",
        "Per item, the stock before the first period.",
        default=0.0,
        per="item",
        also="opening stock, starting stock, beginning stock, initial inventory, opening "
        "inventory, starting inventory, beginning inventory, anfangsbestand",
    ),
    Field("periods", "The number of periods, if no sequence implies it."),
    Field("items", "The number of items, if no table implies it."),
    NameList("item_names", "A name for each item, for plans and plots.", per="item"),
    NameList("period_names", "A name for each period.", per="period"),
]
_FEATURE_FIELDS = [field for feature in FEATURES for field in feature.fields]

FIELDS = {field.key: field for field in _BASIC_FIELDS + _FEATURE_FIELDS}
QUANTITIES = {key: field for key, field in FIELDS.items() if isinstance(field, Quantity)}

_NUMERIC_KEYS = {*QUANTITIES, "items", "periods"}
_DEFAULTS: dict[str, Value] = {
    key: field.default for key, field in QUANTITIES.items() if isinstance(field.default, float)
}
_DEFAULTS["setup_cost"] = 0.0  # it is optional only where `has_other_setups`
_FIELD_INDEX = {key: index for index, key in enumerate(FIELDS)}
_CACHED_ATTRIBUTES = {*QUANTITIES, "plant", "item_indices"}


class Instance(InstanceData):
    """An immutable lot-sizing instance.

    A value is a number, a sequence with one number per period, or a table with a row per item.
    A row of one number is constant over time. Each value comes back as an attribute: a read-only
    array of items x periods, unless it is described below as per item or per period.

    Args:
    {arguments}

    Raises:
        InputError: If a value is negative, or the lengths of two values disagree.

    Example:
        >>> instance = harness.Instance(demand=[[4, 0, 7], [1, 2, 3]], setup_cost=[[10], [5]])
        >>> instance
        <Instance of 2 item(s) over 3 periods>
        >>> instance.setup_cost[1].tolist()
        [5.0, 5.0, 5.0]
    """

    active_features: tuple[type[Feature], ...]  # in the order of `FEATURES`

    def __init__(self, **arguments: Any) -> None:
        if not (arguments.keys() <= FIELDS.keys() and "demand" in arguments):
            inspect.signature(Instance).bind(**arguments)  # raises the usual TypeError
        if arguments.get("setup_cost") is None and not has_other_setups(arguments):
            raise TypeError("missing a required argument: 'setup_cost'")

        items, periods, values = _parse_quantities(arguments)
        vars(self).update(items=items, periods=periods, values=values)
        if not arguments.keys() <= _NUMERIC_KEYS:
            values |= self._parse_names_and_structures(arguments)
        self._activate_features()

    def _parse_names_and_structures(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Set the names, and return the values of the structures, which may refer to them."""
        structures = {}
        for key, field in FIELDS.items():
            if arguments.get(key) is None:
                continue
            if isinstance(field, NameList):
                count = self.items if field.per == "item" else self.periods
                vars(self)[key] = field.parse(arguments[key], count)
            elif isinstance(field, Structure):
                structures[key] = field.parse(key, arguments[key], self)
        return {key: value for key, value in structures.items() if value is not None}

    def _activate_features(self) -> None:
        """Set `features` and `active_features`, and let each active feature validate the data."""
        keys, features = _find_active_features(tuple(self.values))
        if implied := [key for feature in features for key in feature.get_implied_keys(self)]:
            keys, features = _find_active_features((*self.values, *implied))
        vars(self).update(features=keys, active_features=features)
        for feature in features:
            feature.validate(self)

    def replace(self, values: Mapping[str, Any], **attributes: Any) -> Instance:
        """Return a copy with other `values`, given in their stored form. None unsets a field."""
        entries = sorted({**self.values, **values}.items(), key=_get_field_index)
        copy = object.__new__(Instance)
        vars(copy).update(self.names._asdict(), items=self.items, periods=self.periods)
        vars(copy).update(attributes, values={k: v for k, v in entries if v is not None})
        copy._activate_features()
        return copy

    def truncate(self, end: int) -> Instance:
        """Return the instance restricted to its first `end` periods."""
        values = {key: FIELDS[key].truncate(value, end) for key, value in self.values.items()}
        if self.has("backlog_cost") and end < self.periods:
            values["final_backlog"] = True  # later periods can still deliver it
        return self.replace(values, periods=end, period_names=None, _original=self.untruncated)

    @property
    def untruncated(self) -> Instance:
        """The instance from which `truncate` made this one, or else this one."""
        return cast(Instance, vars(self).get("_original", self))

    def __getstate__(self) -> dict[str, Any]:
        """Omit the cached arrays, so that a constant is pickled as one number."""
        return {name: value for name, value in vars(self).items() if name not in _CACHED_ATTRIBUTES}

    def __repr__(self) -> str:
        return f"<Instance of {self.items} item(s) over {self.periods} periods>"


def _declare_fields() -> None:
    """Add each field to `Instance`: as an attribute, and to the signature and the docstring."""
    parameters = []
    entries = []
    for key, field in FIELDS.items():
        if key not in ("items", "periods"):  # which the constructor always sets
            setattr(Instance, key, field)
        parameters.append(
            inspect.Parameter(
                key,
                inspect.Parameter.KEYWORD_ONLY,
                default=field.default,
                annotation=field.annotation,
            )
        )
        entries += textwrap.wrap(f"    {key}: {field.description}", 96, subsequent_indent=" " * 8)
    Instance.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    Instance.__doc__ = str(Instance.__doc__).replace("{arguments}", "\n".join(entries))


_declare_fields()


def has_other_setups(given: Mapping[str, Any]) -> bool:
    """Return whether `given` or a named machine has a setup cost, changeovers or families.

    If they do, the instance needs no `setup_cost` of its own.
    """
    parts = [given]
    machines = given.get("machines")
    if isinstance(machines, Mapping):
        parts += [entry for entry in machines.values() if isinstance(entry, Mapping)]

    keys = ("setup_cost", *CHANGEOVER_KEYS, "families")
    return any(part.get(key) is not None for part, key in product(parts, keys))


def _parse_quantities(arguments: Mapping[str, Any]) -> tuple[int, int, dict[str, Any]]:
    """Return the numbers of items and periods, and each set quantity in its smallest form."""
    parsed = {}
    for key, field in QUANTITIES.items():
        # A demand of None is parsed too, so that it is rejected with a message.
        if arguments.get(key) is not None or key == "demand":
            parsed[key] = field.parse(arguments[key])
    items, periods = infer_shape(parsed, arguments.get("items"), arguments.get("periods"))

    values = {}
    for key, value in sorted((_DEFAULTS | parsed).items(), key=_get_field_index):
        if not isinstance(value, float):
            value = collapse_table(value)
        if not (isinstance(value, float) and value == QUANTITIES[key].off):
            values[key] = value
    return items, periods, values


def _get_field_index(entry: tuple[str, Any]) -> int:
    return _FIELD_INDEX[entry[0]]


@cache
def _find_active_features(
    keys: tuple[str, ...],
) -> tuple[tuple[str, ...], tuple[type[Feature], ...]]:
    """Return those `keys` that activate a feature, and those features, in declaration order."""
    active_keys = tuple(key for key in FIELDS if key in keys and key in FEATURE_BY_KEY)
    return active_keys, tuple(dict.fromkeys(FEATURE_BY_KEY[key] for key in active_keys))
