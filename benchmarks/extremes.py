"""A search for wrong results on tiny instances with extreme values, against an exact brute force.

python -m benchmarks.extremes [FIRST_SEED] [INSTANCE_COUNT]
"""

import contextlib
import io
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import harness
from tests.extreme_plants import generate_extreme
from tests.extreme_solves import (
    CORRECT,
    SOLVERS,
    WRONG,
    classify_bound,
    classify_result,
    iter_exact_settings,
    write_lp_file,
)
from tests.plant_brute_force import BruteForceSolver

SECONDS = 3  # for each solve
BIG_MS = (2e5, 1e6, 1e7, 1e9, 1e12)


def check_seed(seed):
    """Solve a seed's instance with every exact method, and return (kind, settings, verdict)s."""
    keys = generate_extreme(seed)
    optimum, instance = BruteForceSolver(keys).compute_optimum(), harness.Instance(**keys)
    trials = [("instance", "exact: bound", partial(classify_bound, instance, optimum))]
    for settings in iter_exact_settings(instance, seed):
        limited = settings | {"time_limit": SECONDS}
        trials.append(("instance", settings, partial(classify_result, instance, limited, optimum)))
    if model := read_as_user_model(keys, BIG_MS[seed % len(BIG_MS)]):
        for name, engine in product(("mip", "auto"), SOLVERS):
            settings = {"name": name, "engine": engine, "time_limit": SECONDS}
            trials.append(
                ("user model", settings, partial(classify_result, model, settings, optimum))
            )
    return [(kind, how, run_trial(trial)) for kind, how, trial in trials]


def read_as_user_model(keys, big_m):
    """Return the instance as a model file's MIP, or None if it cannot be written or read so."""
    quiet = contextlib.redirect_stderr(io.StringIO())
    with tempfile.TemporaryDirectory() as directory, quiet, contextlib.suppress(harness.InputError):
        path = write_lp_file(keys, big_m, Path(directory, "plant.lp"))
        return path and harness.read(path)


def run_trial(trial):
    try:
        return trial()
    except harness.HarnessError:
        return "error"


def main(first_seed=200_000, instance_count=2_000):
    seeds, counts = range(first_seed, first_seed + instance_count), Counter()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for seed, found in zip(seeds, pool.map(check_seed, seeds, chunksize=8), strict=True):
            counts.update((kind, outcome) for kind, _, outcome in found)
            for kind, how, outcome in found:
                if outcome == WRONG or (outcome != CORRECT and kind == "instance"):
                    print(f"seed {seed}, {kind}, {how}: {outcome}", file=sys.stderr)
    for (kind, outcome), count in sorted(counts.items()):
        print(f"{kind}: {count:,} solves {outcome}")
    wrong = sum(count for (_, outcome), count in counts.items() if outcome == WRONG)
    print(f"{wrong} wrong answers on {instance_count:,} instances")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
