"""A table of a plan, with its cells as numbers, flags, and indices of the instance's labels."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np

from harness.base import limits
from harness.base.arrays import FloatArray
from harness.base.errors import suggest_choice
from harness.io.tabular.aliases import is_total
from harness.io.tabular.names import BOOLEANS, normalize_label
from harness.io.tabular.period_labels import (
    find_span,
    get_date_orders,
    parse_date,
    parse_period_label,
)
from harness.io.tabular.plain_table import PlainTable
from harness.io.tabular.units import AMOUNT_DIMENSIONS, is_plain_unit
from harness.mip.tolerances import FEASIBILITY_TOLERANCE


class LabelIndex:
    """The items, machines or variables of an instance, by name or by number from 1."""

    def __init__(self, kind: str, names: Sequence[str]) -> None:
        self.kind = kind
        self.names = list(names)
        self._by_name = defaultdict[str, list[int]](list)
        self._by_normal_form = defaultdict[str, list[int]](list)
        for index, name in enumerate(names):
            self._by_name[name].append(index)
            self._by_normal_form[normalize_label(name)].append(index)
        # A number is a position only where it cannot be a name, such as that of week 14.
        self._has_numeric_names = any(name.isdigit() for name in names)

    def find(self, text: str) -> list[int]:
        """Return the indices that `text` may stand for."""
        found = self._by_name.get(text) or self._by_normal_form.get(normalize_label(text))
        return found or ([] if self._has_numeric_names else self.find_position(text))

    def find_position(self, text: str) -> list[int]:
        """Return the index of a number from 1, if `text` is one."""
        number = normalize_label(text)
        return (
            [int(number) - 1] if number.isdecimal() and 0 < int(number) <= len(self.names) else []
        )

    def find_all(self, texts: Sequence[str]) -> dict[str, list[int]]:
        """Return the indices that each of some texts, which are written alike, may stand for."""
        return {text: self.find(text) for text in texts}


class PeriodIndex(LabelIndex):
    """The periods of an instance, which may also be spelled otherwise: 1/5/2026 for 2026-01-05."""

    def find_all(self, texts: Sequence[str]) -> dict[str, list[int]]:
        found = super().find_all(texts)
        others = [text for text, indices in found.items() if not indices]
        if not others:
            return found

        indices = defaultdict[Hashable, list[int]](list)
        for order in get_date_orders(self.names, None):
            own = [_get_period_key(name, order) for name in self.names]
            dates = [key for key in own if isinstance(key, datetime)]
            if all(earlier < later for earlier, later in pairwise(dates)):
                for index, key in enumerate(own):
                    indices[key] += [] if index in indices[key] else [index]

        # Of the orders of day and month, those count under which the most labels are periods.
        by_order = [
            {text: indices.get(_get_period_key(text, order), []) for text in others}
            for order in get_date_orders(others, None)
        ]
        counts = [sum(map(bool, matches.values())) for matches in by_order]
        best = [
            matches for matches, count in zip(by_order, counts, strict=True) if count == max(counts)
        ]
        return found | {text: sorted({i for one in best for i in one[text]}) for text in others}


def _get_period_key(text: str, date_order: str) -> Hashable:
    """Return what all spellings of one period have in common."""
    label = parse_period_label(text)
    span = find_span(label.word)
    if label.kind == "date":
        return parse_date(text, date_order) or text
    if label.kind == "year part" and span in (None, "month") and 1 <= label.numbers[1] <= 12:
        return datetime(label.numbers[0], label.numbers[1], 1)
    return text if label.kind == "text" else (label.kind, label.numbers, span)


class PlanTable(PlainTable):
    """A table of a plan."""

    def drop_totals(self, column: int, labels: LabelIndex) -> list[str]:
        """Drop the rows that `column` labels as totals, and return a message if there are any."""
        is_sum = self.sheet.match_texts(
            self.get_codes(column), lambda text: is_total(text) and not labels.find(text)
        )
        self.rows = self.rows[~is_sum]
        return [f"{is_sum.sum():,} row(s) of totals are not used."] if is_sum.any() else []

    def read_quantities(self, columns: Sequence[int], allow_negative: bool = False) -> FloatArray:
        """Return columns x rows of numbers. An empty cell is 0."""
        values = np.nan_to_num(self.read_numbers(self.rows, columns)[0].T)
        measures: dict[str | None, str | None] = {}  # the first one of each dimension
        for column, numbers in zip(columns, values, strict=True):
            for number_format, mask in self.sheet.get_formats(self.get_codes(column)):
                unit, row = number_format.unit, self.rows[mask.argmax()]
                if not is_plain_unit(unit, *AMOUNT_DIMENSIONS):
                    message = f"'{unit}' is not the instance's unit. Convert it."
                    raise self.make_error(row, column, message)
                if (first := measures.setdefault(unit.dimension, unit.measure)) != unit.measure:
                    message = f"this is in {unit}, and another quantity is in {first}."
                    hint = "Write the numbers alone, in the instance's unit."
                    raise self.make_error(row, column, f"{message} {hint}")
            is_invalid = (numbers < -FEASIBILITY_TOLERANCE) | (numbers > limits.MAX_MAGNITUDE)
            if is_invalid.any() and not allow_negative:
                message = (
                    f"{numbers[is_invalid.argmax()]:g} is not a quantity. Give one from 0 to 1e15."
                )
                raise self.make_error(self.rows[is_invalid.argmax()], column, message)
        return values

    def read_flags(self, column: int) -> list[bool]:
        """Return a column of yes and no. An empty cell is no."""
        texts = self.get_texts(column)
        for row, text in zip(self.rows.tolist(), texts, strict=True):
            if text and text.casefold() not in BOOLEANS:
                raise self.make_error(row, column, f"{text!r} is not a flag. Write yes or no.")
        return [BOOLEANS.get(text.casefold(), False) for text in texts]

    def read_indices(self, column: int, labels: LabelIndex) -> list[int]:
        """Return the index of the label in each of a column's cells."""
        return self.find_indices([(row, column) for row in self.rows.tolist()], labels)

    def find_indices(self, cells: Sequence[tuple[int, int]], labels: LabelIndex) -> list[int]:
        """Return the index of the label in each cell, given by its row and column."""
        texts = [self.sheet.get_text(*cell) for cell in cells]
        found = labels.find_all(list(dict.fromkeys(texts)))
        for cell, text in zip(cells, texts, strict=True):
            if not text:
                raise self.make_error(*cell, f"the cell is empty. Name the {labels.kind}.")
            if len(found[text]) > 1:
                names = " or ".join(f"{index + 1} ({labels.names[index]})" for index in found[text])
                message = f"{text!r} may be {labels.kind} {names}. Give its number from 1."
                raise self.make_error(*cell, message)
            if not found[text]:
                message = f"the instance has no {labels.kind} {text!r}."
                raise self.make_error(
                    *cell, f"{message} {suggest_choice(text, labels.names[:200])}"
                )
        return [found[text][0] for text in texts]
