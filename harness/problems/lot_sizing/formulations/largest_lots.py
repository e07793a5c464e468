"""The largest lot that an optimal plan needs, from what the features state in `LotBounds`."""

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.errors import InputError
from harness.mip.tolerances import COMPARISON_ERROR
from harness.problems.lot_sizing.data.quantities import compute_net_demand, compute_remaining_demand
from harness.problems.lot_sizing.formulations.excess_stock import compute_max_disposal_production
from harness.problems.lot_sizing.instance import Instance
from harness.problems.lot_sizing.lot_bounds import LotBounds
from harness.problems.lot_sizing.support import NETTED_KEYS


def collect_lot_bounds(instance: Instance) -> LotBounds:
    """Return the combined `LotBounds` of the instance's features."""
    bounds = LotBounds.create_basic(instance.items, instance.periods)
    for feature in instance.active_features:
        feature.bound_lots(bounds, instance)
    return bounds


def compute_largest_lots(instance: Instance, bounds: LotBounds, demand: FloatArray) -> FloatArray:
    """Return the maximum useful production from each period on, as items x periods.

    With u[i, t] for the maximum useful arrivals from t on, and l for the lead time,

        u[i, t] = demand to serve + surplus + disposal production
                  + sum over i's parents j of a[i, j] u[j, t + l[j]].
    """
    to_serve = compute_remaining_demand(demand)
    if bounds.allows_backlog:
        to_serve = np.broadcast_to(to_serve[:, :1], demand.shape)
    own_requirement = (
        to_serve + bounds.surplus + compute_max_disposal_production(instance, bounds)[:, None]
    )

    # Nothing need arrive after the last period.
    arriving = np.pad(own_requirement, ((0, 0), (0, 1)))
    arrival = bounds.compute_arrival_periods()
    links = bounds.bill.list_links() if bounds.bill else []
    for parent, component, quantity in links:
        arriving[component, :-1] += quantity * arriving[parent, arrival[parent]]
    return np.take_along_axis(arriving, arrival, axis=1)


def validate_big_m(instance: Instance, big_m: float) -> None:
    """Raise InputError if a given M is below the largest lot that is both useful and possible."""
    bounds = collect_lot_bounds(instance)
    plant = instance.plant
    # A component's stock may go to its parents, and then covers none of its own demand.
    can_use_net_demand = bounds.bill is None and NETTED_KEYS.isdisjoint(instance.features)
    demand = compute_net_demand(instance) if can_use_net_demand else instance.demand
    useful = compute_largest_lots(instance, bounds, demand)[plant.route_item]
    largest_lot = float(np.minimum(useful, plant.production_limit).max())
    if big_m < largest_lot * (1 - COMPARISON_ERROR):
        raise InputError(
            f"big_m {big_m:g} would cut off feasible plans: a lot can be as large as "
            f"{largest_lot:.12g}. Give at least that, or 'remaining' or 'tight'.",
            "big_m",
        )
