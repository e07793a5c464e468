"""The plots of a grid that asks for none: gap and time, over the axes that vary."""

from typing import Any

from harness.reports.aggregation import INSTANCE_INDEX, SETTING_INDEX
from harness.reports.config.plots import GAP_TO_BEST, SETTING, Plot
from harness.reports.data import is_numeric
from harness.reports.results import GridResults

_MAX_LEVELS = 8  # of an axis that makes a good hue, or a good row of panels
_MAX_PANELS_EACH_WAY = 4  # where they come in rows and columns
_MIN_INSTANCES_PER_BOX = 4  # on average, below which quartiles say nothing
_MAX_BOXES_ALONG_X = 40


def has_unlike_settings(results: GridResults) -> bool:
    """Return whether the settings are alternatives, rather than points along one method's axes."""
    columns = results.setting_columns
    if "method" in columns or "formulation" in columns:
        return True
    return bool(results.frame[columns].isna().any(axis=None))


def choose_default_plots(results: GridResults) -> list[Plot]:
    """Choose a plot of quality and a plot of time for a grid.

    Unlike settings get at most a plot of quality, since `draw_by_setting` shows them best.
    """
    frame = results.frame
    observations = results.get_groups([INSTANCE_INDEX, SETTING_INDEX])
    replicate_axes = [axis for axis in results.axes if results.varies(axis, observations)]
    axes = [axis for axis in results.axes if axis not in ("seed", *replicate_axes)]
    level_counts = {axis: frame[axis].nunique(dropna=False) for axis in axes}
    # The axes that a line can run along, those with the most values first.
    numeric_axes = [
        axis
        for axis in sorted(axes, key=lambda axis: -level_counts[axis])
        if level_counts[axis] > 2 and is_numeric(frame[axis]) and frame[axis].notna().all()
    ]
    setting_count = len(results.settings.labels)
    quality = "cost" if results.gap_column == GAP_TO_BEST and setting_count == 1 else "gap"

    if has_unlike_settings(results):
        x_axes = [axis for axis in numeric_axes if axis in results.instance_axes]
        if not x_axes or setting_count > _MAX_LEVELS or SETTING in results.extras:
            return []
        return [Plot(x=x_axes[0], y=quality, hue=SETTING)]

    roles = _assign_roles(results, level_counts, numeric_axes)
    has_times = bool((frame["seconds"] > 0).any())
    return [
        Plot(y=quality, **roles),
        Plot(y="seconds", logy=has_times, aggregate="median", **roles),
    ]


def _assign_roles(
    results: GridResults, level_counts: dict[str, int], numeric_axes: list[str]
) -> dict[str, Any]:
    """Choose a plot's `kind`, and the axes for its `x`, `hue`, `col` and `row`.

    The numeric axis with the most values goes along x. The method's axes come next.
    """
    settings = results.setting_columns
    by_importance = sorted(
        level_counts, key=lambda axis: (axis not in settings, -level_counts[axis])
    )
    x = [*numeric_axes, *by_importance, "method"][0]

    short_axes = [axis for axis in by_importance if axis != x and level_counts[axis] <= _MAX_LEVELS]
    hue, col, row, *_ = [*short_axes, None, None, None]
    if row and col:
        fits = max(level_counts[row], level_counts[col]) <= _MAX_PANELS_EACH_WAY
        if not fits or row not in settings:
            row = None

    keys = list(filter(None, (x, hue, col, row)))
    point_count = results.get_groups(keys).max(initial=0) + 1
    value_count = results.get_groups([*keys, "instance_id"]).max(initial=0) + 1
    is_repeated = value_count >= _MIN_INSTANCES_PER_BOX * point_count
    as_boxes = not numeric_axes and is_repeated and level_counts.get(x, 1) <= _MAX_BOXES_ALONG_X
    return {"kind": "box" if as_boxes else "line", "x": x, "hue": hue, "col": col, "row": row}
