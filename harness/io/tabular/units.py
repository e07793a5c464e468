"""Units of measurement, and their parser."""

import re
from functools import lru_cache
from typing import NamedTuple

from harness.io.tabular.names import split_words

SCALES = {"cents": 0.01, "thousands": 1e3, "millions": 1e6}

# For each dimension: a measure's name, its size, and its other spellings. A plural s is optional.
_MEASURES: dict[str, dict[str, tuple[float, str]]] = {
    "duration": {
        "second": (1, "s sec sek segundo"),
        "minute": (60, "min minuten minuto"),
        "hour": (3600, "h hr std stunden hora heure"),
    },
    "calendar": {
        "day": (1, "d tag tage dia jour"),
        "week": (7, "w wk woche wochen semana semaine"),
        "month": (31, "mo monat monate mes meses mois"),
        "quarter": (92, ""),
        "year": (366, "yr annum jahr ano"),
    },
    "count": {"piece": (1, "pc ea each st stk stuck"), "dozen": (12, "dz")},
    "mass": {
        "mg": (1e-3, ""),
        "g": (1, "gr gram gramm"),
        "kg": (1e3, "kilo kilogram"),
        "t": (1e6, "tonne"),
        "lb": (453.59237, "pound"),
        "oz": (28.349523125, ""),
    },
    "volume": {"ml": (1, ""), "cl": (10, ""), "l": (1e3, "ltr litre liter"), "hl": (1e5, "")},
    "length": {
        "mm": (1, ""),
        "cm": (10, ""),
        "m": (1e3, "metre meter"),
        "inch": (25.4, "inches"),
        "ft": (304.8, "foot feet"),
    },
    "fraction": {"percent": (0.01, "% pct percentage prozent")},
    "currency": {
        "usd": (1, "$ dollar"),
        "eur": (1, "€ euro"),
        "gbp": (1, "£"),
        "jpy": (1, "¥"),
        "chf": (1, ""),
    },
}
_DIMENSIONS = {name: dimension for dimension, names in _MEASURES.items() for name in names}
_SIZES = {name: size for names in _MEASURES.values() for name, (size, _) in names.items()}
_SPELLINGS = {
    spelling: name
    for names in _MEASURES.values()
    for name, (_, spellings) in names.items()
    for spelling in (name, *spellings.split())
}
TIME_DIMENSIONS = ("duration", "calendar")
AMOUNT_DIMENSIONS = ("count", "mass", "volume", "length", "other")
PER_SETUP = "setup"  # the `per_measure` of "per order" and "per batch"
RATE_ADJECTIVES = {
    "daily": "day",
    "weekly": "week",
    "monthly": "month",
    "quarterly": "quarter",
    "yearly": "year",
    "annual": "year",
    "annually": "year",
}

_PER_WORDS = {"per", "/", "pro", "por", "par", "je"}
_SETUP_WORDS = {"setup", "order", "lot", "batch", "changeover"}
_NEUTRAL_WORDS = {"in", "and", "unit", "item", "period", "qty", "quantity", "unidade", "unidad"}
_CURRENCY = r"(?:[$€£¥]|eur|usd|gbp|chf)"
_ABBREVIATIONS = (
    (r"\bp\.a\b\.?", " per year"),
    (r"(?<=\d)[,.](?=000)", ""),
    (rf"\bk ?({_CURRENCY})|({_CURRENCY}) ?k\b", r"thousands \1\2"),
    (rf"\bm ?({_CURRENCY})|({_CURRENCY}) ?m\b", r"millions \1\2"),
    (r"(?<!per )(?<![/\d])1?000s?\b", " thousands"),
    (r"\bof unit[ _]cost\b", "ofunitcost"),
)


class Unit(NamedTuple):
    """A unit such as "minutes per 100" or "percent of unit_cost per year". Each part is optional.

    Attributes:
        scale: A key of SCALES.
        measure: What the number counts, such as "hour", "kg", "eur" or "percent".
        of: The key of the quantity that it is a percentage of.
        per_count: The number of units that it is given for.
        per_measure: The measure that it is given for, such as "kg", or PER_SETUP.
        per_time: The time that it is given for, such as "year".
    """

    scale: str | None = None
    measure: str | None = None
    of: str | None = None
    per_count: int | None = None
    per_measure: str | None = None
    per_time: str | None = None

    def __str__(self) -> str:
        plural = "s" if self.dimension in TIME_DIMENSIONS else ""
        parts = [self.scale, self.measure and self.measure + plural, self.of and f"of {self.of}"]
        parts += [f"per {per}" for per in (self.per_count, self.per_measure, self.per_time) if per]
        return " ".join(filter(None, parts)) or "none"

    @property
    def dimension(self) -> str | None:
        """The dimension of `measure`."""
        return get_dimension(self.measure)

    def fill_from(self, other: Unit) -> Unit:
        """Return this unit, with its missing parts taken from `other`."""
        return Unit._make(own or default for own, default in zip(self, other, strict=True))


NO_UNIT = Unit()


def get_dimension(measure: str | None) -> str | None:
    """Return a measure's dimension. A measure such as "box" has the dimension "other"."""
    return None if measure is None else _DIMENSIONS.get(measure, "other")


def get_size(measure: str) -> float:
    """Return a measure's size within its dimension. A calendar unit has its most days."""
    return _SIZES.get(measure, 1)


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """Return the unit that `text` spells, or None if any of its words is not part of a unit."""
    text = text.casefold()
    for pattern, replacement in _ABBREVIATIONS:
        text = re.sub(pattern, replacement, text)

    parts: dict[str, str | int] = {}
    is_denominator = False
    for word in split_words(text):
        if word in _PER_WORDS:
            is_denominator = True
        elif word.removesuffix("s") not in _NEUTRAL_WORDS:
            part = _parse_denominator(word) if is_denominator else _parse_numerator(word)
            if part is None or part[0] in parts:
                return None
            parts[part[0]] = part[1]
    if parts.get("per_measure") == "piece":
        del parts["per_measure"]
    return Unit._make(map(parts.get, Unit._fields))


def is_plain_unit(unit: Unit | None, *dimensions: str) -> bool:
    """Return whether `unit` is at most a measure of one of `dimensions`, with no scale or rate."""
    if unit is None:
        return False
    return unit == Unit(measure=unit.measure) and unit.dimension in (None, *dimensions)


def is_unit_like(text: str) -> bool:
    """Return whether `text` starts with a word of a unit, or has two words and ends with one."""
    words = split_words(text)
    return any(
        word in _PER_WORDS or word in RATE_ADJECTIVES or _get_measure(word)
        for word in (words if len(words) == 2 else words[:1])
    )


def _get_measure(word: str) -> str | None:
    return _SPELLINGS.get(word) or (_SPELLINGS.get(word[:-1]) if re.match(r"..+s$", word) else None)


def _parse_numerator(word: str) -> tuple[str, str] | None:
    """Return the field of `Unit` that a word before "per" sets, and its value."""
    if (scale := f"{word.removesuffix('s')}s") in SCALES:
        return "scale", scale
    if word == "ofunitcost":
        return "of", "unit_cost"
    measure = _get_measure(word)
    return ("measure", measure) if measure else None


def _parse_denominator(word: str) -> tuple[str, str | int] | None:
    """Return the field of `Unit` that a word after "per" sets, and its value."""
    if re.fullmatch(r"[1-9]\d{0,8}", word):
        return "per_count", int(word)
    if word in _SETUP_WORDS:
        return "per_measure", PER_SETUP
    measure = _get_measure(word)
    if measure is None or get_dimension(measure) in ("currency", "fraction"):
        return None
    return "per_time" if get_dimension(measure) in TIME_DIMENSIONS else "per_measure", measure
