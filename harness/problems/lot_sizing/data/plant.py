"""An instance's machines and other resources as arrays, however they were given.

Every lot is made on one machine, which holds the setup. It also takes time on each other resource
that its item needs. An instance without `machines` has one, whose capacity is the instance's own.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from harness.base.arrays import BoolArray, FloatArray, IntArray

CHANGEOVER_KEYS = ("changeover_time", "changeover_cost")
CAPACITY_KEYS = ("capacity", "overtime_cost")
TIME_KEYS = ("unit_time", "setup_time")
COST_KEYS = ("setup_cost", "unit_cost")
RESOURCE_KEYS = (*CAPACITY_KEYS, *TIME_KEYS, "items")
MACHINE_KEYS = (*RESOURCE_KEYS, *COST_KEYS, *CHANGEOVER_KEYS)


class Resource(NamedTuple):
    """A machine or another resource, as it was given.

    Attributes:
        serves: For each item, whether the resource serves it.
        values: Its own capacity, times and costs by key, without those that it takes from the
            instance. An array has NaN for the items that a mapping left out.
    """

    name: str
    serves: BoolArray
    values: dict[str, FloatArray]


class ResourceData:
    """The machines and other resources of an instance, as arrays.

    The machines come first among the resources. A route is an item on one of its machines, and
    routes are ordered by item and then by machine.

    Attributes:
        machines: The number of machines.
        is_single_resource: Whether the instance gives neither `machines` nor `resources`.
        names: Each resource's name. The implicit machine is called "capacity".
        uses: Resources x items: whether the resource serves the item.
        route_item: Each route's item.
        route_machine: Each route's machine.
        has_alternative_machines: Whether some item can be made on several machines.
        capacity: Resources x periods. It is infinite where there is no limit.
        overtime_cost: Resources x periods. It is infinite where overtime is not allowed.
        limited: The resources that have a capacity.
        unit_time: Resources x items x periods. It is 0 for an item that is not served.
        setup_time: The same for a setup.
        setup_cost: Machines x items x periods.
        unit_cost: The same for a unit.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        machines: tuple[Resource, ...],
        resources: tuple[Resource, ...],
        shared: Mapping[str, FloatArray],
        has_setup_state: bool,
    ) -> None:
        """Combine the machines' and resources' own values with the instance's.

        Args:
            shape: The numbers of items and periods.
            machines: The instance's `machines`, which may be empty.
            resources: Its `resources`, which may be empty.
            shared: Its own capacity, times and costs, by key.
            has_setup_state: Whether setups carry over to the next period.
        """
        self._items, periods = shape
        self._given_resources = resources
        self._shared = shared
        self._has_setup_state = has_setup_state
        self.is_single_resource = not (machines or resources)

        if not machines and resources and has_setup_state and "capacity" not in shared:
            machines, resources = resources, ()  # no machine could hold the setup state
        elif not machines:
            machines = (Resource("capacity", np.ones(self._items, dtype=bool), {}),)
        self._resources = machines + resources
        self.machines = len(machines)
        self.names = [resource.name for resource in self._resources]

        self.uses = np.array([resource.serves for resource in self._resources])
        self.route_item, self.route_machine = np.nonzero(self.uses[: self.machines].T)
        self.has_alternative_machines = len(self.route_item) > self._items

        self.capacity = self._stack_values("capacity", np.inf, (periods,))
        self.overtime_cost = self._stack_values("overtime_cost", np.inf, (periods,))
        self.limited = np.flatnonzero(np.isfinite(self.capacity[:, 0]))

        self.unit_time = self._stack_values("unit_time", 0.0, shape)
        self.setup_time = self._stack_values("setup_time", 0.0, shape)
        if not self.is_single_resource:
            self.unit_time *= self.uses[:, :, None]
            self.setup_time *= self.uses[:, :, None]
        self.setup_cost = self._stack_values("setup_cost", 0.0, shape)[: self.machines]
        self.unit_cost = self._stack_values("unit_cost", 0.0, shape)[: self.machines]

    def _stack_values(self, key: str, default: float, shape: tuple[int, ...]) -> FloatArray:
        """Return `key` as resources x `shape`: the resource's value, the instance's, or `default`.

        An entry of `resources` that has a time of its own takes neither time from the instance.
        """
        instance_value = self._shared.get(key)
        if self.is_single_resource and instance_value is not None:
            return instance_value[None]

        stacked = np.full((len(self._resources), *shape), default)
        for k, resource in enumerate(self._resources):
            has_own_times = (
                key in TIME_KEYS
                and any(resource is other for other in self._given_resources)
                and not resource.values.keys().isdisjoint(TIME_KEYS)
            )
            if instance_value is not None and not has_own_times:
                stacked[k] = instance_value
            if key in resource.values:
                resource_value = resource.values[key]
                stacked[k] = np.where(np.isnan(resource_value), stacked[k], resource_value)
        return stacked

    @cached_property
    def changeovers(self) -> tuple[FloatArray, FloatArray]:
        """The changeover times and costs, each as machines x from x to.

        A key that is given nowhere is 0 throughout. Otherwise a pair that it lacks is NaN.
        """
        shape = (self._items, self._items)

        def stack_matrices(key: str) -> FloatArray:
            on_a_machine = any(key in resource.values for resource in self._resources)
            default = np.nan if key in self._shared or on_a_machine else 0.0
            return self._stack_values(key, default, shape)[: self.machines]

        return stack_matrices("changeover_time"), stack_matrices("changeover_cost")

    def get_changeover_mask(self) -> BoolArray:
        """Return the mask, as machines x from x to, of the changeovers between eligible items."""
        is_eligible = self.uses[: self.machines]
        differ = ~np.eye(self._items, dtype=bool)
        return is_eligible[:, :, None] & is_eligible[:, None, :] & differ

    def get_routes(self, machine: int) -> IntArray:
        """Return the indices of the machine's routes, in the order of their items."""
        return np.flatnonzero(self.route_machine == machine)

    def to_route_array(self, by_machine: Any) -> Any:
        """Convert an array of machines x items x periods to routes x periods."""
        return by_machine[self.route_machine, self.route_item]

    def to_machine_array(self, by_route: Any) -> Any:
        """Convert an array of routes x periods to machines x items x periods, padded with 0."""
        shape = (self.machines, self._items, by_route.shape[1])
        by_machine = np.zeros(shape, by_route.dtype)
        by_machine[self.route_machine, self.route_item] = by_route
        return by_machine

    @cached_property
    def usage(self) -> tuple[IntArray, IntArray]:
        """The pairs of a limited resource and a route that takes time on it, as two arrays."""
        resource = self.limited[:, None]
        is_own_machine = resource == self.route_machine
        is_no_machine = resource >= self.machines
        serves_item = self.uses[resource, self.route_item]
        row, route = np.nonzero((is_own_machine | is_no_machine) & serves_item)
        return self.limited[row], route

    @cached_property
    def production_limit(self) -> FloatArray:
        """Routes x periods: the largest lot that capacity allows.

        It is the minimum of (capacity - setup_time) / unit_time over the route's resources that
        have no overtime. Where setups are kept, a lot may need no setup, so no setup time is
        subtracted.
        """
        needs_setup = not self._has_setup_state
        # Resources x items x periods.
        residual_capacity = self.capacity[:, None] - self.setup_time * needs_setup
        is_hard = np.isinf(self.overtime_cost)[:, None]
        max_lot = np.full(residual_capacity.shape, np.inf)
        np.divide(
            residual_capacity, self.unit_time, out=max_lot, where=is_hard & (self.unit_time > 0)
        )
        max_lot[is_hard & (residual_capacity < 0)] = 0.0
        if self.is_single_resource:
            return cast(FloatArray, max_lot[0])

        on_machine = self.to_route_array(max_lot)
        on_others = max_lot[self.machines :].min(axis=0, initial=np.inf)[self.route_item]
        return cast(FloatArray, np.minimum(on_machine, on_others))
