"""Completion of a plan from a user's list of lots. Each assumption is recorded as a remark."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from harness.base.arrays import BoolArray, FloatArray, IntArray, find_true_indices
from harness.base.errors import InputError, join_names
from harness.problems.lot_sizing.data.plan import Plan, find_changeover_setups
from harness.problems.lot_sizing.features.changeovers import has_changeovers
from harness.problems.lot_sizing.instance import Instance
lazy from harness.problems.lot_sizing.plans import rounding_errors
lazy from harness.problems.lot_sizing.validation import audit_plan, evaluate_plan


class ListedLot(NamedTuple):
    """A lot as a user gives it. Indices count from 0, and None means unspecified.

    Attributes:
        setup: Whether a setup is made for it, even if nothing is then made.
        carried: Whether the machine enters the period set up for the item.
        position: Its position among the machine's changeovers in the period.
    """

    item: int
    period: int
    quantity: float
    machine: int | None = None
    setup: bool | None = None
    carried: bool | None = None
    position: float | None = None


@dataclass
class Listing:
    """A user's possibly incomplete description of a plan.

    Attributes:
        is_in_order: Whether the lots of a period are listed in the order in which they are made.
        family_setups: The family, machine and period of setups that are made in any case.
    """

    lots: list[ListedLot]
    is_in_order: bool = False
    lost_sales: FloatArray | None = None
    family_setups: list[tuple[int, int, int]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @classmethod
    def from_quantities(cls, production: FloatArray) -> Listing:
        """Create the listing of a production table of items x periods."""
        return cls(
            [ListedLot(i, t, production[i, t]) for i, t in find_true_indices(production != 0)]
        )


def complete_plan(instance: Instance, listing: Listing) -> Plan:
    """Return the plan that produces the listed lots, with the setups that they need.

    Unstated lost sales and carry-overs are chosen at the least cost. If the lots are infeasible in
    any case, simple rules choose them, so that the check can list the violations.

    Raises:
        InputError: If an item has several machines, and a lot of it names none.
    """
    noise = rounding_errors.compute_noise_levels(instance).ravel().tolist()
    lots = [
        lot._replace(quantity=0.0) if abs(lot.quantity) <= noise[lot.item] else lot
        for lot in listing.lots
    ]
    lots = [_assign_machine(instance, lot) for lot in lots if _is_nonempty(lot)]
    shape = (instance.plant.machines, instance.items, instance.periods)
    production = np.zeros(shape)
    stated = np.zeros(shape, dtype=bool)
    for lot in lots:
        production[lot.machine, lot.item, lot.period] += lot.quantity
        stated[lot.machine, lot.item, lot.period] |= bool(lot.setup)

    if len({(lot.machine, lot.item, lot.period) for lot in lots}) < len(lots):
        listing.remarks.append("An item's lots on one machine in one period count as one lot.")

    plan = Plan(production.sum(axis=0), np.any(stated, axis=0), lost_sales=listing.lost_sales)
    has_carry_over_data = any(lot.carried is not None for lot in listing.lots)
    required_setups = None  # set if the carry-overs are to be chosen
    if has_changeovers(instance):
        plan.sequences = _build_sequences(instance, lots, listing.is_in_order)
        set_up = find_changeover_setups(plan.sequences, shape)
        if not has_carry_over_data:
            ordering = "the rows" if listing.is_in_order else "the items"
            listing.remarks.append(f"Each period's lots are made in the order of {ordering}.")
    elif instance.carry_over:
        plan.carried = (
            _read_carry_overs(lots, shape)
            if has_carry_over_data
            else _infer_carry_overs(instance, production)
        )
        is_carried = plan.carried[:, None, :] == np.arange(instance.items)[:, None]
        set_up = stated | ((production > 0) & ~is_carried)
        if not has_carry_over_data:
            required_setups = stated
            listing.remarks.append("Setups are carried over where that gives the least cost.")
    else:
        set_up = stated | (production > 0)

    plan.setups = np.any(set_up, axis=0)
    plan.machine_production = production
    plan.machine_setups = set_up
    if not instance.has_setup_state:
        _report_idle_setups(instance, (set_up & (production == 0)).any(axis=0), listing)
    _add_family_setups(instance, plan, listing)
    rounding_errors.remove_noise(instance, plan)
    given_lost_sales = 0.0 if plan.lost_sales is None else plan.lost_sales
    _infer_lost_sales(instance, plan)
    choose_lost_sales = listing.lost_sales is None
    plan = rounding_errors.optimize_plan(
        instance, plan, choose_lost_sales=choose_lost_sales, required_setups=required_setups
    )
    if plan.lost_sales is not None and (plan.lost_sales > given_lost_sales).any():
        listing.remarks.append("Demand that the lots do not meet is counted as lost.")
    return plan


def _is_nonempty(lot: ListedLot) -> bool:
    return bool(lot.quantity or lot.setup or lot.carried)


def _assign_machine(instance: Instance, lot: ListedLot) -> ListedLot:
    if lot.machine is not None:
        return lot
    plant = instance.plant
    machines = np.flatnonzero(plant.uses[: plant.machines, lot.item]).tolist()
    if len(machines) > 1:
        what = f"{instance.format_item(lot.item)} in {instance.format_period(lot.period)}"
        names = join_names(plant.names[machine] for machine in machines)
        raise InputError(f"the lot of {what} could be on {names}. Name its machine in a column.")
    return lot._replace(machine=machines[0])


def _read_carry_overs(lots: list[ListedLot], shape: tuple[int, int, int]) -> IntArray:
    machines, _, periods = shape
    carried = np.full((machines, periods), -1)
    for lot in lots:
        if lot.carried:
            carried[lot.machine, lot.period] = lot.item
    return carried


def _infer_carry_overs(instance: Instance, production: FloatArray) -> IntArray:
    """Return the most expensive setup that can be carried over, as machines x periods."""
    carried = np.full((len(production), instance.periods), -1)
    for m, is_produced in enumerate(production > 0):
        for before, after in pairwise(np.flatnonzero(is_produced.any(axis=0)).tolist()):
            can_carry = is_produced[:, before].copy()
            if can_carry.sum() > 1 and carried[m, before] >= 0:
                can_carry[carried[m, before]] = False  # it was made first, and so not last
            items = np.flatnonzero(can_carry & is_produced[:, after])
            if len(items):
                saved = instance.plant.setup_cost[m, items, after]
                carried[m, before + 1 : after + 1] = items[saved.argmax()]
    return carried


def _build_sequences(
    instance: Instance, lots: list[ListedLot], is_in_order: bool
) -> list[list[list[int]]]:
    """Return for each machine and period its initial item, and the items it changes to."""
    in_period = defaultdict[tuple[int | None, int], list[ListedLot]](list)
    for lot in sorted(lots, key=lambda lot: np.inf if lot.position is None else lot.position):
        in_period[lot.machine, lot.period].append(lot)

    sequences: list[list[list[int]]] = []
    for m in range(instance.plant.machines):
        by_period = [in_period[m, t] for t in range(instance.periods)]
        first_lots = next(filter(None, by_period), [])
        at_the_start = [lot.item for lot in by_period[0] if lot.carried]
        any_item = int(instance.plant.uses[m].argmax())
        state = [*at_the_start, *(lot.item for lot in first_lots), any_item][0]

        sequences.append([])
        for period_lots in by_period:
            sequences[m].append(_build_sequence(state, period_lots, is_in_order))
            state = sequences[m][-1][-1]
    return sequences


def _build_sequence(state: int, lots: list[ListedLot], is_in_order: bool) -> list[int]:
    """Return one period's sequence. The item that is already set up runs first, if possible."""
    changes: list[int] = []
    for lot in lots:
        if lot.item == state:
            returns = is_in_order if lot.setup is None else lot.setup
            needs_changeover = bool(changes) and returns
        else:
            needs_changeover = bool(lot.quantity or lot.setup)
        if needs_changeover and lot.item not in changes:
            changes.append(lot.item)
    return [state, *changes]


def _report_idle_setups(instance: Instance, is_idle: BoolArray, listing: Listing) -> None:
    locations = [
        f"{instance.format_item(i)} in {instance.format_period(t)}"
        for i, t in find_true_indices(is_idle)
    ]
    if locations:
        listing.remarks.append(
            f"The plan has a setup but no lot for {join_names(locations, 5)}. "
            "It counts until it is removed."
        )


def _add_family_setups(instance: Instance, plan: Plan, listing: Listing) -> None:
    if listing.family_setups:
        evaluate_plan(instance, plan, violations=[])  # which fills in the setups that are needed
        for index in listing.family_setups:
            cast(BoolArray, plan.family_setups)[index] = True


def _infer_lost_sales(instance: Instance, plan: Plan) -> None:
    """Count as lost the latest demand that the lots cannot meet, if sales may be lost."""
    if instance.lost_sales_cost is None:
        return
    audit_plan(instance, plan)  # which sets the stock
    stock = cast(FloatArray, plan.stock)
    backlog_periods = evaluate_plan(instance, plan, violations=[]).backlog_periods
    given = np.zeros(stock.shape) if plan.lost_sales is None else plan.lost_sales
    lost = given.copy()
    for i, t in find_true_indices(
        (stock < 0) & (np.arange(instance.periods) >= backlog_periods[:, None])
    ):
        shortage = -stock[i, t] - (lost[i] - given[i]).sum()
        for earlier in range(t, -1, -1):
            increment = np.clip(shortage, 0, instance.demand[i, earlier] - lost[i, earlier])
            lost[i, earlier] = min(lost[i, earlier] + increment, instance.demand[i, earlier])
            shortage -= increment
    plan.lost_sales = lost
