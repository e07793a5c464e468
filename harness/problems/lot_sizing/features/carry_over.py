"""A machine keeps its last setup for the next period, as in Suerie and Stadtler (2003).

It starts set up for nothing. An item that is carried in is not set up again in that period, and is
carried on only if no other item is set up.
"""

from functools import partial
from typing import Any

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.base.errors import CheckError
from harness.mip.builder import Terms
from harness.problems.lot_sizing.data.fields import Structure, parse_boolean
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property, keep_lot_bounds
from harness.problems.lot_sizing.features.changeovers import has_changeovers
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


class CarryOver(Feature):
    """For each item on each machine, the binary carried[t] says that it enters period t set up.

    With alone[t] for "it is carried in, and no other item runs there":

        (1)  y[t] = setup[t] + carried[t]
        (2)  the sum over items of carried[t] <= 1
        (3)  carried[t + 1] <= setup[t] + alone[t]
        (4)  alone[t] <= carried[t]
        (5)  any_alone[t] = the sum over items of alone[t]
        (6)  y[t] + any_alone[t] - alone[t] <= 1

    `carried` and `alone` are routes x periods, and `any_alone` is machines x periods. With
    changeovers, which keep the setup themselves, this feature adds nothing.
    """

    fields = [
        Structure(
            "carry_over",
            "Whether a machine keeps its last setup for the next period.",
            parse=parse_boolean,
        )
    ]
    breaks = frozenset(
        {Property.ZERO_INVENTORY_ORDERING, Property.SEPARABLE_ITEMS, Property.INDEPENDENT_SETUPS}
    )
    example = {"carry_over": True}
    bound_lots = staticmethod(keep_lot_bounds)

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        if has_changeovers(model.instance):
            return
        carried = _add_carried(model)
        _add_rows(model, carried)

    @staticmethod
    def count_columns_and_rows(instance: InstanceData) -> tuple[int, int]:
        if has_changeovers(instance):
            return 0, 0
        lots = len(instance.plant.route_item) * instance.periods
        machine_cells = instance.plant.machines * instance.periods
        return 2 * lots + machine_cells, 4 * lots + 2 * machine_cells

    @staticmethod
    def record_flows(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> None:
        if plan.carried is None or has_changeovers(instance):
            return
        set_up = evaluation.setups
        machines, items, periods = set_up.shape
        if plan.carried.shape != (machines, periods) or plan.carried.max() >= items:
            raise CheckError("carried has an item from 0, or -1, for each machine and period")

        carried_in = np.zeros_like(set_up)
        for m, t in np.argwhere(plan.carried >= 0).tolist():
            item = plan.carried[m, t]
            was_set_up = t > 0 and set_up[m, item, t - 1]
            was_alone = t > 0 and carried_in[m, item, t - 1] and not set_up[m, :, t - 1].any()
            add_violation = partial(
                evaluation.add_violation, "carry_over", item=int(item), resource=m, period=t
            )
            if not (was_set_up or was_alone):
                add_violation("no setup can be carried over")
            if set_up[m, item, t]:
                add_violation("a setup is both carried over and made")
            carried_in[m, item, t] = True
        evaluation.carried_in = carried_in


def _add_carried(model: PartialFormulation) -> IntArray:
    """Add the binaries `carried`, and their conversion to and from plans. Returns the columns."""
    plant = model.instance.plant
    shape = (plant.machines, model.instance.periods)

    def get_values(evaluation: PlanEvaluation) -> Any:
        plan = evaluation.plan
        carried_item = np.full(shape, -1) if plan.carried is None else plan.carried
        return carried_item[plant.route_machine] == plant.route_item[:, None]

    routes = np.arange(len(model.lots))[:, None]
    periods = np.arange(model.instance.periods)
    no_cost = np.zeros(model.lots.shape)
    carried = model.add_integer_columns(
        no_cost, routes, periods, get_values, upper=periods > 0, name="carried"
    )

    def read(plan: Plan, columns: FloatArray) -> None:
        route, period = np.nonzero(columns[carried] > 0.5)
        plan.carried = np.full(shape, -1)
        plan.carried[plant.route_machine[route], period] = plant.route_item[route]

    model.readers.append(read)
    return carried


def _add_rows(model: PartialFormulation, carried: IntArray) -> None:
    """Add the columns `alone` and `any_alone`, and the rows (1) to (6) of `CarryOver`."""
    plant = model.instance.plant
    add_rows = model.builder.add_rows
    lots = model.lots
    machine_cells = model.resource_cells[: plant.machines]
    machine_of_lot = model.resource_cells[plant.route_machine]
    per_lot = np.zeros(lots.shape)
    per_machine = np.zeros(machine_cells.shape)

    alone = model.add_lot_columns("alone", per_lot)
    any_alone = model.builder.add_columns(per_machine, name="any_alone")
    model.carry_over = (carried, alone)

    y = Terms(lots, model.y)
    carried_next = Terms(lots[:, :-1], carried[:, 1:])
    minus_setup = Terms(lots, model.setups, -1.0)
    minus_carried = Terms(lots, carried, -1.0)
    minus_alone = Terms(lots, alone, -1.0)
    minus_any_alone = Terms(machine_cells, any_alone, -1.0)
    any_alone_by_lot = Terms(lots, any_alone[plant.route_machine])

    add_rows([y, minus_setup, minus_carried], per_lot, equal=True)  # (1)
    add_rows([Terms(machine_of_lot, carried)], per_machine + 1)  # (2)
    add_rows([carried_next, minus_setup, minus_alone], per_lot)  # (3)
    add_rows([Terms(lots, alone), minus_carried], per_lot)  # (4)
    add_rows([Terms(machine_of_lot, alone), minus_any_alone], per_machine, equal=True)  # (5)
    add_rows([y, any_alone_by_lot, minus_alone], per_lot + 1)  # (6)
