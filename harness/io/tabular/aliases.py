"""What a header means: the table of aliases, and the user's `columns`."""

import difflib
import re
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

from harness.base.errors import InputError, suggest_choice
from harness.io.tabular import keys
from harness.io.tabular.names import fold_case, normalize_header, split_words
from harness.io.tabular.sheet import Sheet
from harness.io.tabular.units import NO_UNIT, RATE_ADJECTIVES, Unit, parse_unit

# A quantity declares its own aliases with its field. Those of a label may end in a LABEL_SUFFIX.
# `operation` and `site` are not keys: they only distinguish the rows of a routing or a bill.
_LABEL_ALIASES = {
    "item": "item, product, prod, sku, article, part, material, artikel, produkt, produit, "
    "producto, produto, prodotto, articulo, articolo, teil",
    "period": "period, time period, planning period, t, date, week, month, quarter, day, "
    "order date, due date, delivery date, periode, periodo, datum, fecha, woche, kw, "
    "kalenderwoche, semaine, semana, settimana, monat, mois, mes, mese, maand, quartal, tag, "
    "jour, dia",
    "year": "year, jahr, annee, ano, anno, jaar",
    "machine": "machine, line, maschine, maquina",
    "resource": "resource, work center, work centre, ressource, recurso",
    "family": "family, setup family, product family, familie, familia",
    "parent": "parent, parent item, parent part, assembly, baugruppe",
    "component": "component, component item, child, child item, child part, komponente",
    "from_item": "from, from item, from product, from sku, von",
    "to_item": "to, to item, to product, to sku, nach",
    "level": "level, bom level, stufe",
    "operation": "operation, step, vorgang",
    "site": "site, plant, location, warehouse, werk",
}
_LABEL_SUFFIXES = ("", "id", "no", "nr", "number", "nummer", "code", "name", "start")
_OTHER_ALIASES = {
    "quantity": "parameter, measure, metric, key figure, variable",
    "value": "value",
    "unit": "unit, uom, unit of measure, time unit, einheit",
    "shown_as": "shown as",
    "quantity_per": "quantity, qty, quantity per parent, usage, menge",
    "batch": "base quantity, base qty, basismenge",
    "changeover_time": "changeover time",
    "changeover_cost": "changeover cost",
    "item_capacity": "item capacity",
    "serves": "serves",
    "carry_over": "setup carry over",
}
# The labels of parameters that count something. The plural matters, unlike in other aliases.
_COUNT_ALIASES = {
    "machines": "machines",
    "periods": "periods, t, nt, horizon, weeks, months",
    "items": "items, n, products",
}
_COUNT_PREFIXES = ("", "n", "nb", "num", "number of")

_TOTAL_WORDS = {"total", "totals", "subtotal", "sum", "summe", "gesamt", "totaal"}
_TOTAL_LABELS = {*_TOTAL_WORDS, "grandtotal", "overall", "allitem", "allproduct", "average"}
_TOTAL_STEMS = re.compile("tota|sum|gesamt|all|aver")
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_MIN_SIMILARITY = 0.7
_MAX_SUGGESTIONS = 3


class Header(NamedTuple):
    """The key that a header stands for, and the unit that it states."""

    key: str
    unit: Unit = NO_UNIT


@cache
def _get_aliases() -> dict[str, str]:
    """Return the key of every alias, by its normal form."""
    aliases = {key: [key, *field.aliases] for key, field in keys.QUANTITIES.items()}
    aliases |= {key: [key] for key in keys.SWITCH_KEYS}
    for key, names in _LABEL_ALIASES.items():
        aliases[key] = [name + suffix for name in names.split(", ") for suffix in _LABEL_SUFFIXES]
    for key, names in _OTHER_ALIASES.items():
        aliases.setdefault(key, []).extend(names.split(", "))
    return {normalize_header(name): key for key, names in aliases.items() for name in names}


@cache
def _get_count_aliases() -> dict[str, str]:
    return {
        "".join(split_words(prefix + name)): key
        for key, names in _COUNT_ALIASES.items()
        for name in names.split(", ")
        for prefix in _COUNT_PREFIXES
    }


@lru_cache(maxsize=2**15)
def parse_header(text: str) -> Header | None:
    """Return the meaning of a header that is an alias, optionally followed by a unit."""
    words = split_words(_BRACKETS.sub(" ", text))
    bracketed = " ".join(_BRACKETS.findall(text)).strip()
    for length in range(min(len(words), 6), 0, -1):
        key = _get_aliases().get("".join(words[:length]).removesuffix("s"))
        if key is None or (length > 1 and len(words[length - 1]) == 1):  # "Demand A" is not Spanish
            continue
        suffix = " ".join(words[length:])
        unit = parse_unit(f"{suffix} {bracketed}")
        if key not in keys.NUMBER_KEYS:
            return Header(key) if not suffix and (unit is not None or key != "value") else None
        is_symbol = _is_subscript(suffix)
        is_explicit = not suffix and len(bracketed) > 1  # so an invalid unit is reported as such
        if unit is not None and not is_symbol and (is_explicit or keys.is_valid_unit(key, unit)):
            return Header(key, unit)
    return None


def _is_subscript(suffix: str) -> bool:
    """Return whether the words after a name are no unit, as in "demand t" or "demand 1000"."""
    return suffix[:1].isdigit() or (len(suffix) == 1 and suffix.isalpha())


def get_alias_key(text: str) -> str | None:
    """Return the key that `text` is an alias of, if any."""
    header = parse_header(text)
    return header and header.key


def get_count_key(text: str) -> str | None:
    """Return "machines", "periods" or "items" if `text` labels their number."""
    return _get_count_aliases().get("".join(split_words(text)))


def find_header_unit(text: str, key: str) -> Unit:
    """Return the unit that a header states for `key`, whether or not it is an alias."""
    header = parse_header(text)
    if header and header.key == key:
        return header.unit

    words = split_words(_BRACKETS.sub(" ", text))
    suffixes = [" ".join(words[start:]) for start in range(1, len(words))]
    suffixes += [word for word in words if word in ("hours", "minutes", "seconds")]
    suffixes += [f"per {RATE_ADJECTIVES[word]}" for word in words if word in RATE_ADJECTIVES]
    unit = NO_UNIT
    for part in _BRACKETS.findall(text):
        if (found := parse_unit(part)) and (len(part) > 1 or keys.is_valid_unit(key, found)):
            unit = unit.fill_from(found)
    for suffix in suffixes:
        found = None if _is_subscript(suffix) else parse_unit(suffix)
        if found and found != NO_UNIT and keys.is_valid_unit(key, found):
            return unit.fill_from(found)

    # An amount in money or in weeks of cover gets that unit, so that the conversion rejects it.
    last = parse_unit(words[-1]) if len(words) > 1 and keys.is_amount(key) else None
    is_cover = key not in keys.FLOW_KEYS and words[-1:] in (["days"], ["weeks"], ["months"])
    return unit.fill_from(last) if last and (is_cover or last.dimension == "currency") else unit


def is_total(text: str) -> bool:
    """Return whether a label is only a word for a total."""
    return normalize_header(text) in _TOTAL_LABELS


def mentions_total(text: str) -> bool:
    """Return whether a label starts or ends with a word for a total, as "A Total" does."""
    if not _TOTAL_STEMS.search(text.lower()):  # quick for the usual label
        return False
    words = split_words(text)
    return is_total(text) or not _TOTAL_WORDS.isdisjoint((words[0], words[-1]))


def find_nearest_keys(text: str) -> list[str]:
    """Return the keys that an unknown header resembles, for an error message."""
    words = split_words(_BRACKETS.sub(" ", text))
    stems = {word.removesuffix("s") for word in words}
    matcher = difflib.SequenceMatcher(b="".join(words)[:60])
    scores: dict[str, float] = {}
    for alias, key in _get_aliases().items():
        if key in keys.NUMBER_KEYS or key in ("item", "period"):
            matcher.set_seq1(alias)
            shares_word = key in keys.QUANTITIES and not stems.isdisjoint(key.split("_"))
            is_contained = len(alias) > 5 and alias in "".join(words)
            if shares_word or is_contained or matcher.quick_ratio() >= _MIN_SIMILARITY:
                score = matcher.ratio() + _MIN_SIMILARITY * (shares_word or is_contained)
                scores[key] = max(score, scores.get(key, 0))
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    return [key for key in ranked if scores[key] >= _MIN_SIMILARITY][:_MAX_SUGGESTIONS]


def describe_unknown(name: str) -> str:
    """Return why a header has no key, with the keys that it resembles."""
    if re.fullmatch(r"index \d+", name):
        return "an unnamed index, which may be the item or the period"
    if (key := get_alias_key(name)) in (*keys.LABEL_KEYS, *keys.NUMBER_KEYS):
        return f"an alias of {key}, but ambiguous here or not in the reading"
    nearest = find_nearest_keys(name)
    return f"unknown; nearest keys: {', '.join(nearest)}" if nearest else "unknown"


class ColumnMap:
    """The instance key `columns`. A name holds on every sheet, unless written as "Sheet!Name".

    Attributes:
        names_by_key: The user's names for each key.
    """

    def __init__(self, columns: Any) -> None:
        if not isinstance(columns, Mapping | None):
            raise InputError("columns must be a mapping, such as {demand: Menge}.", "columns")
        self.names_by_key = {
            key: list(map(str, names if isinstance(names, list | tuple) else [names]))
            for key, names in (columns or {}).items()
            if names is not None
        }
        self._keys: dict[str, str] = {}
        self._matched: set[str] = set()
        known = (*keys.LABEL_KEYS, *keys.VALUE_KEYS, keys.VALUE, keys.IGNORE)
        for key, names in self.names_by_key.items():
            if key not in known:
                raise InputError(
                    f"columns has no key {key!r}. {suggest_choice(key, known)}", "columns"
                )
            for name in names:
                if self._keys.setdefault(fold_case(name), key) != key:
                    raise InputError(f"columns maps {name!r} to two keys. Keep one.", "columns")

    def get_key(self, sheet: Sheet, name: str) -> str | None:
        """Return the key that the user gave `name`, and record that the name occurs."""
        if not self._keys:
            return None
        bare = name.removeprefix(f"{sheet.name}!")
        scopes = (f"{sheet.identifier}!", f"{sheet.path.name}!", "")
        spellings = [fold_case(scope + bare) for scope in scopes]
        matched = [spelling for spelling in spellings if spelling in self._keys]
        self._matched.update(matched)
        return self._keys[matched[0]] if matched else None

    def ignores_sheet(self, sheet: Sheet) -> bool:
        """Return whether the user ignores the sheet or its file."""
        names = (sheet.identifier, sheet.path.name)
        return keys.IGNORE in [self.get_key(sheet, name) for name in names]

    def resolve(self, sheet: Sheet, name: str) -> Header | None:
        """Return the meaning of a header: the user's, or else that of its alias."""
        key = self.get_key(sheet, name)
        if key is None:
            return parse_header(name)
        return Header(key, find_header_unit(name, key) if key in keys.NUMBER_KEYS else NO_UNIT)

    def resolve_key(self, sheet: Sheet, name: str) -> str | None:
        """Return the key that `resolve` gives, if any."""
        return self.get_key(sheet, name) or get_alias_key(name)

    def resolve_parameter(self, sheet: Sheet, label: str) -> Header | None:
        """Return the meaning of a parameter's label, if it is a parameter or is ignored."""
        header = self.resolve(sheet, label)
        if header and header.key in (*keys.PARAMETER_KEYS, keys.IGNORE):
            return header
        key = get_count_key(label)
        return Header(key) if key else None

    def get_unmatched_names(self, include_ignored: bool) -> list[str]:
        """Return the user's names that no sheet has had so far."""
        return [
            name
            for key, names in self.names_by_key.items()
            for name in names
            if fold_case(name) not in self._matched and (include_ignored or key != keys.IGNORE)
        ]
