"""An instance builder and a method, as grids/own-code.yaml names them."""

import harness


def ramp(periods, growth=0.0):
    demand = [round(100 * (1 + growth) ** t) for t in range(periods)]
    return harness.Instance(demand=demand, setup_cost=500)


def every_few_periods(instance, interval=3):
    """Return what is made in each period. The harness checks the plan and costs it."""
    demand = instance.demand[0]
    production = [0.0] * instance.periods
    for t in range(0, instance.periods, interval):
        production[t] = demand[t : t + interval].sum()
    return production
