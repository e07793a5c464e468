"""HiGHS, through highspy. It reports errors as return values, so every call is checked."""

import math
import re
import time
from collections.abc import Callable
from contextlib import closing
from functools import cache, partial
from typing import Any, ClassVar

import highspy
import numpy as np
from scipy.sparse import csc_array, csr_array

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.base.errors import SolverError
from harness.mip.branch_and_cut import BranchAndCut
from harness.mip.clock import Limits, WorkClock, get_current_clock
from harness.mip.model import Model
from harness.mip.solver import NumericalError, Options, RawResult, Separator, Solver, UnboundedError
from harness.mip.solvers.highs_relaxation import HighsRelaxation
from harness.mip.solvers.highs_work import measure_work
from harness.mip.solvers.solver_process import Report, solve_in_subprocess
from harness.mip.subproblem import Deadline

_MIN_VERSION = (1, 16, 1)  # 1.14's presolve returns wrong optima, and 1.15 misreads models
_STATUS = highspy.HighsModelStatus
_LIMIT_STATUSES = (
    _STATUS.kTimeLimit,
    _STATUS.kSolutionLimit,
    _STATUS.kIterationLimit,
    _STATUS.kInterrupt,
)
# From this size on, a MIP with a time limit is solved in a subprocess.
_LARGE_INTEGERS = 1_000
_LARGE_ENTRIES = 20_000
# The limits of a light solve. A MIP that exceeds them needs HiGHS's restarts and heuristics.
_LIGHT_TIME_FRACTION = 0.3
_LIGHT_OPTIONS: Options = {"mip_max_nodes": 500, "mip_find_analytic_centre": False}
_DEFAULTS: Options = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    # This heuristic has a fixed cost that far exceeds the rest of the solve of a small window.
    "mip_heuristic_run_feasibility_jump": False,
}
# With general integer variables, HiGHS 1.16 can lose the optimum where its presolve substitutes an
# equation of two variables, such as x = 1.5 n. That is its rule 9.
_GENERAL_INTEGER_OPTIONS: Options = {"presolve_rule_off": 1 << 9}
# The options that choose, tune, limit or log an algorithm. Others, such as solve_relaxation,
# infinite_bound and small_matrix_value, change what is solved.
_ALGORITHMIC_OPTIONS = re.compile(
    r"(mip|presolve|simplex|ipm|ipx|hipo|pdlp|qp|iis|icrash|log|write|read|highs|glpsol)(_\w+)?"
    r"|\w+_(tolerance|strategy|file|log|threshold|scale|scale_factor|multiplier|check|row)"
    r"|solver|parallel|ranging|random_seed|output_flag|\w*(crossover|centring)\w*"
    r"|allow_unbounded_or_infeasible|large_matrix_value|blend_multi_objectives"
    r"|(use|max_dual_simplex|solver_select|lp_presolve|restart_presolve|no_unnecessary)_\w+"
)
_STRICT: Options = {
    "presolve": "off",
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}


def check_status(status: Any, action: str) -> None:
    """Raise a SolverError if a call to HiGHS failed. `action` completes "HiGHS could not"."""
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS could not {action}")


@cache
def _validate_version() -> None:
    version = highspy.Highs().version()
    if tuple(map(int, version.split(".")[:3])) < _MIN_VERSION:
        raise SolverError(
            f"HiGHS {version} is known to give wrong answers. Run: pip install --upgrade highspy"
        )


class Highs(Solver):
    """A model in HiGHS."""

    reserved_options = frozenset(
        {"threads", "time_limit", "objective_bound", "objective_target", "mip_abs_gap"}
    )
    quick_options: ClassVar[Options] = {
        "mip_allow_restart": False,
        "mip_detect_symmetry": False,
        "mip_heuristic_run_rins": False,
        "mip_heuristic_run_rens": False,
        "mip_heuristic_run_root_reduced_cost": False,
        "mip_pscost_minreliable": 0,
        "mip_allow_cut_separation_at_nodes": False,
    }

    def __init__(self, model: Model, options: Options) -> None:
        _validate_version()
        self._highs = highspy.Highs()
        self._options: dict[str, bool | int | float | str] = {}  # every option set so far
        self._on_incumbent: Callable[[FloatArray], None] = lambda columns: None
        has_general_integers = (model.upper - model.lower)[model.integer].max(initial=0) > 1
        defaults = {**_DEFAULTS, **_GENERAL_INTEGER_OPTIONS} if has_general_integers else _DEFAULTS
        self._set_options({**defaults, **options, "threads": self.threads})
        self._solution_limit = options.get("mip_max_improving_sols", highspy.kHighsIInf)
        self._integer = np.zeros(len(model.cost), dtype=bool)
        self._has_light_solves = self._is_strict = False
        self._branch_and_cut: BranchAndCut | None = None
        self._non_strict_options: Options = {}  # the values that _STRICT replaces
        check_status(self._highs.passModel(to_highs_lp(model)), "load the model")

    @classmethod
    def load(cls) -> str:
        _validate_version()
        return f"HiGHS {highspy.Highs().version()}"

    @classmethod
    def accepts_option(cls, name: str, value: bool | int | float | str) -> bool:
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        return bool(highs.setOptionValue(name, value) == highspy.HighsStatus.kOk)

    @classmethod
    def is_algorithmic_option(cls, name: str, value: bool | int | float | str) -> bool:
        is_default = highspy.Highs().getOptionValue(name)[1] == value
        return is_default or bool(_ALGORITHMIC_OPTIONS.fullmatch(name))

    def set_bounds(self, columns: IntArray, lower: FloatArray, upper: FloatArray) -> None:
        status = self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
        check_status(status, "change bounds")

    def set_costs(self, cost: FloatArray) -> None:
        columns = np.arange(len(cost), dtype=np.int32)
        check_status(self._highs.changeColsCost(len(cost), columns, cost), "change costs")

    def set_strict(self, strict: bool) -> None:
        self._is_strict = strict
        if not self._non_strict_options:
            self._non_strict_options = {
                name: self._highs.getOptionValue(name)[1] for name in _STRICT
            }
        self._set_options(_STRICT if strict else self._non_strict_options)

    def set_integer(self, columns: IntArray, integer: bool) -> None:
        variable_types = np.full(len(columns), integer, dtype=np.uint8)
        status = self._highs.changeColsIntegrality(
            len(columns), columns.astype(np.int32), variable_types
        )
        check_status(status, "change variable types")
        self._integer[columns] = integer

    def set_coefficient(self, row: int, column: int, value: float) -> None:
        check_status(self._highs.changeCoeff(row, column, value), "change a coefficient")

    def add_rows(self, matrix: csr_array, upper: FloatArray) -> None:
        lower = np.full(len(upper), -np.inf)
        starts = matrix.indptr[:-1].astype(np.int32)
        columns = matrix.indices.astype(np.int32)
        status = self._highs.addRows(
            len(upper), lower, upper, matrix.nnz, starts, columns, matrix.data
        )
        check_status(status, "add rows")

    def keep_last_rows(self, mask: BoolArray) -> None:
        first = self._highs.getNumRow() - len(mask)
        rows = (first + np.flatnonzero(~mask)).astype(np.int32)
        check_status(self._highs.deleteRows(len(rows), rows), "remove rows")

    def enable_light_solves(self, separate: Separator, max_nodes: int) -> None:
        self._has_light_solves = True
        if max_nodes:
            self._branch_and_cut = BranchAndCut(separate, len(self._integer), max_nodes)

    def optimize(self, seconds: float, start: FloatArray | None, first_only: bool) -> RawResult:
        is_small_mip = self._has_light_solves and 0 < self._integer.sum() < _LARGE_INTEGERS
        if not is_small_mip or first_only or self._is_strict:
            return self._optimize_natively(seconds, start, first_only)

        deadline = Deadline(seconds)
        light = self._optimize_lightly(seconds * _LIGHT_TIME_FRACTION, start)
        if light.termination_status in ("optimal", "infeasible"):
            return light
        result = self._optimize_natively(deadline.seconds_left, light.columns, first_only)
        if result.columns is None and light.columns is not None:
            return light
        return result._replace(bound=max(light.bound, result.bound))

    def _optimize_lightly(self, seconds: float, start: FloatArray | None) -> RawResult:
        """Solve within a node limit, by `BranchAndCut` or else with `quick_options`."""
        if search := self._branch_and_cut:

            def solve() -> RawResult:
                relaxation = HighsRelaxation(self, self._highs, self._run, self._integer, seconds)
                with closing(relaxation):
                    return search.solve(relaxation, start, self._on_incumbent)

            return self._run_interruptible(solve, self._stop)

        options = {**self.quick_options, **_LIGHT_OPTIONS}
        previous = {name: self._highs.getOptionValue(name)[1] for name in options}
        self._set_options(options)
        try:
            return self._optimize_natively(seconds, start, first_only=False)
        finally:
            self._set_options(previous)

    def _optimize_natively(
        self, seconds: float, start: FloatArray | None, first_only: bool
    ) -> RawResult:
        """Solve with HiGHS's own LP or MIP solver."""
        clock = get_current_clock()
        limits = clock.get_limits(seconds)
        self._set_option("mip_max_improving_sols", 1 if first_only else self._solution_limit)
        if self._can_exceed_time_limit(limits):
            solve = partial(_solve_on_new_solver, self._export_model(), self._options, start)
            return solve_in_subprocess(solve, limits.seconds, self._on_incumbent)
        if not isinstance(clock, WorkClock):
            return self._solve_in_process(limits.seconds, start)
        with measure_work(self._highs, bool(self._integer.any()), limits.work, clock):
            return self._solve_in_process(limits.seconds, start)

    def _can_exceed_time_limit(self, limits: Limits) -> bool:
        """Return whether HiGHS may overrun the time limit by more than a subprocess costs."""
        is_timed = 0 < limits.seconds < math.inf and limits.work == math.inf
        has_many_integers = self._integer.sum() >= _LARGE_INTEGERS
        return bool(is_timed and has_many_integers and self._highs.getNumNz() >= _LARGE_ENTRIES)

    def _export_model(self) -> Model:
        """Return the solver's current model, including all modifications."""
        lp = self._highs.getLp()
        entries = lp.a_matrix_
        layout = csr_array if entries.format_ == highspy.MatrixFormat.kRowwise else csc_array
        matrix = layout(
            (entries.value_, entries.index_, entries.start_), (lp.num_row_, lp.num_col_)
        )
        return Model(
            cost=np.array(lp.col_cost_),
            lower=np.array(lp.col_lower_),
            upper=np.array(lp.col_upper_),
            integer=self._integer,
            matrix=csr_array(matrix),
            row_lower=np.array(lp.row_lower_),
            row_upper=np.array(lp.row_upper_),
        )

    def _solve_in_process(self, seconds: float, start: FloatArray | None) -> RawResult:
        highs = self._highs
        is_mip = bool(self._integer.any())
        # An LP's limit counts all solves of this model so far; a MIP's counts only its own.
        self._set_option("time_limit", seconds if is_mip else seconds + highs.getRunTime())
        if is_mip:
            highs.clearSolver()  # or it spends time on repairing the last solve's solution
            if start is not None:
                all_columns = np.arange(len(start), dtype=np.int32)
                check_status(highs.setSolution(len(start), all_columns, start), "take the start")
        self._run_interruptible(self._run, self._stop)
        return self._read_result(is_mip)

    def _stop(self) -> None:
        """End the solve that is running in another thread."""
        self._set_option("time_limit", 0.0)

    def _run(self) -> None:
        """Run the solver, and retry after a thread pool conflict or a failed warm start."""
        highs = self._highs
        status = highs.run()
        if status == highspy.HighsStatus.kError:
            # The pool of threads is shared, and a solve fails if other code has set another size.
            highs.resetGlobalScheduler(True)
            status = highs.run()
        if status != highspy.HighsStatus.kError and highs.getModelStatus() != _STATUS.kUnknown:
            return
        highs.clearSolver()  # a warm start can fail numerically
        if highs.run() == highspy.HighsStatus.kError:
            raise NumericalError("HiGHS could not solve the model")

    def _read_result(self, is_mip: bool) -> RawResult:
        status = self._highs.getModelStatus()
        info = self._highs.getInfo()
        if status == _STATUS.kUnboundedOrInfeasible and not self._is_feasible():
            status = _STATUS.kInfeasible
        if status == _STATUS.kInfeasible:
            return RawResult("infeasible", None, math.inf)
        if status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
            raise UnboundedError
        if status != _STATUS.kOptimal and status not in _LIMIT_STATUSES:
            raise NumericalError(f"HiGHS ended with: {self._highs.modelStatusToString(status)}")

        optimal = status == _STATUS.kOptimal
        lp_bound = info.objective_function_value if optimal else -math.inf
        bound = info.mip_dual_bound if is_mip else lp_bound
        if not optimal and info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return RawResult("no_solution", None, bound)
        columns = np.array(self._highs.getSolution().col_value)
        return RawResult("optimal" if optimal else "limit_reached", columns, bound)

    def _is_feasible(self) -> bool:
        """Distinguish infeasible from unbounded, by solving a copy with a zero objective."""
        lp = self._highs.getLp()
        lp.col_cost_ = np.zeros(lp.num_col_)
        trial = highspy.Highs()
        trial.resetGlobalScheduler(True)
        check_status(trial.passOptions(self._highs.getOptions()), "copy its options")
        check_status(trial.passModel(lp), "load the model")
        check_status(trial.run(), "solve the model")
        return bool(trial.getModelStatus() != _STATUS.kInfeasible)

    def set_incumbent_callback(self, callback: Callable[[FloatArray], None]) -> None:
        self._on_incumbent = callback
        self._highs.cbMipImprovingSolution.subscribe(
            lambda event: callback(np.array(event.data_out.mip_solution))
        )

    def clear_solutions(self) -> None:
        self._highs.clearSolver()

    def close(self) -> None:
        if not self.is_still_running:
            self._highs.clear()

    def _set_options(self, options: Options) -> None:
        for name, value in options.items():
            self._set_option(name, value)

    def _set_option(self, name: str, value: bool | int | float | str) -> None:
        check_status(self._highs.setOptionValue(name, value), f"set {name} to {value!r}")
        self._options[name] = value


def _solve_on_new_solver(
    model: Model, options: Options, start: FloatArray | None, seconds: float, report: Report
) -> RawResult:
    """Solve a MIP on a new solver, and report each new incumbent and each improved bound."""
    start_time = time.monotonic()
    Solver.threads = int(options["threads"])
    solver = Highs(model, options)
    solver.set_integer(np.flatnonzero(model.integer), integer=True)
    best_bound = -math.inf

    def report_bound(event: Any) -> None:
        nonlocal best_bound
        if event.data_out.mip_dual_bound > best_bound:
            best_bound = event.data_out.mip_dual_bound
            report(None, best_bound)

    solver.set_incumbent_callback(lambda columns: report(columns, best_bound))
    solver._highs.cbMipInterrupt.subscribe(report_bound)
    return solver._solve_in_process(max(seconds - (time.monotonic() - start_time), 0.0), start)


def to_highs_lp(model: Model) -> Any:
    """Return the model as a HighsLp, with every column continuous."""
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = model.matrix.shape
    lp.col_cost_ = model.cost
    lp.col_lower_ = model.lower
    lp.col_upper_ = model.upper
    lp.row_lower_ = model.row_lower
    lp.row_upper_ = model.row_upper
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_ = model.matrix.indptr
    lp.a_matrix_.index_ = model.matrix.indices
    lp.a_matrix_.value_ = model.matrix.data
    return lp
