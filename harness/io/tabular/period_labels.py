"""The syntax of a period's label: a number, a month, a part of a year, or a date."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

lazy from dateutil import parser as date_parser

from harness.io.tabular.names import split_words

# English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTH_NAMES = (
    "january januari janvier janeiro janner enero gennaio",
    "february februari febrero febbraio fevrier fevereiro",
    "march marz mars marzo marco maerz mrz maart mrt",
    "april aprile avril abril",
    "may mayo maio maggio mei",
    "june juni junio junho juin giugno",
    "july juli julio julho juillet luglio",
    "augustus augusti aout agosto",
    "september septembre septiembre settembre setembro",
    "october octobre octubre oktober ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember dezembro diciembre dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # June or July
}
MONTH_ABBREVIATIONS = tuple(names[:3].capitalize() for names in _MONTH_NAMES)
YEAR_LENGTHS = (4, 12, 13, 52, 53)  # after which numbered periods may restart at 1
_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?")
_SPAN_WORDS = {
    "day": "day days tag dia jour",
    "week": "w wk kw cw week weeks woche kalenderwoche semana semaine",
    "month": "month months monat mes mois",
    "quarter": "q quarter quarters quartal trimestre",
    "year": "year years jahr fy",
}
_SPANS = {word: span for span, words in _SPAN_WORDS.items() for word in words.split()}
_PERIOD_WORDS = {"", "p", "t", "d", "per", "period", "periode", "periodo", *_SPANS}
_TIME_WORDS = {"t", "z", "am", "pm", "utc"}
_SERIAL_DATE_ORIGIN = datetime(1899, 12, 30)
_SERIAL_DATES = range(30_000, 80_000)
_MAX_LABEL_LENGTH = 40
# A negative number, a fraction, or part of an array that has been split at its commas.
_NOT_A_PERIOD = re.compile(r"-\d+|\d*[.,]\d{1,3}(?<![.,]0)(?<!00)|\[[^a-zA-Z]*|[\d.]+ ?\].*")


class PeriodLabel(NamedTuple):
    """A parsed label.

    Attributes:
        kind: "number" for 3 or W3; "month" for Mar; "month and number" for Mar-26, where the number
            is a year or a day; "year part" for 2026-03 or Q1 2026; "date"; or "text".
        numbers: The number, the month, the month and its number, or the year and its part.
        word: The word that accompanies the numbers, such as "w".
    """

    kind: str
    numbers: tuple[int, ...] = ()
    word: str = ""


@lru_cache(maxsize=2**15)
def parse_period_label(text: str) -> PeriodLabel:
    """Return the kind of a label and its numbers."""
    tokens = split_words(re.sub(r"^'?(\d+)([.,]0{1,2})?$", r"\1", text))
    numbers = [int(token) for token in tokens if token.isdecimal() and len(token) < 19]
    words = [token for token in tokens if token.isalpha() and token != "of"]
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    other_words = [word for word in words if word not in _MONTHS]
    if len(text) > _MAX_LABEL_LENGTH or _NOT_A_PERIOD.fullmatch(text):
        return PeriodLabel("text")

    if len(numbers) + len(months) >= 3 and len(months) <= 1:
        is_date = all(word in _TIME_WORDS or _WEEKDAY.fullmatch(word) for word in other_words)
        return PeriodLabel("date" if is_date else "text")
    if len(months) == 1 and not other_words:
        if numbers and numbers[0] > 1000:
            return PeriodLabel("year part", (numbers[0], months[0]), "month")
        return PeriodLabel("month and number" if numbers else "month", (months[0], *numbers))
    word = " ".join(words)
    if len(numbers) == 2 and min(numbers) <= 53 and 1900 <= max(numbers) < 2200:
        is_padded = re.search(r"\b0\d\b", text) and not word
        return PeriodLabel("year part", (max(numbers), min(numbers)), "m" if is_padded else word)
    if len(numbers) != 1:
        return PeriodLabel("text")
    year, part = divmod(numbers[0], 100)
    if not word and 1900 <= year < 2200 and 1 <= part <= 53:
        return PeriodLabel("year part", (year, part), "m" if part < 10 else "")
    if not word and (1900_00 <= year < 2200_00 or numbers[0] in _SERIAL_DATES):
        return PeriodLabel("date")
    return PeriodLabel("number", (numbers[0],), word)


def is_period_label(text: str) -> bool:
    """Return whether `text` can only name a period, as Jan and W3 do and "size 3" does not."""
    label = parse_period_label(text)
    if label.kind == "text":
        return get_cycle_length(text) is not None
    return label.word in _PERIOD_WORDS or (label.kind, label.word) == ("year part", "m")


def get_cycle_length(text: str) -> int | None:
    """Return 12 for a month, 4 for a quarter and 7 for a weekday, if it has no year."""
    label = parse_period_label(text)
    if label.kind == "text":
        return 7 if _WEEKDAY.fullmatch(text.lower()) else None
    return {("month", ""): 12, ("number", "q"): 4}.get((label.kind, label.word))


def find_span(*texts: str) -> str | None:
    """Return the length of a period, such as "week", from the first of `texts` that names one."""
    return next((_SPANS[w] for text in texts for w in split_words(text) if w in _SPANS), None)


def get_date_orders(labels: list[str], given: str | None) -> list[str]:
    """Return the orders of day and month that the date labels may be written in."""
    undecided = [label for label in labels if re.match(r"\d{1,2}\W+\d{1,2}\W+\d", label)]
    if given or not undecided or all(re.match(r"\d+\.", label) for label in undecided):
        return [given or "dmy"]
    return ["dmy", "mdy"]


def parse_date(text: str, order: str) -> datetime | None:
    """Return the date of a label of the kind "date", or None if it is invalid in this `order`."""
    with suppress(ValueError, OverflowError):
        if re.fullmatch(r"\d{5}(\.0+)?", text):
            return _SERIAL_DATE_ORIGIN + timedelta(float(text))
        if re.fullmatch(r"\d{8}|\d{4}-\d\d-\d\d([ T][\d:]+)?", text):
            return datetime.fromisoformat(text)
        english = re.sub(r"[^\W\d_]{3,}", _translate_month, text)
        numbers = list(map(int, re.findall(r"\d+", text)))
        order = "ymd" if numbers[0] > 31 else order
        date = date_parser.parse(
            english, dayfirst=order == "dmy", yearfirst=order == "ymd", ignoretz=True
        )
        # dateutil swaps day and month where the requested order is impossible.
        is_numeric = re.match(r"\d+\W+\d+\W+\d", text)
        return date if not is_numeric or date.month == numbers[order.index("m")] else None
    return None


def _translate_month(word: re.Match[str]) -> str:
    month = _MONTHS.get("".join(split_words(word[0])))
    return MONTH_ABBREVIATIONS[month - 1] if month else word[0]
