"""Minimal changes of each type that restore feasibility, each found with an elastic model.

The objective of an elastic model is the size of the change alone. At the time limit, the
incumbent's change is reported.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from harness.base.arrays import FloatArray, find_true_indices
from harness.base.errors import join_names
from harness.mip.builder import Terms
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.solvers.registry import FREE_SOLVER
from harness.mip.subproblem import Deadline, SolveResult
from harness.mip.tolerances import FEASIBILITY_TOLERANCE, LIMIT_TOLERANCE, RELATIVE_NOISE
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.quantities import compute_gross_requirements
from harness.problems.lot_sizing.formulations.aggregated import Aggregated
from harness.problems.lot_sizing.formulations.base import LotSizingFormulation
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.validation import audit_plan, evaluate_plan
from harness.problems.problem import ModelChoice

# A remedy removes one of these constraints entirely, and so has no amount.
_REMOVABLE_KEYS = (
    "safety_stock",
    "max_stock",
    "storage_capacity",
    "min_lot",
    "lot_multiple",
    "small_buckets",
)
_DIGITS = 4  # to which a change is rounded up
_MAX_LISTED = 12
_LEVEL_DISCOUNT = 0.99  # prefers extra stock of a component to that of its parent


class Remedy(NamedTuple):
    """A change that makes the instance feasible.

    Attributes:
        text: The change in words.
        key: The instance key that it changes.
        amounts: What it adds to the capacity of each resource and period, or to each item's initial
            stock. None for any other key.
    """

    text: str
    key: str
    amounts: FloatArray | None = None


class _SolvedModel(NamedTuple):
    result: SolveResult
    model: LotSizingFormulation

    @property
    def plan(self) -> Plan | None:
        solution = self.result.solution
        return self.model.build_plan(solution.columns, solution.objective) if solution else None


def _solve_model(model: LotSizingFormulation, deadline: Deadline) -> _SolvedModel:
    with closing(MipSubproblem(model, FREE_SOLVER, {})) as subproblem:
        subproblem.make_integer(np.arange(model.model.integer.sum()))
        return _SolvedModel(subproblem.solve(deadline), model)


def _build_model(instance: Instance) -> Aggregated:
    return Aggregated(instance, ModelChoice("aggregated", "tight"))


def has_plan(costless: Instance, deadline: Deadline) -> bool | None:
    """Return whether the instance is feasible, or None if that is undecided at `deadline`."""
    if not deadline.seconds_left:
        return None
    result = _solve_model(_build_model(costless), deadline).result
    return False if result.termination_status == "infeasible" else bool(result.solution) or None


def iter_remedies(costless: Instance, deadline: Deadline) -> Iterator[Remedy]:
    """Yield each type of change that suffices by itself. The types share the time budget."""
    finders: list[Callable[[Instance, Deadline], Remedy | None]]
    finders = [_find_capacity_remedy, _find_stock_remedy, _find_backlog_remedy]
    finders += [partial(_find_removal_remedy, key) for key in _REMOVABLE_KEYS if costless.has(key)]
    for remaining_count, find_remedy in zip(range(len(finders), 0, -1), finders, strict=True):
        if deadline.seconds_left and (
            remedy := find_remedy(costless, deadline.take_fraction(1 / remaining_count))
        ):
            yield remedy


def _find_capacity_remedy(costless: Instance, deadline: Deadline) -> Remedy | None:
    plant = costless.plant
    is_hard = np.isfinite(plant.capacity) & np.isinf(plant.overtime_cost)
    if not is_hard.any():
        return None
    elastic = costless.replace({"overtime_cost": 1.0})
    plan = _solve_model(_build_model(elastic), deadline).plan
    if plan is None:
        return None

    amounts = _round_up(evaluate_plan(elastic, plan).compute_overload(LIMIT_TOLERANCE) * is_hard)
    entries = []
    for k, t in find_true_indices(amounts > 0):
        location = "" if plant.names[k] == "capacity" else f" on {plant.names[k]}"
        entries.append(f"{amounts[k, t]:.12g}{location} in {costless.format_period(t)}")
    return Remedy(f"more capacity: {join_names(entries, _MAX_LISTED)}", "capacity", amounts)


class _ElasticStockFormulation(Aggregated):
    """The model with a column for each item that adds to its initial stock."""

    def add_balance(self) -> None:
        instance = self.instance
        needed = compute_gross_requirements(instance).sum(axis=1)
        size = np.where(needed > 0, needed, self.unit[:, 0])
        cost = _LEVEL_DISCOUNT**self.level / size
        self.extra_stock = self.builder.add_columns(cost, unit=self.unit[:, 0])
        self.balance.append(Terms(self.cells[:, 0], self.extra_stock))
        super().add_balance()


def _find_stock_remedy(costless: Instance, deadline: Deadline) -> Remedy | None:
    model = _ElasticStockFormulation(costless, ModelChoice("aggregated", "tight"))
    solution = _solve_model(model, deadline).result.solution
    if solution is None:
        return None

    in_units = solution.columns[model.extra_stock]
    amounts = _round_up(
        np.where(in_units > FEASIBILITY_TOLERANCE, in_units, 0.0) * model.unit[:, 0]
    )
    items = [
        f"{amounts[i]:.12g} of {costless.format_item(i)}" for (i,) in find_true_indices(amounts > 0)
    ]
    return Remedy(f"more initial stock: {join_names(items, _MAX_LISTED)}", "initial_stock", amounts)


def _find_backlog_remedy(costless: Instance, deadline: Deadline) -> Remedy | None:
    """Allow late delivery, and if that is not enough, allow demand to be left at the end too."""
    changes: dict[str, float | bool] = {}
    for key, value, description, fraction in (
        ("backlog_cost", 1.0, "a backlog_cost", 0.5),
        ("final_backlog", True, "a backlog_cost and final_backlog", 1.0),
    ):
        changes[key] = value
        backlog = not costless.has(key) and _describe_min_backlog(
            costless.replace(changes), deadline.take_fraction(fraction)
        )
        if backlog:
            return Remedy(f"backlog, with {description}: {backlog}", key)
    return None


def _describe_min_backlog(elastic: Instance, deadline: Deadline) -> str | None:
    """Return a description of the minimum backlog, or None if no plan was found."""
    plan = _solve_model(_build_model(elastic), deadline).plan
    if plan is None:
        return None
    audit_plan(elastic, plan)  # which sets the stock
    assert plan.stock is not None
    backlog = _round_up(np.maximum(-plan.stock, 0))
    late = (
        f"{backlog[i, t]:.12g} of {elastic.format_item(i)} in {elastic.format_period(t)}"
        for t, i in find_true_indices(backlog.T > 0)
    )
    return join_names(late, _MAX_LISTED)


def _find_removal_remedy(key: str, costless: Instance, deadline: Deadline) -> Remedy | None:
    is_enough = has_plan(costless.replace({key: None}), deadline)
    return Remedy(f"no {key}", key) if is_enough else None


def _round_up(amounts: FloatArray) -> FloatArray:
    """Round `amounts` up to a few significant digits, ignoring solver noise."""
    rounded = np.zeros(amounts.shape)
    for index in map(tuple, find_true_indices(amounts > 0)):
        step = 10.0 ** (math.floor(math.log10(amounts[index])) + 1 - _DIGITS)
        steps = math.ceil(amounts[index] / step * (1 - RELATIVE_NOISE))
        rounded[index] = float(f"{steps * step:.12g}")
    return rounded
