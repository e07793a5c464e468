"""Sub-MIPs of a model, in which most columns are fixed at an incumbent's values."""

from typing import Any, cast

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.mip.formulation import Formulation
from harness.mip.implied_bounds import propagate_bounds
from harness.mip.model import Model
from harness.mip.tolerances import ZERO_TOLERANCE

# In nonzeros. A long row, such as a capacity, joins components that could be separate. Rows above a
# limit are ignored, using the first limit that leaves no large component.
_ROW_LENGTH_LIMITS = (200, 100, 50, 25)
_MAX_COMPONENT_SIZE = 2_500  # columns
# In a large component, only the columns nearest to the free integer variables are freed.
_NEAREST_COLUMNS = 1_000
_NEAREST_PER_COLUMN = 10  # per column that shares a row with them, if that is more
_PROPAGATION_ROUNDS = 3


class Submodel(Formulation):
    """The free columns of a model, and the rows that contain them. It cannot build plans."""

    def __init__(self, model: Model, columns: IntArray | None = None) -> None:
        self.model = model
        self.columns = np.arange(len(model.cost)) if columns is None else columns
        self.groups = {}

    def build_plan(self, columns: FloatArray, cost: float | None) -> Any:
        raise TypeError("a Submodel has no plans; use the full model's formulation")

    def get_integer_values(self, plan: Any) -> FloatArray:
        raise TypeError("a Submodel has no plans; use the full model's formulation")


class SubmodelExtractor:
    """Extracts sub-MIPs from one model.

    The continuous columns are partitioned into connected components, joined by short rows such as
    an item's stock balances. A component is freed as a unit. A component that the integer values of
    `solution` determine, such as changeovers, is freed only together with those variables.
    """

    def __init__(self, model: Model, solution: FloatArray) -> None:
        self._model = model
        self._by_column = model.matrix.tocsc()
        self._integer = np.flatnonzero(model.integer)
        self._continuous = np.flatnonzero(~model.integer)

        row_lengths = np.diff(model.matrix.indptr)
        masks = (row_lengths <= limit for limit in _ROW_LENGTH_LIMITS)
        for is_short in {mask.sum(): mask for mask in masks}.values():  # equal masks count once
            self._find_components(is_short)
            if self._component_sizes.max() <= _MAX_COMPONENT_SIZE:
                break

        can_move = np.isin(
            self._continuous, self.extract_reduced(self._continuous, solution).columns
        )
        self._movable_counts = np.bincount(
            self._column_component[can_move], minlength=len(self._component_sizes)
        )

    def _find_components(self, is_short: BoolArray) -> None:
        short_rows = abs(self._model.matrix[is_short]).tocsc()
        self._rows_of_integers = short_rows[:, self._integer]

        # The graph's nodes are the short rows, and then the continuous columns.
        self._links = links = short_rows[:, self._continuous]
        graph = block_array([[None, links], [links.T, None]])
        _, components = connected_components(graph, directed=False)
        self._row_component, self._column_component = np.split(components, [short_rows.shape[0]])
        self._component_sizes = np.bincount(
            self._column_component, minlength=components.max(initial=0) + 1
        )

    def select_columns(
        self, variables: IntArray, max_columns: int, rng: np.random.Generator
    ) -> IntArray:
        """Return the sorted columns to free together with the integer `variables`.

        These are the variables' columns, the components adjacent to them, and further random
        components up to a total of `max_columns` movable columns.
        """
        is_free = np.zeros(len(self._component_sizes), dtype=bool)
        adjacent_rows = self._rows_of_integers[:, variables].indices
        is_free[self._row_component[adjacent_rows]] = True

        if self._component_sizes[is_free].max(initial=0) > _MAX_COMPONENT_SIZE:
            return np.union1d(
                self._integer[variables], self._find_nearest_columns(adjacent_rows, rng)
            )

        others = rng.permutation(np.flatnonzero(~is_free & (self._movable_counts > 0)))
        remaining = max_columns - self._movable_counts[is_free].sum()
        fits = self._movable_counts[others].cumsum() <= remaining
        is_free[others[fits]] = True

        continuous = self._continuous[is_free[self._column_component]]
        return np.union1d(self._integer[variables], continuous)

    def _find_nearest_columns(self, rows: IntArray, rng: np.random.Generator) -> IntArray:
        """Return the continuous columns nearest to `rows`, by breadth-first search."""
        is_reached = np.zeros(self._links.shape[0])
        is_reached[rows] = 1.0
        is_free = is_reached @ self._links > 0
        max_columns = max(_NEAREST_COLUMNS, _NEAREST_PER_COLUMN * int(is_free.sum()))
        while True:
            is_next = ((self._links @ is_free) @ self._links > 0) & ~is_free
            added = rng.permutation(np.flatnonzero(is_next))[: max_columns - is_free.sum()]
            if not len(added):
                return cast(IntArray, self._continuous[is_free])
            is_free[added] = True

    def extract_reduced(self, free: IntArray, solution: FloatArray) -> Submodel:
        """Extract a submodel, without the columns that bound propagation fixes."""
        submodel = self.extract_submodel(free, solution)
        lower, upper = propagate_bounds(submodel.model, _PROPAGATION_ROUNDS)
        is_unfixed = upper - lower > ZERO_TOLERANCE
        return self.extract_submodel(free[is_unfixed], solution) if is_unfixed.any() else submodel

    def extract_submodel(self, free: IntArray, solution: FloatArray) -> Submodel:
        """Return the model of the `free` columns, with all others fixed as in `solution`.

        Its objective omits the cost of the fixed columns, and the model's offset.
        """
        model = self._model
        free_matrix = csr_array(self._by_column[:, free])
        rows = np.flatnonzero(np.diff(free_matrix.indptr))

        fixed_values = solution.copy()
        fixed_values[free] = 0.0
        fixed_activity = (model.matrix @ fixed_values)[rows]
        return Submodel(
            Model(
                cost=model.cost[free],
                lower=model.lower[free],
                upper=model.upper[free],
                integer=model.integer[free],
                matrix=free_matrix[rows],
                row_lower=model.row_lower[rows] - fixed_activity,
                row_upper=model.row_upper[rows] - fixed_activity,
                maximize=model.maximize,
            ),
            free,
        )
