"""Relax-and-Fix and the exact solve on many items, against a plain highspy script, in CPU time."""

import os
import sys
import time
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean

import harness
from benchmarks import plain_multi_item
from benchmarks.measuring import Measurement
from benchmarks.quality_cases import GENERATED
from harness.methods.exact import Exact
from harness.methods.relax_and_fix.settings import RelaxAndFix
from harness.problems.lot_sizing.problem import LotSizingProblem
from harness.studies.grid.expansion import Grid

DATA = Path(os.environ.get("HARNESS_PUBLIC_DATA", "../shared/data")).resolve()
WINDOWS = ((1, 0), (3, 1), (6, 2))  # length and overlap
WINDOW_TARGET, EXACT_TARGET = (5, 0.8), (2, 0)  # for the mean speed-up, and for the lowest
SAME_COST = 1e-6  # relative

# Files by family, and the generator's items, periods, levels, utilization and seed.
TUNING = {
    "tempelmeier-derstroff": [
        "PROBA/G5044244.TMP",
        "PROBA/K0014344.TMP",
        "PROBB/SETUP1/G0144331.TMP",
    ],
    "generated": [(8, 12, 1, 0.7, 1), (15, 12, 1, 0.75, 2), (8, 10, 3, 0.6, 1), (6, 10, 1, 0.7, 4)],
    "trigeiro": ["X11117A", "F1.DAT", "G30.DAT"],
}
HOLDOUT = {
    "trigeiro": ["X11117B", "X11118A", "X11127A"],
    "tempelmeier-derstroff": [
        "PROBA/K5014444.TMP",
        "PROBA/G0047154.TMP",
        "PROBB/SETUP2/K0217341.TMP",
    ],
    "generated": [
        (12, 10, 1, 0.75, 11),
        (20, 8, 1, 0.7, 12),
        (30, 8, 1, 0.7, 13),
        (10, 8, 2, 0.6, 14),
    ],
}


def iter_instances(families):
    """Yield the name and the instance of each entry."""
    for family, entries in families.items():
        for entry in entries:
            if family == "generated":
                names = ("items", "periods", "levels", "utilization", "seed")
                keys = GENERATED | dict(zip(names, entry, strict=True))
            else:
                keys = {"file": DATA / family / entry}
            yield f"{family} {entry}", next(Grid({"instance": keys}).iter_instances())


def measure_cpu(function, *arguments):
    """Return the CPU seconds of a call, and its result."""
    started = time.process_time()
    result = function(*arguments)
    return time.process_time() - started, result


def run_method(instance, method):
    """Solve and check as a sweep does, and return the cost, which is None at a dead end."""
    problem = LotSizingProblem(instance)
    outcome = method.resolve_defaults(problem.traits, lambda: "highs").solve(problem)
    if outcome.status not in ("ok", "dead_end"):
        raise RuntimeError(f"{method.name} ended with the status {outcome.status}")
    return outcome.plan and problem.check_plan(outcome.plan)


def iter_times(instance):
    """Yield each job's description and target, the script's seconds and the harness's."""
    for length, overlap in WINDOWS:
        baseline, _ = measure_cpu(plain_multi_item.solve_windows, instance, length, overlap)
        method = RelaxAndFix(name="relax-and-fix", window_length=length, overlap=overlap)
        seconds, _ = measure_cpu(run_method, instance, method)
        yield f"Relax-and-Fix, window {length}, overlap {overlap}", WINDOW_TARGET, baseline, seconds

    baseline, (expected,) = measure_cpu(plain_multi_item.solve_windows, instance, instance.periods)
    seconds, optimum = measure_cpu(run_method, instance, Exact())
    if abs(optimum - expected) > SAME_COST * expected:
        raise RuntimeError(f"the exact solve gives {optimum}, and the script {expected}")
    yield "exact solve", EXACT_TARGET, baseline, seconds


def time_multi_item():
    """Yield each job's geometric mean speed-up. Each instance's times go to stderr."""
    if not DATA.is_dir():
        yield Measurement("many items on HiGHS", f"skipped: {DATA} is missing", "", "", None)
        return
    warm_up = harness.Instance(demand=[[1, 2], [2, 1]], setup_cost=1, holding_cost=1, capacity=4)
    list(iter_times(warm_up))  # so that no import is timed

    ratios = defaultdict(lambda: ([], []))
    for half, families in enumerate((HOLDOUT, TUNING)):
        for name, instance in iter_instances(families):
            for job, target, baseline, seconds in iter_times(instance):
                ratios[job, target][half].append(baseline / seconds)
                print(f"{name}, {job}: {seconds:.2f} s against {baseline:.2f} s", file=sys.stderr)

    for (job, (target, lowest_target)), (holdout, tuning) in ratios.items():
        mean, lowest = geometric_mean(tuning + holdout), min(tuning + holdout)
        yield Measurement(
            f"{job}, on {len(tuning + holdout)} multi-item instances",
            f"holdout half {geometric_mean(holdout):.2g}x, lowest {lowest:.2g}x",
            f"{mean:.2g}x",
            f"{target}x, and none below {lowest_target}x" if lowest_target else f"{target}x",
            mean >= target and lowest >= lowest_target,
        )
