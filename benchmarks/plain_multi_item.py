"""The baseline for several items: a script of the aggregated model with the tight big-M.

It covers setup times, several resources and a bill of materials. HiGHS has its default options,
one thread and a gap of 0, and one model is changed in place.
"""

import highspy
import numpy as np


def build_model(instance):
    """Return the model, and the column of each setup variable as items x periods."""
    plant = instance.plant
    items, periods = instance.demand.shape
    bill = instance.bill_of_materials
    links = bill.list_links() if bill else []
    total_demand = bill.explode_demand(instance.demand) if bill else instance.demand
    remaining_demand = total_demand[:, ::-1].cumsum(axis=1)[:, ::-1]
    big_m = np.minimum(remaining_demand, plant.production_limit)

    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("threads", 1)
    model.setOptionValue("mip_rel_gap", 0)
    x, y, stock = {}, {}, {}
    for i, t in np.ndindex(items, periods):
        x[i, t] = model.addVariable(obj=plant.unit_cost[0, i, t])
        y[i, t] = model.addVariable(ub=1, obj=plant.setup_cost[0, i, t])
        stock[i, t] = model.addVariable(obj=instance.holding_cost[i, t])
    for i, t in np.ndindex(items, periods):
        used = sum(amount * x[parent, t] for parent, component, amount in links if component == i)
        inflow = stock.get((i, t - 1), 0) + x[i, t]
        model.addConstr(inflow - used - stock[i, t] == instance.demand[i, t])
        model.addConstr(x[i, t] <= big_m[i, t] * y[i, t])
    for k in plant.limited:
        for t in range(periods):
            load = model.qsum(
                plant.unit_time[k, i, t] * x[i, t] + plant.setup_time[k, i, t] * y[i, t]
                for i in range(items)
            )
            model.addConstr(load <= plant.capacity[k, t])
    return model, np.reshape([setup.index for setup in y.values()], (items, periods))


def solve_windows(instance, window_length, overlap=0, given_setups=None):
    """Run Relax-and-Fix, and return the objective of each window up to the first infeasible one.

    With `given_setups`, items x periods, those are fixed instead of each window's own solution.
    """
    model, setups = build_model(instance)
    step = window_length - overlap
    objectives = []
    for first in range(0, max(instance.periods - overlap, 1), step):
        for column in setups[:, first : first + window_length].flat:
            model.changeColIntegrality(column, highspy.HighsVarType.kInteger)
        model.run()
        if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            break
        objectives.append(model.getObjectiveValue())
        values = given_setups
        if values is None:
            values = np.round(model.getSolution().col_value)[setups]
        fixed = np.s_[:, first : first + step]
        for column, value in zip(setups[fixed].flat, values[fixed].flat, strict=True):
            model.changeColBounds(column, value, value)
    return objectives
