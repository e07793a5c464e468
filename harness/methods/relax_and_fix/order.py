"""The setting `order`: the keys by which the integer variables are ranked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.errors import CheckError, InputError, suggest_choice
from harness.mip.formulation import Formulation
from harness.problems.problem import Problem, Traits
from harness.user_code.code import UserCode
from harness.user_code.references import is_code_reference

COST = "cost"  # the largest absolute objective coefficient first
FRACTIONAL = "fractional"  # the most fractional in the latest solution first
_PERIOD_ALIASES = ("period", "stage")


class OrderKey(NamedTuple):
    """One key of an order: a label, `COST`, `FRACTIONAL`, or the name of a user's function."""

    name: str
    reverse: bool = False

    def __str__(self) -> str:
        return f"-{self.name}" if self.reverse else self.name

    @property
    def grouping(self) -> str:
        """The key of `Subproblem.groups`, if this is a label."""
        return "period" if self.name in _PERIOD_ALIASES else self.name


@dataclass(frozen=True)
class Order:
    """The keys of a lexicographic ranking, the most significant first.

    Attributes:
        functions: The users' functions among the keys, by their names.
    """

    keys: tuple[OrderKey, ...]
    functions: Mapping[str, UserCode] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: Any, find_code: Callable[[str], UserCode]) -> Order:
        """Parse text such as "line, -cost". `find_code` resolves a user's function."""
        if isinstance(text, list) and all(isinstance(word, str) for word in text):
            text = ", ".join(text)
        words = [word.strip() for word in text.split(",")] if isinstance(text, str) else [""]
        if not all(word.strip("-") for word in words):
            message = f"order is {text!r}. Give labels or cost, with commas between them."
            raise InputError(message, "order")

        keys = []
        functions = {}
        for word in words:
            name = word.removeprefix("-").strip()
            if is_code_reference(name):
                code = find_code(name)
                name = code.name
                functions[name] = code
            keys.append(OrderKey(name, reverse=word.startswith("-")))
        return cls(tuple(keys), functions)

    def __str__(self) -> str:
        return ", ".join(map(str, self.keys))

    def validate_keys(self, traits: Traits) -> None:
        """Raise InputError if a key is unknown or ambiguous for an instance with these traits."""
        known = [*traits.groupings, *traits.labels, *_PERIOD_ALIASES, COST, FRACTIONAL]
        for name, _ in self.keys:
            if name in traits.labels and name in ("period", COST, FRACTIONAL):
                message = f"{name} is a word of `order`, and a label of your model too."
                raise InputError(f"{message} Rename the label.", "order")
            if name not in known and name not in self.functions:
                hint = suggest_choice(name, [*dict.fromkeys(known), "file.py:function"])
                raise InputError(f"this instance has no {name!r} to order by. {hint}", "order")

    def compute_scores(
        self, key: OrderKey, problem: Problem, formulation: Formulation
    ) -> FloatArray:
        """Return each integer variable's score, lowest first. `key` must not be `FRACTIONAL`."""
        if key.name in self.functions:
            return _rank_by_function(self.functions[key.name], problem, formulation)
        if key.name == COST:
            return -np.abs(formulation.get_integer_costs())
        return formulation.groups[key.grouping].astype(np.float64)


def _rank_by_function(code: UserCode, problem: Problem, formulation: Formulation) -> FloatArray:
    """Call a user's key function on each variable, and return the dense ranks of the results."""
    table = formulation.describe_variables()
    table.setdefault(COST, formulation.get_integer_costs().tolist())
    takes_instance = "instance" in code.get_defaults(skip=1)
    keywords = {"instance": problem.instance} if takes_instance else {}
    function = code.load_function()

    sort_keys = []
    with code.record_execution():
        for values in zip(*table.values(), strict=True):
            variable = SimpleNamespace(**dict(zip(table, values, strict=True)))
            sort_key = function(variable, **keywords)
            sort_keys.append(tuple(sort_key) if isinstance(sort_key, list) else sort_key)
    try:
        if any(map(_is_invalid_key, sort_keys)):
            raise TypeError("it gave None or NaN")
        rank_by_key = {sort_key: rank for rank, sort_key in enumerate(sorted(set(sort_keys)))}
    except TypeError as error:
        message = f"{code.name} gave keys that cannot be sorted ({error})."
        raise CheckError(f"{message} Return a number or a tuple for every variable.") from None
    return np.array([rank_by_key[sort_key] for sort_key in sort_keys], dtype=np.float64)


def _is_invalid_key(sort_key: Any) -> bool:
    if isinstance(sort_key, tuple):
        return any(map(_is_invalid_key, sort_key))
    return sort_key is None or (isinstance(sort_key, float) and np.isnan(sort_key))
