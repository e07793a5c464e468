"""SCIP, through PySCIPOpt. It runs on one thread."""

import math
import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, quicksum
lazy from scipy.sparse import csr_array

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.mip.clock import get_current_clock
from harness.mip.conditioning import Conditioning, classify_conditioning
from harness.mip.model import Model
from harness.mip.solver import NumericalError, Options, RawResult, Solver, UnboundedError

_INFINITY = 1e20
_DEFAULTS: Options = {
    "misc/catchctrlc": False,
    "misc/transsolsorig": False,  # or each solve would start from the previous one's solutions
    # It is relative to a row's side, so the default of 1e-6 allows more than the plan check does.
    "numerics/feastol": 1e-7,
}
# Dual presolving can lose the optimum where a big-M makes a relaxed setup smaller than 1e-9.
_ILL_CONDITIONED_OPTIONS: Options = {"misc/allowstrongdualreds": False}
_STRICT: Options = {
    "presolving/maxrounds": 0,
    "numerics/feastol": 1e-9,
    "numerics/dualfeastol": 1e-9,
}
# The options that change which numbers count as 0 or as infinite.
_PROBLEM_OPTIONS = re.compile(r"numerics/(infinity|hugeval|epsilon|sumepsilon)|exact/.*")
# A deterministic estimate of seconds, as (fixed, per nonzero of the matrix). Changing one changes
# every plan under a work_limit.
_WORK_PER_SOLVE = (3e-3, 4e-6)
_WORK_PER_ITERATION = (2e-4, 2e-9)
_WORK_EVENTS = (SCIP_EVENTTYPE.LPEVENT, SCIP_EVENTTYPE.NODESOLVED, SCIP_EVENTTYPE.ROWADDEDLP)


class Scip(Solver):
    """A model in SCIP, which can be modified only between solves."""

    reserved_options = frozenset(
        {"threads", "lp/threads", "limits/time", "limits/absgap", "limits/primal", "limits/dual"}
    )
    quick_options: ClassVar[Options] = {
        "presolving/maxrestarts": 0,
        "misc/usesymmetry": 0,
        "separating/maxrounds": 0,
        "separating/maxroundsroot": 5,
        "branching/relpscost/maxreliable": 1,
    }

    def __init__(self, model: Model, options: Options) -> None:
        self._scip = scip = _create_model()
        scip.setParams(_DEFAULTS)
        if classify_conditioning(model) > Conditioning.GOOD:
            scip.setParams(_ILL_CONDITIONED_OPTIONS)
        scip.setParams(options)
        self._non_strict_options = {name: scip.getParam(name) for name in _STRICT}
        self._solution_limit = scip.getParam("limits/bestsol")
        self._entry_count = int(model.matrix.nnz)
        self._work_limit = math.inf
        self._has_work_handler = False

        self._lower = model.lower.clip(-_INFINITY, _INFINITY)
        self._upper = model.upper.clip(-_INFINITY, _INFINITY)
        self._cost = model.cost.copy()
        columns = zip(self._lower.tolist(), self._upper.tolist(), model.cost.tolist(), strict=True)
        self._variables = [scip.addVar(lb=lb, ub=ub, obj=cost) for lb, ub, cost in columns]
        self._rows: list[Any] = []
        self._add_rows(model.matrix, model.row_lower, model.row_upper)

    @classmethod
    def load(cls) -> str:
        scip = _create_model()
        return f"SCIP {scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"

    @classmethod
    def accepts_option(cls, name: str, value: bool | int | float | str) -> bool:
        scip = _create_model()
        try:
            scip.setParam(name, value)
        except KeyError, TypeError, ValueError:
            return False
        return bool(scip.getParam(name) == value)  # 1.5 is truncated for an integer option

    @classmethod
    def is_algorithmic_option(cls, name: str, value: bool | int | float | str) -> bool:
        return not _PROBLEM_OPTIONS.fullmatch(name) or _create_model().getParam(name) == value

    def set_bounds(self, columns: IntArray, lower: FloatArray, upper: FloatArray) -> None:
        self._lower[columns] = lower.clip(-_INFINITY, _INFINITY)
        self._upper[columns] = upper.clip(-_INFINITY, _INFINITY)
        for column in columns.tolist():
            variable = self._variables[column]
            self._scip.chgVarLb(variable, None)  # so that the bounds never cross
            self._scip.chgVarUb(variable, self._upper[column])
            self._scip.chgVarLb(variable, self._lower[column])

    def set_costs(self, cost: FloatArray) -> None:
        self._cost[: len(cost)] = cost
        self._set_objective(self._cost)

    def _set_objective(self, cost: FloatArray) -> None:
        terms = zip(cost.tolist(), self._variables, strict=True)
        self._scip.setObjective(quicksum(value * variable for value, variable in terms))

    def set_strict(self, strict: bool) -> None:
        self._scip.setParams(_STRICT if strict else self._non_strict_options)

    def set_integer(self, columns: IntArray, integer: bool) -> None:
        for column in columns.tolist():
            self._scip.chgVarType(self._variables[column], "I" if integer else "C")
        # SCIP rounds the bounds that an integer variable is given.
        self.set_bounds(columns, self._lower[columns], self._upper[columns])

    def set_coefficient(self, row: int, column: int, value: float) -> None:
        self._scip.chgCoefLinear(self._rows[row], self._variables[column], value)

    def add_rows(self, matrix: csr_array, upper: FloatArray) -> None:
        self._add_rows(matrix, np.full(len(upper), -np.inf), upper)

    def _add_rows(self, matrix: csr_array, lower: FloatArray, upper: FloatArray) -> None:
        variables = [self._variables[column] for column in matrix.indices.tolist()]
        values = matrix.data.tolist()
        sides = np.column_stack((lower, upper)).clip(-_INFINITY, _INFINITY).tolist()
        for (start, end), (lhs, rhs) in zip(pairwise(matrix.indptr.tolist()), sides, strict=True):
            row = self._scip.addCons(pyscipopt.ExprCons(pyscipopt.Expr(), lhs, rhs))
            for entry in range(start, end):
                self._scip.addCoefLinear(row, variables[entry], values[entry])
            self._rows.append(row)

    def keep_last_rows(self, mask: BoolArray) -> None:
        first = len(self._rows) - len(mask)
        for row in reversed((first + np.flatnonzero(~mask)).tolist()):
            self._scip.delCons(self._rows.pop(row))

    def optimize(self, seconds: float, start: FloatArray | None, first_only: bool) -> RawResult:
        scip = self._scip
        limits = get_current_clock().get_limits(seconds)
        scip.setParam("limits/time", min(limits.seconds, _INFINITY))
        scip.setParam("limits/bestsol", 1 if first_only else self._solution_limit)
        self._set_work_limit(limits.work)
        if start is not None:
            solution = scip.createSol()
            for variable, value in zip(self._variables, start.tolist(), strict=True):
                scip.setSolVal(solution, variable, value)
            scip.addSol(solution)

        status, result = self._solve()
        if status == "inforunbd":  # distinguish the two, by solving with a zero objective
            self._set_objective(np.zeros(len(self._cost)))
            status, result = self._solve()
            self._set_objective(self._cost)
            if result.columns is not None:
                raise UnboundedError
            return result if status == "infeasible" else RawResult("no_solution", None, -math.inf)
        if status == "unbounded":
            raise UnboundedError
        return result

    def _solve(self) -> tuple[str, RawResult]:
        """Return SCIP's status and the result, and make the model modifiable again."""
        scip = self._scip
        try:
            self._run_interruptible(scip.optimizeNogil, scip.interruptSolve)
            get_current_clock().add_work(self._estimate_work())
            return scip.getStatus(), self._read_result()
        except Exception as error:
            if not str(error).startswith("SCIP:"):  # PySCIPOpt has no exception class
                raise
            raise NumericalError(str(error)) from None
        finally:
            if not self.is_still_running:
                scip.freeTransform()

    def _read_result(self) -> RawResult:
        scip = self._scip
        status = scip.getStatus()
        if status == "infeasible":
            return RawResult("infeasible", None, math.inf)
        bound = scip.getDualbound()
        if abs(bound) >= _INFINITY:
            bound = -math.inf
        if not scip.getNSols():
            return RawResult("no_solution", None, bound)
        optimal = status in ("optimal", "gaplimit")
        return RawResult("optimal" if optimal else "limit_reached", self._get_incumbent(), bound)

    def _get_incumbent(self) -> FloatArray:
        solution = self._scip.getBestSol()
        return np.array([self._scip.getSolVal(solution, variable) for variable in self._variables])

    def _estimate_work(self) -> float:
        """Return the work of the current solve so far, from its simplex iterations."""
        has_lp = self._scip.getStage() >= pyscipopt.SCIP_STAGE.SOLVING
        iteration_count: int = self._scip.getNLPIterations() if has_lp else 0
        per_solve, per_iteration = (
            fixed + per_entry * self._entry_count
            for fixed, per_entry in (_WORK_PER_SOLVE, _WORK_PER_ITERATION)
        )
        return per_solve + iteration_count * per_iteration

    def _set_work_limit(self, limit: float) -> None:
        """Interrupt the next solve after `limit` work. The first finite one adds the handler."""

        def check_work(scip: Any, event: Any) -> None:
            if self._estimate_work() >= self._work_limit:
                scip.interruptSolve()

        self._work_limit = limit
        if limit < math.inf and not self._has_work_handler:
            self._scip.attachEventHandlerCallback(check_work, _WORK_EVENTS)
            self._has_work_handler = True

    def set_incumbent_callback(self, callback: Callable[[FloatArray], None]) -> None:
        self._scip.attachEventHandlerCallback(
            lambda scip, event: callback(self._get_incumbent()), [SCIP_EVENTTYPE.BESTSOLFOUND]
        )

    def clear_solutions(self) -> None:
        """Do nothing, since every solve is a cold start."""

    def close(self) -> None:
        if not self.is_still_running:
            self._scip.free()


def _create_model() -> Any:
    scip = pyscipopt.Model()
    scip.hideOutput()
    return scip
