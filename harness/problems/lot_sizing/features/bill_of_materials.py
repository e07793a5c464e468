"""Multi-level lot sizing: producing a parent consumes its components in the same period."""

from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from harness.base import limits
from harness.base.arrays import IntArray
from harness.base.errors import InputError
from harness.mip.builder import Terms
from harness.problems.lot_sizing.data.bill import Bill
from harness.problems.lot_sizing.data.by_item import parse_item_index, parse_mapping, parse_numbers
from harness.problems.lot_sizing.data.fields import Structure
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import compute_gross_requirements
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property
from harness.problems.lot_sizing.lot_bounds import LotBounds
from harness.problems.lot_sizing.partial_formulation import PartialFormulation

_MIN_TYPICAL_USE = 1e-3  # of a component's largest use in any period


def _parse_bill(key: str, value: Any, instance: InstanceData) -> Bill | None:
    """Parse a mapping {parent: {component: quantity}}. Returns None if all quantities are 0.

    Raises:
        InputError: If the mapping is malformed, or has a cycle.
    """
    quantities = _parse_link_quantities(key, value, instance)
    links = [link for link, quantity in quantities.items() if quantity]
    if not links:
        return None

    level = _compute_levels(key, links, instance)
    links.sort(key=lambda link: (level[link[0]], link))
    parent, component = np.array(links).T
    return Bill(parent, component, np.array([quantities[link] for link in links]), level)


def _parse_link_quantities(
    key: str, value: Any, instance: InstanceData
) -> dict[tuple[int, int], float]:
    """Return each given quantity, by the indices of its parent and its component."""
    quantities: dict[tuple[int, int], float] = {}
    for parent, components in parse_mapping(key, value, "{bike: {wheel: 2, frame: 1}}").items():
        for component, given in parse_mapping(f"{key}.{parent}", components, "{wheel: 2}").items():
            link = (
                parse_item_index(key, parent, instance),
                parse_item_index(key, component, instance),
            )
            quantity = parse_numbers(f"{key}.{parent}.{component}", given)
            if quantity.ndim or link in quantities:
                raise InputError(f"{key}: give one quantity of {component} for {parent}.", key)
            quantities[link] = float(quantity)
    return quantities


def _compute_levels(key: str, links: list[tuple[int, int]], instance: InstanceData) -> IntArray:
    """Return each item's level from (parent, component) links. Raises InputError on a cycle."""
    parents = defaultdict[int, list[int]](list)
    for parent, component in links:
        parents[component].append(parent)
    level = np.zeros(instance.items, dtype=np.int64)
    try:
        for item in TopologicalSorter(parents).static_order():
            level[item] = max((level[parent] + 1 for parent in parents.get(item, ())), default=0)
    except CycleError as error:
        cycle = " needs ".join(map(instance.format_item, error.args[1]))
        raise InputError(f"{key} has a cycle: {cycle}. Remove one of these links.", key) from None
    return level


class BillOfMaterials(Feature):
    """For each component i, with a[i, j] for the units of it in a unit of its parent j:

        I[i, t-1] + x[i, t] - I[i, t] = d[i, t] + the sum over j of a[i, j] x[j, t]

    This adds terms to the stock balance, and no rows or columns.
    """

    fields = [
        Structure(
            "bill_of_materials",
            "Maps each parent to its components and their quantities. In every mapping, an item "
            "is given by its name or by its number from 1.",
            parse=_parse_bill,
        )
    ]
    breaks = frozenset(
        {
            Property.ZERO_INVENTORY_ORDERING,
            Property.SEPARABLE_ITEMS,
            Property.NO_SURPLUS,
            Property.NO_OTHER_OUTFLOW,
        }
    )
    example = {"bill_of_materials": {1: {2: 2}}}

    @staticmethod
    def validate(instance: InstanceData) -> None:
        if compute_gross_requirements(instance).max() > limits.MAX_MAGNITUDE:
            raise InputError(
                f"bill_of_materials: a component's demand exceeds {limits.MAX_MAGNITUDE:g}. "
                "Measure it in a larger unit.",
                "bill_of_materials",
            )

    @staticmethod
    def bound_lots(bounds: LotBounds, instance: InstanceData) -> None:
        bounds.bill = instance.bill_of_materials

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        bill = model.instance.values["bill_of_materials"]
        route_item = model.instance.plant.route_item
        for parent, component, quantity in bill.list_links():
            parent_lots = model.x[route_item == parent]  # its routes x periods
            model.balance.append(Terms(model.cells[component], parent_lots, -quantity))

    @staticmethod
    def record_flows(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> None:
        bill = instance.values["bill_of_materials"]
        used = np.zeros(plan.production.shape)
        np.add.at(used, bill.component, bill.quantity[:, None] * plan.production[bill.parent])
        evaluation.dependent_demand = used
        evaluation.outflow = evaluation.outflow + used

        # A very small lot of a parent may be solver noise, so it must not set the tolerance.
        largest = used.max(axis=1, keepdims=True)
        typical = np.where(used > _MIN_TYPICAL_USE * largest, used, 0.0)
        evaluation.typical_outflow = instance.demand + typical
