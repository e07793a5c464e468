"""The neighbourhoods of fix-and-optimize, after Helber and Sahling (2010)."""

import numpy as np

from harness.base.arrays import IntArray
from harness.methods.relax_and_fix.sets import build_rolling_sets
from harness.mip.subproblem import EVERY_GROUP, Subproblem


def build_neighbourhoods(
    subproblem: Subproblem, scheme: str, length: int, overlap: int, items: int
) -> list[IntArray]:
    """Return the windows of one pass, each as the integer variables to unfix.

    Args:
        subproblem: The subproblem whose variables are grouped.
        scheme: "period", "item", "resource" or "level".
        length: The periods in a window, under "period" and "resource".
        overlap: How many of those periods it shares with the next window.
        items: Under "item", the items in a window, half of which it shares with the next.
            Under "level", the links of the bill of materials in a window.
    """
    if scheme == "item":
        return build_label_windows(subproblem, "item", items)
    if scheme == "level":
        return _build_process_windows(subproblem, items)
    if scheme == "period":
        return _build_rolling_windows(subproblem, "period", length, overlap)
    return _build_resource_windows(subproblem, length, overlap)


def build_label_windows(subproblem: Subproblem, label: str, group_count: int) -> list[IntArray]:
    """Return windows of `group_count` groups of a label, which overlap by half."""
    return _build_rolling_windows(subproblem, label, group_count, overlap=group_count // 2)


def _build_rolling_windows(
    subproblem: Subproblem, grouping: str, length: int, overlap: int
) -> list[IntArray]:
    return [sets.optimized for sets in build_rolling_sets(subproblem, grouping, length, overlap)]


def _build_resource_windows(subproblem: Subproblem, length: int, overlap: int) -> list[IntArray]:
    """Return the resource-oriented scheme: windows of periods, on one resource at a time."""
    resource_of = subproblem.groups["resource"]
    period_windows = _build_rolling_windows(subproblem, "period", length, overlap)
    windows = []
    for resource in np.unique(resource_of):
        for period_window in period_windows:
            window = period_window[resource_of[period_window] == resource]
            if len(window):
                windows.append(window)
    return windows


def _build_process_windows(subproblem: Subproblem, link_count: int) -> list[IntArray]:
    """Return the process-oriented scheme: linked items, over each half of the horizon."""
    item = subproblem.groups["item"]
    period = subproblem.groups["period"]
    first_half = period <= period.max() // 2
    pairs = subproblem.linked_items
    windows = []
    for start in range(0, len(pairs), link_count):
        linked = np.isin(item, pairs[start : start + link_count])
        for half in (first_half, ~first_half):
            if (linked & half).any():
                windows.append(np.flatnonzero((linked | (item == EVERY_GROUP)) & half))
    return windows
