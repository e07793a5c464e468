"""The baseline: Relax-and-Fix as one would script it, on one thread, changing a model in place."""

import highspy

INTEGER = highspy.HighsVarType.kInteger


def build_model(periods, setup_cost, demand, capacity):
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("threads", 1)
    model.setOptionValue("mip_rel_gap", 0)
    setups, stock = [], 0
    for t in range(periods):
        production = model.addVariable(ub=capacity)
        setups.append(model.addVariable(ub=1, obj=setup_cost))
        stock, previous_stock = model.addVariable(obj=1), stock
        model.addConstr(previous_stock + production - stock == demand)
        model.addConstr(production <= demand * (periods - t) * setups[t])
    return model, setups


def run_relax_and_fix(periods, setup_cost, window_length, demand=1, capacity=highspy.kHighsInf):
    """Return the cost of Relax-and-Fix. With a window of all periods, that is the optimum."""
    model, setups = build_model(periods, setup_cost, demand, capacity)
    for first in range(0, periods, window_length):
        window = setups[first : first + window_length]
        for setup in window:
            model.changeColIntegrality(setup.index, INTEGER)
        model.run()
        cost, values = model.getObjectiveValue(), model.getSolution().col_value
        for setup in window:
            model.changeColBounds(setup.index, *[round(values[setup.index])] * 2)
    return cost
