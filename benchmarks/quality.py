"""`make bench-quality`: `auto` beside `mip` and the peers, with one thread, as Markdown tables.

Usage: python -m benchmarks.quality DATA_DIRECTORY [RESULTS] [WORKERS]

Given a directory for the results, a second call resumes the first.
"""

import math
import sys
import tempfile
from pathlib import Path

import pandas as pd

import harness
from benchmarks.measuring import HARNESS, measure_process
from benchmarks.peer_solvers import PEERS
from benchmarks.quality_cases import TUNING_HALF, iter_generated_cases, iter_public_cases
from harness.io.export.text_tables import format_markdown

METHODS = ("auto", "mip", *PEERS)
HEADER = ["seconds", "target", "met", *METHODS, "first plan"]
SAME_COST = 1e-9  # relative


def build_grid(case, method):
    if method in PEERS:
        keys = {"name": f"{Path(__file__).with_name('peers.py')}:solve_with_peer", "solver": method}
    else:
        keys = {"name": method, "engine": "highs", "trace": method == "auto"}
    seconds = (method == "mip" and case.mip_seconds) or case.seconds
    return {
        "name": f"{case.name}: {method}",
        "instance": case.instance,
        "method": keys | {"time_limit": seconds},
        "exact": False,
    }


def list_methods(case):
    return METHODS if case.has_peers else METHODS[:2]


def load_runs(case, method, results):
    name = build_grid(case, method)["name"]
    runs = harness.load(results, grid=name, latest=True)
    return runs.set_index(runs["instance"].fillna(""))  # a generated instance has no name


def iter_table_rows(case, results):
    """Yield the case's line, and one for each half of its files. No plan is an infinite gap."""
    auto = load_runs(case, "auto", results)
    costs = {method: load_runs(case, method, results)["cost"] for method in list_methods(case)}
    costs = pd.DataFrame(costs).astype(float).fillna(math.inf)
    if "generator" in case.instance:
        reference = auto["plan"].map(lambda plan: plan["bound"])
    elif case.published:
        path, column = case.published
        reference = pd.read_csv(path, index_col="instance")[column][costs.index]
    else:
        reference = costs.min(axis=1)
    gaps = costs.div(reference, axis=0) - 1
    first_plan = auto["trace"].map(lambda steps: steps[0]["seconds"] if len(steps) else math.inf)

    is_tuned = gaps.index.isin(TUNING_HALF)
    parts = {case.name: gaps}
    if is_tuned.any() and not is_tuned.all():
        parts |= {"tuning half": gaps[is_tuned], "held out": gaps[~is_tuned]}
    for name, part in parts.items():
        target = part["mip"].mean() if case.target is None else case.target
        yield [
            f"{name} ({len(part)})" if len(gaps) > 1 else name,
            f"{case.seconds} (mip {case.mip_seconds})" if case.mip_seconds else str(case.seconds),
            "mip's" if case.target is None else f"{100 * case.target:g}%",
            "yes" if part["auto"].mean() <= target + SAME_COST else "NO",
            *(format_mean_gap(part[method]) if method in part else "" for method in METHODS),
            f"{first_plan[part.index].max():.1f} s",
        ]


def format_mean_gap(gaps):
    unsolved_count = int((gaps == math.inf).sum())
    if unsolved_count:
        return "no plan" + f" on {unsolved_count}" * (len(gaps) > 1)
    if gaps.mean() >= 1:
        return f"{gaps.mean():,.0%}"
    return f"{100 * gaps.mean():.{2 if abs(gaps.mean()) < 1e-3 else 3}g}%"


def measure_peak_megabytes(case):
    keys = case.instance | build_grid(case, "auto")["method"] | {"exact": False}
    return measure_process(
        [*HARNESS, "solve", *(f"--set={k}={v}" for k, v in keys.items())]
    ).megabytes


def main(data, results=None, workers=None):
    tables = {
        "plant": list(iter_generated_cases()),
        "files": list(iter_public_cases(Path(data).resolve())),
    }
    cases = [case for table in tables.values() for case in table]
    with tempfile.TemporaryDirectory() as temporary_directory:
        results = results or temporary_directory
        grids = [build_grid(case, method) for case in cases for method in list_methods(case)]
        harness.run(*grids, results=results, cluster="local", workers=workers and int(workers))
        for title, table in tables.items():
            lines = [line for case in table for line in iter_table_rows(case, results)]
            print(format_markdown([title, *HEADER], lines), end="\n\n")
        overruns = harness.query(
            "SELECT method, max(seconds - time_limit), max(seconds / time_limit - 1) FROM latest "
            "WHERE method IN ('auto', 'mip') GROUP BY 1",
            results,
        )

    for method, seconds, fraction in overruns.itertuples(index=False):
        print(f"{method} overran its limit by {seconds:.1f} s and by {fraction:.0%} at most")
    largest = max(tables["plant"], key=lambda case: case.instance["items"])
    megabytes = measure_peak_megabytes(largest)
    print(f"auto's peak memory on {largest.name}: {megabytes:.0f} MB (target 1 GB)")


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
