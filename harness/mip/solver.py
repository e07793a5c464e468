"""The interface of a MIP solver. Scaling, cuts and verification are implemented on top of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

lazy from scipy.sparse import csr_array

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.base.errors import SolverError
from harness.base.interrupts import run_interruptible
from harness.mip.formulation import Cuts
from harness.mip.model import Model
from harness.mip.subproblem import TerminationStatus

Options = Mapping[str, bool | int | float | str]
type Separator = Callable[[FloatArray, BoolArray], Cuts | None]  # `Formulation.separate_window`


class RawResult(NamedTuple):
    """The unverified result of one solver call."""

    termination_status: TerminationStatus
    columns: FloatArray | None  # of the incumbent, if there is one
    bound: float  # a lower bound on the objective


class Solver(ABC):
    """A minimisation model in a solver, modified in place. All columns start continuous."""

    threads: ClassVar[int] = 1  # set once per process, on this class
    # The options that users may not give, in lower case: those that the harness sets, and those
    # in the units of the rescaled objective.
    reserved_options: ClassVar[frozenset[str]]
    # Options for small models that have a good MIP start, and whose optimum need not be proved.
    quick_options: ClassVar[Options] = {}
    is_still_running = False  # set if an interrupt was ignored; the model must then not be freed

    @abstractmethod
    def __init__(self, model: Model, options: Options) -> None:
        """Load the model into the solver. Its `integer`, `offset` and `maximize` are ignored."""

    @classmethod
    @abstractmethod
    def load(cls) -> str:
        """Check that the solver is usable, and return its name and version."""

    @classmethod
    def get_licence_error(cls, columns: int, rows: int) -> str | None:
        """Return why the licence rejects a model of this size, or None if it accepts it."""
        return None

    @classmethod
    @abstractmethod
    def accepts_option(cls, name: str, value: bool | int | float | str) -> bool:
        """Return whether the solver has an option of this name, and accepts this value."""

    @classmethod
    @abstractmethod
    def is_algorithmic_option(cls, name: str, value: bool | int | float | str) -> bool:
        """Return whether a known option changes only how the problem is solved, not the problem."""

    @abstractmethod
    def set_bounds(self, columns: IntArray, lower: FloatArray, upper: FloatArray) -> None:
        """Replace the bounds of the given columns."""

    @abstractmethod
    def set_costs(self, cost: FloatArray) -> None:
        """Replace the costs of the first `len(cost)` columns."""

    @abstractmethod
    def set_strict(self, strict: bool) -> None:
        """Switch to the tightest tolerances without presolve, or back to the previous settings."""

    @abstractmethod
    def set_integer(self, columns: IntArray, integer: bool) -> None:
        """Make the given columns integer, or continuous again."""

    @abstractmethod
    def set_coefficient(self, row: int, column: int, value: float) -> None:
        """Replace one entry of the matrix, in a row of the original model."""

    @abstractmethod
    def add_rows(self, matrix: csr_array, upper: FloatArray) -> None:
        """Add the rows matrix @ x <= upper after the existing rows."""

    @abstractmethod
    def keep_last_rows(self, mask: BoolArray) -> None:
        """Remove those of the last `len(mask)` rows at which `mask` is false."""

    @abstractmethod
    def optimize(self, seconds: float, start: FloatArray | None, first_only: bool) -> RawResult:
        """Solve to a gap of 0, unless the options or `seconds` end the solve earlier.

        Args:
            seconds: The limit on the `get_current_clock`, which may be infinite.
            start: The columns of a solution to start from, if one is known.
            first_only: Whether to stop at the first solution.

        Raises:
            NumericalError: The solver failed for numerical reasons.
            UnboundedError: The objective is unbounded below.
        """

    def enable_light_solves(self, separate: Separator, max_nodes: int) -> None:
        """From now on, try each MIP with little effort, and with the default effort if that fails.

        Args:
            separate: The formulation's cuts.
            max_nodes: The node limit of `BranchAndCut`, or 0 to use `quick_options` instead.
        """
        raise NotImplementedError

    @abstractmethod
    def set_incumbent_callback(self, callback: Callable[[FloatArray], None]) -> None:
        """Register `callback`, which receives the columns of each new incumbent."""

    @abstractmethod
    def clear_solutions(self) -> None:
        """Discard the solutions and the basis, so that the next solve is a cold start."""

    @abstractmethod
    def close(self) -> None:
        """Free the solver's model, unless a solve is still running."""

    def _run_interruptible[T](self, solve: Callable[[], T], stop: Callable[[], None]) -> T:
        """Call `solve` in such a way that Ctrl-C can end it early, through `stop`."""
        return run_interruptible(solve, stop, lambda: setattr(self, "is_still_running", True))


class NumericalError(SolverError):
    """The solver failed for numerical reasons. Stricter settings may succeed."""


class UnboundedError(SolverError):
    """The objective can be improved without limit."""

    def __init__(
        self, message: str = "the model, or a relaxation of it, is unbounded. Bound its variables."
    ) -> None:
        super().__init__(message)
