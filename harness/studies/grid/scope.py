"""Name resolution in a grid: whether a string is a literal or an expression."""

from collections.abc import Collection, Sequence
from typing import Any

from harness.base.errors import InputError, suggest_choice
from harness.base.validation import KeySchema
from harness.methods.mip_method import BIG_M_RULES
from harness.studies.grid.expressions import Expression
from harness.studies.grid.keys import BlockKeys, get_built_in_keys, is_column


class Scope:
    """The names that are defined in a block, which distinguish expressions from literal strings.

    Args:
        keys: The keys that the block's instance and method take.
        variables: The grid's vars.
        user_keys: The keys that the block gives to a user's function.
        names: All keys and vars of the whole grid, which expressions may use.

    Attributes:
        defaults: The value of each known name where the block does not set it, or else None.
    """

    def __init__(
        self,
        keys: BlockKeys,
        variables: Collection[str],
        user_keys: Collection[str],
        names: set[str],
    ) -> None:
        self._variables = variables
        self._user_names = {*variables, *(key for key in user_keys if not is_column(key))}
        self.defaults = {**dict.fromkeys(names), **keys.all.defaults}

    def interpret(self, key: str, text: str, is_scalar: bool) -> Any:
        """Return `text` as an Expression, or unchanged if it is a literal under `key`.

        Under a numeric key it is an expression, and elsewhere only if it is unambiguously one.
        `is_scalar` says that it is the key's entire value, and not an entry of a list.

        Raises:
            InputError: `key` is the user's, and a built-in key of that name would read `text`
                differently.
        """
        built_in = get_built_in_keys()
        if key not in self._user_names:
            return self._interpret_as(built_in, key, text, is_scalar)

        value = self._interpret_as(KeySchema({}), key, text, is_scalar)
        if isinstance(value, Expression):
            is_ambiguous = key in built_in.textual and text not in self._variables
        else:
            is_ambiguous = key in built_in.numeric and self._parse_expression(text) is not None
        if is_ambiguous:
            raise InputError(
                f"{text!r} may be text or an expression, since {key} is also a built-in key. "
                "Rename your parameter or var."
            )
        return value

    def _interpret_as(self, schema: KeySchema, key: str, text: str, is_scalar: bool) -> Any:
        """Interpret `text` by the type that `schema` gives to `key`, if it gives one."""
        _, _, inner_key = key.rpartition(".")
        if inner_key in schema.numeric:
            literals = BIG_M_RULES if inner_key == "big_m" else schema.numeric[inner_key]
            return text if text in literals else Expression(text)
        if text in self._variables and text != key and key not in ("name", "file"):
            return Expression(text)
        if inner_key in schema.textual:
            return text
        if text.isidentifier() and not (is_scalar and key in self._variables):
            return text
        expression = self._parse_expression(text)
        if expression and expression.names and key not in expression.names:
            return expression
        return text

    def _parse_expression(self, text: str) -> Expression | None:
        """Return `text` as an expression if it parses and all its names are known, else None."""
        try:
            expression = Expression(text)
        except InputError:
            return None
        return expression if self.defaults.keys() >= set(expression.names) else None

    def validate_names(self, names: Sequence[str]) -> None:
        """Raise InputError if any of an expression's names is no key or var of the grid."""
        for name in names:
            if name not in self.defaults:
                hint = suggest_choice(name, [*self.defaults, *BIG_M_RULES])
                raise InputError(f"unknown name {name!r} (text needs quotes). {hint}")
