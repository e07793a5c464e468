"""The `dp` engine in this process, including the creation of instances and the plan check."""

import random
import sys
from functools import partial
from itertools import pairwise

import numpy as np

import harness
from benchmarks import plain_highs
from benchmarks.measuring import (
    Measurement,
    compute_speedup,
    format_duration,
    measure_process,
    measure_seconds,
)

HORIZONS = (10**4, 10**5, 10**6)
FIGURE_8 = [(c, d, n) for c in range(1, 11) for d in range(1, c + 1) for n in range(1, 11)]


def time_figure_6():
    def run_on_dp():
        for setup_cost in range(1, 201):
            instance = harness.Instance(periods=50, demand=1, setup_cost=setup_cost)
            harness.solve(instance, window_length=1)
            harness.solve(instance, window_length=2)

    sample = range(5, 201, 10)
    baseline_seconds = measure_seconds(
        lambda: [plain_highs.run_relax_and_fix(50, f, n) for f in sample for n in (1, 2, 50)]
    )
    description = "Figure 6 on dp, per value of f"
    yield compute_speedup(
        description, measure_seconds(run_on_dp, 20) / 200, baseline_seconds / len(sample), 10_000
    )


def draw_varying_data(periods):
    d, f, h, c = np.random.default_rng(0).uniform(0, [[100], [900], [2], [5]], (4, periods))
    return {"demand": d, "setup_cost": f, "holding_cost": h, "unit_cost": c}


def compute_optimum(data):
    return harness.solve(harness.Instance(**data), name="wagner-whitin", exact=False).cost


def time_exact_solve():
    from stockpyl.wagner_whitin import wagner_whitin

    data = {"demand": draw_varying_data(600)["demand"], "setup_cost": 500}
    baseline_costs = []
    baseline_seconds = measure_seconds(
        lambda: baseline_costs.append(wagner_whitin(600, 1, 500, data["demand"].tolist())[1])
    )
    assert np.isclose(baseline_costs[0], compute_optimum(data))
    yield compute_speedup(
        "exact solve, T = 600, against stockpyl",
        measure_seconds(lambda: compute_optimum(data), 200),
        baseline_seconds,
        10_000,
    )
    times = [
        measure_seconds(partial(compute_optimum, draw_varying_data(periods)), 9)
        for periods in HORIZONS
    ]
    scaled = [
        time / (periods * np.log2(periods)) for time, periods in zip(times, HORIZONS, strict=True)
    ]
    spread = max(scaled) / min(scaled)
    yield Measurement(
        "exact solve with varying costs, T = 10^4, 10^5, 10^6",
        ", ".join(map(format_duration, times)),
        f"time / (T log T) within {spread:.1f}x",
        "O(T log T): within 2x",
        spread <= 2,
    )


def time_figure_8():
    def run_on_dp():
        for capacity, demand, length in FIGURE_8:
            instance = harness.Instance(periods=50, setup_cost=50, demand=demand, capacity=capacity)
            harness.solve(instance, window_length=length, ties="late", exact=False)

    sample = random.Random(0).sample(FIGURE_8, 55)
    baseline_seconds = measure_seconds(
        lambda: [plain_highs.run_relax_and_fix(50, 50, n, d, c) for c, d, n in sample]
    )
    yield compute_speedup(
        "Figure 8's 550 runs on dp", measure_seconds(run_on_dp, 5), 10 * baseline_seconds, 500
    )


def run_long_horizon(periods):
    instance = harness.Instance(periods=periods, demand=1, setup_cost=periods)
    return harness.solve(instance, window_length=10, exact=False)


def time_long_horizons():
    times = [measure_seconds(partial(run_long_horizon, periods), 9) for periods in HORIZONS]
    steps = [later / earlier for earlier, later in pairwise(times)]
    yield Measurement(
        "Relax-and-Fix, window 10, f = T = 10^4, 10^5, 10^6",
        ", ".join(map(format_duration, times)),
        " and ".join(f"{step:.1f}x" for step in steps),
        "at most 13x each",
        max(steps) <= 13,
    )
    peak = measure_process(
        [
            sys.executable,
            "-c",
            "from benchmarks.engine import run_long_horizon; run_long_horizon(10**6)",
        ]
    ).megabytes
    yield Measurement("its memory at T = 10^6", f"{peak:.0f} MB", "", "under 1 GB", peak < 1000)
