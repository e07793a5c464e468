"""`make bench-planners`: `auto` with safety stocks, receipts and minimum lots."""

from itertools import accumulate

import numpy as np

import harness
from benchmarks.quality_cases import GENERATED
from harness.api.reading import build_grid
from harness.io.export.text_tables import format_markdown
from harness.problems.lot_sizing.data.quantities import compute_net_demand

SECONDS = 5  # in which the basic instance sets the gap to reach


def generate_keys(items, periods):
    keys = GENERATED | {"items": items, "periods": periods, "utilization": 0.85}
    instance = next(build_grid({"instance": keys}, ()).iter_instances())
    return {key: getattr(instance, key) for key in instance.values}


def run_auto(keys, seconds):
    instance = harness.Instance(**keys)
    return harness.solve(
        instance, name="auto", engine="highs", time_limit=seconds, trace=True, exact="bound"
    )


def get_seconds_to_gap(result, gap):
    elapsed = accumulate(step.seconds for step in result.trace)
    timed_steps = zip(elapsed, result.trace, strict=True)
    return min(
        (at for at, step in timed_steps if step.objective <= result.bound * (1 + gap)),
        default=np.inf,
    )


def compare_safety_stocks():
    """Time `auto` with a safety stock of half a period's demand, and a receipt for every other
    item.
    """
    keys = generate_keys(500, 52)
    mean = keys["demand"].mean(axis=1, keepdims=True).round()
    receipts = np.zeros(keys["demand"].shape)
    receipts[::2, 1:2] = mean[::2]
    extended = run_auto(keys | {"safety_stock": mean / 2, "receipts": receipts}, 3 * SECONDS)

    # The second baseline is the same problem. Its costs lack only the stock that no plan can avoid.
    for name, demand in (
        ("without them", keys["demand"]),
        ("netted by hand", compute_net_demand(extended.instance)),
    ):
        baseline = run_auto(keys | {"demand": demand}, SECONDS)
        gap = baseline.gap_to_bound * (1 + 1e-6)
        ours, theirs = (get_seconds_to_gap(result, gap) for result in (extended, baseline))
        reached = f"the same in {ours:.2g} s"
        if ours == np.inf:
            reached = f"{100 * extended.gap_to_bound:.2g}% in {3 * SECONDS} s"
        yield [
            "500 x 52 with safety stocks and receipts",
            reached,
            f"{name}, a proved gap of {100 * gap:.2g}% in {theirs:.2g} s",
            "yes" if ours <= 1.5 * theirs else "NO",
        ]


def compare_minimum_lots():
    keys = generate_keys(100, 24)
    keys["min_lot"] = 2 * keys["demand"].mean(axis=1, keepdims=True)
    ours = run_auto(keys, 10)
    mip = harness.solve(ours.instance, name="mip", engine="highs", time_limit=100, exact="bound")
    return [
        "100 x 24 with minimum lots of two periods' demand",
        f"a proved gap of {100 * ours.gap_to_bound:.2g}% in 10 s",
        f"mip has {100 * mip.gap_to_bound:.2g}% in 100 s" if mip.plan else "mip has no plan",
        "yes" if ours.cost <= (mip.cost or np.inf) else "NO",
    ]


if __name__ == "__main__":
    print(
        format_markdown(
            ["instance", "auto", "for comparison", "met"],
            [*compare_safety_stocks(), compare_minimum_lots()],
        )
    )
