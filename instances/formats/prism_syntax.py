"""The words and expressions of the PRISM language."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

from ...support import InputError
from .terms import Term, apply, constant

_TOKEN = re.compile(r'//.*|"[^"]*"|\d*\.?\d+(?:[eE][-+]?\d+)?|\w+|<=>|=>|->|\.\.|[<>!]=|\S', re.ASCII)
_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_NUMBER = re.compile(r"\.?\d", re.ASCII)

_WEAKEST_FIRST = ("?", "=>", "<=>", "|", "&", "!", "= !=", "< <= > >=", "+ -", "* /", "^ %")
_BINDING = {symbol: level for level, symbols in enumerate(_WEAKEST_FIRST) for symbol in symbols.split()}
_SPELLED_OUT = {"^": "pow", "%": "mod"}  # the second is Storm's addition to the language
_COUNTS = {"atLeastOneOf": ">=", "atMostOneOf": "<=", "exactlyOneOf": "="}  # and so are these
_FUNCTIONS = ("min", "max", "floor", "ceil", "round", "pow", "mod", "log", *_COUNTS)
_ZERO, _ONE = constant("int", 0), constant("int", 1)


class Token(NamedTuple):
    text: str
    line: int
    column: int


@dataclass
class Words:
    """A text, and the `position` of the next word in it. The last word is empty."""

    tokens: list[Token]
    position: int = 0

    @classmethod
    def of(cls, text: str) -> "Words":
        tokens = [
            Token(match.group(), number, match.start() + 1)
            for number, line in enumerate(text.split("\n"), 1)
            for match in _TOKEN.finditer(line)
            if not match.group().startswith("//")
        ]
        return cls([*tokens, Token("", text.rstrip().count("\n") + 1, 1)])

    @property
    def last(self) -> Token:
        """The word that was taken last, which is where a fault shows."""
        return self.tokens[max(self.position - 1, 0)]

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)].text

    def take(self) -> str:
        word = self.peek()
        self.position = min(self.position + 1, len(self.tokens))
        return word

    def accept(self, word: str) -> bool:
        if self.peek() != word:
            return False
        self.take()
        return True

    def expect(self, word: str) -> None:
        if self.take() != word:
            raise self.unexpected(repr(word) if word else "no more")

    def skip_past(self, word: str) -> None:
        while not self.accept(word):
            if not self.take():
                raise self.unexpected(repr(word))

    def name(self) -> str:
        if not _NAME.fullmatch(word := self.take()):
            raise self.unexpected("a name")
        return word

    def unexpected(self, due: str) -> InputError:
        found = repr(self.last.text[:40]) if self.last.text else "the end"
        return InputError(f"expected {due}, not {found}")


@dataclass
class Expressions:
    """Reads expressions from `words`. `meaning` gives the term for a name, or for a label in its quotes."""

    words: Words
    meaning: Callable[[str], Term | None]
    renaming: Mapping[str, str]

    def read(self, weakest: int = 0) -> Term:
        """The longest expression whose operators bind at least as strongly as `weakest`."""
        term = self._operand()
        while self.words.peek() != "!" and _BINDING.get(self.words.peek(), -1) >= weakest:
            symbol = self.words.take()
            if symbol == "?":
                chosen = self.read()
                self.words.expect(":")
                term = apply("?", term, chosen, self.read())
            else:
                right = self.read(_BINDING[symbol] if symbol == "=>" else _BINDING[symbol] + 1)
                term = apply(_SPELLED_OUT.get(symbol, symbol), term, right)
        return term

    def _operand(self) -> Term:
        word = self.words.take()
        if word == "!":
            return apply("!", self.read(_BINDING["!"]))
        if word == "-":
            return apply("-", _ZERO, self._operand())
        if word == "(":
            term = self.read()
            self.words.expect(")")
            return term
        if word in ("true", "false"):
            return constant("bool", word == "true")
        if _NUMBER.match(word):
            return constant("int" if word.isdecimal() else "double", word)
        if not _NAME.fullmatch(word) and not word.startswith('"'):
            raise self.words.unexpected("an expression")
        if self.words.accept("("):
            return self._call(word)
        if (named := self.meaning(word)) is None:
            raise InputError(f"{self.renaming.get(word, word)!r} is not declared")
        return named

    def _call(self, function: str) -> Term:
        if function == "func":
            function = self.words.name()
            self.words.expect(",")
        function = self.renaming.get(function, function)
        if function not in _FUNCTIONS:
            raise InputError(f"there is no function {function!r}")
        arguments = [self.read()]
        while self.words.accept(","):
            arguments.append(self.read())
        self.words.expect(")")
        if function in ("min", "max"):
            return reduce(lambda left, right: apply(function, left, right), arguments)
        if function in _COUNTS:
            count = reduce(lambda total, part: apply("+", total, apply("?", part, _ONE, _ZERO)), arguments, _ZERO)
            return apply(_COUNTS[function], count, _ONE)
        if function == "mod" and arguments[-1].value is not None and arguments[-1].value <= 0:
            raise InputError(f"the divisor of mod must be positive, not {arguments[-1].value:g}")
        return apply(function, *arguments)
