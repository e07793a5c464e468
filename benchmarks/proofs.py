"""Which formulation proves optima soonest: HiGHS, one thread, 30 s.

Usage: python -m benchmarks.proofs DATA_DIRECTORY [RESULTS]
"""

import sys
from pathlib import Path

import harness
from harness.io.export.text_tables import format_markdown
from harness.problems.lot_sizing.formulations.choice import FORMULATIONS
from harness.reports.measures import compute_shifted_geomean

SEEDS = {"seed": [1, 2, 3]}
ONE_ITEM = {"generator": "random", "periods": 60, "setup_cost": 800, **SEEDS}


def main(directory, results="results"):
    files = [Path(directory, f"{name}.DAT") for name in ("F1", "F2", "G30", "G53", "G57")]
    generated = {"generator": "multi-item", "items": 8, "periods": 12, "time_between_orders": 3}
    grid = {
        "name": "proofs",
        "instance": [
            {"label": "Trigeiro", "file": files},
            {"label": "generated items", **generated, **SEEDS},
            {"label": "one item", **ONE_ITEM},
            {"label": "one item, capacity", **ONE_ITEM, "utilization": 0.35},
        ],
        "method": {"name": "mip", "engine": "highs", "time_limit": 30, "big_m": "tight"},
        "exact": False,
    }
    harness.run(grid, results=results, overrides={"formulation": list(FORMULATIONS)})
    runs = harness.load(results, grid="proofs", latest=True)
    times = runs.pivot_table(
        "seconds", "formulation", "instance", lambda s: compute_shifted_geomean(s.to_numpy())
    )
    times["unproved"] = (runs["status"] != "ok").groupby(runs["formulation"]).sum()
    print(format_markdown(["formulation", *times], times.round(2).itertuples()))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
