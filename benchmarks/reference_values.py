"""Computes results/reference-values.csv on a clone of the public benchmark library.

Usage: python -m benchmarks.reference_values LIBRARY [RESULTS]

The runs are stored in RESULTS, so the same command resumes. It also prints how `auto` compares with
`mip` and with the catalogue in each class. docs/library.md describes the method.
"""

import sys
from pathlib import Path
from typing import Any

import pandas as pd

import harness
from harness.io.benchmarks.catalogue import read_catalogue

OUTPUT_PATH = Path(__file__).parent.parent / "results" / "reference-values.csv"
COMPLETE_FAMILIES = ["CATTRYSSE1990", "DJ2000"]
SAMPLE_SIZE = 5  # of each other class, as in grids/library.yaml
MIP_SAMPLE_SIZE = 1
DECIMALS = 3
CATALOGUE_TOLERANCE = 1e-6  # its values have single precision


def build_grids(library: Path) -> list[dict[str, Any]]:
    """Return a grid for `mip` and one for `auto`, on the clone at `library`."""

    def build_grid(method: str, time_limit: int, *selections: dict[str, Any]) -> dict[str, Any]:
        return {
            "name": f"reference-{method}",
            "instance": [{"library": str(library), **selection} for selection in selections],
            "method": {"name": method, "engine": "highs", "time_limit": time_limit},
            "exact": False,
        }

    return [
        build_grid("mip", 60, {"sample": MIP_SAMPLE_SIZE}, {"class": "Phase1"}),
        build_grid("auto", 10, {"sample": SAMPLE_SIZE}, {"family": COMPLETE_FAMILIES}),
    ]


def compute_reference_values(runs: pd.DataFrame) -> pd.DataFrame:
    """Return each instance's least cost and greatest bound in any run."""
    best = runs.groupby("instance").agg({"cost": "min", "bound": "max"})
    best["bound"] = best["bound"].clip(upper=best["cost"])  # it may exceed it by rounding error
    return best.add_prefix("reference ")


def compare_by_class(runs: pd.DataFrame, catalogue_costs: dict[str, float]) -> pd.DataFrame:
    """Return the counts of plans in each class, and the mean gaps of `auto` in percent."""
    costs = runs.pivot(index=["family", "class", "instance"], columns="method", values="cost")
    names = costs.index.get_level_values("instance").to_series(index=costs.index)
    auto, mip, catalogue = costs["auto"], costs["mip"], names.map(catalogue_costs)
    bound = names.map(compute_reference_values(runs)["reference bound"])
    counts = {
        "instances": names.notna(),
        "auto plans": auto.notna(),
        "mip runs": names.isin(runs.loc[runs["method"] == "mip", "instance"]),
        "mip plans": mip.notna(),
        "catalogued": catalogue.notna(),
        "auto <= catalogue": auto <= catalogue * (1 + CATALOGUE_TOLERANCE),
        "mip <= catalogue": mip <= catalogue * (1 + CATALOGUE_TOLERANCE),
    }
    gaps = {
        "to mip": 100 * (auto / mip - 1),
        "to catalogue": 100 * (auto / catalogue - 1),
        "unproved": 100 * (1 - bound / auto),  # of the cost, since a bound may be 0
    }
    keys = ["family", "class"]
    return pd.DataFrame(counts).groupby(keys).sum().join(pd.DataFrame(gaps).groupby(keys).mean())


def main(library: str, results: str = "results") -> None:
    clone = Path(library).absolute()
    summaries = harness.run(*build_grids(clone), results=results, workers=1)
    if any(summary.failed for summary in summaries):
        sys.exit(f"Some runs failed, so {OUTPUT_PATH} is unchanged.")

    runs = harness.query(
        "SELECT family, class, instance, method, cost, plan.bound AS bound FROM latest "
        "WHERE grid IN ('reference-mip', 'reference-auto')",
        results=results,
    )
    compute_reference_values(runs).to_csv(OUTPUT_PATH, float_format=f"%.{DECIMALS}f")
    catalogue_costs = {
        entry.label: entry.values["cost"] for entry in read_catalogue(clone) if entry.values
    }
    print(compare_by_class(runs, catalogue_costs).to_string(float_format="%.3f", na_rep=""))


if __name__ == "__main__":
    main(*sys.argv[1:])
