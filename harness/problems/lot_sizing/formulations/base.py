"""The parts that all lot-sizing formulations share: setups, big-M rows, capacity and features."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, cast

import numpy as np

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.mip.builder import Terms
from harness.mip.formulation import Formulation, Quantities
from harness.mip.model import Model
from harness.mip.subproblem import EVERY_GROUP, Groups
from harness.mip.tolerances import QUANTITY_SNAP_ABSOLUTE, QUANTITY_SNAP_RELATIVE, ZERO_TOLERANCE
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import compute_big_m, compute_remaining_demand
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property
from harness.problems.lot_sizing.formulations.excess_stock import compute_usable_stock
from harness.problems.lot_sizing.formulations.largest_lots import (
    collect_lot_bounds,
    compute_largest_lots,
)
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.lot_bounds import NON_BINDING_FACTOR
from harness.problems.lot_sizing.partial_formulation import PartialFormulation
from harness.problems.lot_sizing.support import Support
from harness.problems.problem import BigM, ModelChoice
lazy from harness.problems.lot_sizing.validation import evaluate_plan

# The features that only link items, each of which is still an uncapacitated lot-sizing problem.
_LINKING_FEATURES = frozenset({"capacity", "overtime_cost", "resources", "bill_of_materials"})
_SINGLE_LEVEL_NODES = 20_000
_MULTI_LEVEL_NODES = 300  # a larger tree needs a solver's cuts, which span several items


class LotSizingFormulation(PartialFormulation, Formulation):
    """The base of the formulations. A subclass models how demand is met, in `add_flows`.

    Every formulation has the rows of the active features, and

        production[r, t] <= M[r, t] y[r, t]     for each lot, unless its own rows imply that
        load[k, t] <= capacity[k, t]            for each limited resource and period

    Attributes:
        offset: The constant of the objective.
    """

    support: ClassVar[Support]
    built_in: ClassVar[tuple[type[Feature], ...]] = ()  # features that `add_flows` covers
    implies_big_m: ClassVar[bool] = True  # whether x <= (remaining demand) y holds without a row
    adds_cuts: ClassVar[bool] = False  # whether `cut_span` and `cut_rounds` apply

    instance: Instance

    def __init__(
        self, instance: Instance, choice: ModelChoice, given_lots: FloatArray | None = None
    ) -> None:
        """Build the model. It admits `given_lots`, items x periods, even if they exceed demand."""
        bounds = collect_lot_bounds(instance)
        largest = compute_largest_lots(instance, bounds, instance.demand)
        if given_lots is not None:
            largest = np.maximum(largest, compute_remaining_demand(given_lots))
        stock = compute_usable_stock(instance, bounds, largest.max(axis=1))
        super().__init__(instance, bounds, largest, stock)
        links = bounds.bill.list_links() if bounds.bill else []
        self.linked_items = [(parent, component) for parent, component, _ in links]
        self.offset = 0.0

        self._add_setups()
        self.production = self.add_flows()
        for feature in self._get_added_features(instance):
            feature.add_to_model(self)
        self.add_balance()
        self._add_big_m(choice.big_m or "remaining")
        self.add_capacity()
        self.model = self.builder.build_model(self.offset)
        self.groups = self._build_groups()

    @property
    def max_branch_and_cut_nodes(self) -> int:
        """0 unless (l,S) inequalities on gross demand describe the convex hull of each item."""
        instance = self.instance
        if instance.items == 1 and instance.features:  # a capacity is then part of the item
            return 0
        if instance.initial_stock.any() or not _LINKING_FEATURES.issuperset(instance.features):
            return 0
        return _MULTI_LEVEL_NODES if self.linked_items else _SINGLE_LEVEL_NODES

    def _add_setups(self) -> None:
        """Add the columns `y` and `setups`, which are the same unless machines keep setups."""
        instance = self.instance
        plant = instance.plant
        cost = plant.to_route_array(plant.setup_cost)
        routes, periods = np.indices(cost.shape)
        self._needs_setup = _needs_setup(instance)[routes]

        def get_values(evaluation: PlanEvaluation) -> Any:
            return plant.to_route_array(evaluation.ready)

        cost_of_y = np.zeros(cost.shape) if instance.has_setup_state else cost
        self.y = self.add_integer_columns(
            cost_of_y, routes, periods, get_values, name="y", integer=self._needs_setup
        )
        self.setups = self.y
        if instance.has_setup_state:
            self.setups = self.add_lot_columns("setup", cost, 1.0)
        self.carried_in = [Terms(self.lots, self.y), Terms(self.lots, self.setups, -1.0)]

    def _build_groups(self) -> Groups:
        """Return each integer column's period, item, resource and level."""
        plant = self.instance.plant
        blocks = self.integer_blocks
        route = np.concatenate([block.route for block in blocks])
        item = plant.route_item[route]
        any_item = np.concatenate([np.full(len(block.route), block.any_item) for block in blocks])

        if self.instance.machines or plant.machines == len(plant.names):
            resource = plant.route_machine[route]
        else:  # all items share one machine, so each goes with the first resource that it needs
            first_needed = plant.uses[plant.machines :].argmax(axis=0)
            resource = first_needed[item]

        return {
            "period": np.concatenate([block.period for block in blocks]),
            "item": np.where(any_item, EVERY_GROUP, item),
            "resource": resource,
            "level": np.where(any_item, EVERY_GROUP, self.level[item]),
        }

    @classmethod
    def estimate_size(cls, instance: Instance) -> tuple[int, int]:
        """Return upper bounds on the numbers of columns and rows, without building the model."""
        columns, rows = cls.estimate_base_size(instance)
        if instance.has_setup_state:  # the setups are then columns apart from y
            columns += len(instance.plant.route_item) * instance.periods
        for feature in cls._get_added_features(instance):
            added_columns, added_rows = feature.count_columns_and_rows(instance)
            columns += added_columns
            rows += added_rows
        return columns, rows

    @classmethod
    def _get_added_features(cls, instance: Instance) -> list[type[Feature]]:
        return [feature for feature in instance.active_features if feature not in cls.built_in]

    @classmethod
    @abstractmethod
    def estimate_base_size(cls, instance: Instance) -> tuple[int, int]:
        """Return upper bounds on the numbers of columns and rows, excluding the features'."""

    @abstractmethod
    def add_flows(self) -> Terms:
        """Add the columns and rows that meet demand. Returns the production of each lot."""

    def add_balance(self) -> None:
        """Add the rows of the stock balance, if the formulation has stock."""

    def _add_big_m(self, rule: BigM) -> None:
        """Add production <= M y, and record the rows whose M can be tightened later."""
        plant = self.instance.plant
        remaining = self.largest_lot
        m = self.round_tiny_limits_to_zero(compute_big_m(self.instance, rule, remaining))
        needs_row = m < remaining if self.implies_big_m else np.ones(m.shape, dtype=bool)
        unit = np.broadcast_to(self.unit[plant.route_item], m.shape)
        minus_m_y = Terms(self.lots, self.y, -m)
        terms = [self.production.select_rows(needs_row), minus_m_y.select_rows(needs_row)]
        rows = self.builder.add_rows(terms, np.zeros(needs_row.sum()), unit=unit[needs_row])

        limit = self.round_tiny_limits_to_zero(plant.production_limit)
        safe_m = np.where(remaining > NON_BINDING_FACTOR * limit, limit, remaining)
        variable_of_lot = self._needs_setup.cumsum() - 1  # the first integer variables are these y
        self._tightened_entries = {}  # integer variable -> (row, column, coefficient)
        for row, lot in zip(rows.tolist(), self.lots[needs_row].tolist(), strict=True):
            if m.flat[lot] > safe_m.flat[lot] and self._needs_setup.flat[lot]:
                coefficient = -safe_m.flat[lot] / unit.flat[lot]
                self._tightened_entries[variable_of_lot[lot]] = (row, self.y.flat[lot], coefficient)

    def get_tightened_coefficients(self, variables: IntArray) -> Iterator[tuple[int, int, float]]:
        """Return the (row, column, coefficient) that tighten the M of `variables` once integer.

        M matters only while y is relaxed. After that, a large M allows production at y = 1e-7.
        """
        if not self._tightened_entries:
            return iter(())
        return (
            self._tightened_entries[j] for j in variables.tolist() if j in self._tightened_entries
        )

    def add_capacity(self) -> None:
        """Add the rows load <= capacity, from the terms that the features have put in `load`."""
        self.load.add_to(self.builder)

    def get_integer_values(self, plan: Plan) -> FloatArray:
        evaluation = evaluate_plan(self.instance, plan)
        values = []
        for block in self.integer_blocks:
            block_values = np.broadcast_to(block.values(evaluation), block.is_integer.shape)
            values.append(block_values[block.is_integer])
        return np.concatenate(values).astype(np.float64)

    def unscale_model(self, model: Model) -> Model:
        return self.builder.unscale_model(model)

    def scale_columns(self, values: FloatArray) -> FloatArray:
        return values / self.builder.unit

    def get_integer_costs(self) -> FloatArray:
        cost = self.model.cost.copy()
        cost[self.y] = cost[self.setups]
        return cost[self.model.integer]

    def build_quantities(self) -> Quantities:
        matrix, _ = self.builder.build_rows([self.production], np.zeros(self.lots.size), unit=1.0)
        return Quantities(matrix, self.lots.ravel() % self.instance.periods)

    def build_plan(self, columns: FloatArray, cost: float | None) -> Plan:
        instance = self.instance
        plant = instance.plant
        production = self._evaluate_terms(self.production, columns, self.unit[plant.route_item])
        y = columns[self.y]
        # Where a setup is free, y is continuous, and any positive value is a setup.
        ready = np.where(self._needs_setup, y > 0.5, (y > ZERO_TOLERANCE) & (production > 0))
        set_up = columns[self.setups] > 0.5 if instance.has_setup_state else ready

        machine_production = plant.to_machine_array(np.where(ready, production, 0.0))
        machine_setups = plant.to_machine_array(set_up)
        plan = Plan(machine_production.sum(axis=0), machine_setups.any(axis=0), cost)
        if instance.machines:
            plan.machine_production = machine_production
            plan.machine_setups = machine_setups

        if self.lost_sales is not None:
            lost = self._evaluate_terms(self.lost_sales, columns, self.unit)
            plan.lost_sales = np.minimum(lost, instance.demand)
        for read in self.readers:
            read(plan, columns)
        return plan

    def _evaluate_terms(self, terms: Terms, columns: FloatArray, unit: FloatArray) -> FloatArray:
        """Return the value of `terms` in each cell or lot, with near-integers rounded.

        `unit` is items x 1 for cells, and routes x 1 for lots. The result has as many rows.
        """
        cell, column, coefficient = terms.flatten()
        total = np.zeros(len(unit) * self.instance.periods)
        np.add.at(total, cell, coefficient * (columns * self.builder.unit)[column])
        value = np.maximum(total, 0.0).reshape(len(unit), -1)

        rounded = np.round(value)
        tolerance = QUANTITY_SNAP_ABSOLUTE * unit + QUANTITY_SNAP_RELATIVE * rounded
        return np.where(np.abs(value - rounded) <= tolerance, rounded, value)


def _needs_setup(instance: Instance) -> BoolArray:
    """For each route, whether its y must be binary.

    With families, a route whose own setup has no cost, time or other effect needs no binary.
    """
    instance = instance.untruncated  # a shorter horizon keeps the same binaries
    plant = instance.plant
    restricts = any(
        Property.INDEPENDENT_SETUPS in feature.breaks for feature in instance.active_features
    )
    if restricts or not instance.families:
        return np.ones(len(plant.route_item), dtype=bool)
    has_cost = plant.to_route_array(plant.setup_cost).any(axis=1)
    takes_time = plant.setup_time.max(axis=(0, 2))[plant.route_item] > 0
    return cast(BoolArray, has_cost | takes_time)
