"""A lot-sizing MIP under construction, as the features see it."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.mip.builder import ModelBuilder, Subscripts, Terms, choose_working_unit
from harness.problems.lot_sizing.capacity_rows import PROHIBITIVE_TIME_FACTOR, CapacityRows
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import compute_gross_requirements
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.lot_bounds import LotBounds


class IntegerBlock(NamedTuple):
    """The integer columns from one call of `add_integer_columns`, with that call's arguments."""

    route: IntArray  # of each integer column
    period: IntArray
    any_item: bool
    is_integer: BoolArray  # for each column of the call
    values: Callable[[PlanEvaluation], Any]


class PartialFormulation:
    """The columns and terms that a formulation shares with the features, which extend them.

    A route is an item on a machine. A cell is an item in a period, and a lot is a route in a
    period, so with one machine cells and lots coincide.

    Args:
        instance: The instance to model.
        lot_bounds: The combined result of the features' `bound_lots`.
        largest_lots: Items x periods: the largest lot that an optimal plan needs.
        usable_stock: Per item, the part of the initial stock that is in the model.

    Attributes:
        builder: Collects the columns and rows.
        cells: Items x periods: the cells' indices, which serve as the rows of `Terms`.
        lots: Routes x periods: the lots' indices.
        resource_cells: Resources x periods: the indices of the capacity rows.
        y: Routes x periods: the binary columns for whether the route may produce.
        setups: Routes x periods: the columns of the setups that are paid. They are `y` unless
            setups carry over.
        carried_in: The terms of whether a lot's machine enters the period set up for it.
        production: The terms of each lot's size.
        largest_lot: Routes x periods: the largest lot that an optimal plan needs.
        x: Routes x periods: the production columns, where the formulation has them.
        stock: Items x periods: the stock columns, where the formulation has them.
        balance: The terms of each cell's inflow minus its outflow.
        supply: Items x periods: the constant inflow of each cell.
        backlog: The terms of each cell's backlog, or None.
        lost_sales: The terms of each cell's lost sales, or None.
        carry_over: The columns `carried` and `alone` of `CarryOver`, or None.
        load: The terms of time on each resource.
        unit: Items x 1: the unit in which the solver sees each item's quantities.
        level: Each item's level in the bill of materials.
        excess_stock: Per item, the initial stock beyond `usable_stock`.
        readers: Functions that each copy part of a solution into a plan.
        integer_blocks: The integer columns that were added, in order.
    """

    allows_subtours: ClassVar[bool] = False  # among changeovers. Such a model gives only a bound.

    y: IntArray
    setups: IntArray
    carried_in: list[Terms]
    production: Terms
    x: IntArray
    stock: IntArray

    def __init__(
        self,
        instance: InstanceData,
        lot_bounds: LotBounds,
        largest_lots: FloatArray,
        usable_stock: FloatArray,
    ) -> None:
        self.instance = instance
        self.builder = ModelBuilder()
        plant = instance.plant
        self.cells = _build_indices(instance.items, instance.periods)
        self.lots = _build_indices(len(plant.route_item), instance.periods)
        self.resource_cells = _build_indices(len(plant.names), instance.periods)
        bill = instance.bill_of_materials
        self.level = bill.level if bill else np.zeros(instance.items, dtype=np.int64)

        self.lot_bounds = lot_bounds
        self.largest_lot = largest_lots[plant.route_item]
        self.unit = _choose_item_units(instance, largest_lots)
        self.usable_stock = usable_stock
        self.excess_stock = instance.initial_stock - usable_stock

        self.balance: list[Terms] = []
        self.supply = np.zeros(self.cells.shape)
        self.load = CapacityRows(
            plant, self.largest_lot.max(axis=1), self.unit[plant.route_item, 0]
        )
        self.readers: list[Callable[[Plan, FloatArray], None]] = []
        self.lost_sales: Terms | None = None
        self.backlog: Terms | None = None
        self.carry_over: tuple[IntArray, IntArray] | None = None
        self.integer_blocks: list[IntegerBlock] = []

    def get_subscripts(self, route: ArrayLike, period: ArrayLike) -> Subscripts:
        """Return the subscripts of lots: the item, the machine if there are any, and the period."""
        plant = self.instance.plant
        routes = np.asarray(route)
        machine = [plant.route_machine[routes]] if self.instance.machines else []
        return plant.route_item[routes], *machine, period

    def add_lot_columns(
        self, name: str, cost: FloatArray, upper: ArrayLike = np.inf, unit: ArrayLike = 1.0
    ) -> IntArray:
        """Add a continuous column for each lot, and return their indices as routes x periods."""
        route, period = np.indices(self.lots.shape)
        subscripts = self.get_subscripts(route, period)
        return self.builder.add_columns(cost, upper, unit, name=name, subscripts=subscripts)

    def add_integer_columns(
        self,
        cost: FloatArray,
        route: ArrayLike,
        period: ArrayLike,
        values: Callable[[PlanEvaluation], Any],
        upper: ArrayLike = 1.0,
        *,
        name: str,
        subscripts: Subscripts | None = None,
        any_item: bool = False,
        integer: ArrayLike = True,
    ) -> IntArray:
        """Add integer columns, which windows select by their route and period.

        Args:
            cost: Each column's cost. The other arrays broadcast to its shape.
            route: Each column's route, which gives it its item, resource and level.
            period: Each column's period.
            values: Computes the columns' values from an evaluated plan.
            upper: Each column's upper bound: 1, 0 to fix it, or more for a general integer.
            name: The columns' name in a model file.
            subscripts: The indices that follow `name`, if not those of `route` and `period`.
            any_item: Whether the columns are free in every window of items or of levels.
            integer: Which columns are integer. The others are continuous, and in no window.

        Returns:
            The columns' indices, in the shape of `cost`.
        """
        subscripts = subscripts or self.get_subscripts(route, period)
        columns = self.builder.add_columns(
            cost, upper, integer=integer, name=name, subscripts=subscripts
        )
        is_integer = np.broadcast_to(integer, cost.shape)
        routes = np.broadcast_to(route, cost.shape)[is_integer]
        periods = np.broadcast_to(period, cost.shape)[is_integer]
        self.integer_blocks.append(IntegerBlock(routes, periods, any_item, is_integer, values))
        return columns

    def compute_max_stock(self) -> FloatArray:
        """Return an upper bound on each item's stock column, over all plans."""
        max_production = np.bincount(self.instance.plant.route_item, self.largest_lot.sum(axis=1))
        return self.usable_stock + self.lot_bounds.other_supply + max_production

    def round_tiny_limits_to_zero(self, lots: FloatArray) -> FloatArray:
        """Return the lot limits, routes x periods, with 0 for those below the solver's tolerance.

        Such limits come from a prohibitive unit time, such as 1e9.
        """
        unit = self.unit[self.instance.plant.route_item]
        return np.where(lots * PROHIBITIVE_TIME_FACTOR < unit, 0.0, lots)


def _build_indices(count: int, periods: int) -> IntArray:
    """Return consecutive indices from 0, as an array of `count` x `periods`."""
    return np.arange(count * periods).reshape(count, periods)


def _choose_item_units(instance: InstanceData, largest_lots: FloatArray) -> FloatArray:
    """Return each item's working unit, as items x 1, from the size of its requirements.

    An item without requirements uses its `largest_lots`, or else the other items' requirements.
    """
    requirements = compute_gross_requirements(instance)
    units = np.full(instance.items, choose_working_unit(requirements))
    for item in range(instance.items):
        if requirements[item].any():
            units[item] = choose_working_unit(requirements[item])
        elif largest_lots[item].any():
            units[item] = choose_working_unit(largest_lots[item])
    return units[:, None]
