"""`make bench-studies`: worst-case searches and tunings beside their baselines, as Markdown tables.

Arguments select functions by name.
"""

import sys
import tempfile
import time
import warnings

import numpy as np
import optuna

import harness
from harness.io.export.text_tables import format_markdown

EVALUATIONS = 60_000
# Periods, window length and overlap.
SEARCHES = [(12, 1, 0), (12, 3, 0), (12, 3, 1), (24, 1, 0), (24, 4, 0), (24, 4, 2)]
SEARCH_SEEDS = range(3)
MAX_DEMAND = 100
SETUP_COST = 100
# In units of the ratio: at first a loss of 2% is often accepted, and at last hardly any.
TEMPERATURES = (0.02, 0.0002)

BUDGET_FRACTION = 0.15  # of a grid's runs, that a tuning may use
SEEDS = range(10)
ON_DP = {
    "name": "dp",
    "instance": {
        "generator": "random",
        "periods": 48,
        "demand_variation": 0.8,
        "setup_cost": [1500, 4000],
        "seed": {"from": 1, "to": 20},
    },
    "method": {
        "window_length": {"from": 1, "to": 8},
        "overlap": {"from": 0, "to": 7},
        "ties": ["early", "late"],
        "decomposition": ["forward", "backward"],
    },
    "where": "overlap < window_length",
}
TIME_LIMITED = {
    "name": "time-limited",
    "instance": {
        "generator": "multi-item",
        "items": 8,
        "periods": 12,
        "time_between_orders": 3,
        "setup_time": 20,
        "utilization": 0.75,
        "seed": {"from": 101, "to": 120},
    },
    "method": {
        "engine": "highs",
        "time_limit": 0.5,
        "backtrack": True,
        "window_length": [1, 2, 3, 4, 6],
        "overlap": [0, 1, 2],
        "formulation": ["aggregated", "facility-location"],
        "decomposition": ["forward", "backward"],
    },
    "where": "overlap < window_length",
    "exact": False,
}


def compare_searches():
    lines = []
    for periods, window_length, overlap in SEARCHES:
        method = {"window_length": window_length, "overlap": overlap, "ties": "early"}
        line = [f"{periods}, {window_length}, {overlap}"]
        for search in (run_worst_case_search, run_annealing):
            started = time.perf_counter()
            ratios = [search(periods, method, seed) for seed in SEARCH_SEEDS]
            seconds = (time.perf_counter() - started) / len(ratios)
            line += [", ".join(f"{ratio:.4f}" for ratio in ratios), f"{seconds:.1f} s"]
        lines.append(line)
    header = ["periods, window, overlap", "harness worst-case", "time", "annealing", "its time"]
    print(format_markdown(header, lines))


def run_worst_case_search(periods, method, seed):
    vary = {"demand": {"from": 0, "to": MAX_DEMAND, "per_period": True}}
    grid = {
        "instance": {"periods": periods, "setup_cost": SETUP_COST},
        "method": method,
        "search": {"vary": vary, "evaluations": EVALUATIONS, "seed": seed},
    }
    with tempfile.TemporaryDirectory() as results:
        (found,) = harness.worst_case(grid, results=results, cluster="local", quiet=True)
    return found.ratio


def run_annealing(periods, method, seed):
    """Plain simulated annealing on `harness.solve`. A move draws or nudges one period's demand."""
    rng = np.random.default_rng(seed)
    demand = rng.integers(0, MAX_DEMAND + 1, periods)
    ratio = worst = 1.0
    for temperature in np.geomspace(*TEMPERATURES, EVALUATIONS):
        moved = demand.copy()
        period = rng.integers(periods)
        if rng.random() < 0.5:
            moved[period] = rng.integers(0, MAX_DEMAND + 1)
        else:
            moved[period] = min(max(moved[period] + rng.integers(-5, 6), 0), MAX_DEMAND)

        result = harness.solve(harness.Instance(demand=moved, setup_cost=SETUP_COST), **method)
        moved_ratio = 1 + result.gap
        if moved_ratio > ratio - rng.exponential(temperature):
            demand = moved
            ratio = moved_ratio
            worst = max(worst, ratio)
    return worst


def compare_tuners():
    """Each grid is run in full first, so that all tuners see the same costs."""
    lines = []
    for grid in (ON_DP, TIME_LIMITED):
        with tempfile.TemporaryDirectory() as results:
            harness.run(grid, results=results, cluster="local", quiet=True)
            gaps = load_gaps(grid, results)
            budget, table = int(BUDGET_FRACTION * gaps.size), gaps.to_numpy()
            tuned = [harness.tune(grid, budget, seed=s, results=results, quiet=True) for s in SEEDS]
        assert all(tuning.runs <= budget for tuning in tuned)
        means = table.mean(axis=1)
        random = [
            [select_by_random_search(table, budget, each, seed) for seed in range(1000)]
            for each in (1, 2, 4, 8, table.shape[1])
        ]
        chosen = {
            "harness tune": [
                gaps.index.get_loc(tuple(t.best[key] for key in gaps.index.names)) for t in tuned
            ],
            "Optuna": [select_by_optuna(gaps, budget, seed) for seed in SEEDS],
            "random search": min(random, key=lambda picks: means[picks].mean()),
        }
        good = np.sort(means)[int(0.05 * len(means)) - 1] + 1e-12
        scope = f"{grid['name']}: {len(table)} settings x {table.shape[1]} instances, {budget} runs"
        for name, picks in chosen.items():
            success_rate, regret = (means[picks] <= good).mean(), means[picks].mean() - means.min()
            lines.append([scope, name, f"{success_rate:.0%}", f"{regret:.3%}"])
            scope = ""
    print(
        format_markdown(
            ["grid", "chosen by", "among the best 5%", "mean gap above the best's"], lines
        )
    )


def load_gaps(grid, results):
    """Settings x instances, to each instance's best cost. A run without a plan counts as 100%."""
    axes = [key for key, values in grid["method"].items() if isinstance(values, list | dict)]
    costs = harness.load(results).pivot(index=axes, columns="instance_id", values="cost")
    return (costs / costs.min() - 1).dropna(axis=1, how="all").fillna(1.0)


def select_by_random_search(gaps, budget, instances_each, seed):
    rng = np.random.default_rng(seed)
    settings = rng.permutation(len(gaps))[: budget // instances_each]
    instances = rng.permutation(gaps.shape[1])[:instances_each]
    return settings[gaps[np.ix_(settings, instances)].mean(axis=1).argmin()]


def select_by_optuna(gaps, budget, seed):
    """Its default sampler with the Wilcoxon pruner. A run that is asked for again is free."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.filterwarnings("ignore", message=".*WilcoxonPruner")
    sampler, pruner = optuna.samplers.TPESampler(seed=seed), optuna.pruners.WilcoxonPruner()
    study, rng = optuna.create_study(sampler=sampler, pruner=pruner), np.random.default_rng(seed)
    table, used, finished = gaps.to_numpy(), set(), []
    while len(used) < budget and len(study.trials) < 300:
        trial = study.ask()
        values = tuple(suggest_value(trial, level) for level in gaps.index.levels)
        if values not in gaps.index:
            study.tell(trial, 1.0)
            continue
        setting, seen = gaps.index.get_loc(values), []
        for instance in rng.permutation(table.shape[1]).tolist():
            used.add((setting, instance))
            seen.append(table[setting, instance])
            trial.report(seen[-1], instance)
            if trial.should_prune() or len(used) >= budget:
                break
        study.tell(trial, np.mean(seen))
        finished += [setting] * (len(seen) == table.shape[1])
    return min(finished, key=lambda setting: table[setting].mean())


def suggest_value(trial, level):
    if isinstance(level[0], str):
        return trial.suggest_categorical(level.name, list(level))
    return level[trial.suggest_int(level.name, 0, len(level) - 1)]


if __name__ == "__main__":
    for part in (compare_searches, compare_tuners):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
