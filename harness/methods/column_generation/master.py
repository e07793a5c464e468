"""The restricted master problem of the Dantzig-Wolfe decomposition.

With a weight w[p] for each generated plan p, and overtime o[k, t] on resource k in period t:

    minimise  sum of cost[p] w[p] + sum of overtime_cost[k, t] o[k, t]
    sum over p of load[p, k, t] w[p] - o[k, t] <= capacity[k, t]    for each resource and period
    sum over the plans p of item i of w[p] = 1                      for each item
"""

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from harness.base.arrays import FloatArray, IntArray
from harness.methods.column_generation.pricing import ItemPlans, PricingData
from harness.mip.builder import MAX_COEFFICIENT
from harness.mip.model import Model
from harness.mip.solver import NumericalError
from harness.mip.solvers.master_lp import MasterLp
from harness.mip.subproblem import Deadline
from harness.mip.tolerances import LP_TOLERANCE


class RestrictedMaster:
    """The master LP over the plans added so far. A plan's owner is its item.

    Time and cost are rescaled, since the solver's tolerances are absolute.

    Attributes:
        capacity_duals: The duals of the capacities in the last solve, as resources x periods.
        overtime: The overtime of the last solve, as resources x periods, in `time_unit`s.
        item_duals: The dual of each item's convexity row. A plan with a lower Lagrangian cost has a
            negative reduced cost.
    """

    def __init__(
        self, items: PricingData, capacity: FloatArray, time_unit: FloatArray, cost_unit: float
    ) -> None:
        """Start with no plans. `time_unit` is resources x 1, and `capacity` resources x periods."""
        self._items = items
        self._time_unit = time_unit
        self._cost_unit = cost_unit
        self._cells = capacity.size  # the capacity rows, and the overtime columns, come first
        item_count = len(items.demand)
        self._lp = MasterLp(_build_initial_model(capacity / time_unit, item_count))

        # These have an entry for each plan, but `_weights` only for those of the last solve.
        self._plans = ItemPlans.from_production(items.demand[:0])
        self._owner = np.arange(0)
        self._allowed = np.zeros(0, dtype=bool)
        self._weights = np.zeros(0)
        self._plan_hashes: set[int] = set()

        self.capacity_duals = np.zeros_like(capacity)
        self.overtime = np.zeros_like(capacity)
        self.item_duals = np.zeros(item_count)

    def filter_new(self, owners: IntArray, plans: ItemPlans) -> IntArray:
        """Return the owners whose plan is new. Rounding error can make old ones seem better."""
        hashes = _hash_plans(owners, plans)
        is_new = [plan_hash not in self._plan_hashes for plan_hash in hashes]
        return owners[is_new]

    def add(self, owners: IntArray, plans: ItemPlans) -> None:
        """Add a column for each plan. Row j of `plans` is a plan of the item owners[j]."""
        if not len(owners):
            return
        items = self._items.select(owners)
        loads = (items.compute_loads(plans) / self._time_unit).reshape(len(owners), -1)
        # Clipping is safe, since no bound depends on the master's coefficients.
        loads = loads.clip(max=MAX_COEFFICIENT)
        in_item_rows = eye_array(len(self.item_duals), format="csr")[owners]
        columns = hstack([csr_array(loads), in_item_rows], format="csr")
        self._lp.add_columns(items.compute_costs(plans) / self._cost_unit, columns)

        self._plans = ItemPlans(
            production=np.concatenate((self._plans.production, plans.production)),
            setups=np.concatenate((self._plans.setups, plans.setups)),
        )
        self._owner = np.append(self._owner, owners)
        self._allowed = np.append(self._allowed, np.ones(len(owners), dtype=bool))
        self._plan_hashes.update(_hash_plans(owners, plans))

    def restrict_to(self, fixed: FloatArray) -> None:
        """Disable the plans that conflict with `fixed`: items x periods, with NaN where free."""
        forbidden_value = 1 - fixed[self._owner]  # NaN differs from every value
        allowed = (self._plans.setups != forbidden_value).all(axis=1)
        (changed,) = np.nonzero(allowed != self._allowed)
        upper = np.where(allowed[changed], np.inf, 0.0)
        self._allowed = allowed
        self._lp.set_bounds(self._cells + changed, np.zeros(len(changed)), upper)

    def solve(self, overtime_cost: FloatArray, deadline: Deadline) -> bool:
        """Solve with overtime at these costs, and return whether the LP reached its optimum.

        Only then are the duals, `overtime` and the plans' weights updated.
        """
        self._lp.set_costs((overtime_cost * self._time_unit / self._cost_unit).ravel())
        try:
            result = self._lp.optimize(deadline.seconds_left, None, False)
        except NumericalError:  # the best duals so far still give a bound
            return False
        if result.termination_status != "optimal" or result.columns is None:
            return False

        overtime, self._weights = np.split(result.columns, [self._cells])
        duals = self._lp.get_duals() * self._cost_unit
        capacity_duals, self.item_duals = np.split(duals, [self._cells])
        unscaled_duals = -capacity_duals.reshape(overtime_cost.shape) / self._time_unit
        self.capacity_duals = unscaled_duals.clip(0, overtime_cost)
        self.overtime = overtime.reshape(overtime_cost.shape)
        return True

    def get_solution(self) -> ItemPlans | None:
        """Return each item's convex combination of plans in the last optimal solve, or None."""
        (used,) = np.nonzero(self._weights > LP_TOLERANCE)
        if not len(used):
            return None
        owner = self._owner[used]
        raw_weights = self._weights[used]
        weights = raw_weights / np.bincount(owner, raw_weights)[owner]
        combination = csr_array((weights, (owner, np.arange(len(used)))))
        plans = self._plans.select(used)
        return ItemPlans(combination @ plans.production, combination @ plans.setups)

    def close(self) -> None:
        """Release the LP solver."""
        self._lp.close()


def _build_initial_model(capacity: FloatArray, item_count: int) -> Model:
    """Return the master's rows with the overtime columns alone, whose costs each solve sets."""
    cells = capacity.size
    return Model(
        cost=np.zeros(cells),
        lower=np.zeros(cells),
        upper=np.full(cells, np.inf),
        integer=np.zeros(cells, dtype=bool),
        matrix=-eye_array(cells + item_count, cells, format="csr"),
        row_lower=np.append(np.full(cells, -np.inf), np.ones(item_count)),
        row_upper=np.append(capacity, np.ones(item_count)),
    )


def _hash_plans(owners: IntArray, plans: ItemPlans) -> list[int]:
    """Return a hash of each plan together with its owner."""
    rows = zip(owners.tolist(), plans.production, plans.setups, strict=True)
    return [hash((owner, lots.tobytes(), setups.tobytes())) for owner, lots, setups in rows]
