"""Arithmetic that users write in a config. It is parsed and walked, never run as Python."""

import ast
import functools
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, suggestion

LONGEST = 5000
DEEPEST = 200

# Each has its number of arguments, or None if it takes any number from two on.
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Any]]] = {
    **{
        name: (1, getattr(np, name))
        for name in ("abs", "cos", "exp", "floor", "log", "sign", "sin", "sqrt", "tan", "tanh")
    },
    **dict.fromkeys(("Phi", "pnorm"), (1, special.ndtr)),
    **dict.fromkeys(("expit", "plogis"), (1, special.expit)),
    **dict.fromkeys(("max", "pmax"), (None, lambda *values: functools.reduce(np.maximum, values))),
    **dict.fromkeys(("min", "pmin"), (None, lambda *values: functools.reduce(np.minimum, values))),
    "ceiling": (1, np.ceil),
    "qbeta": (3, lambda chance, a, b: special.betaincinv(a, b, chance)),
    "I": (1, np.positive),
    "ifelse": (3, np.where),
}
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}
CONSTANTS = {"pi": np.pi}
_R_SPELLINGS = [(r"\^", "**"), (r"&&?", " and "), (r"\|\|?", " or "), (r"\bX(?=\d+\b)", "x")]
_QUOTED = r"`[^`]+`|'[^']+'|\"[^\"]+\"|__quoted__"
_PLACEHOLDER = r"__quoted__\[(\d+)\]"

Values = Mapping[str, Any]
Evaluator = Callable[[Values], Array]


class Formula:
    """A formula needs the variables in `names`. Its `str` has one spelling for all layouts of the same text."""

    def __init__(self, text: str) -> None:
        self.names: set[str] = set()
        self._quoted: list[str] = []
        tree = _parse(text, self._quoted)
        self._evaluate = self._compile(tree, depth=0)
        self._text = self._spelling(tree)

    def __str__(self) -> str:
        return self._text

    def __call__(self, values: Values) -> Array:
        with np.errstate(all="ignore"):
            return self._evaluate(values)

    def _spelling(self, node: ast.expr) -> str:
        return re.sub(_PLACEHOLDER, lambda match: self._quoted[int(match[1])], ast.unparse(node))

    def _variable(self, name: str) -> Evaluator:
        self.names.add(name)
        return lambda values: np.asarray(values[name], np.float64)

    def _compile(self, node: ast.expr, depth: int) -> Evaluator:
        if depth > DEEPEST:
            raise _too_deep()

        def applied(function: Callable[..., Any], operands: list[ast.expr]) -> Evaluator:
            parts = [self._compile(operand, depth + 1) for operand in operands]
            return lambda values: np.asarray(function(*(part(values) for part in parts)), np.float64)

        match node:
            case ast.Constant(int() | float() as number):
                constant = node.value = float(number) if abs(number) < 1e308 else np.inf
                return lambda values: np.asarray(constant)
            case ast.Name(name) if name in CONSTANTS:
                return lambda values: np.asarray(CONSTANTS[name])
            case ast.Name(name):
                return self._variable(name)
            case ast.Subscript() if name := self._unquoted(node, "`"):
                return self._variable(name)
            case ast.Compare(left, [ast.Eq() | ast.NotEq() as operator], [right]) if self._unquoted(right, "'\""):
                column, level = self._unquoted(left, "`") or ast.unparse(left), self._unquoted(right, "'\"")
                indicator = self._variable(f"{column}[{level}]")
                return indicator if isinstance(operator, ast.Eq) else lambda values: 1 - indicator(values)
            case ast.UnaryOp(operator, operand) if type(operator) in OPERATORS:
                return applied(OPERATORS[type(operator)], [operand])
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                return applied(OPERATORS[type(operator)], [left, right])
            case ast.Compare(left, [operator], [right]) if type(operator) in OPERATORS:
                return applied(OPERATORS[type(operator)], [left, right])
            case ast.BoolOp(operator, operands):
                return applied(lambda *terms: functools.reduce(OPERATORS[type(operator)], terms), operands)
            case ast.Call(ast.Name(name), arguments, []):
                return applied(_function(name, len(arguments)), arguments)
        raise DrcateError(
            f"'{self._spelling(node)[:40]}' is not allowed in a formula. Use numbers, variables, + - * / ^, "
            "single comparisons such as (x1 > 0), & and |, and functions such as exp(x1). "
            "Put a column's name in backticks if it has spaces or dots."
        )

    def _unquoted(self, node: ast.expr, marks: str) -> str:
        """Returns what stood between one of these marks at this node, or "" if nothing did."""
        match = re.fullmatch(_PLACEHOLDER, ast.unparse(node))
        quoted = self._quoted[int(match[1])] if match else " "
        return quoted[1:-1] if quoted[0] in marks else ""


def _parse(text: str, quoted: list[str]) -> ast.expr:
    """Returns the syntax tree. Quoted names and labels are set aside in `quoted`, so no respelling touches them."""

    def set_aside(match: re.Match[str]) -> str:
        quoted.append(match[0])
        return f"__quoted__[{len(quoted) - 1}]"

    if len(text) > LONGEST:
        raise DrcateError(f"The formula has {len(text)} characters, and the limit is {LONGEST}. Shorten it.")
    text = re.sub(_QUOTED, set_aside, text)
    for pattern, replacement in _R_SPELLINGS:
        text = re.sub(pattern, replacement, text)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(text.split()), mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise _too_deep() from None
        raise DrcateError(
            f"The formula cannot be read ({error.args[0]}). Check its brackets, and write a product as 0.3*x1."
        ) from None


def _function(name: str, arguments: int) -> Callable[..., Any]:
    if name not in FUNCTIONS:
        raise DrcateError(f"There is no function '{name}'. {suggestion(name, FUNCTIONS)}")
    expected, function = FUNCTIONS[name]
    if expected is None and arguments < 2:
        raise DrcateError(f"{name} compares two or more values in each row, as in {name}(x1, x2, 0). Give it more.")
    if expected not in (None, arguments):
        raise DrcateError(f"{name} takes {expected} argument(s), but was given {arguments}.")
    return function


def _too_deep() -> DrcateError:
    return DrcateError(f"The formula nests too deeply; the limit is {DEEPEST} levels or terms in a row. Simplify it.")
