"""A production plan."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.base.formatting import format_html_table, format_value
from harness.mip.tolerances import INPUT_INTEGRALITY_TOLERANCE

_MAX_DISPLAYED_PERIODS = 60  # in a notebook, where each period is a column


@dataclass(slots=True, eq=False)
class Plan:
    """A production plan, as arrays of items x periods.

    Args:
        production: The quantity made of each item in each period.
        setups: Whether the item is set up in that period.
        cost: The claimed cost. The check recomputes it.
        lost_sales: The demand that goes unmet, where the instance allows that.
        stock: Set by the check. It is negative where demand is backlogged.
        machine_production: Machines x items x periods. Needed where an item has several machines.
        machine_setups: The same for the setups.
        carried: Machines x periods: the item, from 0, that the machine enters the period set up
            for, or -1.
        sequences: With changeovers, a list for each machine and period. It starts with the item
            that the machine is set up for, followed by each item that it changes to.
        family_setups: Families x machines x periods. The default is the setups that are needed.

    Example:
        >>> def one_lot(instance):
        ...     return harness.Plan(production=[[5, 0]], setups=[[True, False]])
        >>> instance = harness.Instance(demand=[2, 3], setup_cost=10)
        >>> plan = harness.solve(instance, name=one_lot).plan
        >>> plan.cost, plan.stock.tolist()
        (13.0, [[3.0, 0.0]])
    """

    production: FloatArray
    setups: BoolArray
    cost: float | None = None
    lost_sales: FloatArray | None = None
    stock: FloatArray | None = None
    machine_production: FloatArray | None = None
    machine_setups: BoolArray | None = None
    carried: IntArray | None = None
    sequences: list[list[list[int]]] | None = None
    family_setups: BoolArray | None = None

    def _repr_html_(self) -> str:
        production = np.atleast_2d(self.production)[:, :_MAX_DISPLAYED_PERIODS]
        columns = {str(t + 1): quantities.tolist() for t, quantities in enumerate(production.T)}
        table = format_html_table({"item": range(1, len(production) + 1), **columns})
        cost = "" if self.cost is None else f", at a cost of {format_value(self.cost)}"
        periods = f"periods 1 to {len(columns)} of {np.shape(self.production)[-1]}"
        return f"<p>Production in {periods}{cost}</p>{table}"


def build_machine_plan(
    machine_production: FloatArray, sequences: list[list[list[int]]] | None
) -> Plan:
    """Return the plan of these lots, given as machines x items x periods, without its cost.

    The setups are the changeovers in `sequences`, or one for each lot if that is None.
    """
    if sequences is None:
        machine_setups = machine_production > 0
    else:
        machine_setups = find_changeover_setups(sequences, machine_production.shape)
    return Plan(
        production=machine_production.sum(axis=0),
        setups=np.any(machine_setups, axis=0),
        machine_production=machine_production,
        machine_setups=machine_setups,
        sequences=sequences,
    )


def find_changeover_setups(sequences: list[list[list[int]]], shape: tuple[int, ...]) -> BoolArray:
    """Return, as machines x items x periods, whether a sequence changes over to the item."""
    setups = np.zeros(shape, dtype=bool)
    for machine, by_period in enumerate(sequences):
        for period, (_, *changes) in enumerate(by_period):
            setups[machine, changes, period] = True
    return setups


def parse_plan(returned: Any) -> Plan:
    """Convert the return value of a user's method to a new Plan with correctly typed arrays.

    `returned` is a Plan, whose parts may be lists, or only the production quantities. Those get a
    setup wherever they are positive. Raises TypeError or ValueError on anything else.
    """
    if not isinstance(returned, Plan):
        production = _as_table(returned)
        return Plan(production, production > 0)

    return Plan(
        production=_as_table(returned.production),
        setups=_as_booleans(returned.setups),
        cost=returned.cost,
        lost_sales=_as_table(returned.lost_sales),
        machine_production=_as_table(returned.machine_production),
        machine_setups=_as_booleans(returned.machine_setups),
        carried=None if returned.carried is None else _as_table(returned.carried).astype(np.int64),
        sequences=_as_sequences(returned.sequences),
        family_setups=_as_booleans(returned.family_setups),
    )


def _as_table(values: Any) -> Any:
    """Return a float copy with at least two axes. None stays None."""
    if values is None:
        return None
    return np.array(values, dtype=np.float64, ndmin=2, order="C")


def _as_booleans(values: Any) -> Any:
    """Convert a table of 0 and 1, within a solver's tolerance, to booleans. None stays None."""
    if values is None:
        return None
    table = _as_table(values)
    is_true = table > 0.5
    if not (np.abs(table - is_true) <= INPUT_INTEGRALITY_TOLERANCE).all():
        raise ValueError("setups must be true or false in each period")
    return is_true


def _as_sequences(sequences: list[list[list[int]]] | None) -> list[list[list[int]]] | None:
    """Return a copy in which each sequence is a list of built-in integers."""
    if not sequences:
        return sequences
    copied = []
    for machine_sequences in sequences:
        copied.append([list(map(int, sequence)) for sequence in machine_sequences])
    return copied
