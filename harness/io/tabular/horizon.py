"""The planning horizon: the demand's periods in chronological order, without gaps."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from harness.base.arrays import IntArray
from harness.io.tabular.numbers import parse_floats
from harness.io.tabular.period_labels import (
    MONTH_ABBREVIATIONS,
    YEAR_LENGTHS,
    PeriodLabel,
    find_span,
    get_cycle_length,
    get_date_orders,
    parse_date,
    parse_period_label,
)
from harness.io.tabular.reading import Reading
from harness.io.tabular.sheet import encode
from harness.problems.lot_sizing.data.fields import validate_shape

_MONTH_STEPS = {3: "quarter", 12: "year"}
_WRITE_DATES = "Write dates as 2026-01-31."


class PeriodError(ValueError):
    """The label with this `index` is invalid. The message continues a sentence after the label."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


class Horizon(NamedTuple):
    """The periods of an instance.

    Attributes:
        indices: Each label's period from 0. It is out of range for a label outside the horizon.
        names: Each period's name.
        span: The length of a period, such as "week" or "working day", if it is known.
    """

    indices: IntArray
    names: list[str]
    span: str | None


class _Scale(NamedTuple):
    """Labels as integers that increase by 1 per `span`, with a name for any such integer."""

    ticks: Sequence[int] | IntArray
    span: str | None
    format_tick: Callable[[int], str] = str


def build_horizon(labels: list[str], demand_count: int, header: str, reading: Reading) -> Horizon:
    """Return the horizon of the first `demand_count` labels, and locate the others in it.

    `header` is the header of the demand's periods, which may say how long they are.

    Raises:
        PeriodError: If the labels leave a gap, are ambiguous, or are of different kinds.
    """
    digits = "".join(labels)
    are_numbers = digits.isascii() and digits.isdigit() and any(len(x) < 5 for x in labels)
    if are_numbers and len(labels) == demand_count and not reading.bucket:
        # Spares millions of labels the general parser. Longer numbers may be dates.
        numbers = parse_floats("\n".join(labels)).clip(max=2**53).astype(np.int64)
        scale = _scale_numbers(numbers, labels[0], demand_count, header)
        return _build_from_scale(scale, labels, demand_count, reading)

    parsed = list(map(parse_period_label, labels))
    kind = _get_common_kind(parsed[:demand_count])
    if reading.bucket and kind not in ("date", "year part", "month"):
        raise _make_bucket_error(reading.bucket)
    foreign = [i for i in range(demand_count, len(labels)) if kind not in (parsed[i].kind, "text")]
    if not foreign:
        return _build_uniform_horizon(kind, labels, parsed, demand_count, header, reading)

    # Another table may number the periods 1, 2, ..., as a list in a data file does.
    own = np.delete(np.arange(len(labels)), foreign).tolist()
    horizon = _build_uniform_horizon(
        kind, [labels[i] for i in own], [parsed[i] for i in own], demand_count, header, reading
    )
    numbering = [PeriodLabel("number", (t + 1,)) for t in range(len(horizon.names))]
    if {parsed[index] for index in foreign} != set(numbering):
        raise _make_mismatch_error(foreign[0], labels)
    indices = np.empty(len(labels), dtype=np.int64)
    indices[own] = horizon.indices
    indices[foreign] = [parsed[index].numbers[0] - 1 for index in foreign]
    return horizon._replace(indices=indices)


def _make_bucket_error(bucket: str) -> PeriodError:
    return PeriodError(0, f"is not a date, so it falls into no {bucket}. Remove `bucket`.")


def _make_mismatch_error(index: int, labels: list[str]) -> PeriodError:
    message = f"is not written like the demand's periods, such as {labels[0]!r}. Write them alike."
    return PeriodError(index, message)


def _get_common_kind(parsed: list[PeriodLabel]) -> str:
    """Return the kind of all labels. It is "text" unless most of them share another one."""
    forms = [(label.kind, label.word if label.kind == "number" else "") for label in parsed]
    ((form, count),) = Counter(forms).most_common(1)
    if form[0] == "text" or 2 * count <= len(forms):
        return "text"
    if count < len(forms):
        index = next(index for index, other in enumerate(forms) if other != form)
        message = "is not written like the other periods. Correct it, or add it to `ignore`."
        raise PeriodError(index, message)
    return form[0]


def _build_uniform_horizon(
    kind: str,
    labels: list[str],
    parsed: list[PeriodLabel],
    demand_count: int,
    header: str,
    reading: Reading,
) -> Horizon:
    """Return the horizon of labels that all have one `kind`."""
    if kind == "date":
        return _build_dated_horizon(labels, demand_count, reading)
    if kind == "number":
        for index, label in enumerate(parsed):
            if label.word and parsed[0].word not in ("", label.word):
                raise _make_mismatch_error(index, labels)
        numbers = np.array([label.numbers[0] for label in parsed])
        scale = _scale_numbers(numbers, labels[0], demand_count, header)
    elif kind == "month":
        scale = _scale_months([label.numbers[0] for label in parsed], demand_count)
    elif kind == "month and number":
        scale = _scale_numbered_months(parsed, demand_count, reading)
    elif kind == "year part":
        scale = _scale_year_parts(parsed, header, reading)
    else:
        if re.fullmatch(r"\d\d?[./]\d\d?\.?", labels[0]):
            raise PeriodError(0, f"has no year. {_WRITE_DATES}")
        ticks, distinct = encode(label.casefold() for label in labels)
        if len(distinct) > ticks[:demand_count].max() + 1:
            raise _make_mismatch_error(int(ticks.argmax()), labels)
        span = "day" if get_cycle_length(labels[0]) == 7 else find_span(header)
        scale = _Scale(ticks, span)
    return _build_from_scale(scale, labels, demand_count, reading)


def _build_from_scale(
    scale: _Scale, labels: list[str], demand_count: int, reading: Reading
) -> Horizon:
    """Return the horizon from the demand's first tick to its last."""
    if reading.bucket and reading.bucket != scale.span:
        raise _make_bucket_error(reading.bucket)
    ticks = np.asarray(scale.ticks)
    present, first_label = np.unique(ticks[:demand_count], return_index=True)
    step, span = 1, scale.span
    if span == "month" and not reading.bucket:
        month_step = int(np.gcd.reduce(np.diff(present)))
        if month_step in _MONTH_STEPS and (len(present) > 2 or reading.missing is None):
            step, span = month_step, _MONTH_STEPS[month_step]

    is_gap = np.diff(present) > step
    if is_gap.any() and reading.missing is None:
        before, after = first_label[is_gap.argmax() :][:2].tolist()
        bucket = " Dates can be grouped with `bucket: week` or `month`." if span == "day" else ""
        raise PeriodError(
            after,
            f"follows a gap after {labels[before]!r}. If the periods between them have no demand, "
            f"add `missing: 0`.{bucket}",
        )
    _, count = validate_shape(1, int(present[-1] - present[0]) // step + 1)

    label_indices = np.full(count, -1)
    is_compact_date = scale.format_tick is not str and re.match(r"\d{5}", labels[0])
    if not reading.bucket and not is_compact_date:
        label_indices[(present - present[0]) // step] = first_label
    names = np.array(labels, dtype=object)[label_indices].tolist()
    for period in np.flatnonzero(label_indices < 0).tolist():
        names[period] = scale.format_tick(int(present[0]) + step * period)
    return Horizon((ticks - present[0]) // step, names, span)


def _scale_numbers(numbers: IntArray, label: str, demand_count: int, header: str) -> _Scale:
    """Return the scale of numbered periods, which may restart at 1 in a new year."""
    own = numbers[:demand_count]
    breaks = (np.flatnonzero(np.diff(own) != 1) + 1).tolist()
    span = find_span(label, header)
    if len(breaks) == 1 and own[breaks[0]] == 1 and own[breaks[0] - 1] in YEAR_LENGTHS:
        if own[-1] + 1 >= own[0]:
            message = "may come first or start a new year. Number the periods 1, 2, ..."
            raise PeriodError(breaks[0], message)
        is_next_year = 2 * numbers < own[0] + own[-1]
        return _Scale(numbers + is_next_year * own[breaks[0] - 1], span)
    if label.isdigit():
        return _Scale(numbers, span)
    return _Scale(numbers, span, lambda tick: re.sub(r"\d+", str(tick), label, count=1))


def _scale_months(months: list[int], demand_count: int) -> _Scale:
    """Return the scale of months without a year. A run of them may cross the end of a year."""
    own = months[:demand_count]
    steps = [(later - earlier) % 12 for earlier, later in pairwise(own)]
    run_starts = [month for month in own if (month - 2) % 12 + 1 not in own]
    if set(steps) == {11} and len(own) > 2:  # in descending order
        first = own[-1]
    elif sum(steps) < 12 and len(run_starts) != 1:
        first = own[0]
    else:
        first = run_starts[0] if run_starts else 1
    offsets = [(month - first) % 12 for month in months]
    # A month outside the run belongs to whichever of its ends is nearer.
    midpoint = (max(offsets[:demand_count]) + 12) / 2
    ticks = [first - 1 + offset - 12 * (offset > midpoint) for offset in offsets]
    return _Scale(ticks, "month", lambda tick: MONTH_ABBREVIATIONS[tick % 12])


def _scale_numbered_months(
    parsed: list[PeriodLabel], demand_count: int, reading: Reading
) -> _Scale:
    """Return the scale of labels such as Jan-26. The number is a year if it repeats, else a day."""
    pairs = [label.numbers for label in parsed]
    ticks = [12 * (2000 + number) + month - 1 for month, number in pairs]
    numbers = [number for _, number in pairs[:demand_count]]
    is_compact = max(ticks[:demand_count]) - min(ticks[:demand_count]) < 3 * demand_count
    if min(numbers) > 31 or (len(set(numbers)) < demand_count and is_compact):
        return _Scale(ticks, "month", _format_month)

    try:
        dates = [datetime(2001 + (pair < pairs[0]), pair[0], pair[1]) for pair in pairs]
    except ValueError:
        dates = []
    steps = {(later - earlier).days for earlier, later in pairwise(dates[:demand_count])}
    if not dates or steps not in ({1}, {7}) or reading.missing is not None:
        raise PeriodError(
            0, f"has no year, so the spacing of the periods is unclear. {_WRITE_DATES}"
        )
    return _scale_dates(dates, demand_count, reading)


def _scale_year_parts(parsed: list[PeriodLabel], header: str, reading: Reading) -> _Scale:
    """Return the scale of quarters, months or weeks, each given with its year."""
    pairs = [label.numbers for label in parsed]
    highest = max(part for _, part in pairs)
    span = find_span(parsed[0].word, header)
    if span == "week" or highest > 13:
        weeks = set(pairs)
        for year in range(min(pairs)[0], max(pairs)[0] + 1):
            # A year whose week 53 is not in the file may follow a calendar of 52 weeks.
            count = date(year, 12, 28).isocalendar().week if reading.missing is not None else 52
            weeks.update((year, week) for week in range(1, count + 1))
        ordered = sorted(weeks)
        ticks = {week: tick for tick, week in enumerate(ordered)}
        return _Scale([ticks[pair] for pair in pairs], "week", lambda t: _format_week(*ordered[t]))

    is_month = highest <= 12 and (highest > 4 or span == "month" or parsed[0].word == "m")
    if is_month and span != "quarter":
        return _Scale([12 * year + part - 1 for year, part in pairs], "month", _format_month)
    count = max(highest, 4)
    return _Scale(
        [count * year + part - 1 for year, part in pairs],
        span if span == "quarter" else None,
        lambda tick: f"{tick % count + 1} of {tick // count}",
    )


def _build_dated_horizon(labels: list[str], demand_count: int, reading: Reading) -> Horizon:
    """Return the horizon of dates, in the only order of day and month that gives a valid one."""
    horizons = []
    errors = []
    for order in get_date_orders(labels, reading.date_order):
        dates = [parse_date(label, order) for label in labels]
        try:
            if None in dates:
                raise PeriodError(dates.index(None), f"is not a valid date. {_WRITE_DATES}")
            scale = _scale_dates(list(filter(None, dates)), demand_count, reading)
            horizons.append(_build_from_scale(scale, labels, demand_count, reading))
        except PeriodError as error:
            errors.append((None in dates, error))
    if not horizons:
        raise min(errors, key=lambda entry: entry[0])[1]

    first, last = horizons[0], horizons[-1]
    # An order that leaves gaps is ruled out only if the other one also has the file's order.
    has_alternative = any(not is_invalid for is_invalid, _ in errors)
    is_sorted = len(set(np.sign(np.diff(first.indices[:demand_count])).tolist()) - {0}) <= 1
    if not np.array_equal(first.indices, last.indices) or (has_alternative and not is_sorted):
        index = next(
            i for i, x in enumerate(labels) if parse_date(x, "dmy") != parse_date(x, "mdy")
        )
        message = "may have its day or its month first. Set `date_order` to dmy or mdy."
        raise PeriodError(index, message)
    return first if first.span == last.span else first._replace(span=None)


def _scale_dates(dates: list[datetime], demand_count: int, reading: Reading) -> _Scale:
    """Return the scale of dates, whose span is `bucket`, or else the step of the demand's dates."""
    own = dates[:demand_count]
    days = [timestamp.toordinal() for timestamp in dates]  # day 1 is a Monday
    if len(set(own)) == 1 and not reading.bucket:
        return _Scale(days, None)  # one date does not show the length of a period
    span = reading.bucket or _find_date_step(own)
    if span is None:
        steps = {later - earlier for earlier, later in pairwise(sorted(set(own)))}
        if len(steps) > 1:
            raise PeriodError(0, "has a time of day. Set `bucket` to day, week or month.")
        (step,) = steps
        ticks = [(timestamp - own[0]) // step for timestamp in dates]
        return _Scale(ticks, None, lambda tick: str(own[0] + tick * step))
    if span == "month":
        months = [12 * timestamp.year + timestamp.month - 1 for timestamp in dates]
        return _Scale(months, span, _format_month)
    if span == "week":
        origin = 1 if reading.bucket else days[0]  # without a bucket, a week starts on its date
        return _Scale(
            [(day - origin) // 7 for day in days],
            span,
            lambda tick: _format_week(*date.fromordinal(origin + 7 * tick).isocalendar()[:2]),
        )

    working_days = [5 * (day // 7) + min(day % 7, 5) for day in days]
    is_unbroken = np.ptp(working_days[:demand_count]) + 1 == len(set(days[:demand_count]))
    skips_weekends = np.ptp(days[:demand_count]) > np.ptp(working_days[:demand_count])
    is_working_week = is_unbroken and skips_weekends and all(d.weekday() < 5 for d in own)
    if is_working_week and not reading.bucket and reading.missing is None:
        return _Scale(working_days, "working day")
    return _Scale(days, span, lambda day: str(date.fromordinal(day)))


def _find_date_step(dates: list[datetime]) -> str | None:
    """Return whether dates step by "month", "week" or "day", or None if they step by less."""
    days = sorted({timestamp.toordinal() for timestamp in dates})
    steps = {later - earlier for earlier, later in pairwise(days)}
    if len(days) < len(set(dates)):
        return None
    months = [12 * timestamp.year + timestamp.month for timestamp in dates]
    is_same_day = len({timestamp.day for timestamp in dates}) == 1
    is_month_end = all((timestamp + timedelta(1)).day == 1 for timestamp in dates)
    is_one_per_month = len(steps) > 1 and np.ptp(months) + 1 == len(days) and min(steps) >= 28
    if is_same_day or is_month_end or is_one_per_month:
        return "month"
    return "week" if all(step % 7 == 0 for step in steps) else "day"


def _format_month(tick: int) -> str:
    return f"{tick // 12}-{tick % 12 + 1:02}"


def _format_week(year: int, week: int) -> str:
    return f"{year}-W{week:02}"
