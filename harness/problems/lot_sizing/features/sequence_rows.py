"""The rows that sequence one machine's setups. Arrays are indexed by the machine's items."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.mip.builder import Terms
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


class _MachineRows:
    """The data of one machine that both sequencing formulations share.

    An arc is a changeover from one of the machine's items to another.

    Attributes:
        items: The items that the machine makes. "Items" below are indices into this array.
        y: Items x periods: the columns that say whether the machine is ready for the item.
        setups: Items x periods: the columns of the setups.
        cells: Items x periods: the indices of a block of rows.
        before: The item that each arc leaves.
        after: The item that each arc enters.
        time: Arcs x periods: the changeover's time.
        cost: Arcs x periods: the changeover's cost.
        arc_subscripts: The item before, the item after, the machine if any, and the period.
    """

    def __init__(self, model: PartialFormulation, machine: int) -> None:
        plant = model.instance.plant
        self.periods = model.instance.periods
        self.model = model
        self.machine = machine
        self.routes = plant.get_routes(machine)
        self.items = plant.route_item[self.routes]
        self.y = model.y[self.routes]
        self.setups = model.setups[self.routes]
        self.cells = np.arange(self.y.size).reshape(self.y.shape)
        self.zeros = np.zeros(self.y.shape)

        self.before, self.after = np.nonzero(~np.eye(len(self.items), dtype=bool))
        arcs = (machine, self.items[self.before], self.items[self.after])
        times, costs = plant.changeovers
        each_period = np.zeros(self.periods)
        self.time = times[arcs][:, None] + each_period
        self.cost = costs[arcs][:, None] + each_period
        self.arc_subscripts = (
            self.items[self.before, None],
            *model.get_subscripts(self.routes[self.after, None], np.arange(self.periods)),
        )

    def add_equalities(self, *terms: Terms, rhs: FloatArray | None = None) -> None:
        """Add the rows sum(terms) = `rhs`. By default there is one for each cell, equal to 0."""
        side = self.zeros if rhs is None else rhs
        self.model.builder.add_rows(list(terms), side, equal=True)

    def link_setups(self, change: IntArray) -> None:
        """Add setup[i, t] = the changeovers to i, and put their time into the machine's load.

        `change` has the changeovers' columns, as arcs x periods.
        """
        changed_to = Terms(self.cells[self.after], change)
        self.add_equalities(changed_to, Terms(self.cells, self.setups, -1.0))
        machine_cells = self.model.resource_cells[self.machine]
        self.model.load.setup_time.append(Terms(machine_cells, change, self.time))


class SingleChangeoverRows(_MachineRows):
    """Small buckets: y is the period's one item, and a unit of flow leads from each to the next.

        setup[i, t] = the changeovers to i
        the sum over i of y[i, t] = 1
        y[i, t] = y[i, t-1] + setup[i, t] - the changeovers from i
        the changeovers from i <= y[i, t-1]

    The changeovers are continuous, since y decides them. The first period has none.
    """

    def __init__(self, model: PartialFormulation, machine: int) -> None:
        super().__init__(model, machine)
        cells = self.cells
        after_first_period = np.arange(self.periods) > 0
        change = model.builder.add_columns(
            self.cost,
            upper=after_first_period.astype(float),
            name="change",
            subscripts=self.arc_subscripts,
        )

        changed_from = Terms(cells[self.before][:, 1:], change[:, 1:])
        ready_before = Terms(cells[:, 1:], self.y[:, :-1])
        ready = Terms(cells[:, 1:], self.y[:, 1:])
        setup = Terms(cells, self.setups)

        self.link_setups(change)
        self.add_equalities(Terms(np.arange(self.periods), self.y), rhs=np.ones(self.periods))
        self.add_equalities(changed_from, ready_before.negate(), ready, setup.negate())
        model.builder.add_rows([changed_from, ready_before.negate()], self.zeros)

    def read_sequences(self, columns: FloatArray) -> list[list[int]]:
        """Return each period's initial item in a solution, and the item it changes to, if any."""
        ends_with = self.items[columns[self.y].argmax(axis=0)].tolist()
        starts_with = [ends_with[0], *ends_with[:-1]]
        return [
            [start] if start == end else [start, end]
            for start, end in zip(starts_with, ends_with, strict=True)
        ]


class SequenceRows(_MachineRows):
    """The changeovers of a period lead from its first item to the next period's first.

    Subtours are eliminated as in Guimarães, Klabjan and Almada-Lobo (2014): a flow starts at the
    first item, follows the changeovers, and leaves one unit at each item that is ready. For n
    items:

        setup[i, t] = the changeovers to i
        the sum over i of first[i, 1] = 1
        first[i, t] + setup[i, t] = the changeovers from i + first[i, t + 1]
        max(first[i, t], setup[i, t]) <= y[i, t] <= first[i, t] + setup[i, t]
        flow on an arc <= (n - 1) x its changeover
        y[i, t] + flow out of i <= flow into i + n first[i, t]

    The binaries are `first`, which is items x periods, and `change`, which is arcs x periods.
    """

    def __init__(self, model: PartialFormulation, machine: int) -> None:
        super().__init__(model, machine)
        routes = self.routes[:, None]
        periods = np.arange(self.periods)
        self.first = model.add_integer_columns(
            self.zeros, routes, periods, self._get_first_values, name="first", any_item=True
        )
        self.change = model.add_integer_columns(
            self.cost,
            routes[self.after],
            periods,
            self._get_change_values,
            name="change",
            subscripts=self.arc_subscripts,
            any_item=True,
        )
        self._link_periods()
        self._define_ready()
        if model.allows_subtours:
            self._add_two_cycle_rows()
        else:
            self._add_subtour_flow()

    def _link_periods(self) -> None:
        """Add the rows by which changeovers lead from each period's first item to the next's."""
        cells = self.cells
        # `last` is `first` of the period after T.
        subscripts = self.model.get_subscripts(self.routes[:, None], self.periods - 1)
        last = self.model.builder.add_columns(self.zeros[:, :1], name="last", subscripts=subscripts)
        first = Terms(cells, self.first)
        setup = Terms(cells, self.setups)
        changed_from = Terms(cells[self.before], self.change)
        first_next = Terms(cells, np.hstack((self.first[:, 1:], last)))

        self.link_setups(self.change)
        self.add_equalities(Terms(0, self.first[:, 0]), rhs=np.ones(1))
        self.add_equalities(first, setup, changed_from.negate(), first_next.negate())

    def _define_ready(self) -> None:
        """Add max(first, setup) <= y <= first + setup."""
        add_rows = self.model.builder.add_rows
        first = Terms(self.cells, self.first)
        setup = Terms(self.cells, self.setups)
        ready = Terms(self.cells, self.y)

        add_rows([first, ready.negate()], self.zeros)
        add_rows([setup, ready.negate()], self.zeros)
        add_rows([ready, first.negate(), setup.negate()], self.zeros)

    def _add_subtour_flow(self) -> None:
        """Add the flow, as arcs x periods, that must reach each ready item from the first."""
        builder = self.model.builder
        cells = self.cells
        count = len(self.items)
        per_arc = np.zeros(self.change.shape)
        flow = builder.add_columns(per_arc, name="flow", subscripts=self.arc_subscripts)

        arcs = np.arange(flow.size).reshape(flow.shape)
        builder.add_rows([Terms(arcs, flow), Terms(arcs, self.change, 1.0 - count)], per_arc)

        ready = Terms(cells, self.y)
        flow_out = Terms(cells[self.before], flow)
        flow_in = Terms(cells[self.after], flow)
        source = Terms(cells, self.first, float(count))
        builder.add_rows([ready, flow_out, flow_in.negate(), source.negate()], self.zeros)

    def _add_two_cycle_rows(self) -> None:
        """Add change[i, j] + change[j, i] <= setup[i] + first[i] + first[j], in place of the flow.

        That each period has one first item is implied, but Lagrange multipliers would converge
        slowly without it.
        """
        arcs = np.arange(self.change.size).reshape(self.change.shape)
        reverse = np.lexsort((self.before, self.after))
        both_ways = [Terms(arcs, self.change), Terms(arcs, self.change[reverse])]
        entries = (self.setups[self.before], self.first[self.before], self.first[self.after])
        entry_terms = [Terms(arcs, columns, -1.0) for columns in entries]
        self.model.builder.add_rows(both_ways + entry_terms, np.zeros(arcs.shape))
        self.add_equalities(Terms(np.arange(self.periods), self.first), rhs=np.ones(self.periods))

    def _get_first_values(self, evaluation: PlanEvaluation) -> Any:
        """Return the values of `first` in a plan."""
        plan = evaluation.plan
        assert plan.sequences is not None
        return self.items[:, None] == [order[0] for order in plan.sequences[self.machine]]

    def _get_change_values(self, evaluation: PlanEvaluation) -> Any:
        """Return the values of `change` in a plan."""
        plan = evaluation.plan
        assert plan.sequences is not None
        size = self.items.max() + 1
        is_selected = np.zeros((size, size, self.periods), dtype=bool)  # from x to x periods
        for t, order in enumerate(plan.sequences[self.machine]):
            is_selected[order[:-1], order[1:], t] = True
        return is_selected[self.items[self.before], self.items[self.after]]

    def read_sequences(self, columns: FloatArray) -> list[list[int]]:
        """Return each period's initial item in a solution, followed by the items it changes to."""
        firsts = columns[self.first].argmax(axis=0).tolist()
        is_selected = columns[self.change] > 0.5
        orders = []
        for first, chosen in zip(firsts, is_selected.T, strict=True):
            arcs = zip(self.before[chosen].tolist(), self.after[chosen].tolist(), strict=True)
            orders.append(self.items[_find_eulerian_trail(first, arcs)].tolist())
        return orders


def _find_eulerian_trail(first: int, arcs: Iterable[tuple[int, int]]) -> list[int]:
    """Return the trail from `first` over all `arcs`, by Hierholzer's algorithm."""
    successors = defaultdict[int, list[int]](list)
    for before, after in arcs:
        successors[before].append(after)
    stack = [first]
    reversed_trail = []
    while stack:
        if successors[stack[-1]]:
            stack.append(successors[stack[-1]].pop())
        else:
            reversed_trail.append(stack.pop())
    return reversed_trail[::-1]
