"""The solvers that pip installs, as a user's method for the harness."""

import json
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import highspy
import numpy as np

from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.subproblem import Deadline
from harness.problems.kinds import create_problem
from harness.problems.problem import ModelChoice

HERE = Path(__file__).parent
PYTHON = HERE.parent / ".venv-peers" / "bin" / "python"


def solve_with_peer(instance, solver, time_limit):
    """Give a peer the model that `mip` solves, and return the best plan with the peer's integers.

    Neither reading the model nor solving for the other columns counts against the peer's time.
    """
    problem = create_problem(instance)
    formulation = problem.build_formulation(problem.traits.resolve_choice(ModelChoice()))
    values = run_peer_process(formulation.model, solver, time_limit)
    if values is None:
        return None
    with closing(MipSubproblem(formulation, "highs", {})) as subproblem:
        subproblem.fix(np.arange(len(values)), values)
        solution = subproblem.solve(Deadline()).solution
        return subproblem.build_plan(solution) if solution else None


def run_peer_process(model, solver, seconds):
    """Return the integer variables' values, or None if the peer finds no solution or hangs."""
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "model.mps")
        write_mps(model, path)
        command = [PYTHON, HERE / "peer_solvers.py", solver, path, str(seconds)]
        try:
            subprocess.run(command, check=True, capture_output=True, timeout=2 * seconds + 30)
        except subprocess.TimeoutExpired:
            return None
        values = json.loads(path.with_suffix(".json").read_text())
    if values is None:
        return None
    return np.round([values.get(f"c{column}", 0.0) for column in np.flatnonzero(model.integer)])


def write_mps(model, path):
    """Write a model that minimises, with the columns c0, c1 and so on."""
    matrix = model.matrix
    highs = highspy.Highs()
    highs.silent()
    highs.addVars(len(model.cost), model.lower, model.upper)
    columns = np.arange(len(model.cost))
    highs.changeColsCost(len(columns), columns, -model.cost if model.maximize else model.cost)
    highs.changeColsIntegrality(len(columns), columns, model.integer.astype(np.uint8))
    sides = (model.row_lower, model.row_upper)
    highs.addRows(matrix.shape[0], *sides, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    highs.writeModel(str(path))
