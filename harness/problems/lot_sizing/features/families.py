"""Joint setups: an item's setup on a machine requires its family's setup in that period."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np

from harness.base.arrays import BoolArray, FloatArray, IntArray, find_true_indices
from harness.base.errors import CheckError, InputError, suggest_choice
from harness.mip.builder import Terms
from harness.problems.lot_sizing.data.by_item import (
    is_name_mapping,
    parse_mapping,
    parse_record,
    parse_series,
)
from harness.problems.lot_sizing.data.fields import Structure
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.plant import ResourceData
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property, keep_lot_bounds
from harness.problems.lot_sizing.features.resource_entries import (
    parse_item_list,
    validate_entry_count,
)
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


class Family(NamedTuple):
    """A group of items that share a setup, on top of their own.

    Attributes:
        members: For each item, whether it belongs to the family.
        setup_cost: For each period.
        setup_time: For each period, by the name of the resource whose time it takes. The name ""
            stands for whichever machine the family is set up on.
    """

    name: str
    members: BoolArray
    setup_cost: FloatArray
    setup_time: dict[str, FloatArray]


def _parse_families(key: str, value: Any, instance: InstanceData) -> tuple[Family, ...] | None:
    given = parse_mapping(key, value, "{dark: {items: [1, 2], setup_cost: 50}}")
    validate_entry_count(key, len(given), instance)
    families = [
        _parse_family(f"{key}.{name}", name, entry, instance) for name, entry in given.items()
    ]
    return tuple(families) or None


def _parse_family(key: str, name: str, value: Any, instance: InstanceData) -> Family:
    """Parse one family's entry. `key` is its path, such as "families.dark"."""
    given = parse_record(key, value, ("items", "setup_cost", "setup_time"), "{items: [1, 2]}")
    members = parse_item_list(f"{key}.items", given.get("items", []), instance)
    if not members.any():
        raise InputError(f"{key} has no items. List them, as in items: [1, 2].", "families")

    setup_cost = parse_series(f"{key}.setup_cost", given.get("setup_cost", 0), instance)
    times = given.get("setup_time", {})
    time_by_resource = parse_mapping(key, times, "") if is_name_mapping(times) else {"": times}
    setup_time = {
        resource: parse_series(f"{key}.setup_time", time, instance)
        for resource, time in sorted(time_by_resource.items())
    }
    return Family(name, members, setup_cost, setup_time)


def _truncate_families(families: tuple[Family, ...], end: int) -> tuple[Family, ...]:
    def truncate_family(family: Family) -> Family:
        times = {name: time[:end] for name, time in family.setup_time.items()}
        return family._replace(setup_cost=family.setup_cost[:end], setup_time=times)

    return tuple(map(truncate_family, families))


def _iter_setup_times(
    family: Family, machine: int, plant: ResourceData
) -> Iterator[tuple[int, FloatArray]]:
    """Yield each resource that the family's setup on `machine` loads, and the setup time."""
    for name, time in family.setup_time.items():
        resource = plant.names.index(name) if name else machine
        if resource == machine or resource >= plant.machines:
            yield resource, time


def _find_required_setups(instance: InstanceData, set_up: BoolArray) -> BoolArray:
    """Return the mask, as families x machines x periods, of where a member is set up."""
    families = instance.values["families"]
    return np.array([set_up[:, family.members].any(axis=1) for family in families])


def _add_family_setups(
    model: PartialFormulation, f: int, machine: int, routes: IntArray
) -> IntArray:
    """Add family f's binaries and rows on one machine, where its items have these routes.

    Returns the binaries' columns, one for each period.
    """
    instance = model.instance
    family = instance.values["families"][f]

    def get_values(evaluation: PlanEvaluation) -> Any:
        return cast(BoolArray, evaluation.plan.family_setups)[f, machine]

    periods = np.arange(instance.periods)
    family_setup = model.add_integer_columns(
        family.setup_cost,
        routes[0],
        periods,
        get_values,
        name="family_setup",
        subscripts=(f, machine, periods),
    )

    rows = np.arange(len(routes) * instance.periods).reshape(len(routes), -1)
    terms = [Terms(rows, model.setups[routes]), Terms(rows, family_setup, -1.0)]
    model.builder.add_rows(terms, np.zeros(rows.shape))

    for resource, time in _iter_setup_times(family, machine, instance.plant):
        model.load.setup_time.append(Terms(model.resource_cells[resource], family_setup, time))
    return family_setup


class Families(Feature):
    """For each family f, machine m and period t, a binary family_setup[f, m, t] with

        setup[i, m, t] <= family_setup[f, m, t]     for each item i of f that m makes.

    It costs the family's setup_cost, and adds the family's setup_time to the load.
    """

    fields = [
        Structure(
            "families",
            "A mapping from names to each family's `items`, `setup_cost` and `setup_time`.",
            parse=_parse_families,
            truncate_with=_truncate_families,
        )
    ]
    breaks = frozenset({Property.SEPARABLE_ITEMS})
    example = {"families": {"both": {"items": [1, 2], "setup_cost": 6}}}
    bound_lots = staticmethod(keep_lot_bounds)

    @staticmethod
    def validate(instance: InstanceData) -> None:
        plant = instance.plant
        for family in instance.values["families"]:
            if unknown := family.setup_time.keys() - {"", *plant.names}:
                name = min(unknown)
                hint = suggest_choice(name, plant.names)
                raise InputError(
                    f"family {family.name}: there is no resource {name!r}. {hint}", "families"
                )

            takes_machine_time = "" in family.setup_time and family.setup_time[""].any()
            if takes_machine_time and np.isinf(plant.capacity[0, 0]):
                raise InputError(
                    f"family {family.name} has a setup_time, but no machine's capacity to use. "
                    "Give a capacity, or name the resource, as in setup_time: {oven: 5}.",
                    "families",
                )

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        instance = model.instance
        plant = instance.plant
        families = instance.values["families"]

        setup_columns = {}
        for f, m in product(range(len(families)), range(plant.machines)):
            in_family = families[f].members[plant.route_item]
            routes = np.flatnonzero(in_family & (plant.route_machine == m))
            if len(routes):
                setup_columns[f, m] = _add_family_setups(model, f, m, routes)

        def read(plan: Plan, columns: FloatArray) -> None:
            shape = (len(families), plant.machines, instance.periods)
            plan.family_setups = np.zeros(shape, dtype=bool)
            for (f, m), family_setup in setup_columns.items():
                plan.family_setups[f, m] = columns[family_setup] > 0.5

        model.readers.append(read)

    @staticmethod
    def count_columns_and_rows(instance: InstanceData) -> tuple[int, int]:
        families = instance.values["families"]
        plant = instance.plant
        member_routes = sum(int(family.members[plant.route_item].sum()) for family in families)
        columns = len(families) * plant.machines * instance.periods
        return columns, member_routes * instance.periods

    @staticmethod
    def record_flows(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> None:
        families = instance.values["families"]
        required = _find_required_setups(instance, evaluation.setups)
        if plan.family_setups is None:
            plan.family_setups = required
        if plan.family_setups.shape != required.shape:
            raise CheckError("family_setups has the shape families x machines x periods")
        for f, m, t in find_true_indices(required & ~plan.family_setups):
            message = f"family {families[f].name} is not set up"
            evaluation.add_violation("families", message, resource=m, period=t)

        for f, m, t in np.argwhere(plan.family_setups).tolist():
            for resource, time in _iter_setup_times(families[f], m, instance.plant):
                evaluation.setup_time[resource, t] += time[t]

    @staticmethod
    def check_plan(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> float:
        costs = np.array([family.setup_cost for family in instance.values["families"]])
        return float((costs[:, None, :] * cast(BoolArray, plan.family_setups)).sum())
