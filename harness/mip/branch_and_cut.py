"""Branch and cut on warm-started LPs, for MIPs whose tree is small once the root has its cuts.

On such a MIP, HiGHS spends most of its time on presolve, general cuts and heuristics, and begins
each solve without a basis. This search has none of those. It adds the formulation's own cuts at the
root, branches on pseudocosts, and fixes variables by reduced cost. It stops early if the tree is
large, and the caller then passes its incumbent to the MIP solver.
"""

import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.mip.formulation import Cuts
from harness.mip.solver import NumericalError, RawResult, Separator
from harness.mip.tolerances import PRUNING_TOLERANCE, STRICT_INTEGRALITY_TOLERANCE

_MAX_CUT_ROUNDS = 30
# The most nodes, times the squared number of variables. With many variables, a MIP solver gains
# more from its restarts.
_NODE_BUDGET = 10**8
# The search stays in a subtree while its bound is within this fraction of the gap. The next LP then
# needs half the iterations of that of the best node.
_PLUNGE_GAP_FRACTION = 0.5
_PRIOR_WEIGHT = 0.3  # of the mean pseudocost in each variable's, in observations
_MIN_GAIN = 1e-6  # keeps a product of two gains informative if one is 0
_DOWN, _UP = 0, 1


class RelaxationError(Exception):
    """An LP was not solved, because of a limit or an interrupt, or is unbounded."""


class Relaxation(Protocol):
    """The LP relaxation of a minimisation MIP. Its variables are the MIP's integer columns.

    Attributes:
        cost: Each column's cost.
        is_integer: The mask of the integer columns.
        lower: Each variable's lower bound in the MIP.
        upper: Each variable's upper bound in the MIP.
    """

    cost: FloatArray
    is_integer: BoolArray
    lower: FloatArray
    upper: FloatArray

    def solve(self, lower: FloatArray, upper: FloatArray, cutoff: float) -> float:
        """Return the optimum within these bounds, or infinity if there is none below `cutoff`.

        Raises:
            RelaxationError: Neither was proved.
        """

    def get_columns(self) -> FloatArray:
        """Return the last solution."""

    def get_reduced_costs(self) -> FloatArray:
        """Return each variable's reduced cost in the last solution."""

    def add_cuts(self, cuts: Cuts) -> None:
        """Add rows to the relaxation."""

    def remove_slack_cuts(self) -> None:
        """Remove the added rows that do not bind in the last solution."""


class _Branching(NamedTuple):
    """A bound change that moves a column `distance` from its LP value, `_DOWN` or `_UP`."""

    column: int
    direction: int
    distance: float


class _Node(NamedTuple):
    """A subproblem. Nodes are ordered by their parent's LP bound, and then the newest first."""

    bound: float
    rank: int
    lower: FloatArray
    upper: FloatArray
    branching: _Branching | None = None


class _Pseudocosts:
    """Each column's mean objective gain per unit of distance, in both directions."""

    def __init__(self, column_count: int) -> None:
        self._gains = np.zeros((2, column_count))
        self._counts = np.zeros((2, column_count))
        self._total_gain = self._total_count = 1.0

    def record(self, branching: _Branching, gain: float) -> None:
        """Record that `branching` raised the LP bound by `gain`."""
        column, direction, distance = branching
        unit_gain = gain / distance
        self._gains[direction, column] += unit_gain
        self._counts[direction, column] += 1
        self._total_gain += unit_gain
        self._total_count += 1

    def select_index(self, columns: IntArray, fractions: FloatArray) -> int:
        """Return the index into `columns` with the largest product of both expected gains."""
        prior = _PRIOR_WEIGHT * self._total_gain / self._total_count
        down, up = (self._gains[:, columns] + prior) / (self._counts[:, columns] + _PRIOR_WEIGHT)
        return int(((down * fractions + _MIN_GAIN) * (up * (1 - fractions) + _MIN_GAIN)).argmax())


class BranchAndCut:
    """Solves a sequence of MIPs over the same columns, which share their pseudocosts."""

    def __init__(self, separate: Separator, column_count: int, max_nodes: int) -> None:
        self._max_nodes = max_nodes
        self._separate = separate
        self._pseudocosts = _Pseudocosts(column_count)

    def solve(
        self,
        relaxation: Relaxation,
        start: FloatArray | None,
        on_incumbent: Callable[[FloatArray], None],
    ) -> RawResult:
        """Search from the feasible solution `start`, if given, until the tree is done or large."""
        tree = _Tree(relaxation, self._pseudocosts, start, on_incumbent)
        with suppress(RelaxationError, NumericalError):
            self._cut_root(relaxation)
            tree.search(min(self._max_nodes, _NODE_BUDGET // len(relaxation.lower) ** 2))
        return tree.get_result()

    def _cut_root(self, relaxation: Relaxation) -> None:
        for _ in range(_MAX_CUT_ROUNDS):
            if relaxation.solve(relaxation.lower, relaxation.upper, math.inf) == math.inf:
                return
            cuts = self._separate(relaxation.get_columns(), relaxation.is_integer)
            if cuts is None:
                relaxation.remove_slack_cuts()
                return
            relaxation.add_cuts(cuts)


class _Tree:
    """The branch-and-bound tree of one MIP, with its incumbent."""

    def __init__(
        self,
        relaxation: Relaxation,
        pseudocosts: _Pseudocosts,
        start: FloatArray | None,
        on_incumbent: Callable[[FloatArray], None],
    ) -> None:
        self._relaxation = relaxation
        self._pseudocosts = pseudocosts
        self._on_incumbent = on_incumbent
        self._columns = np.flatnonzero(relaxation.is_integer)
        self._incumbent = start
        self._objective = math.inf if start is None else float(relaxation.cost @ start)
        self._ranks = count(step=-1)
        # The open nodes: those of the current plunge, and a heap of the others.
        self._stack = [_Node(-math.inf, next(self._ranks), relaxation.lower, relaxation.upper)]
        self._heap: list[_Node] = []

    @property
    def _cutoff(self) -> float:
        return self._objective - PRUNING_TOLERANCE

    @property
    def _bound(self) -> float:
        """The lowest bound of an open node. Those on the stack are in ascending order."""
        bounds = (nodes[0].bound for nodes in (self._stack, self._heap) if nodes)
        return min(bounds, default=math.inf)

    def get_result(self) -> RawResult:
        """Return the incumbent, and what the search has proved so far."""
        incumbent = self._incumbent
        if self._bound >= self._cutoff:
            return RawResult(
                "infeasible" if incumbent is None else "optimal", incumbent, self._objective
            )
        return RawResult(
            "no_solution" if incumbent is None else "limit_reached", incumbent, self._bound
        )

    def search(self, max_nodes: int) -> None:
        """Process nodes until none is open, or `max_nodes` are done."""
        for _ in range(max_nodes):
            children = self._process(self._stack[-1])  # the node stays open if this raises
            self._stack[-1:] = children
            if self._bound >= self._cutoff:
                return
            if not children:
                self._backtrack()

    def _backtrack(self) -> None:
        """Put the next node on top of the stack: the newest with a good bound, or the best."""
        bound = self._bound
        plunge_limit = min(bound + _PLUNGE_GAP_FRACTION * (self._objective - bound), self._cutoff)
        while self._stack and self._stack[-1].bound >= plunge_limit:
            heapq.heappush(self._heap, self._stack.pop())
        if not self._stack:
            self._stack.append(heapq.heappop(self._heap))

    def _process(self, node: _Node) -> list[_Node]:
        """Solve a node's LP, and return its children, with the one to process first at the end."""
        bound = self._relaxation.solve(node.lower, node.upper, self._cutoff)
        if node.branching and (gain := min(bound, self._objective) - node.bound) < math.inf:
            self._pseudocosts.record(node.branching, gain)
        if bound >= self._cutoff:
            return []

        columns = self._relaxation.get_columns()
        values = np.minimum(np.maximum(columns[self._columns], node.lower), node.upper)
        (candidates,) = (abs(values - values.round()) > STRICT_INTEGRALITY_TOLERANCE).nonzero()
        if not len(candidates):
            self._incumbent = columns
            self._objective = bound
            self._on_incumbent(columns)
            return []

        index = self._pseudocosts.select_index(self._columns[candidates], values[candidates] % 1)
        variable = candidates[index]
        node = self._fix_by_reduced_cost(node._replace(bound=bound), values)
        return self._branch(node, variable, values[variable])

    def _fix_by_reduced_cost(self, node: _Node, values: FloatArray) -> _Node:
        """Fix each variable that cannot leave its bound without reaching the incumbent's cost."""
        if self._incumbent is None:
            return node
        reduced_costs = self._relaxation.get_reduced_costs()
        gap = self._objective - node.bound
        return node._replace(
            lower=np.where((reduced_costs < -gap) & (values == node.upper), values, node.lower),
            upper=np.where((reduced_costs > gap) & (values == node.lower), values, node.upper),
        )

    def _branch(self, node: _Node, variable: int, value: float) -> list[_Node]:
        """Return the two children for a fractional `value`, with the nearer one last."""
        lower, upper = node.lower.copy(), node.upper.copy()
        lower[variable], upper[variable] = math.ceil(value), math.floor(value)
        column, fraction = self._columns[variable], value % 1
        down = _Node(
            node.bound, next(self._ranks), node.lower, upper, _Branching(column, _DOWN, fraction)
        )
        up = _Node(
            node.bound, next(self._ranks), lower, node.upper, _Branching(column, _UP, 1 - fraction)
        )
        return [down, up] if fraction > 0.5 else [up, down]
