"""Expressions over the variables of a model, with the meaning that PRISM's manual gives them."""

import math
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np

from ...support import InputError

Kind = Literal["bool", "int", "double"]

_MOST_PARTS = 1_000_000  # formulas that each use the last one twice would otherwise grow without end
_MOST_BITS = 2000  # and so would the fractions of constants that each square the last
_EXACT_WHOLE = 2**53  # a double holds every whole number up to this


@dataclass(frozen=True)
class Term:
    """A constant, which has a `value`; a variable, which has a `name`; or an `operator` on `operands`.

    A constant number may also have the `exact` value of its decimals, in which 1 - 0.9 - 0.1 leaves no residue.
    """

    kind: Kind
    value: Any = None
    name: str = ""
    operator: str = ""
    operands: tuple["Term", ...] = ()
    parts: int = 1
    exact: Fraction | None = None

    def variables(self) -> set[str]:
        return {self.name} if self.name else set[str]().union(*[operand.variables() for operand in self.operands])

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The value in each state, from an array for each variable. A constant gives just one value."""
        if self.name:
            return values[self.name] if self.kind == "bool" else values[self.name].astype(float)
        if not self.operator:
            return self.value
        operands = [operand.evaluate(values) for operand in self.operands]
        with np.errstate(all="ignore"):  # both branches of a condition are computed
            return _OPERATORS[self.operator].compute(*operands)

    def for_storm(self, prefix: str) -> str:
        """The text that Storm reads with this meaning, in which each name has the `prefix`."""
        if self.name:
            return prefix + self.name
        if not self.operator:
            return _literal(self)
        texts = [operand.for_storm(prefix) for operand in self.operands]
        # Storm's parser goes deep for each bracket, so long chains are written without them.
        if self.operator in ("&", "|", "+") and self.operands[0].operator == self.operator:
            texts[0] = texts[0][1:-1]
        if self.operator == "?" and self.operands[-1].operator == "?":
            texts[-1] = texts[-1][1:-1]
        return _OPERATORS[self.operator].storm.format(*texts)


class _Operator(NamedTuple):
    """It `takes` operands of a kind, or any that are alike. Unless it `gives` a kind, the result has theirs."""

    compute: Callable[..., Any]
    storm: str
    takes: Kind | None = "double"
    gives: Kind | None = None
    arity: int = 2


def _logarithm(number: Any, base: Any) -> Any:
    """Exact at whole powers, where the quotient of two logarithms can fall just short."""
    quotient = np.log(number) / np.log(base)
    whole = np.rint(quotient)
    return np.where(np.power(base, whole) == number, whole, quotient)


_OPERATORS = {
    "?": _Operator(np.where, "({} ? {} : {})", None, arity=3),
    "=>": _Operator(lambda left, right: np.logical_or(np.logical_not(left), right), "((!{}) | {})", "bool"),
    "<=>": _Operator(np.equal, "({} = {})", "bool"),
    "|": _Operator(np.logical_or, "({} | {})", "bool"),
    "&": _Operator(np.logical_and, "({} & {})", "bool"),
    "!": _Operator(np.logical_not, "(!{})", "bool", arity=1),
    "=": _Operator(np.equal, "({} = {})", None, "bool"),
    "!=": _Operator(np.not_equal, "({} != {})", None, "bool"),
    "<": _Operator(np.less, "({} < {})", gives="bool"),
    "<=": _Operator(np.less_equal, "({} <= {})", gives="bool"),
    ">": _Operator(np.greater, "({} > {})", gives="bool"),
    ">=": _Operator(np.greater_equal, "({} >= {})", gives="bool"),
    "+": _Operator(np.add, "({} + {})"),
    "-": _Operator(np.subtract, "({} - {})"),
    "*": _Operator(np.multiply, "({} * {})"),
    "/": _Operator(np.divide, "({} / {})", gives="double"),
    "min": _Operator(np.minimum, "min({}, {})"),
    "max": _Operator(np.maximum, "max({}, {})"),
    "floor": _Operator(np.floor, "floor({})", gives="int", arity=1),
    "ceil": _Operator(np.ceil, "ceil({})", gives="int", arity=1),
    "round": _Operator(lambda number: np.floor(number + 0.5), "floor({} + 0.5)", gives="int", arity=1),
    # Storm's own mod(-7, 7) is 7.
    "mod": _Operator(np.mod, "({0} - {1} * floor({0} / {1}))"),
    # Storm takes a base's minus sign for that of the power. This base is one that it cannot simplify to show the sign.
    "pow": _Operator(np.power, "pow(({1} = {1} ? max({0}, {0}) : {0}), {1})"),
    "log": _Operator(
        _logarithm, "(pow({1}, round(log({0}, {1}))) = {0} ? round(log({0}, {1})) : log({0}, {1}))", gives="double"
    ),
}


def constant(kind: Kind, value: Any) -> Term:
    if kind == "bool":
        return Term(kind, bool(value))
    number = float(value)
    if isinstance(value, Fraction):
        return Term(kind, number, exact=value)
    return Term(kind, number, exact=Fraction(repr(number)) if math.isfinite(number) else None)


def as_kind(term: Term, kind: Kind, what: str) -> Term:
    """The term where one of this kind is due. An int serves as a double, and a whole constant as an int."""
    if term.kind == kind or (term.kind, kind) == ("int", "double"):
        return term
    if (term.kind, kind) != ("double", "int"):
        raise InputError(f"{what} must be of type {kind}, not {term.kind}")
    if term.value is None or not term.value.is_integer():
        raise InputError(f"{what} must be of type int, not double; floor, ceil and round give an int")
    return constant("int", term.value)


def apply(operator: str, *operands: Term) -> Term:
    """The operator on the operands, computed at once as far as they are constant."""
    kind = _result_kind(operator, operands)
    values = [operand.value for operand in operands]
    if operator == "?" and values[0] is not None:
        return operands[1] if values[0] else operands[2]
    if (operator == "&" and False in values) or (operator == "|" and True in values):
        return constant("bool", operator == "|")
    term = Term(kind, operator=operator, operands=operands, parts=1 + sum(operand.parts for operand in operands))
    if term.parts > _MOST_PARTS:
        raise InputError(f"with its formulas written out, the expression has more than {_MOST_PARTS:,} parts")
    if None in values:
        return term
    value = term.evaluate({})
    folded = constant("double" if kind == "int" and not float(value).is_integer() else kind, value)
    fractions = [operand.exact for operand in operands if operand.exact is not None]
    if operator in ("+", "-", "*", "/") and folded.exact is not None and len(fractions) == len(operands):
        with suppress(ZeroDivisionError):  # the divisor is a residue
            if (exact := _OPERATORS[operator].compute(*fractions)).denominator.bit_length() < _MOST_BITS:
                return replace(folded, exact=exact)
    return folded


def _result_kind(operator: str, operands: tuple[Term, ...]) -> Kind:
    rule = _OPERATORS[operator]
    if len(operands) != rule.arity:
        counted = "one argument" if rule.arity == 1 else f"{rule.arity} arguments"
        raise InputError(f"{operator} takes {counted}, not {len(operands)}")
    if operator == "?":
        as_kind(operands[0], "bool", "the condition before ?")
        operands = operands[1:]
    kinds = {operand.kind for operand in operands}
    due = rule.takes or ("bool" if operands[0].kind == "bool" else "double")
    for operand in operands:
        as_kind(operand, due, f"each operand of {operator}")
    return rule.gives or ("double" if "double" in kinds else operands[0].kind)


def _literal(term: Term) -> str:
    if term.kind == "bool":
        return str(term.value).lower()
    if not math.isfinite(term.value):
        raise InputError("an expression divides by zero, or has no finite value")
    if term.kind == "int" and abs(term.value) <= _EXACT_WHOLE:
        return f"({term.value:.0f})"
    # Storm keeps a number as a fraction, and a short one comes back as this very double.
    for digits in range(sys.float_info.dig):
        if float(ratio := Fraction(term.value).limit_denominator(10**digits)) == term.value:
            return f"({ratio.numerator}.0 / {ratio.denominator}.0)"
    return f"({term.value:.16e})"
