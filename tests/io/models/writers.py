"""A random small MIP, built in each modelling library and saved by that library's writer.

Each `write_*` function returns the in-memory model, and the expected optimum of each file. The
solvers bundled with OR-Tools and python-mip conflict with highspy, so this file also runs as a
script.
"""

import json
import random
import sys
from itertools import product
from math import inf


def draw_model(seed):
    """Return a MIP small enough to enumerate. Rows bound each variable, so it may be free."""
    rng = random.Random(seed)
    kinds = ["I", *rng.choices("IIBC", k=3)]
    bounds = [(0, inf), (-2, 2), (1, 1), (-inf, inf), (-inf, -1), (0, 2), (-1, inf), (0, 0)]
    variables = [(kind, *((0, 1) if kind == "B" else rng.choice(bounds))) for kind in kinds]
    point = [max(min(rng.randint(-2, 2), upper), lower) for _, lower, upper in variables]
    rows = [([int(j == k) for k in range(4)], -3, 3) for j in range(4)]
    for _ in range(3):
        # Only the integer variables are linked, so a continuous one has an integral optimum.
        terms = [1, *(rng.choice([0, 2, -1.5]) * (kind != "C") for kind in kinds[1:])]
        activity = sum(a * x for a, x in zip(terms, point, strict=True))
        rows.append(
            (
                terms,
                *rng.choice(
                    [
                        (activity - 1, activity + 2),
                        (-inf, activity + 1),
                        (activity - 1, inf),
                        (activity, activity),
                    ]
                ),
            )
        )
    return {
        "variables": [*variables, (rng.choice("BC"), 0, 1)],  # the last is in no row
        "rows": rows,
        "cost": [rng.choice([1, -2, 3.5]), *rng.choices([0, 1, -2, 3.5], k=3)],
        "constant": rng.choice([0, 7, -2.5]),
        "maximize": rng.random() < 0.5,
    }


def enumerate_optimum(spec):
    ranges = [range(max(lower, -3), min(upper, 3) + 1) for _, lower, upper in spec["variables"][:4]]
    values = (
        compute_sum(spec["cost"], x) + spec["constant"]
        for x in product(*ranges)
        if all(lower <= compute_sum(terms, x) <= upper for terms, lower, upper in spec["rows"])
    )
    return max(values) if spec["maximize"] else min(values)


def compute_sum(terms, x):
    first, *others = (a * v for a, v in zip(terms, x, strict=False) if a)
    return sum(others, first)


def iter_one_sided_rows(spec, x):
    for terms, lower, upper in spec["rows"]:
        if lower == upper:
            yield compute_sum(terms, x) == lower
        else:
            yield from [compute_sum(terms, x) >= lower] if lower > -inf else []
            yield from [compute_sum(terms, x) <= upper] if upper < inf else []


def to_optional_bound(limit):
    return None if abs(limit) == inf else limit


def map_file_names(stem, value):
    return {f"{stem}.lp": value, f"{stem}.mps": value}


def write_gurobipy(spec, stem):
    import gurobipy as gp

    model = gp.Model(env=gp.Env(params={"OutputFlag": 0}))
    names = ["x[a-b,1]", "y-2", "st", "e1", "unused"]
    x = [
        model.addVar(lo, up, 0, kind, n)
        for (kind, lo, up), n in zip(spec["variables"], names, strict=True)
    ]
    for terms, lower, upper in spec["rows"]:
        model.addRange(compute_sum(terms, x), lower, upper)
    model.setObjective(
        compute_sum(spec["cost"], x) + spec["constant"], -1 if spec["maximize"] else 1
    )
    for name in map_file_names(stem, None):
        model.write(name)
    return model, map_file_names(stem, enumerate_optimum(spec))


def write_highspy(spec, stem):
    import highspy

    model = highspy.Highs()
    model.silent()
    for j, (kind, lower, upper) in enumerate(spec["variables"]):
        model.addCol([*spec["cost"], 0][j], lower, upper, 0, [], [])
        model.changeColIntegrality(j, highspy.HighsVarType(int(kind != "C")))
    for terms, lower, upper in spec["rows"]:
        model.addRow(lower, upper, 4, [0, 1, 2, 3], terms)
    model.changeObjectiveOffset(spec["constant"])
    model.changeObjectiveSense(highspy.ObjSense(-1 if spec["maximize"] else 1))
    for name in map_file_names(stem, None):
        model.writeModel(name)
    return None, map_file_names(stem, enumerate_optimum(spec))


def write_pyomo(spec, stem):
    import pyomo.environ as pyo

    model, domains = pyo.ConcreteModel(), {"I": pyo.Integers, "B": pyo.Binary, "C": pyo.Reals}
    model.x, model.rows = pyo.Var(range(5)), pyo.ConstraintList()
    for v, (kind, lower, upper) in zip(model.x.values(), spec["variables"], strict=True):
        v.domain, v.bounds = domains[kind], (to_optional_bound(lower), to_optional_bound(upper))
    if spec["variables"][1][1:] == (1, 1):
        model.x[1].fix(1)
    for terms, lower, upper in spec["rows"]:
        model.rows.add(
            (
                to_optional_bound(lower),
                compute_sum(terms, model.x.values()) + 0,
                to_optional_bound(upper),
            )
        )
    objective = compute_sum(spec["cost"], model.x.values()) + spec["constant"]
    model.goal = pyo.Objective(expr=objective, sense=-1 if spec["maximize"] else 1)
    for name in map_file_names(stem, None):
        model.write(name, io_options={"symbolic_solver_labels": spec["constant"] > 0})
    return model, map_file_names(stem, enumerate_optimum(spec))


def add_pulp_variable(model, *description):
    import pulp

    return getattr(model, "add_variable", pulp.LpVariable)(*description)  # the latter is PuLP 3's


def write_pulp(spec, stem):
    import pulp

    model = pulp.LpProblem("random", -1 if spec["maximize"] else 1)
    x = [
        add_pulp_variable(
            model,
            f"x_{j}",
            to_optional_bound(lo),
            to_optional_bound(up),
            "Continuous" if kind == "C" else "Integer",
        )
        for j, (kind, lo, up) in enumerate(spec["variables"])
    ]
    model += compute_sum(spec["cost"], x) + spec["constant"]
    for row in iter_one_sided_rows(spec, x):
        model += row
    model.writeLP(f"{stem}.lp")
    model.writeMPS(f"{stem}.mps")
    # PuLP writes no constant.
    return model, map_file_names(stem, enumerate_optimum(spec) - spec["constant"])


def write_linopy(spec, stem):
    from pathlib import Path

    import linopy

    model = linopy.Model()
    x = [
        model.add_variables(binary=True)
        if kind == "B"
        else model.add_variables(lo, up, integer=kind == "I")
        for kind, lo, up in spec["variables"]
    ]
    for row in iter_one_sided_rows(spec, x):
        model.add_constraints(row)
    model.add_objective(compute_sum(spec["cost"], x), sense="max" if spec["maximize"] else "min")
    for name in map_file_names(stem, None):
        model.to_file(Path(name), progress=False)
    # linopy takes no constant.
    return None, map_file_names(stem, enumerate_optimum(spec) - spec["constant"])


def write_mip(spec, stem):
    import mip

    model = mip.Model(solver_name="CBC")
    x = [
        model.add_var(f"x{j}", lo, up, 0, kind)
        for j, (kind, lo, up) in enumerate(spec["variables"])
    ]
    for row in iter_one_sided_rows(spec, x):
        model += row
    model.objective = (mip.maximize if spec["maximize"] else mip.minimize)(
        compute_sum(spec["cost"], x)
    )
    for name in map_file_names(stem, None):
        model.write(name)
    # Its LP files minimise the negative of a profit, and its MPS files need `sense`.
    best = enumerate_optimum(spec) - spec["constant"]
    return None, {f"{stem}.lp": -best if spec["maximize"] else best, f"{stem}.mps.mps.gz": best}


def write_ortools(spec, stem):
    from pathlib import Path

    from ortools.linear_solver.python import pywraplp

    model = pywraplp.Solver.CreateSolver("SCIP")
    x = [
        model.Var(lo, up, kind != "C", f"x[{j}]")
        for j, (kind, lo, up) in enumerate(spec["variables"])
    ]
    for terms, lower, upper in spec["rows"]:
        model.Add(pywraplp.LinearConstraint(compute_sum(terms, x), lower, upper))
    (model.Maximize if spec["maximize"] else model.Minimize)(
        compute_sum(spec["cost"], x) + spec["constant"]
    )
    Path(f"{stem}.lp").write_text(model.ExportModelAsLpFormat(False))
    Path(f"{stem}.mps").write_text(model.ExportModelAsMpsFormat(False, False))
    return None, map_file_names(stem, enumerate_optimum(spec))


if __name__ == "__main__":
    writer = globals()[f"write_{sys.argv[1]}"]
    expected = [writer(draw_model(seed), f"model{seed}")[1] for seed in range(int(sys.argv[2]))]
    with open("expected.json", "w") as file:  # noqa: PTH123
        json.dump(expected, file)
