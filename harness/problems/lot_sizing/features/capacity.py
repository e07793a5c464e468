"""Capacity limits on the processing and setup times of each machine and resource (the CLSP)."""

import numpy as np

from harness.base.arrays import find_true_indices
from harness.mip.builder import Terms
from harness.mip.tolerances import LIMIT_TOLERANCE
from harness.problems.lot_sizing.data.fields import Quantity
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property, keep_lot_bounds
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


class Capacity(Feature):
    """For each limited resource k and period t, summed over the routes r that use k:

        unit_time[k, r, t] x[r, t] + setup_time[k, r, t] setup[r, t] <= capacity[k, t]

    This feature writes the terms on the left. Other features add theirs, and `CapacityRows` then
    writes the rows.
    """

    fields = [
        Quantity(
            "capacity",
            "Per period, the time that all items share.",
            per="period",
            also="available capacity, production capacity, max capacity, kapazität, capacité, "
            "capacidad, capacidade",
        ),
        Quantity("setup_time", "The capacity that a setup takes.", default=0.0, also="rüstzeit"),
        Quantity(
            "unit_time",
            "The capacity that a unit takes.",
            default=1.0,
            also="processing time, production time, run time, time per unit, stückzeit, "
            "bearbeitungszeit",
        ),
    ]
    breaks = frozenset({Property.ZERO_INVENTORY_ORDERING, Property.SEPARABLE_ITEMS})
    example = {"capacity": [12, 5, 7], "setup_time": 1}
    bound_lots = staticmethod(keep_lot_bounds)

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        plant = model.instance.plant
        # These have an entry for each term of the production, of which a lot may have several.
        lot, column, quantity = model.production.flatten()
        route, period = np.divmod(lot, model.instance.periods)
        item = plant.route_item[route]

        resources, routes = plant.usage
        for resource in plant.limited.tolist():
            resource_routes = routes[resources == resource]
            rows = model.resource_cells[resource]

            uses_resource = np.isin(route, resource_routes)
            unit_time = plant.unit_time[resource, item[uses_resource], period[uses_resource]]
            processing = Terms(
                rows[period[uses_resource]],
                column[uses_resource],
                quantity[uses_resource] * unit_time,
            )
            model.load.processing_time.append(processing)

            setup_time = plant.setup_time[resource, plant.route_item[resource_routes]]
            model.load.setup_time.append(Terms(rows, model.setups[resource_routes], setup_time))

    @staticmethod
    def record_flows(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> None:
        plant = instance.plant
        machines = plant.machines
        for total, time, amount in (
            (evaluation.processing_time, plant.unit_time, evaluation.production),
            (evaluation.setup_time, plant.setup_time, evaluation.setups),
        ):
            # A machine is loaded by its own lots, and any other resource by those of all machines.
            total[:machines] += (time[:machines] * amount).sum(axis=1)
            if len(plant.names) > machines:
                total[machines:] += (time[machines:] * amount.sum(axis=0)).sum(axis=1)

    @staticmethod
    def check_plan(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> float:
        plant = instance.plant
        overloaded = (evaluation.compute_overload(LIMIT_TOLERANCE) > 0) & np.isinf(
            plant.overtime_cost
        )
        for k, t in find_true_indices(overloaded):
            capacity = plant.capacity[k, t]
            message = f"the load is above the capacity of {capacity:.12g}"
            excess = evaluation.processing_time[k, t] + evaluation.setup_time[k, t] - capacity
            evaluation.add_violation("capacity", message, resource=k, period=t, amount=excess)
        return 0.0
