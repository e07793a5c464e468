"""The theme of all figures, and the text in them. Drawing code reads the theme from rcParams."""

import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.style
import pandas as pd
import seaborn as sns
from matplotlib import font_manager
from matplotlib.axis import Axis
from matplotlib.cbook import is_math_text
from matplotlib.rcsetup import cycler
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from harness.base.errors import InputError, suggest_choice
from harness.base.formatting import format_value
from harness.reports.config.plots import Style
from harness.reports.results import GAP_REFERENCES

# seaborn's palette for any colour vision, with its strongest colours first.
COLORS = [sns.color_palette("colorblind")[index] for index in (0, 3, 2, 4, 1, 9, 7, 5, 6, 8)]
_GRAYS = ("0", "0.45", "0.65")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">", "p")
_DASHES = ("", (4, 1.5), (5, 1.5, 1, 1.5), (1, 1.2))
_FONT_FAMILIES = {"sans-serif": "DejaVu Sans", "serif": "STIXGeneral"}  # matplotlib ships both
_FONT_SIZES = (
    *("font.size", "axes.labelsize", "axes.titlesize", "figure.titlesize"),
    *("xtick.labelsize", "ytick.labelsize", "legend.fontsize", "legend.title_fontsize"),
)
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Noto Sans CJK SC", "Arial Unicode MS", "WenQuanYi Zen Hei")
_WORD = re.compile(r"(?:\$[^$]*\$|\S)+")  # mathtext is never broken
_CONTROL_CHARACTER = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")

FRACTION_COLUMNS = (*GAP_REFERENCES, "setup_ratio", "utilization")  # shown as percentages
_COLUMN_TITLES = {
    **{column: f"gap to {name}" for column, (name, _) in GAP_REFERENCES.items()},
    "setup_ratio": "f/T",
    "utilization": "d/C",
    "seconds": "time (s)",
    "instance_id": "instance",
}
# A log axis gets its ticks by the ratio of its ends.
_MAX_RATIO_FOR_EVEN_TICKS = 6  # so short an axis holds too few of 1, 2, 5, 10, ...
_MIN_RATIO_FOR_DECADES = 300  # so long an axis has no room for the 2s and 5s


class SeriesStyle(NamedTuple):
    """What tells one series from the others. The marker and the dashes are for print in grey."""

    color: Any
    marker: str
    dashes: Any


def get_series_style(index: int) -> SeriesStyle:
    """Return the style of the series with an index from 0, in the current theme's colours."""
    colors = sns.color_palette()
    marker, dashes = _MARKERS[index % len(_MARKERS)], _DASHES[index % len(_DASHES)]
    return SeriesStyle(colors[index % len(colors)], marker, dashes)


@contextmanager
def apply_style(style: Style | None = None) -> Iterator[None]:
    """Apply a style to the figures that are drawn and saved inside the block.

    Raises:
        InputError: If its font is not installed, or matplotlib refuses an entry of its `rc`.
    """
    style = style or Style()
    theme = {
        **sns.axes_style("ticks"),
        **sns.plotting_context("paper"),
        **dict.fromkeys(_FONT_SIZES, style.font_size),
        "figure.figsize": (style.width, min(0.75 * style.width, 3.8)),
        "figure.dpi": 200,
        "font.family": _find_fonts(style.font),
        "mathtext.fontset": "stix" if style.font == "serif" else "dejavusans",
        "text.parse_math": style.mathtext,
        "axes.prop_cycle": cycler(color=_GRAYS if style.grayscale else COLORS),
        "image.cmap": "gray_r" if style.grayscale else "viridis",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.formatter.useoffset": False,
        "grid.color": "#e8e8e8",
        "legend.frameon": False,
        "pdf.fonttype": 42,  # TrueType, since journals refuse Type 3
        "svg.hashsalt": "harness",
    }
    try:
        overrides: Any = mpl.RcParams(style.rc)
    except (KeyError, ValueError) as error:
        raise InputError(f"in style, rc is invalid: {error}") from None

    # The defaults come first, so that a user's matplotlibrc changes no figure.
    with matplotlib.style.context(["default", theme, overrides]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="seaborn")
        yield


@cache
def _find_fonts(font: str) -> list[str]:
    """Return a font's family, and the installed fallbacks for characters that it lacks."""
    installed = set(font_manager.get_font_names())
    family = _FONT_FAMILIES.get(font, font)
    if family not in installed:
        hint = suggest_choice(font, {*installed, *_FONT_FAMILIES})
        raise InputError(f"in style, the font {font!r} is not installed. {hint}")
    return [family, *(name for name in _FALLBACK_FONTS if name in installed)]


def measure_text(text: str) -> float:
    """Return the width of a text's longest line in inches, or raise InputError for bad mathtext."""
    font = font_manager.FontProperties()
    widths = []
    for line in text.split("\n"):
        is_math = mpl.rcParams["text.parse_math"] and is_math_text(line)
        try:
            widths.append(text_to_path.get_text_width_height_descent(line, font, is_math)[0])
        except ValueError:
            raise InputError(f"{line!r} is not valid mathtext. Write a dollar as \\$.") from None
    return float(max(widths)) / 72


def get_line_height() -> float:
    """Return the height of a line of text in inches."""
    return float(1.25 * mpl.rcParams["font.size"] / 72)


def wrap_text(text: str, width: float = float("inf")) -> str:
    """Break a text into lines of at most `width` inches, with spaces for control characters."""
    text = _CONTROL_CHARACTER.sub(" ", text)
    if measure_text(text) <= width:
        return text
    phrases = re.findall(r"(?:\$[^$]*\$|[^,\n]|,(?! ))+,?", text)  # a label breaks best at a comma
    words: list[str] = []
    for phrase in map(str.strip, phrases):
        words += [phrase] if measure_text(phrase) <= width else _WORD.findall(phrase)

    lines: list[str] = []
    for word in words:
        if lines and measure_text(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        elif "$" in word or measure_text(word) <= max(width, 1.5):
            lines.append(word)
        else:
            lines += textwrap.wrap(word, max(int(len(word) * width / measure_text(word)) - 1, 1))
    return "\n".join(lines)


def get_column_title(column: str) -> str:
    """Return what axes and legends call a column."""
    return _COLUMN_TITLES.get(column, column.replace("_", " "))


def format_level(column: str, value: Any) -> str:
    """Return a column's value as ticks, legends and the titles of panels show it."""
    if pd.isna(value):
        return "(none)"
    if column in FRACTION_COLUMNS:
        return f"{100 * value:.4g}%"
    return format_value(value)[: 8 if column == "instance_id" else None]


def format_cost(cost: Any) -> str:
    """Format a cost for a title, as in 1,200, 17.50 or 0.00125."""
    return f"{cost:,.2f}".removesuffix(".00") if abs(cost) >= 1 else f"{cost:.3g}"


def format_axis(axis: Axis, percent: bool = False, log: bool = False) -> None:
    """Label an axis with plain numbers or percentages. Call it once the data are drawn.

    Args:
        axis: The x or y axis of a panel.
        percent: Whether the values are fractions, to be shown as percentages.
        log: Whether to give the axis a log scale.
    """
    if log:
        assert axis.axes is not None
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
        axis.axes.autoscale_view()
        low, high = sorted(axis.get_view_interval())
        subs = (1, 2, 5) if high < _MIN_RATIO_FOR_DECADES * low else (1,)
        is_short = high < _MAX_RATIO_FOR_EVEN_TICKS * low
        axis.set_major_locator(MaxNLocator(5) if is_short else LogLocator(subs=subs))
        axis.set_minor_formatter(NullFormatter())
    if percent:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:.6g}%"))
    elif log:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.6g}"))
