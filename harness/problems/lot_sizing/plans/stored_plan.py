"""Encoding and decoding of a plan in the results' column `plan`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.mip.tolerances import RELATIVE_NOISE
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.features.changeovers import has_changeovers
from harness.problems.lot_sizing.instance import Instance
from harness.problems.problem import Columns, Names
lazy from harness.problems.lot_sizing.validation import evaluate_plan

# With only these features, the stock follows from the plan and the demand, and is not stored.
_DERIVABLE_STOCK_KEYS = {"capacity", "overtime_cost", "backlog_cost", "lost_sales_cost"}


class MachineLot(NamedTuple):
    """An item for which a machine is ready in a period. Items and periods count from 1."""

    period: int
    machine: str
    position: int | None  # with changeovers: 0 if it only comes first, else which changeover
    item: int
    quantity: float
    setup: bool
    carried: bool  # whether the machine enters the period set up for it


def list_lots(instance: Instance, plan: Plan, evaluation: PlanEvaluation) -> list[MachineLot]:
    """Return a checked plan's lots, sorted by period, machine and production order."""
    is_carried_in = np.zeros_like(evaluation.setups)
    if instance.has_setup_state and plan.carried is not None:
        is_carried_in = plan.carried[:, None, :] == np.arange(instance.items)[:, None]
    sequences = plan.sequences if has_changeovers(instance) else None

    lots = []
    ready_by_period = (evaluation.setups | is_carried_in).transpose(2, 0, 1)
    for t, m, i in np.argwhere(ready_by_period).tolist():
        lot = MachineLot(
            period=t + 1,
            machine=instance.plant.names[m],
            position=_find_last_index(i, sequences[m][t]) if sequences else None,
            item=i + 1,
            quantity=float(evaluation.production[m, i, t]),
            setup=bool(evaluation.setups[m, i, t]),
            carried=bool(is_carried_in[m, i, t]),
        )
        lots.append(lot)

    machine_index = {name: m for m, name in enumerate(instance.plant.names)}

    def get_sort_key(lot: MachineLot) -> tuple[int, ...]:
        return lot.period, machine_index[lot.machine], lot.position or 0, not lot.carried

    return sorted(lots, key=get_sort_key)


def _find_last_index(item: int, sequence: list[int]) -> int | None:
    """Return the item's last index in `sequence`, as a machine may return to its first item."""
    return max((index for index, other in enumerate(sequence) if other == item), default=None)


def list_family_setups(instance: Instance, plan: Plan) -> list[dict[str, Any]]:
    """Return a record of period (from 1), machine and family for each family setup."""
    assert plan.family_setups is not None
    names = [family.name for family in instance.values["families"]]
    return [
        {"period": t + 1, "machine": instance.plant.names[m], "family": names[f]}
        for t, m, f in np.argwhere(plan.family_setups.T).tolist()
    ]


def encode_plan(instance: Instance, plan: Plan) -> dict[str, Any]:
    """Encode a checked plan as a value of the results' column `plan`.

    `item`, `period` and `quantity` have an entry for each setup, and count from 1. The other parts
    are there only where the instance needs them. Tables are flattened item by item.
    """
    items, periods = plan.setups.nonzero()
    stored: dict[str, Any] = {
        "item": [item + 1 for item in items.tolist()],
        "period": [period + 1 for period in periods.tolist()],
        "quantity": plan.production[plan.setups].tolist(),
    }

    if instance.get_constant("demand") is None:
        stored["demand"] = instance.demand.ravel()
    if instance.get_constant("initial_stock") != 0:
        stored["initial_stock"] = instance.initial_stock
    if plan.lost_sales is not None:
        stored["lost_sales"] = plan.lost_sales.ravel()
    if plan.stock is not None and not _DERIVABLE_STOCK_KEYS.issuperset(instance.features):
        stored["stock"] = plan.stock.ravel()
    if instance.machines or instance.has_setup_state:
        lots = list_lots(instance, plan, evaluate_plan(instance, plan))
        stored["lots"] = [lot._asdict() for lot in lots]
    if instance.families:
        stored["family_setups"] = list_family_setups(instance, plan)
    return stored


def decode_plan(row: Mapping[str, Any]) -> Columns:
    """Return the plan of a stored row as a table, with a row for each item and period."""
    plan = row["plan"]
    shape = (row["items"], row["periods"])

    def read_table(name: str, default: Any) -> FloatArray:
        """Return a stored field as items x periods, or `default` if it is not stored."""
        stored = plan.get(name)
        values = default if stored is None else np.reshape(stored, (shape[0], -1))
        return np.zeros(shape) + values

    setup, production = _decode_setups_and_production(plan, shape)
    demand = read_table("demand", row["demand"])
    lost_sales = read_table("lost_sales", 0.0)
    stock = read_table("initial_stock", 0.0) + (production + lost_sales - demand).cumsum(axis=1)
    stock[np.abs(stock) <= RELATIVE_NOISE * demand.max(axis=1, keepdims=True)] = 0.0

    item, period = np.indices(shape) + 1
    tables = {
        "item": item,
        "period": period,
        "demand": demand,
        "setup": setup,
        "production": production,
        "lost_sales": lost_sales,
        "stock": read_table("stock", stock),
    }
    columns = {name: values.ravel().tolist() for name, values in tables.items()}
    columns |= _build_lot_columns(plan.get("lots"), shape)

    names = Names(row.get("item_names"), row.get("period_names"))
    item_names, period_names = names.fill_with_numbers(*shape)
    columns["item_name"] = [item_names[number - 1] for number in columns["item"]]
    columns["period_name"] = list(period_names) * len(item_names)
    return columns


def restore_plan(instance: Instance, row: Mapping[str, Any]) -> Plan:
    """Return a stored row's plan. Raises ValueError if its shape is not the instance's."""
    shape = (instance.items, instance.periods)
    if (row["items"], row["periods"]) != shape:
        raise ValueError(f"it is not one for {shape[0]} item(s) over {shape[1]} periods")
    stored = row["plan"]
    setups, production = _decode_setups_and_production(stored, shape)
    plan = Plan(production, setups)
    if stored.get("lost_sales") is not None:
        plan.lost_sales = np.reshape(stored["lost_sales"], shape)
    if stored.get("lots") is not None:
        _restore_lots(plan, instance, [MachineLot(**lot) for lot in stored["lots"]])
    return plan


def _restore_lots(plan: Plan, instance: Instance, lots: list[MachineLot]) -> None:
    """Fill in the plan's machines, carried setups and sequences. This undoes `list_lots`."""
    machines = instance.plant.names[: instance.plant.machines]
    shape = (len(machines), instance.items, instance.periods)
    production = np.zeros(shape)
    set_up = np.zeros(shape, dtype=bool)
    carried = np.full((len(machines), instance.periods), -1)
    sequences: list[list[list[int]]] = [[[] for _ in range(instance.periods)] for _ in machines]

    for lot in lots:  # they are in the order of production
        if lot.machine not in machines:
            raise ValueError(f"it has lots on {lot.machine}, which is no machine here")
        m, i, t = machines.index(lot.machine), lot.item - 1, lot.period - 1
        production[m, i, t] = lot.quantity
        set_up[m, i, t] = lot.setup
        sequences[m][t].append(i)
        if lot.carried:
            carried[m, t] = i
            if lot.position:  # the machine starts with this item, and later returns to it
                sequences[m][t].insert(0, i)

    plan.machine_production = production
    plan.machine_setups = set_up
    plan.carried = carried if instance.has_setup_state else None
    plan.sequences = sequences if has_changeovers(instance) else None


def _decode_setups_and_production(
    plan: Mapping[str, Any], shape: tuple[int, int]
) -> tuple[BoolArray, FloatArray]:
    """Return a stored plan's setups and quantities, each as items x periods."""
    items = np.array(plan["item"], dtype=int) - 1
    periods = np.array(plan["period"], dtype=int) - 1
    setup = np.zeros(shape, dtype=bool)
    setup[items, periods] = True
    production = np.zeros(shape)
    production[items, periods] = plan["quantity"]

    for lot in plan.get("lots") or ():
        cell = (lot["item"] - 1, lot["period"] - 1)
        if not lot["setup"] and not setup[cell]:  # it runs on a setup that was carried over
            production[cell] += lot["quantity"]
    return setup, production


def _build_lot_columns(lots: list[dict[str, Any]] | None, shape: tuple[int, int]) -> Columns:
    """Return those of the columns `machine`, `carried` and `position` that apply to any lot.

    An item that runs on several machines in a period names them all, and has no position.
    """
    if lots is None:
        return {}
    items, periods = shape
    cells: list[list[dict[str, Any]]] = [[] for _ in range(items * periods)]
    for lot in lots:
        cells[(lot["item"] - 1) * periods + lot["period"] - 1].append(lot)

    columns: Columns = {}
    if any(lot["machine"] != "capacity" for lot in lots):
        columns["machine"] = [" + ".join(lot["machine"] for lot in cell) or None for cell in cells]
    if any(lot["carried"] for lot in lots):
        columns["carried"] = [any(lot["carried"] for lot in cell) for cell in cells]
    if any(lot["position"] is not None for lot in lots):
        columns["position"] = [cell[0]["position"] if len(cell) == 1 else None for cell in cells]
    return columns
