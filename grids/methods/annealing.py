"""An example of a Python function as a method: simulated annealing over one item's setups."""

import numpy as np

import harness


def build_lots(demand, setups):
    """Return the lots that cover the demand from each setup to the next."""
    lots = np.zeros_like(demand)
    lots[setups] = np.add.reduceat(demand, np.flatnonzero(setups))
    return lots


def anneal(instance, on_incumbent, random_seed=0, moves=2000):
    """Flip one setup at a time, and report each plan that is the best so far."""
    rng = np.random.default_rng(random_seed)
    (demand,) = instance.demand
    setups = np.ones(instance.periods, dtype=bool)
    cost = best_cost = np.inf
    improvements = 0
    for temperature in np.geomspace(0.3, 0.01, moves) * instance.setup_cost.mean():
        candidate = setups.copy()
        candidate[rng.integers(1, instance.periods)] ^= True  # the first setup stays
        lots = build_lots(demand, candidate)
        stock = np.cumsum(lots - demand)
        candidate_cost = instance.setup_cost[0] @ (lots > 0) + instance.holding_cost[0] @ stock
        if candidate_cost < cost + rng.exponential(temperature):
            setups, cost = candidate, candidate_cost
        if candidate_cost < best_cost:
            best_lots, best_cost = lots, candidate_cost
            improvements += 1
            on_incumbent(lots)
    return harness.MethodResult(best_lots, iterations=moves, metrics={"improvements": improvements})
