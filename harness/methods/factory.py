"""The registry of methods, and their construction from grid values."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from harness.base.errors import InputError, suggest_choice
from harness.base.validation import KeySchema, parse_settings, validate_known_keys
from harness.methods import classical
from harness.methods.auto.strategy import Auto
from harness.methods.branch_and_bound import Mip
from harness.methods.column_generation.price_and_fix import PriceAndFix
from harness.methods.external.command import CommandMethod
from harness.methods.external.function import UserMethod
from harness.methods.external.program import Program, parse_command
from harness.methods.fix_and_optimize.descent import FixAndOptimize
from harness.methods.given_plan import GivenPlan, PlanSource
from harness.methods.method import Method
from harness.methods.relax_and_fix.order import Order
from harness.methods.relax_and_fix.settings import RelaxAndFix
from harness.methods.rounding.lp_rounding import LpRounding
from harness.methods.rounding.probabilistic_fixing import ProbabilisticFixing
from harness.methods.rounding.production_estimate import ProductionEstimate
from harness.user_code.references import References, is_code_reference

DEFAULT_METHOD = "relax-and-fix"
METHODS: dict[str, type[Method]] = {
    "relax-and-fix": RelaxAndFix,
    "fix-and-optimize": FixAndOptimize,
    "mip": Mip,
    "lp-rounding": LpRounding,
    "probabilistic-fixing": ProbabilisticFixing,
    "production-estimate": ProductionEstimate,
    "price-and-fix": PriceAndFix,
    "auto": Auto,
    "wagner-whitin": classical.WagnerWhitin,
    **dict.fromkeys(classical.RULES, classical.Rule),
}

_ANY_KEY = "**"  # among a method's keys: the user's function accepts **keywords


def is_command(values: Mapping[str, Any]) -> bool:
    """Return whether a method's values describe a program. A function may take `command` too."""
    return "command" in values and not is_code_reference(values.get("name"))


class MethodFactory:
    """Creates methods from grid values.

    A method's `name` is a key of `METHODS`, or a user's function that `references` resolves.
    `find_plan` returns the plan that a value of `start` refers to, or None if it names a method.
    """

    def __init__(
        self, references: References, find_plan: Callable[[Mapping[str, Any]], PlanSource | None]
    ) -> None:
        self._references = references
        self._find_plan = find_plan
        self._programs: dict[tuple[tuple[str, ...], ...], Program] = {}  # each is read once

    def get_keys(self, name: Any) -> KeySchema:
        """Return the grid keys that the named method accepts."""
        if is_code_reference(name):
            return UserMethod.get_keys(self._references.get_code(name))
        return KeySchema.from_settings(self._get_builtin_class(name))

    def validate_keys(self, values: Mapping[str, Any]) -> None:
        """Raise InputError if `values` has a key that the method named in it does not accept."""
        known = self._get_accepted_keys(values)
        if _ANY_KEY not in known:
            validate_known_keys(values, known)

    def filter_values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values that the named method accepts. The rest belong to other methods."""
        known = self._get_accepted_keys(values)
        return {key: value for key, value in values.items() if key in known or _ANY_KEY in known}

    def create(self, values: Mapping[str, Any]) -> Method:
        """Return the method that the values describe, before `resolve_defaults`.

        Raises:
            InputError: If the name is unknown, or a value is not valid.
        """
        if is_command(values):
            return self._create_command(values)
        name = values.get("name", DEFAULT_METHOD)
        accepted = self.filter_values(values)
        if is_code_reference(name):
            code = self._references.get_code(name)
            return UserMethod.from_grid_values(code, accepted, self._references.get_declared_files)
        if "start" in self.get_keys(name).defaults:
            accepted["start"] = self._create_start(accepted)
        if accepted.get("order") is not None:
            accepted["order"] = Order.parse(accepted["order"], self._references.get_code)
        return parse_settings(self._get_builtin_class(name), {**accepted, "name": name})

    def _get_accepted_keys(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        if is_command(values):
            built_in, placeholders = CommandMethod.get_keys(parse_command(values["command"]))
            return built_in.merge(placeholders).defaults
        return self.get_keys(values.get("name", DEFAULT_METHOD)).defaults

    def _create_command(self, values: Mapping[str, Any]) -> Method:
        arguments = parse_command(values["command"])
        name = str(values.get("name") or Path(arguments[0]).name)
        if name in METHODS:
            raise InputError(f"{name} is a built-in method. Give the command another name.", "name")
        given = values.get("dependencies") or []
        dependencies = tuple(map(str, given if isinstance(given, list | tuple) else [given]))
        key = (arguments, dependencies)
        if key not in self._programs:
            self._programs[key] = Program.read(*key, self._references.directory)
        return CommandMethod.from_grid_values(self._programs[key], {**values, "name": name})

    def _create_start(self, values: Mapping[str, Any]) -> Method:
        """Create the method that provides the initial plan of fix-and-optimize."""
        start = values.get("start") or {}
        if not isinstance(start, dict):
            start = {"name": start}

        try:
            if source := self._find_plan(start):
                return GivenPlan(name=source.name, source=source)
            if is_command(start):
                raise InputError(
                    "a command cannot be a start. Give one of its stored runs instead."
                )
            start = {"name": DEFAULT_METHOD, **start}
            self.validate_keys(start)
            if start["name"] == values["name"]:
                start.setdefault("start", DEFAULT_METHOD)
            if is_code_reference(start["name"]):
                return self.create(start)
            inherited = FixAndOptimize.get_start_defaults(values, start)
            return self.create(inherited | start)
        except InputError as error:
            raise InputError(f"in start: {error}", "start") from None

    @staticmethod
    def _get_builtin_class(name: Any) -> type[Method]:
        if not isinstance(name, str) or name not in METHODS:
            advice = suggest_choice(name, [*METHODS, "file.py:function"])
            raise InputError(f"unknown method {name!r}. {advice}", "name")
        return METHODS[name]
