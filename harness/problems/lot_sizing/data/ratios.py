"""The paper's two instance ratios, f/T and d/C."""

from typing import Any

import numpy as np

from harness.base.identity import round_float_error
from harness.problems.lot_sizing.data.fields import collapse_table
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.quantities import compute_gross_requirements

RATIO_BY_KEY = {"setup_cost": "setup_ratio", "capacity": "utilization"}


def compute_ratios(instance: InstanceData) -> dict[str, float | None]:
    """Return the instance's `setup_ratio` f/T and `utilization` d/C.

    f/T is None if the setup cost varies, and d/C is None without a capacity above 0.
    """
    setup_cost = instance.get_constant("setup_cost")
    return {
        "setup_ratio": None
        if setup_cost is None
        else round_float_error(setup_cost / instance.periods),
        "utilization": _compute_utilization(instance) if "capacity" in instance.features else None,
    }


def _compute_utilization(instance: InstanceData) -> float | None:
    """Return the maximum over machines and resources of mean load / mean capacity."""
    named = (*(instance.machines or ()), *(instance.resources or ()))
    capacities = {
        resource.name: resource.values["capacity"]
        for resource in named
        if "capacity" in resource.values
    }

    fractions = []
    for name, load in compute_mean_loads(instance).items():
        if name in capacities:
            capacity = collapse_table(capacities[name])
        elif instance.has("capacity"):
            capacity = instance.values["capacity"]
        else:
            continue
        mean_capacity = _average_over_periods(capacity, 1, instance.periods)
        if not mean_capacity:
            return None
        fractions.append(load / mean_capacity)
    return round_float_error(max(fractions)) if fractions else None


def compute_mean_loads(instance: InstanceData) -> dict[str, float]:
    """Return each resource's mean load per period. The key "" is the instance's `capacity`.

    An item that several named machines can make is split equally among them. Identical
    machines count as one, so that adding a machine adds capacity.
    """
    shape = (instance.items, instance.periods)
    has_bill = instance.has("bill_of_materials")
    demand = compute_gross_requirements(instance) if has_bill else instance.values["demand"]

    loads = {}
    named = {resource.name for resource in instance.resources or ()}
    machines = instance.machines or ()
    if any(machine.values for machine in machines):
        named |= {machine.name for machine in machines}
    else:
        loads[""] = _average_over_periods(demand * instance.values["unit_time"], *shape)

    if named:
        plant = instance.plant
        fractions = np.ones(plant.uses.shape)
        fractions[: plant.machines] /= plant.uses[: plant.machines].sum(axis=0)
        for k, name in enumerate(plant.names):
            if name in named:
                time = demand * plant.unit_time[k] * fractions[k, :, None]
                loads[name] = _average_over_periods(time, *shape)
    return loads


def _average_over_periods(time: Any, items: int, periods: int) -> float:
    """Return the mean over periods of the sum over items, after broadcasting `time`."""
    if isinstance(time, float):
        return time * items
    # A running sum adds in the same order on every computer, so the capacities in ids are equal.
    total = np.broadcast_to(time, (items, periods)).cumsum()[-1]
    return float(total) / periods
