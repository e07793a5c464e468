"""A plan as production-planning tables, from which workbooks and plots are built."""

from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from harness.base.arrays import FloatArray
from harness.base.identity import hash_bytes, round_float_error
from harness.base.noise import round_solver_noise
from harness.io.export.workbook_writer import MAX_SHEET_ROWS, Sheet
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import get_lead_times
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.plans.stored_plan import MachineLot, list_family_setups, list_lots
from harness.problems.problem import Problem
lazy from harness.problems.lot_sizing.instance import Instance
lazy from harness.problems.lot_sizing.validation import audit_plan, evaluate_plan

PERIOD_NUMBER = "period number"


def build_plan_sheets(problem: Problem, plan: Any) -> dict[str, Sheet]:
    """Return a checked plan's sheets by title, without those that do not apply to the instance."""
    if not problem.is_user_model:
        return _build_lot_sizing_sheets(problem.instance, plan)
    return {
        "plan": Sheet.from_columns(problem.tabulate_plan(plan)),
        "costs": Sheet(["kind", "cost"], [["total", plan.cost]]),
    }


def _build_lot_sizing_sheets(instance: Instance, plan: Plan) -> dict[str, Sheet]:
    costs = audit_plan(instance, plan).costs
    evaluation = evaluate_plan(instance, plan)
    items, periods = instance.names.fill_with_numbers(instance.items, instance.periods)
    flow = np.maximum(evaluation.inflow, evaluation.outflow).max(axis=1, keepdims=True)
    stock = round_solver_noise(cast(FloatArray, plan.stock), flow)
    dependent_demand = evaluation.dependent_demand
    tables = {
        "production": plan.production,
        "stock": stock,
        "setups": plan.setups.astype(int),
        "demand": instance.demand,
        "dependent demand": None
        if dependent_demand is None
        else round_solver_noise(dependent_demand),
        "lost sales": plan.lost_sales,
    }
    sheets = {
        title: _build_item_period_sheet(table, items, periods)
        for title, table in tables.items()
        if table is not None
    }

    if len(instance.plant.limited):
        sheets["load"] = _build_load_sheet(instance, evaluation, periods)
    if instance.machines or instance.has_setup_state:
        sheets["lots"] = _build_lot_sheet(instance, plan, evaluation)
    if instance.families:
        sheets["family setups"] = _build_family_setup_sheet(instance, plan, periods)
    amounts = round_solver_noise(list(costs.values())).tolist()
    sheets["costs"] = Sheet(["kind", "cost"], list(zip(costs, amounts, strict=True)))
    if instance.size < MAX_SHEET_ROWS:
        sheets["MRP"] = _build_mrp_sheet(instance, plan, stock, tables["dependent demand"])
    return sheets


def hash_production(production: FloatArray) -> str:
    """Return a short hash of a plan's quantities, used to detect that a sheet was edited."""
    return hash_bytes(production.astype("<f4").tobytes())


def _build_mrp_sheet(
    instance: Instance, plan: Plan, stock: FloatArray, dependent_demand: FloatArray | None
) -> Sheet:
    """Return the MRP records, one row per item and period. Lots are listed on arrival."""
    items, periods = instance.names.fill_with_numbers(instance.items, instance.periods)
    item, period = np.indices(stock.shape)
    release = period - get_lead_times(instance)[:, None]
    lot = np.where(release >= 0, plan.production[item, release.clip(min=0)], 0.0)
    zeros = np.zeros(stock.shape)

    def iter_rows() -> Iterator[tuple[Any, ...]]:
        """Yield the rows lazily, since plots do not read them."""
        values = (table.ravel().tolist() for table in tables.values())
        yield from zip(*values, strict=True)

    period_names = np.array(periods, dtype=object)
    tables = {
        "item": np.array(items, dtype=object)[item],
        "period": period_names[period],
        "demand": instance.demand,
        "dependent demand": zeros if dependent_demand is None else dependent_demand,
        "receipts": zeros if instance.receipts is None else instance.receipts,
        "lot": lot,
        "release period": np.where(lot > 0, period_names[release.clip(min=0)], np.array(None)),
        "stock": stock.clip(min=0) + 0.0,
        "backlog": (-stock).clip(min=0) + 0.0,
    }
    for title, table in (("safety stock", instance.safety_stock), ("lost sales", plan.lost_sales)):
        if table is not None:
            tables[title] = table
    return Sheet(list(tables), iter_rows())


def _build_item_period_sheet(
    table: NDArray[Any], items: Sequence[str], periods: Sequence[str]
) -> Sheet:
    rows = [[item, *values] for item, values in zip(items, table.tolist(), strict=True)]
    return Sheet(["item", *periods], rows)


def _build_family_setup_sheet(instance: Instance, plan: Plan, periods: Sequence[str]) -> Sheet:
    """Return one row per family setup, with period numbers if period names are not unique."""
    header = ["period", "machine", "family"]
    if len(set(periods)) < len(periods):
        header.append(PERIOD_NUMBER)
    rows = [
        (periods[setup["period"] - 1], setup["machine"], setup["family"], setup["period"])
        for setup in list_family_setups(instance, plan)
    ]
    return Sheet(header, [row[: len(header)] for row in rows])


def _build_load_sheet(
    instance: Instance, evaluation: PlanEvaluation, periods: Sequence[str]
) -> Sheet:
    """Return one row per capacitated resource and period, with load, capacity and overtime."""
    plant = instance.plant
    overtime = evaluation.compute_overload(0.0) * np.isfinite(plant.overtime_cost)
    load = round_solver_noise(evaluation.load)
    percent = np.full(load.shape, np.nan)
    np.divide(100 * load, plant.capacity, out=percent, where=plant.capacity > 0)
    columns = (load, plant.capacity, round_solver_noise(overtime, load), percent.round(1))
    times = np.stack(columns, axis=-1)
    rows = []
    for k in plant.limited:
        for t, period in enumerate(periods):
            rows.append((plant.names[k], period, *times[k, t].tolist()))
    return Sheet(["resource", "period", "load", "capacity", "overtime", "load (%)"], rows)


def _build_lot_sheet(instance: Instance, plan: Plan, evaluation: PlanEvaluation) -> Sheet:
    """Return one row per lot, in production order, with its setup and processing times."""
    plant = instance.plant
    items, periods = instance.names.fill_with_numbers(instance.items, instance.periods)
    lots = list_lots(instance, plan, evaluation)
    carried_out = {(lot.machine, lot.period - 1, lot.item) for lot in lots if lot.carried}
    machine_index = {name: m for m, name in enumerate(plant.names)}

    def get_sort_key(lot: MachineLot) -> tuple[int, ...]:
        """Without changeovers, sort a lot carried in first, and one carried out last."""
        is_last = (lot.machine, lot.period, lot.item) in carried_out
        return lot.period, machine_index[lot.machine], lot.position or 0, not lot.carried, is_last

    rows = []
    for lot in sorted(lots, key=get_sort_key):
        m = machine_index[lot.machine]
        i = lot.item - 1
        t = lot.period - 1
        setup_time = float(plant.setup_time[m, i, t]) if lot.setup else 0.0
        if lot.position and plan.sequences:
            changeover_times, _ = plant.changeovers
            item_before = plan.sequences[m][t][lot.position - 1]
            setup_time += float(changeover_times[m, item_before, i])
        run_time = round_float_error(lot.quantity * float(plant.unit_time[m, i, t]))

        position_cells = (lot.period, periods[t], lot.machine, lot.position)
        lot_cells = (items[i], lot.quantity, lot.setup, lot.carried)
        rows.append((*position_cells, *lot_cells, round_float_error(setup_time), run_time))
    header = ["period", "period_name", *MachineLot._fields[1:], "setup_time", "run_time"]
    return Sheet(header, rows)
