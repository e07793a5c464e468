"""Arithmetic and comparisons over a grid's parameters, evaluated without `eval`."""

import ast
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import simpleeval

from harness.base import limits
from harness.base.errors import InputError, suggest_choice
from harness.base.identity import canonicalize, round_float_error

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "min": min,
    "max": max,
    "abs": abs,
    "int": int,
    "ceil": math.ceil,
    "floor": math.floor,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "log2": math.log2,
    "log10": math.log10,
    "round": lambda number, digits=0: round(float(number), digits),
}
_ALLOWED_SYNTAX = (
    ast.Constant,
    ast.Name,
    ast.Load,
    ast.Call,
    ast.IfExp,
    ast.List,
    ast.Tuple,
    ast.BinOp,
    ast.Add,
    ast.Sub,
    ast.Mult,
    ast.Div,
    ast.FloorDiv,
    ast.Mod,
    ast.Pow,
    ast.UnaryOp,
    ast.UAdd,
    ast.USub,
    ast.Not,
    ast.BoolOp,
    ast.And,
    ast.Or,
    ast.Compare,
    ast.Eq,
    ast.NotEq,
    ast.Lt,
    ast.LtE,
    ast.Gt,
    ast.GtE,
    ast.In,
    ast.NotIn,
)
_CONSTANTS = {"true": True, "false": False, "null": None}


def _make_float_operator(operation: Any) -> Any:
    """Wrap an operator to compute in floats: 9 ** 9 ** 9 overflows at once, and strings fail."""

    def apply_operator(a: Any, b: Any) -> Any:
        if isinstance(a, str) or isinstance(b, str):
            raise TypeError("text is not a number")
        result = operation(float(a), float(b))
        return canonicalize(round_float_error(result)) if math.isfinite(result) else result

    return apply_operator


_OPERATORS = {
    **simpleeval.DEFAULT_OPERATORS,
    ast.Add: _make_float_operator(float.__add__),
    ast.Sub: _make_float_operator(float.__sub__),
    ast.Mult: _make_float_operator(float.__mul__),
    ast.Div: _make_float_operator(float.__truediv__),
    ast.Mod: _make_float_operator(float.__mod__),
    ast.Pow: _make_float_operator(math.pow),
}


class NoValueError(InputError):
    """An expression uses a parameter that has no value in this run."""


class Expression:
    """A formula in a grid's keys and vars, such as `2 * periods`.

    Attributes:
        text: The formula, with single spaces.
        tree: Its syntax tree.
        names: The keys and vars that it uses, in alphabetical order.
    """

    def __init__(self, text: str) -> None:
        self.text = " ".join(text.split())
        self.tree = _parse_expression(self.text)
        self.names = _find_variables(self.tree)
        self._evaluator = simpleeval.EvalWithCompoundTypes(_OPERATORS, dict(_FUNCTIONS))
        self._cached = lru_cache(maxsize=4096)(self._evaluate)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Evaluate the expression with `values`, which must contain all its `names`.

        Raises:
            NoValueError: If the evaluation fails, and one of the values that it uses is None.
            InputError: If the evaluation fails for any other reason.
        """
        return self._cached(*[values[name] for name in self.names])

    def _evaluate(self, *arguments: Any) -> Any:
        bindings = dict(zip(self.names, arguments, strict=True))
        self._evaluator.names = {**_CONSTANTS, **bindings}
        try:
            value = self._evaluator.eval(self.text, self.tree)
            if isinstance(value, float) and not math.isfinite(value):
                raise OverflowError("the result is too large")
            if isinstance(value, list | tuple):
                raise InputError(
                    f"{self.text!r} is several values. Write a list as [1, 2], "
                    "and the decimal mark as a point."
                )
        except InputError:
            raise
        except (ArithmeticError, TypeError, ValueError, simpleeval.InvalidExpression) as error:
            if missing := [name for name in bindings if bindings[name] is None]:
                name = missing[0]
                raise NoValueError(
                    f"{self.text!r} needs {name}, which is not one number here."
                ) from None
            inputs = "".join(f", {name} = {value}" for name, value in bindings.items())
            raise InputError(f"cannot evaluate {self.text!r}{inputs}: {error}.") from None
        return canonicalize(value)


class Condition:
    """A `where` condition, in the three-valued logic of SQL.

    It is True, False, or None if it depends on a value that the run lacks.

    Args:
        text: The condition.
        missing_names: The names that no run of the block has.
    """

    def __init__(self, text: str, missing_names: set[str]) -> None:
        self._expression = Expression(text)
        self.names = self._expression.names
        self._uses_missing_name = not missing_names.isdisjoint(self.names)
        tree = self._expression.tree
        self._operator = getattr(tree, "op", None)
        self._operands = [
            Condition(ast.unparse(operand), missing_names)
            for operand in _get_logical_operands(tree)
        ]

    def __call__(self, values: Mapping[str, Any]) -> bool | None:
        if not self._operands:
            try:
                return None if self._uses_missing_name else bool(self._expression(values))
            except NoValueError:
                return None

        if isinstance(self._operator, ast.Not):
            truth_value = self._operands[0](values)
            return None if truth_value is None else not truth_value

        # One true operand decides an `or`, and one false operand decides an `and`.
        short_circuit_value = isinstance(self._operator, ast.Or)
        any_unknown = False
        for operand in self._operands:
            truth_value = operand(values)
            if truth_value is short_circuit_value:
                return short_circuit_value
            any_unknown |= truth_value is None
        return None if any_unknown else not short_circuit_value


def _get_logical_operands(tree: ast.expr) -> list[ast.expr]:
    """Return the operands of an `and`, an `or` or a `not`. Any other expression has none."""
    if isinstance(tree, ast.BoolOp):
        return tree.values
    if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.Not):
        return [tree.operand]
    return []


def _find_variables(tree: ast.expr) -> tuple[str, ...]:
    """Return the sorted names in an expression, except for functions, true, false and null."""
    nodes = list(ast.walk(tree))
    functions = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = {node.id for node in nodes if isinstance(node, ast.Name) and node not in functions}
    return tuple(sorted(names - _CONSTANTS.keys()))


def _parse_expression(text: str) -> ast.expr:
    """Parse an expression. Raise InputError if it is too long or uses unsupported syntax."""
    if len(text) > limits.MAX_EXPRESSION_CHARACTERS:
        raise InputError(
            f"an expression may have {limits.MAX_EXPRESSION_CHARACTERS:,} characters. "
            "Split it over vars."
        )
    try:
        tree = ast.parse(text, mode="eval").body
    except SyntaxError, ValueError, RecursionError, MemoryError:
        hint = "Compare with ==" if " = " in text else "Write a number, or one like 2 * periods"
        raise InputError(f"{text!r} is neither a number nor an expression. {hint}.") from None

    nodes = list(ast.walk(tree))
    if sum(isinstance(node, ast.expr) for node in nodes) > limits.MAX_EXPRESSION_TERMS:
        raise InputError(
            f"an expression may have {limits.MAX_EXPRESSION_TERMS} terms. Split it over vars."
        )

    for node in nodes:
        if isinstance(node, ast.BitXor):
            raise InputError(f"{text!r} has a ^. Write a power as **.")
        if not isinstance(node, _ALLOWED_SYNTAX):
            raise InputError(f"{text!r} may hold only arithmetic, comparisons, and, or and not.")
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            if name not in _FUNCTIONS:
                raise InputError(f"unknown function {name!r}. {suggest_choice(name, _FUNCTIONS)}")
    return tree
