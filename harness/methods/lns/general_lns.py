"""Large neighbourhood search for any MIP, with the neighbourhoods of `neighbourhoods.py`."""

import math

import numpy as np

from harness.base.arrays import FloatArray
from harness.methods.lns.neighbourhoods import NeighbourhoodSelector
from harness.methods.lns.search import LargeNeighbourhoodSearch, SubmodelTimeLimit
from harness.methods.mip_method import RandomizedMethod
from harness.mip.clock import get_current_clock
from harness.mip.formulation import Formulation
from harness.mip.model import Model
from harness.mip.submodel import SubmodelExtractor
from harness.mip.subproblem import Deadline, Solution, SolveResult

# A sub-MIP is extended to about this many continuous columns.
_CONTINUOUS_COLUMNS = 7_000
_USER_MODEL_CONTINUOUS_COLUMNS = 2_500
_WORK_PER_NONZERO = 1e-7  # of the full matrix, for extracting one sub-MIP


class GeneralLns(LargeNeighbourhoodSearch):
    """An LNS that needs only a model and the groups of its integer variables.

    Attributes:
        columns: The incumbent's column values.
        bound: The best lower bound on `cost` from solves of the full model.
    """

    def __init__(
        self,
        formulation: Formulation,
        model: Model,
        start: Solution,
        lp_values: FloatArray | None,
        method: RandomizedMethod,
        time_limit: SubmodelTimeLimit,
        is_user_model: bool,
    ) -> None:
        """Initialise the search with the incumbent `start`.

        Args:
            formulation: Provides the variables' groups and the links between items.
            model: The formulation's model, with any cuts.
            start: An integer feasible solution.
            lp_values: The integer variables' values in the relaxation, or None if it is unsolved.
            method: Provides the solver, its options and the random seed.
            time_limit: The base time limit of a sub-MIP.
            is_user_model: Whether only labels and the matrix show which variables are related.
        """
        super().__init__(method, time_limit)
        self._model = model
        self._extractor = SubmodelExtractor(model, start.columns)
        self._continuous_column_count = (
            _USER_MODEL_CONTINUOUS_COLUMNS if is_user_model else _CONTINUOUS_COLUMNS
        )
        self.columns = start.columns.copy()
        self.cost = start.objective
        self.bound = -math.inf

        self._selector = NeighbourhoodSelector(formulation, lp_values, self.rng, is_user_model)
        self.neighbourhoods = tuple(self._selector.names)
        self.variable_count = self._selector.variable_count
        self.initial_size = self._selector.initial_size or self.initial_size

    def improve(self, neighbourhood: str, size: int, deadline: Deadline) -> SolveResult:
        is_full_model = size >= self.variable_count
        if is_full_model:
            submodel = self._extractor.extract_submodel(np.arange(len(self.columns)), self.columns)
        else:
            is_free = self._selector.select_free(
                neighbourhood, size, self.columns[self._model.integer]
            )
            columns = self._extractor.select_columns(
                np.flatnonzero(is_free), self._continuous_column_count, self.rng
            )
            submodel = self._extractor.extract_reduced(columns, self.columns)
        get_current_clock().add_work(_WORK_PER_NONZERO * self._model.matrix.nnz)
        free = submodel.columns
        start = self.columns[free]

        result = self.solve_submodel(submodel, start, deadline)
        if solution := result.solution:
            sign = -1 if self._model.maximize else 1
            change = solution.objective - sign * float(submodel.model.cost @ start)
            if change <= 0:
                self.columns[free] = solution.columns
                # Recomputed: adding the change to a cost of 1e15 would round away a cost of 240.
                self.cost = sign * float(self._model.cost @ self.columns)
        self.is_solved = is_full_model and result.termination_status == "optimal"
        if is_full_model and result.solution:
            self.bound = max(self.bound, result.bound)
        return result
