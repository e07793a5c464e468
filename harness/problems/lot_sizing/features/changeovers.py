"""Changeover times and costs that depend on the sequence, as in James and Almada-Lobo (2011).

A machine is always set up for one item, and the first is free. In a period it changes to each item
at most once, and the changeover also counts as that item's setup.
"""

from itertools import pairwise, product
from typing import cast

import numpy as np

from harness.base import limits
from harness.base.arrays import FloatArray, find_first_true
from harness.base.errors import CheckError, InputError
from harness.mip.builder import Terms
from harness.problems.lot_sizing.data.by_item import parse_item_matrix
from harness.problems.lot_sizing.data.fields import Structure
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.data.plant import CHANGEOVER_KEYS
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.feature import Feature, Property, keep_lot_bounds
from harness.problems.lot_sizing.features.sequence_rows import SequenceRows, SingleChangeoverRows
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


def has_changeovers(instance: InstanceData) -> bool:
    """Return whether the instance, or any of its machines, has changeover times or costs."""
    return any(key in instance.features for key in CHANGEOVER_KEYS)


class Changeovers(Feature):
    """Each machine runs its items in a sequence, and pays for each change from one to the next.

    The rows are those of `SequenceRows`, or of `SingleChangeoverRows` with small buckets.
    """

    fields = [
        Structure(
            "changeover_time",
            "Items x items: the capacity that it takes to change from one to another.",
            parse=parse_item_matrix,
        ),
        Structure("changeover_cost", "Items x items: what that costs.", parse=parse_item_matrix),
    ]
    breaks = frozenset(
        {Property.ZERO_INVENTORY_ORDERING, Property.SEPARABLE_ITEMS, Property.INDEPENDENT_SETUPS}
    )
    example = {"changeover_cost": [[0, 3], [1, 0]]}
    bound_lots = staticmethod(keep_lot_bounds)

    @staticmethod
    def validate(instance: InstanceData) -> None:
        plant = instance.plant
        if plant.machines * instance.items**2 > limits.MAX_RESOURCE_CELLS:
            message = f"machines x items x items exceeds the limit of {limits.MAX_RESOURCE_CELLS:,}"
            raise InputError(f"{message} for changeovers. Split the instance.", "machines")

        pairs = plant.get_changeover_mask()
        for key, matrices in zip(CHANGEOVER_KEYS, plant.changeovers, strict=True):
            if index := find_first_true(np.isnan(matrices) & pairs):
                m, before, after = index
                pair = f"from {instance.format_item(before)} to {instance.format_item(after)}"
                location = f" on {plant.names[m]}" if plant.machines > 1 else ""
                raise InputError(
                    f"there is no {key} {pair}{location}. Give it, even if it is 0.", key
                )

        times, _ = plant.changeovers
        if np.nan_to_num(times).any() and np.isinf(plant.capacity[0, 0]):
            raise InputError(
                "changeover_time needs a capacity to use. Give one.", "changeover_time"
            )

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        rows = SingleChangeoverRows if model.instance.small_buckets else SequenceRows
        machines = [rows(model, machine) for machine in range(model.instance.plant.machines)]

        def read(plan: Plan, columns: FloatArray) -> None:
            plan.sequences = [machine.read_sequences(columns) for machine in machines]

        model.readers.append(read)
        if not model.instance.small_buckets:  # a period may end with the item that it began with
            model.carried_in = [
                Terms(model.lots[machine.routes], cast(SequenceRows, machine).first)
                for machine in machines
            ]

    @staticmethod
    def count_columns_and_rows(instance: InstanceData) -> tuple[int, int]:
        items_by_machine = np.bincount(instance.plant.route_machine)
        arcs = int(items_by_machine @ items_by_machine) * instance.periods
        lots = int(items_by_machine.sum()) * (instance.periods + 1)
        if instance.small_buckets:
            return arcs, 4 * lots
        return 2 * arcs + lots, arcs + 8 * lots

    @staticmethod
    def record_flows(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> None:
        plant = instance.plant
        sequences = plan.sequences or []
        periods_by_machine = [len(orders) for orders in sequences]
        if periods_by_machine != [instance.periods] * plant.machines:
            raise CheckError(
                "the plan needs sequences: a list of items for each machine and period"
            )

        times, _ = plant.changeovers
        evaluation.carried_in = np.zeros_like(evaluation.setups)
        for m, t in product(range(plant.machines), range(instance.periods)):
            order = sequences[m][t]
            is_eligible = plant.uses[m]
            if not order or not all(
                0 <= item < instance.items and is_eligible[item] for item in order
            ):
                location = f"on {plant.names[m]} in period {t + 1}"
                raise CheckError(f"the sequence {location} must list items that the machine makes")
            if message := _find_sequence_error(evaluation, sequences[m], m, t):
                evaluation.add_violation(
                    "sequence", f"the sequence {message}", resource=m, period=t
                )
            # A small bucket makes only the item that it ends with.
            evaluation.carried_in[m, order[0], t] = len(order) == 1 or not instance.small_buckets
            evaluation.setup_time[m, t] += sum(times[m, i, j] for i, j in pairwise(order))
        plan.carried = np.array([[order[0] for order in orders] for orders in sequences])

    @staticmethod
    def check_plan(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> float:
        _, costs = instance.plant.changeovers
        total = 0.0
        for m, orders in enumerate(plan.sequences or ()):
            for order in orders:
                for before, after in pairwise(order):
                    total += costs[m, before, after]
        return float(total)


def _find_sequence_error(
    evaluation: PlanEvaluation, orders: list[list[int]], machine: int, period: int
) -> str | None:
    """Return the end of an error message for an invalid sequence in `period`, or None.

    `orders` are the machine's sequences, period by period.
    """
    order = orders[period]
    if period and order[0] != orders[period - 1][-1]:
        return "does not start where the one before ended"

    set_up = np.flatnonzero(evaluation.setups[machine, :, period]).tolist()
    changes_to_itself = any(before == after for before, after in pairwise(order))
    if sorted(order[1:]) != set_up or changes_to_itself:
        return "must change once to each item that is set up"
    return None
