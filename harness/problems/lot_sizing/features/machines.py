"""Parallel machines. An item may run on several in one period, and pays each one's setup."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from harness.base.arrays import find_first_true, find_true_indices
from harness.base.errors import CheckError, InputError
from harness.mip.tolerances import RELATIVE_NOISE
from harness.problems.lot_sizing.data.fields import Structure
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.plant import CHANGEOVER_KEYS, MACHINE_KEYS, Resource
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property, keep_lot_bounds
from harness.problems.lot_sizing.features.resource_entries import (
    parse_resources,
    truncate_resources,
    validate_entry_count,
)
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


def _parse_machines(key: str, value: Any, instance: InstanceData) -> tuple[Resource, ...] | None:
    """Parse a mapping or a count of machines. A count of 1 is the basic model, and gives None."""
    if isinstance(value, Mapping):
        return parse_resources(key, value, instance, MACHINE_KEYS) or None

    is_number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    if not is_number or value < 1 or value % 1:
        raise InputError(
            f"machines is {value!r}. Give a whole number from 1, or a mapping such as "
            "{press: {capacity: 80}}.",
            key,
        )
    count = int(value)
    validate_entry_count(key, count, instance)
    if count == 1:
        return None
    every_item = np.ones(instance.items, dtype=bool)
    return tuple(Resource(f"M{m + 1}", every_item, {}) for m in range(count))


def collect_implied_keys(resources: Iterable[Resource]) -> tuple[str, ...]:
    """Return the keys that `resources` activate: `capacity`, and any overtime or changeovers."""
    given_keys: set[str] = set()
    for resource in resources:
        given_keys.update(resource.values)
    optional = [key for key in ("overtime_cost", *CHANGEOVER_KEYS) if key in given_keys]
    return ("capacity", *optional)


class Machines(Feature):
    """An item's production is the sum of its lots on its machines, each at that machine's costs.

    Every formulation has x and y for each route, which is an item on a machine. So this feature
    needs no rows of its own.
    """

    fields = [
        Structure(
            "machines",
            "The number of identical machines, or a mapping from names to each one's own "
            "capacity, times and costs. A lot is made on any one machine that serves its item.",
            parse=_parse_machines,
            truncate_with=truncate_resources,
        )
    ]
    breaks = frozenset({Property.ZERO_INVENTORY_ORDERING, Property.SEPARABLE_ITEMS})
    example = {"machines": {"old": {"capacity": 4}, "new": {"capacity": 6, "setup_cost": 9}}}
    bound_lots = staticmethod(keep_lot_bounds)

    @staticmethod
    def get_implied_keys(instance: InstanceData) -> tuple[str, ...]:
        return collect_implied_keys(instance.values["machines"])

    @staticmethod
    def validate(instance: InstanceData) -> None:
        plant = instance.plant
        machines_of_item = plant.uses[: plant.machines].sum(axis=0)
        if index := find_first_true(machines_of_item == 0):
            (item,) = index
            message = f"{instance.format_item(item)} has no machine"
            raise InputError(f"{message}. Add it to the unit_time or the items of one.", "machines")

        limited_machines = (plant.limited < plant.machines).sum()
        if 0 < limited_machines < plant.machines:
            name = plant.names[int(np.isinf(plant.capacity[:, 0]).argmax())]
            raise InputError(
                f"machine {name} has no capacity, unlike the others. Give it one.", "machines"
            )

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        """Add nothing, since every formulation already has columns for each route."""

    @staticmethod
    def record_flows(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> None:
        plant = instance.plant
        production = evaluation.production
        is_split_of_production = (production >= 0).all() and np.allclose(
            production.sum(axis=0), plan.production, rtol=RELATIVE_NOISE, atol=0
        )
        if not is_split_of_production:
            raise CheckError(
                "the machines' quantities must be 0 or more, and add up to the production"
            )
        if (evaluation.setups.any(axis=0) != plan.setups).any():
            raise CheckError("the machines' setups do not agree with the items' setups")
        for m, i, t in find_true_indices(
            evaluation.setups & ~plant.uses[: plant.machines, :, None]
        ):
            evaluation.add_violation(
                "machines", "there is no routing", item=i, resource=m, period=t
            )

        # These costs differ by machine, so `check_plan` counts them instead.
        evaluation.setup_cost = evaluation.unit_cost = np.zeros(plan.production.shape)

    @staticmethod
    def check_plan(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> float:
        plant = instance.plant
        ready = evaluation.ready
        is_ready_elsewhere = ready.any(axis=0)  # if not, the basic check has reported it
        for m, i, t in find_true_indices((evaluation.production > 0) & ~ready & is_ready_elsewhere):
            message = "there is production without a setup"
            evaluation.add_violation("setup", message, item=i, resource=m, period=t)
        return float(
            (plant.setup_cost * evaluation.setups + plant.unit_cost * evaluation.production).sum()
        )
