"""Runs one peer on MODEL.mps, and writes its best solution to MODEL.json, by column name.

Usage: python peer_solvers.py PEER MODEL.mps SECONDS

It runs in an environment of its own, since OR-Tools and highspy cannot share a process. Each peer
has one thread and otherwise its own defaults.
"""

import json
import sys
from pathlib import Path


def solve_with_scip(path, seconds):
    import pyscipopt

    model = pyscipopt.Model()
    model.readProblem(path)
    model.setParam("limits/time", seconds)
    model.optimize()
    if not model.getNSols():
        return None
    return {variable.name: model.getVal(variable) for variable in model.getVars()}


def solve_with_cp_sat(path, seconds):
    from ortools.linear_solver.python import model_builder

    model = model_builder.Model()
    model.import_from_mps_file(path)
    solver = model_builder.Solver("sat")
    solver.set_time_limit_in_seconds(seconds)
    # It has only integers, so lots go in thousandths. Its searches take turns on the one thread.
    solver.set_solver_specific_parameters(
        "num_workers:1, interleave_search:true, mip_var_scaling:1000, mip_max_bound:1e10"
    )
    if solver.solve(model).name not in ("OPTIMAL", "FEASIBLE"):
        return None
    return {variable.name: solver.value(variable) for variable in model.get_variables()}


def solve_with_local_mip(path, seconds):
    import localmip_py

    solution = Path(path).with_suffix(".sol")
    solver = localmip_py.LocalMIP()
    solver.set_model_file(path)
    solver.set_sol_path(str(solution))
    solver.set_time_limit(seconds)
    solver.run()
    if not solver.is_feasible():
        return None
    _, *lines = solution.read_text().splitlines()
    return {name: float(value) for name, value in map(str.split, lines)}


def solve_with_balans(path, seconds):
    import pyscipopt
    from alns.stop import MaxRuntime
    from balans.solver import Balans

    first = min(seconds / 3, 10)  # its default of 10 would leave nothing of a short limit
    try:
        result = Balans(stop=MaxRuntime(seconds), timelimit_first_solution=first).solve(path)
    except KeyError:  # it goes on to search from a first solution that it has not found
        return None
    if result is None:
        return None
    model = pyscipopt.Model()  # it numbers the variables as SCIP does
    model.readProblem(path)
    values = result.best_state.solution()
    return {variable.name: values[variable.getIndex()] for variable in model.getVars()}


PEERS = {
    "SCIP": solve_with_scip,
    "CP-SAT": solve_with_cp_sat,
    "Local-MIP": solve_with_local_mip,
    "Balans": solve_with_balans,
}

if __name__ == "__main__":
    peer, path, seconds = sys.argv[1:]
    values = PEERS[peer](path, float(seconds))
    Path(path).with_suffix(".json").write_text(json.dumps(values))
