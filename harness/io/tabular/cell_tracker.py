"""The account of every number: it is used, or explicitly ignored, or the read fails."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from harness.base.arrays import BoolArray
from harness.base.errors import InputError, join_names
from harness.io.tabular.aliases import ColumnMap, describe_unknown
from harness.io.tabular.keys import IGNORE
from harness.io.tabular.names import fold_case
from harness.io.tabular.reading import IGNORED, UNKNOWN, Meaning, Reading, format_inline
from harness.io.tabular.sheet import Sheet, format_address

_MAX_NAMES_IN_SUMMARY = 30
_MAX_UNKNOWNS_IN_ERROR = 200


class _Unknown(NamedTuple):
    """A header, label or cell whose numbers would be dropped, with the `reason` if it is known."""

    name: str
    sheet: Sheet
    address: str
    reason: str


class CellTracker:
    """Tracks which cells are accounted for, and what the summary and the error say about them.

    Attributes:
        is_strict: Whether `report_unlisted` stops the read.
        aliases: The key of each header, or the name of each label, that is spelled differently.
    """

    def __init__(self, sheets: Sequence[Sheet], reading: Reading, column_map: ColumnMap) -> None:
        self._main_path = sheets[0].path
        self._reading = reading
        self._column_map = column_map
        self._is_open = {sheet: sheet.is_filled.copy("K") for sheet in sheets}
        self._unused: dict[str, None] = {}
        self._unknowns: list[_Unknown] = []
        self.is_strict = bool(reading.strict)
        self._phrases: dict[str, None] = {}
        self.aliases: dict[str, str] = {}

    def get_open_cells(self, sheet: Sheet) -> BoolArray:
        """Return the mask of the filled cells that are not yet accounted for."""
        return self._is_open[sheet]

    def close_cells(self, sheet: Sheet, rows: Any, columns: Any) -> None:
        """Account for the cells in these rows and columns."""
        for column in columns:
            self._is_open[sheet][:, column][rows] = False

    def add_to_summary(self, text: str) -> None:
        """Add a phrase to the summary."""
        self._phrases[text] = None

    def add_unused(self, name: str) -> None:
        """List something in the summary as not used."""
        self._unused[name] = None

    def report_unknown(
        self,
        name: str,
        sheet: Sheet,
        row: Any,
        column: Any,
        reason: str = "",
        meanings: dict[str, Meaning] | None = None,
    ) -> None:
        """Record numbers that stop the read, unless `columns` ignores their `name`.

        `meanings` is the part of the reading in which the name is then marked `ask` or `ignore`.
        """
        meanings = {} if meanings is None else meanings
        if self._column_map.get_key(sheet, name) == IGNORE:
            meanings[name] = IGNORED
            self.add_unused(name)
        else:
            meanings[name] = UNKNOWN
            self._unknowns.append(_Unknown(name, sheet, format_address(row, column), reason))

    def report_unlisted(self, name: str, sheet: Sheet, row: Any, column: Any, reason: str) -> None:
        """Record numbers that the tables of a reading cannot name.

        They stop only a strict read, and are ignored by their `name` in `columns` or `parameters`.
        """
        parameters = self._reading.parameters
        ignored = [fold_case(label) for label, meaning in parameters.items() if meaning == IGNORED]
        if self.is_strict and fold_case(name) not in ignored:
            self.report_unknown(name, sheet, row, column, reason, parameters)
        else:
            self._column_map.get_key(sheet, name)
            self.add_unused(name)

    def validate(self, has_demand: bool = True) -> None:
        """Raise one InputError that lists every unknown, with a line to map or ignore them."""
        first: dict[tuple[Sheet, str], _Unknown] = {}
        for one in self._unknowns:
            first.setdefault((one.sheet, one.name), one)
        unknowns = list(first.values())
        if not unknowns:
            return
        no_demand = "" if has_demand else "no header means demand, and "
        lines = [f"{self._main_path}: {no_demand}the numbers under these names would not be used:"]
        for name, sheet, address, reason in unknowns[:_MAX_UNKNOWNS_IN_ERROR]:
            where = [sheet.path.name] if sheet.path != self._main_path else []
            where += [repr(sheet.name)] if sheet.name else []
            where += [] if sheet.is_entry else [f"cell {address}"]
            lines.append(
                f"  {name!r} ({', '.join(where) or 'entry'}): {reason or describe_unknown(name)}"
            )
        if len(unknowns) > _MAX_UNKNOWNS_IN_ERROR:
            lines.append(f"  and {len(unknowns) - _MAX_UNKNOWNS_IN_ERROR:,} more")

        names = list(dict.fromkeys(one.name for one in unknowns[:_MAX_UNKNOWNS_IN_ERROR]))
        columns = format_inline({**self._column_map.names_by_key, "KEY": names})
        lines.append(
            "In the next line, put each name under its key in place of KEY, or under ignore if it "
            "does not affect the plan. Or edit the output of `harness inspect FILE --reading`."
        )
        raise InputError("\n".join([*lines, f"  columns: {columns}"]))

    def get_summary(self) -> list[str]:
        """Return the phrases for the line that says what was read."""
        aliases = [f"{name} as {key}" for name, key in self.aliases.items()]
        phrases = [join_names(aliases, _MAX_NAMES_IN_SUMMARY), *self._phrases]
        if self._unused:
            phrases.append(f"not used: {join_names(self._unused, _MAX_NAMES_IN_SUMMARY)}")
        return list(filter(None, phrases))
