"""Gurobi, through gurobipy."""

import math
from collections.abc import Callable
from functools import partial

import gurobipy as gp
import numpy as np
from gurobipy import GRB
lazy from scipy.sparse import csr_array, csr_matrix

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.base.errors import SolverError
from harness.base.interrupts import is_stop_requested
from harness.mip.clock import get_current_clock
from harness.mip.model import Model
from harness.mip.solver import NumericalError, Options, RawResult, Solver, UnboundedError
from harness.mip.solvers.gurobi_licence import call_with_retries, get_environment, probe_licence

_LIMIT_STATUSES = (
    GRB.TIME_LIMIT,
    GRB.SOLUTION_LIMIT,
    GRB.NODE_LIMIT,
    GRB.ITERATION_LIMIT,
    GRB.WORK_LIMIT,
    GRB.USER_OBJ_LIMIT,
    GRB.MEM_LIMIT,
    GRB.INTERRUPTED,
)
_WORK_PER_CALL = 1e-3  # so that every loop of solves consumes work
_DEFAULTS: Options = {"MIPGap": 0, "MIPGapAbs": 0, "IntegralityFocus": 1}
_STRICT: Options = {
    "Presolve": 0,
    "NumericFocus": 3,
    "IntFeasTol": 1e-9,
    "FeasibilityTol": 1e-9,
    "OptimalityTol": 1e-9,
}


class Gurobi(Solver):
    """A model in Gurobi, which uses the process's shared environment."""

    reserved_options = frozenset(
        {"threads", "timelimit", "cutoff", "bestobjstop", "bestbdstop", "mipgapabs"}
    )

    def __init__(self, model: Model, options: Options) -> None:
        self._model = gp.Model(env=get_environment())
        for name, value in {**_DEFAULTS, **options, "Threads": self.threads}.items():
            self._model.setParam(name, value)
        self._optimize: Callable[[], None] = self._model.optimize
        self._solution_limit = self._model.Params.SolutionLimit
        self._work_limit = self._model.Params.WorkLimit
        self._non_strict_options: Options = {}  # the values that _STRICT replaces

        self._x = self._model.addMVar(
            len(model.cost), lb=model.lower, ub=model.upper, obj=model.cost
        )
        self._add_model_rows(model)
        self._model.update()
        self._variables = self._model.getVars()
        self._rows = self._model.getConstrs()

    def _add_model_rows(self, model: Model) -> None:
        """Add the model's rows in order, and then the lower side of each row that is a range."""
        lower = model.row_lower
        upper = model.row_upper
        has_upper = np.isfinite(upper)
        inequalities = np.where(has_upper, "<", ">")
        senses = np.where(lower == upper, "=", inequalities)
        sides = np.where(has_upper, upper, np.maximum(lower, -GRB.INFINITY))
        self._model.addMConstr(csr_matrix(model.matrix), self._x, senses, sides)

        is_range = has_upper & np.isfinite(lower) & (lower < upper)
        if is_range.any():
            self.add_rows(-model.matrix[np.flatnonzero(is_range)], -lower[is_range])

    @classmethod
    def load(cls) -> str:
        get_environment()
        return "Gurobi " + ".".join(map(str, gp.gurobi.version()))

    @classmethod
    def get_licence_error(cls, columns: int, rows: int) -> str | None:
        return probe_licence(columns, rows)

    @classmethod
    def accepts_option(cls, name: str, value: bool | int | float | str) -> bool:
        if name.lower() not in {known.lower() for known in dir(GRB.Param)}:
            return False
        with gp.Env(empty=True) as env:  # which needs no licence
            try:
                env.setParam("OutputFlag", 0)
                env.setParam(name, value)
            except gp.GurobiError, TypeError, ValueError:
                return False
        return True

    @classmethod
    def is_algorithmic_option(cls, name: str, value: bool | int | float | str) -> bool:
        return True  # in Gurobi, only attributes define the problem, never parameters

    def set_bounds(self, columns: IntArray, lower: FloatArray, upper: FloatArray) -> None:
        variables = self._get_variables(columns)
        self._model.setAttr("LB", variables, lower.tolist())
        self._model.setAttr("UB", variables, upper.tolist())

    def set_costs(self, cost: FloatArray) -> None:
        self._model.setAttr("Obj", self._variables[: len(cost)], cost.tolist())

    def set_strict(self, strict: bool) -> None:
        if not self._non_strict_options:
            self._non_strict_options = {name: getattr(self._model.Params, name) for name in _STRICT}
        for name, value in (_STRICT if strict else self._non_strict_options).items():
            self._model.setParam(name, value)

    def set_integer(self, columns: IntArray, integer: bool) -> None:
        variable_type = GRB.INTEGER if integer else GRB.CONTINUOUS
        self._model.setAttr("VType", self._get_variables(columns), [variable_type] * len(columns))

    def set_coefficient(self, row: int, column: int, value: float) -> None:
        self._model.chgCoeff(self._rows[row], self._variables[column], value)

    def add_rows(self, matrix: csr_array, upper: FloatArray) -> None:
        self._model.addMConstr(csr_matrix(matrix), self._x, "<", upper)

    def keep_last_rows(self, mask: BoolArray) -> None:
        self._model.update()
        last = self._model.getConstrs()[-len(mask) :]
        self._model.remove([last[row] for row in np.flatnonzero(~mask).tolist()])

    def optimize(self, seconds: float, start: FloatArray | None, first_only: bool) -> RawResult:
        model = self._model
        clock = get_current_clock()
        limits = clock.get_limits(seconds)
        model.Params.TimeLimit = limits.seconds
        model.Params.WorkLimit = min(limits.work, self._work_limit)
        model.Params.SolutionLimit = 1 if first_only else self._solution_limit
        values = [GRB.UNDEFINED] * len(self._variables) if start is None else start.tolist()
        model.setAttr("Start", self._variables, values)
        self._run_interruptible(lambda: call_with_retries(self._optimize), model.terminate)
        if model.Status == GRB.INF_OR_UNBD:
            model.Params.DualReductions = 0  # distinguishes infeasible from unbounded
            self._run_interruptible(lambda: call_with_retries(self._optimize), model.terminate)
        clock.add_work(_WORK_PER_CALL + model.Work)
        return self._read_result()

    def _read_result(self) -> RawResult:
        model = self._model
        if model.Status == GRB.INFEASIBLE:
            return RawResult("infeasible", None, math.inf)
        if model.Status == GRB.UNBOUNDED:
            raise UnboundedError
        if model.Status == GRB.INTERRUPTED and not is_stop_requested():
            raise KeyboardInterrupt  # Gurobi caught the signal, so its incumbent is not a result
        if model.Status in (GRB.NUMERIC, GRB.SUBOPTIMAL):
            raise NumericalError(f"Gurobi ended with status {model.Status}")
        if model.Status != GRB.OPTIMAL and model.Status not in _LIMIT_STATUSES:
            raise SolverError(f"Gurobi ended with status {model.Status}")

        optimal = model.Status == GRB.OPTIMAL
        if model.IsMIP:
            bound = model.ObjBound
        elif optimal:
            bound = model.ObjVal
        else:
            bound = -math.inf
        if abs(bound) >= GRB.INFINITY:
            bound = -math.inf
        if model.SolCount == 0:
            return RawResult("no_solution", None, bound)
        return RawResult("optimal" if optimal else "limit_reached", np.array(self._x.X), bound)

    def set_incumbent_callback(self, callback: Callable[[FloatArray], None]) -> None:
        def on_event(model: gp.Model, where: int) -> None:
            if where == GRB.Callback.MIPSOL:
                callback(np.array(model.cbGetSolution(self._variables)))

        self._optimize = partial(self._model.optimize, on_event)

    def clear_solutions(self) -> None:
        self._model.reset()

    def close(self) -> None:
        if not self.is_still_running:
            self._model.dispose()

    def _get_variables(self, columns: IntArray) -> list[gp.Var]:
        return [self._variables[column] for column in columns.tolist()]
