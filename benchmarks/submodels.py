"""Whether a peer would solve `auto`'s sub-MIPs better than HiGHS does.

Usage: python -m benchmarks.submodels DATA_DIRECTORY

Each solver gets the same sub-MIPs, without a start, for the time that `auto` gives them. Balans
is left out, since it is itself a search by SCIP's sub-MIPs.
"""

import math
import sys
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import numpy as np

import harness
from benchmarks.peers import run_peer_process
from benchmarks.quality_cases import GENERATED, LINES, PLANTS
from harness.io.export.text_tables import format_markdown
from harness.methods.lns.search import LargeNeighbourhoodSearch
from harness.mip.incremental_subproblem import MipSubproblem
from harness.mip.solvers.highs import Highs
from harness.mip.subproblem import Deadline
from harness.studies.grid.expansion import Grid

SOLVERS = ("HiGHS", "SCIP", "CP-SAT", "Local-MIP")
SUBMODELS = 8
SECONDS = 0.5
SAME_COST = 1e-6  # relative


def collect_submodels(keys):
    """Return the last sub-MIPs of a run of `auto`, when they have found their sizes."""
    instance = next(Grid({"instance": keys}).iter_instances())
    solve = LargeNeighbourhoodSearch.solve_submodel
    with patch.object(
        LargeNeighbourhoodSearch, "solve_submodel", autospec=True, side_effect=solve
    ) as spy:
        harness.solve(instance, name="auto", engine="highs", time_limit=10, exact=False)
    return [call.args[1] for call in spy.call_args_list[-SUBMODELS:]]


def solve_submodel_with(solver, submodel):
    variables = np.arange(submodel.model.integer.sum())
    with closing(MipSubproblem(submodel, "highs", Highs.quick_options)) as problem:
        if solver == "HiGHS":
            problem.make_integer(variables)
            solution = problem.solve(Deadline(SECONDS)).solution
        elif (values := run_peer_process(submodel.model, solver, SECONDS)) is not None:
            problem.fix(variables, values)
            solution = problem.solve(Deadline()).solution
        else:
            solution = None
    return solution.objective if solution else math.inf


def main(directory):
    data = Path(directory).resolve()
    cases = {
        "lines P1": LINES | {"file": data / "lines/P1.txt"},
        "AAA00_12_2_10": PLANTS | {"file": data / "multi-plant/AAA00_12_2_10.dat"},
        "Trigeiro G69": {"file": data / "trigeiro/G69.DAT"},
        "60 x 16, 3 levels": GENERATED | {"items": 60, "periods": 16, "levels": 3, "seed": 1},
    }
    lines = []
    for name, keys in cases.items():
        submodels = collect_submodels(keys)
        costs = np.array(
            [[solve_submodel_with(solver, each) for solver in SOLVERS] for each in submodels]
        )
        min_costs = costs.min(axis=1, keepdims=True)
        is_best = np.isfinite(costs) & (costs <= min_costs + SAME_COST * np.abs(min_costs))
        lines.append([name, *(f"{count} of {len(costs)}" for count in is_best.sum(axis=0))])
    print(format_markdown(["best solutions on the sub-MIPs of", *SOLVERS], lines))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
