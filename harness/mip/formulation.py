"""The interface of a formulation: a MIP, and the mapping between its solutions and plans."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

lazy from scipy.sparse import csr_array

from harness.base.arrays import BoolArray, FloatArray, IntArray, SparseMatrix
from harness.mip.model import Model
from harness.mip.subproblem import EVERY_GROUP, AnyPlan, Groups

type Cuts = tuple[csr_array, FloatArray]  # the rows matrix @ x <= upper


class Quantities(NamedTuple):
    """The continuous decisions of a plan, such as lots. Quantity k is (matrix @ columns)[k]."""

    matrix: SparseMatrix
    period: IntArray  # of each quantity


class Formulation(ABC):
    """An instance written as a `Model`, with the translation between columns and plans.

    Integer variables are numbered from 0, in the order of the model's integer columns.
    """

    model: Model
    groups: Groups
    linked_items: Sequence[tuple[int, int]] = ()  # (parent, component) pairs
    # Whether `separate` is also called on integer solutions. If not, cuts only tighten the LP
    # relaxation, and those that end up slack are removed.
    cuts_integer_solutions = True
    cut_rounds: float = 0  # the maximum number of calls of `separate` per solve

    @property
    def max_branch_and_cut_nodes(self) -> int:
        """The nodes that a search with only the cuts of `separate_window` is worth. It may be 0."""
        return 0

    @abstractmethod
    def build_plan(self, columns: FloatArray, cost: float | None) -> AnyPlan:
        """Return the plan for the columns of an integral solution, with the claimed `cost`."""

    @abstractmethod
    def get_integer_values(self, plan: Any) -> FloatArray:
        """Return the value that a plan gives to each integer column."""

    def unscale_model(self, model: Model) -> Model:
        """Return `model`, which is `self.model` with any cuts, in natural units and with names."""
        return model

    def scale_columns(self, values: FloatArray) -> FloatArray:
        """Convert a solution of the result of `unscale_model` to the columns of `self.model`."""
        return values

    def get_integer_costs(self) -> FloatArray:
        """Return the objective increase per unit of each integer variable."""
        return self.model.cost[self.model.integer]

    def describe_variables(self) -> dict[str, list[Any]]:
        """Return each integer variable's labels, in the form that users' functions receive."""
        return {
            name: [None if group == EVERY_GROUP else group + 1 for group in groups.tolist()]
            for name, groups in self.groups.items()
        }

    def build_quantities(self) -> Quantities:
        """Return the lot sizes as linear expressions. Truncating the horizon keeps their order."""
        raise NotImplementedError

    def separate(self, columns: FloatArray) -> Cuts | None:
        """Return valid inequalities that `columns` violates, or None."""
        return None

    def separate_window(self, columns: FloatArray, is_integer: BoolArray) -> Cuts | None:
        """Return inequalities that `columns` violates, or None.

        Unlike those of `separate`, they need only the columns in the mask `is_integer` to be
        integer. They therefore change no optimum of a window in which the others are relaxed.
        They need not be valid if `max_branch_and_cut_nodes` is 0.
        """
        return None

    def get_tightened_coefficients(self, variables: IntArray) -> Iterable[tuple[int, int, float]]:
        """Return the coefficients to change once `variables` are no longer relaxed.

        Each is a (row, column, coefficient) that gives an equivalent, better conditioned model.
        """
        return ()
