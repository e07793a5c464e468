"""The schema of a grid's sections `plots` and `style`."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator
lazy import duckdb

from harness.base.errors import InputError, suggest_choice
from harness.base.validation import Settings, parse_settings
from harness.base.yamlfile import Section
from harness.experiment.columns import COLUMN_OF_KEY, get_column_names
from harness.reports.config.filters import validate_filter
from harness.store.sql import quote_identifier

# The columns that a report derives: each setting's label, and the gap to the best plan found.
SETTING = "setting"
GAP_TO_BEST = "gap_to_best"
DERIVED_COLUMNS = (SETTING, GAP_TO_BEST)
# The stored columns that a plot or table may name. The others hold lists.
DRAWABLE_COLUMNS = frozenset(get_column_names("runs")) - {"plan", "trace", "setups"}
Filter = str | dict[str, Any] | None
Aggregate = Literal["mean", "geomean", "median", "min", "max", "sum", "count"]
# The kinds of plot that compare settings in a single measure, with the default measure of each.
COMPARISON_MEASURES = {"profile": "cost", "ecdf": "gap", "versus": "gap"}
# A figure with more than these cannot be read, and is not drawn.
_MAX_COUNTS = {"panels": 36, "colours": 40, "boxes": 1000}
# A style may come with someone else's results, and other parameters can run LaTeX or import code.
_RC_PARAMETER = re.compile(
    r"(axes(?!\.prop_cycle)|boxplot|font|grid|hatch|legend|lines|patch|xtick|ytick)\.[\w.]+"
    r"|mathtext\.(fontset|default)"
)
_Inches = Annotated[float, Field(ge=1, le=50)]


class Style(Settings):
    """The size and typography of figures. docs/report-reference.md explains its keys."""

    width: _Inches = 6.4
    height: _Inches | None = None
    font: str = "sans-serif"
    font_size: Annotated[float, Field(ge=4, le=40)] = 9
    grayscale: bool = False
    mathtext: bool = False
    rc: dict[str, Any] = {}

    @field_validator("rc")
    @classmethod
    def _validate_rc(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        for name in parameters:
            if not _RC_PARAMETER.fullmatch(name):
                raise InputError(
                    f"rc cannot set {name!r}. It takes matplotlib's parameters for axes, boxplot, "
                    "font, grid, hatch, legend, lines, patch, xtick and ytick."
                )
        return parameters

    def merge(self, other: Style | None) -> Style:
        """Return this style with the keys that `other` sets replaced."""
        if other is None:
            return self
        changes = other.model_dump(exclude_unset=True)
        return self.model_copy(update=changes | {"rc": self.rc | other.rc})


class Plot(Settings):
    """One entry of a grid's `plots`. docs/report-reference.md explains its keys."""

    kind: Literal["line", "scatter", "box", "heatmap", "profile", "ecdf", "versus"] = "line"
    x: str = ""
    y: str = "gap"
    value: str | None = None
    hue: str | None = None
    row: str | None = None
    col: str | None = None
    settings: list[str] = []
    filter: Filter = None
    aggregate: Aggregate = "mean"
    spread: Literal["sd", "ci", "range"] | None = None
    logx: bool = False
    logy: bool = False
    name: str | None = None
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    style: Style | None = None

    @model_validator(mode="after")
    def _validate_kind(self) -> Self:
        if self.is_comparison:
            return self._validate_comparison()
        if not self.x:
            raise InputError(f"a {self.kind} plot needs x. Add it, as in x: window_length.", "x")
        if self.value and self.kind != "heatmap":
            raise InputError(f"a {self.kind} has no value. Use y, or set kind: heatmap.", "value")
        if self.kind == "heatmap" and (self.logx or self.logy):
            raise InputError("a heatmap's axes are categories. Remove logx and logy.", "kind")
        return self

    def _validate_comparison(self) -> Self:
        unused = {"x", "y", "aggregate"} | (set() if self.kind == "versus" else {"hue", "logy"})
        for key in sorted(unused & self.model_fields_set):
            raise InputError(
                f"the kind {self.kind} has no {key}. Choose its measure with value, and what it "
                "compares with settings.",
                key,
            )
        if self.kind == "versus" and len(self.settings) not in (0, 2):
            raise InputError("versus takes two settings, as in settings: [RF, MIP].", "settings")
        return self

    @model_validator(mode="after")
    def _validate_spread(self) -> Self:
        if not self.spread:
            return self
        if self.kind != "line":
            message = f"only a line plot has a spread, and this is a {self.kind}"
            raise InputError(f"{message}. Remove spread, or set kind: line.", "spread")
        if self.aggregate in ("sum", "count"):
            message = f"a {self.aggregate} has no spread"
            raise InputError(f"{message}. Remove spread, or set aggregate: mean.", "spread")
        if self.spread != "range" and self.aggregate != "mean":
            message = f"{self.spread} is a spread about the mean, not the {self.aggregate}"
            raise InputError(f"{message}. Set spread: range, or aggregate: mean.", "spread")
        return self

    def rename_columns(self, columns: Mapping[str, str]) -> Self:
        """Return a copy in which each name that is a key of `columns` is replaced by its value."""
        roles = {role: getattr(self, role) for role in ("x", "y", "value", "hue", "row", "col")}
        if self.kind == "heatmap" or self.is_comparison:
            roles["value"] = self.measure
        update: dict[str, Any] = {role: columns.get(name, name) for role, name in roles.items()}
        return self.model_copy(update=update)

    def get_name(self, number: int) -> str:
        """Return the stem of the plot's files, if it is its grid's `number`-th, counted from 1."""
        subject = self.kind if self.is_comparison else f"by-{self.x}"
        return self.name or f"{number}-{self.measure}-{subject}"

    @property
    def is_comparison(self) -> bool:
        """Whether the plot compares settings in one measure, and so has no `x` and `y`."""
        return self.kind in COMPARISON_MEASURES

    @property
    def measure(self) -> str:
        """The column that is aggregated."""
        if self.is_comparison:
            return self.value or COMPARISON_MEASURES[self.kind]
        return (self.value or self.hue or "gap") if self.kind == "heatmap" else self.y

    @property
    def is_count(self) -> bool:
        """Whether it counts the instances that have the measure, which need not be a number."""
        return self.aggregate == "count" and self.kind in ("line", "heatmap")

    @property
    def keys(self) -> list[str]:
        """The columns that tell the plot's points apart."""
        second = self.y if self.kind == "heatmap" else self.hue
        return list(dict.fromkeys(key for key in (self.x, second, self.row, self.col) if key))


def is_replicate_key(name: str) -> bool:
    """Return whether a parameter numbers the replicates of a setting, as `random_seed` does."""
    return name.rpartition(".")[2] == "random_seed"


def describe_excess(panels: int, colours: int, boxes: int) -> str | None:
    """Say which limit a figure with so many parts would pass, or return None if it passes none."""
    for what, count in {"panels": panels, "colours": colours, "boxes": boxes}.items():
        if count > _MAX_COUNTS[what]:
            return (
                f"it would have {count:,} {what}; {_MAX_COUNTS[what]:,} is the most. Add a filter."
            )
    return None


def map_keys_to_columns(parameters: Mapping[str, str]) -> dict[str, str]:
    """Map each grid key that is stored under another name to its column.

    `parameters` says of each var and option whether it is in "vars" or "options". A user's var
    keeps its name, even if it is also such a key.
    """
    columns = {key: column for key, column in COLUMN_OF_KEY.items() if key not in parameters}
    if parameters.get("generator") == "options":
        for key in ("demand", "setup_time"):  # a generator takes their means
            if parameters.get(f"mean_{key}") == "options":
                columns[key] = f"mean_{key}"
    return columns


def rename_filter(condition: Filter, columns: Mapping[str, str]) -> Filter:
    """Return a filter in which the keys of a mapping are renamed. SQL is left as it is."""
    if not isinstance(condition, dict):
        return condition
    return {columns.get(name, name): value for name, value in condition.items()}


def read_plots(top: Section, parameters: Collection[str]) -> list[Plot]:
    plots = []
    for section, plot in parse_entries(top, "plots", Plot, "{x: window_length, y: gap}"):
        validate_columns(section, [*plot.keys, plot.measure], plot.filter, parameters)
        plots.append(plot)
    return plots


def parse_entries[S: Settings](
    top: Section, key: str, kind: type[S], example: str
) -> Iterator[tuple[Section, S]]:
    """The plots or the tables, each with the place where it is written."""
    written = top.get(key) or []
    what = key.removesuffix("s")
    for section in written if isinstance(written, list) else [written]:
        if not isinstance(section, Section):
            raise top.make_error(key, f"each {what} is a mapping, such as {example}.")
        try:
            yield section, parse_settings(kind, section)
        except InputError as error:
            raise section.make_error(error.key, f"in this {what}, {error}") from None


def validate_columns(
    section: Section, columns: Iterable[str], condition: Filter, parameters: Collection[str]
) -> None:
    known = {*parameters, *get_column_names("runs")}
    filtered = list(condition) if isinstance(condition, dict) else []
    for column in (*(column for column in columns if column not in DERIVED_COLUMNS), *filtered):
        if column not in known and not column.startswith("mean_") and "." not in column:
            raise section.make_error(
                None, f"unknown column {column!r}. {suggest_choice(column, known)}"
            )
    if isinstance(condition, str) and (fault := _find_filter_error(condition, known)):
        raise section.make_error("filter", f"in this filter, {fault}")


def _find_filter_error(condition: str, known: Collection[str]) -> str | None:
    try:
        validate_filter(condition)
    except InputError as error:
        return str(error)

    named = re.findall(r'"(\w+\.[\w.]+)"|\b(mean_\w+)', condition)  # such as "start.overlap"
    columns = {name.lower() for name in (*known, *map("".join, named))}
    nulls = ", ".join(f"NULL AS {quote_identifier(name)}" for name in columns)
    try:
        with duckdb.connect() as connection:
            connection.sql(f"SELECT {nulls}").filter(condition)
    except duckdb.Error as error:  # other faults may come of the columns having no types here
        if unknown := re.search(r'Referenced column "(.+?)"', str(error)):
            return f"there is no column {unknown[1]!r}. {suggest_choice(unknown[1], known)}"
    return None
