"""Scaling and capping of the objective coefficients that a solver receives.

Solvers' tolerances are absolute, so the costs that determine the optimum must be of moderate
magnitude. If all costs are similar, one scale factor achieves that. If some are prohibitive, such
as 1e9, none does, and only a solution shows which costs matter. The largest costs are then capped,
and the factor and the cap are fitted to each solution until they are accurate for it.

Capping costs gives a relaxation. Its bound is therefore valid, and its optimum is the true optimum
if it incurs no capped cost.
"""

import math

import numpy as np

from harness.base.arrays import FloatArray
from harness.mip.model import Model
from harness.mip.tolerances import RELATIVE_NOISE, ZERO_TOLERANCE

_WIDE_COST_RATIO = 2.0**22  # largest / smallest cost, above which one scale factor is not enough
_CAP_FACTOR = 2.0**10  # the cost cap / the magnitude of a solution's objective

# In the solver's units. It prunes within 1e-6 of the incumbent, and ignores a cost of 1e-7.
_TYPICAL_COST = 2.0**6  # the geometric mean of the costs, if they are all similar
_TARGET_OBJECTIVE = 2.0**14  # the objective's magnitude after `fit`
_MIN_OBJECTIVE = 2.0**4  # below this magnitude, pruning is too coarse
_MIN_COST = 1e-5  # the smallest coefficient that the solver reliably respects
_MAX_COST = 2.0**50  # the largest coefficient that `fit` may produce


class ScaledObjective:
    """A model's objective, with the scale factor and the cost cap applied for the solver.

    Attributes:
        cost: The true costs, negated if the model maximises.
        scale: The power of two by which the solver's costs are multiplied.
        is_nonnegative: Whether the bounds keep every term of the objective at 0 or more.
        is_wide: Whether the range of the costs is too wide for one scale factor.
    """

    def __init__(self, model: Model) -> None:
        self.cost = -model.cost if model.maximize else model.cost  # to be minimised
        # A penalty only adds to the cost, so capping it can only lower the objective.
        is_positive_penalty = (self.cost > 0) & (model.lower >= 0)
        is_negative_penalty = (self.cost < 0) & (model.upper <= 0)
        self._is_penalty = is_positive_penalty | is_negative_penalty
        self.is_nonnegative = bool(self._is_penalty[self.cost != 0].all())
        self._cost_cap = math.inf

        sizes = np.abs(self.cost[self.cost != 0])
        if not len(sizes):
            sizes = np.array([_TYPICAL_COST])
        self._min_cost = float(sizes.min())
        self.is_wide = bool(sizes.max() > _WIDE_COST_RATIO * self._min_cost)
        if self.is_wide:
            self.scale = _round_to_power_of_two(_TARGET_OBJECTIVE / sizes.max())
        else:
            self.scale = 2.0 ** round(math.log2(_TYPICAL_COST) - np.log2(sizes).mean())

    @property
    def noise_level(self) -> float:
        """The absolute objective difference that counts as noise, even at an optimum of 0."""
        return ZERO_TOLERANCE / self.scale

    def get_solver_costs(self) -> FloatArray:
        """Return the capped and scaled costs, as the solver receives them."""
        return self._get_capped_costs() * self.scale

    def evaluate_capped(self, columns: FloatArray) -> float:
        """Return the objective of `columns` under the capped costs, in the model's units."""
        return float(self._get_capped_costs() @ columns)

    def compute_magnitude(self, columns: FloatArray) -> float:
        """Return the sum of the objective's absolute terms, to which errors are relative."""
        return float(np.abs(self.cost) @ np.abs(columns))

    def remove_noise(self, columns: FloatArray) -> FloatArray:
        """Return `columns` with 0 for each near-zero value that a large cost would magnify."""
        has_large_cost = np.abs(self.cost) * self.scale > _TARGET_OBJECTIVE / _CAP_FACTOR
        return np.where(has_large_cost & (np.abs(columns) < ZERO_TOLERANCE), 0.0, columns)

    def is_accurate_for(self, columns: FloatArray) -> bool:
        """Return whether this solution incurs no capped cost, and the scale resolves it."""
        return not self._has_capped_term(columns) and self.has_resolution_for(columns)

    def has_resolution_for(self, columns: FloatArray) -> bool:
        """Return whether the solver can detect a relative improvement of 1e-6 on this solution."""
        magnitude = self.compute_magnitude(columns)
        if magnitude == 0 and self.is_nonnegative:
            return True  # nothing is cheaper
        if self._min_cost * self.scale >= 1:
            return True  # every cost is far above the solver's tolerances
        resolves_all_terms = self._find_min_active_cost(columns) * self.scale >= _MIN_COST
        return resolves_all_terms and magnitude * self.scale >= _MIN_OBJECTIVE

    def fit(self, incumbent: FloatArray, last: FloatArray) -> None:
        """Choose a new cost cap and scale. The caller must then send the solver the new costs.

        Args:
            incumbent: The columns of the incumbent, to which both are fitted.
            last: The columns of the last solution. If it incurred a capped cost, the cap rises, so
                that the solver does not choose it again for the same reason.
        """
        magnitude = self.compute_magnitude(incumbent) or self._min_cost
        raised_cap = self._cost_cap * _CAP_FACTOR if self._has_capped_term(last) else 0.0
        self._cost_cap = max(magnitude * _CAP_FACTOR, raised_cap)

        scale_for_total = _TARGET_OBJECTIVE / magnitude
        scale_for_min_cost = _CAP_FACTOR * _MIN_COST / self._find_min_active_cost(incumbent)
        target_scale = max(scale_for_total, scale_for_min_cost)
        max_scale = _MAX_COST / np.abs(self._get_capped_costs()).max()
        self.scale = _round_to_power_of_two(min(target_scale, max_scale))

    def _get_capped_costs(self) -> FloatArray:
        if self._cost_cap == math.inf:
            return self.cost
        return np.where(
            self._is_penalty, self.cost.clip(-self._cost_cap, self._cost_cap), self.cost
        )

    def _has_capped_term(self, columns: FloatArray) -> bool:
        """Return whether this solution incurs any cost that is capped."""
        if self._cost_cap == math.inf:
            return False
        is_capped = self._get_capped_costs() != self.cost
        return bool(columns[is_capped].any())

    def _find_min_active_cost(self, columns: FloatArray) -> float:
        """Return the smallest cost with a non-negligible term, or infinity if there is none."""
        terms = np.abs(self.cost * columns)
        is_significant = terms > RELATIVE_NOISE * terms.sum()
        return float(np.abs(self.cost[is_significant]).min(initial=math.inf))


def _round_to_power_of_two(factor: float) -> float:
    """Return the power of two nearest to `factor`, since scaling by it is exact."""
    return 2.0 ** round(math.log2(factor))
