"""Cassandra's .mdp format: his POMDP format without observations. A later entry overrides an earlier one."""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...models.process import ANY_TIME, MAIN_REWARD, MDP, Labels, Rows, settled
from ...support import InputError, PathLike, TooLargeError, check_number
from ..adjust import as_costs
from ..tables.numerals import INFINITIES
from ..text import read_lines
from .explicit import Cursor, index, number, state_count

_MOST_ENTRIES = 20_000_000  # that wildcards may stand for, in all
_KEYWORDS = ("discount", "values", "states", "actions", "observations", "start", "T", "O", "R")
_ALL = -1
_TOKEN = re.compile(r"[:*]|[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?(?=[+-])|[^\s:]+")


def read_cassandra(path: PathLike, encoding: str | None = None, costs: bool = False) -> MDP:
    reader, lines = _Reader(path), read_lines(path, encoding)
    with reader.cursor.reading():
        for keyword, words in _statements(lines, reader.cursor):
            reader.take(keyword, words)
        reader.finish()
    return reader.model(costs)


def _tokens(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Each word with its line. A sign may stand apart from its number, and needs no space after a * or a number."""
    sign = ""
    for line, text in enumerate(lines, start=1):
        for word in _TOKEN.findall(text.partition("#")[0]):
            if word in ("+", "-") and not sign:
                sign = word
            else:
                yield line, sign + word
                sign = ""
    if sign:
        yield len(lines), sign


def _statements(lines: list[str], cursor: Cursor) -> Iterator[tuple[str, list[str]]]:
    """Each keyword and the words up to the next, with the cursor at its line. A statement may span lines."""
    tokens = list(_tokens(lines))
    words = [word for _, word in tokens]
    starts = [n for n, word in enumerate(words) if word in _KEYWORDS]
    if starts[:1] != [0]:
        cursor.line = tokens[0][0] if tokens else 1
        raise InputError("expected discount, values, states or actions")
    for start, end in itertools.pairwise([*starts, len(words)]):
        cursor.line = tokens[start][0]
        if ":" not in words[start:end][1:3]:
            raise InputError(f"{words[start]} is a keyword, and needs a colon")
        colon = words.index(":", start)
        yield " ".join(words[start:colon]), words[colon + 1 : end]


class _Reader:
    def __init__(self, path: PathLike) -> None:
        self.cursor, self._states, self._actions = Cursor(path), Labels(()), Labels(())
        self._discount, self._costs, self._entries = 1.0, False, 0
        self._start: dict[int, float] = {}
        self._moves: dict[tuple[int, int], dict[int, float]] = {}
        self._lines: dict[tuple[int, int], int] = {}
        self._rewards: dict[tuple[int, ...], tuple[int, float]] = {}  # with _ALL as a wildcard; the order, the value

    def take(self, keyword: str, words: list[str]) -> None:
        if keyword in ("observations", "O"):
            raise InputError("this is a POMDP, whose states are hidden; Fractile needs an MDP")
        if keyword == "discount":
            self._discount = check_number("the discount", number(" ".join(words)), 0, 1)
        elif keyword == "values" and words in (["reward"], ["rewards"], ["cost"], ["costs"]):
            self._costs = words[0].startswith("cost")
        elif keyword == "states" and not self._states:
            self._states = self._names(words, "state")
        elif keyword == "actions" and not self._actions:
            self._actions = self._names(words, "action")
        elif keyword not in ("start", "start include", "start exclude", "T", "R"):
            raise InputError(f"this {keyword} is not understood, or comes twice")
        elif not (self._states and self._actions):
            raise InputError(f"states and actions must come before {keyword}")
        elif keyword == "T":
            self._take_moves(*self._subject(words))
        elif keyword == "R":
            self._take_rewards(*self._subject(words))
        else:
            self._take_start(keyword, words)

    def finish(self) -> None:
        if not self._moves:
            raise InputError("the file ends without any T")
        for action, state in itertools.product(range(len(self._actions)), range(len(self._states))):
            if not self._moves.get((action, state)):
                raise InputError(
                    f"the file ends without a T for action {self._actions[action]!r} in state {self._states[state]!r}"
                )

    def model(self, costs: bool) -> MDP:
        """`costs` says that the caller will negate the rewards."""
        keys = [(*pair, target) for pair, row in self._moves.items() for target in row]
        action, state, target = np.array(keys).T
        patterns = {tuple(part == _ALL for part in key) for key in self._rewards}

        def reward(key: tuple[int, ...]) -> float:
            rules = (
                tuple(_ALL if wild else part for wild, part in zip(pattern, key, strict=True)) for pattern in patterns
            )
            return max((self._rewards.get(rule, (0, 0.0)) for rule in rules), default=(0, 0.0))[1]

        rows = Rows(
            self._states,
            self._actions,
            np.full(len(keys), ANY_TIME),
            state,
            action,
            target,
            np.array([share for row in self._moves.values() for share in row.values()]),
            {MAIN_REWARD: np.array([reward(key) for key in keys])},
            lambda row: f"{self.cursor.path}, line {self._lines[keys[row][:2]]}: ",
            typed=True,
            barring=np.inf if costs or self._costs else -np.inf,
        )
        mdp = replace(MDP.from_rows(rows), discount=self._discount)
        mdp = mdp.replace(initial={self._states[state]: share for state, share in self._start.items()} or None)
        return as_costs(mdp) if self._costs else mdp

    def _names(self, words: list[str], kind: str) -> Labels:
        if len(words) == 1 and words[0][0].isdigit():
            return Labels(map(str, range(state_count(words[0]))))
        if not words or not all(word[0].isalpha() for word in words):
            raise InputError(f"expected the number of {kind}s, or their names, which begin with a letter")
        Labels(words).check_distinct(kind)
        return Labels(words)

    def _code(self, word: str, kind: str) -> int:
        labels = self._actions if kind == "action" else self._states
        return _ALL if word == "*" else index(word, len(labels), kind) if word[0].isdigit() else labels.code(word, kind)

    def _subject(self, words: list[str]) -> tuple[list[int], list[str]]:
        """The action, state and next state, as far as they are given; and the words after them."""
        count = words.count(":") + 1
        if len(words) < 2 * count or words[1 : 2 * count - 1 : 2] != [":"] * (count - 1) or count > 4:
            raise InputError("expected ACTION : STATE : NEXT STATE, or the first parts of that, and then values")
        if count == 4 and words[6] != "*":
            raise InputError("an MDP has no observations, so the fourth part can only be *")
        kinds = ("action", "state", "state")[:count]
        return [self._code(words[2 * n], kind) for n, kind in enumerate(kinds)], words[2 * count - 1 :]

    def _each(self, code: int, labels: Labels) -> Sequence[int]:
        return range(len(labels)) if code == _ALL else (code,)

    def _spend(self, entries: int) -> None:
        self._entries += entries
        if self._entries > _MOST_ENTRIES:
            raise TooLargeError(f"with its wildcards, the file sets more than the limit of {_MOST_ENTRIES:,} entries")

    def _numbers(self, words: list[str], count: int, infinite: Collection[float] = ()) -> list[float]:
        if len(words) != count:
            raise InputError(f"expected {count:,} numbers, and there are {len(words):,}")
        return [number(word, infinite) for word in words]

    def _row(self, words: list[str]) -> dict[int, float]:
        size = len(self._states)
        if words == ["reset"]:
            return self._start or {0: 1.0}
        shares = [1 / size] * size if words == ["uniform"] else self._numbers(words, size)
        return {state: share for state, share in enumerate(map(settled, shares)) if share}

    def _take_start(self, keyword: str, words: list[str]) -> None:
        if keyword == "start" and (len(words) != 1 or words[0] == "uniform" or "." in words[0]):
            self._start = self._row(words)
        else:
            chosen = {state for word in words for state in self._each(self._code(word, "state"), self._states)}
            chosen = set(range(len(self._states))) - chosen if keyword == "start exclude" else chosen
            self._start = {state: 1 / len(chosen) for state in chosen}
        if abs((total := sum(self._start.values())) - 1) > 1e-5 or min(self._start.values()) < 0:
            raise InputError(f"the start must be a distribution; its probabilities sum to {total:.10g}")
        self._start = {state: share / total for state, share in self._start.items()}

    def _take_moves(self, subject: list[int], words: list[str]) -> None:
        size, actions = len(self._states), self._each(subject[0], self._actions)
        states = self._each(subject[1] if subject[1:] else _ALL, self._states)
        self._spend(len(actions) * len(states))
        if len(subject) == 3 and subject[2] != _ALL:
            (share,) = self._numbers(words, 1)
            for pair in itertools.product(actions, states):
                self._moves.setdefault(pair, {})[subject[2]], self._lines[pair] = share, self.cursor.line
                if not share:
                    del self._moves[pair][subject[2]]
            return
        if len(subject) == 3:
            (share,) = self._numbers(words, 1)
            rows = [dict.fromkeys(range(size if share else 0), share)] * len(states)
        elif len(subject) == 2 or words == ["uniform"]:
            rows = [self._row(words)] * len(states)
        elif words == ["identity"]:
            rows = [{state: 1.0} for state in states]
        else:
            self._numbers(words, size * size)
            rows = [self._row(words[state * size : (state + 1) * size]) for state in states]
        self._spend(len(actions) * sum(map(len, rows)))
        for action, (state, row) in itertools.product(actions, zip(states, rows, strict=True)):
            self._moves[action, state], self._lines[action, state] = dict(row), self.cursor.line

    def _take_rewards(self, subject: list[int], words: list[str]) -> None:
        values = self._numbers(words, len(self._states) ** (3 - len(subject)), INFINITIES)
        self._spend(len(values))
        for rest, value in zip(
            itertools.product(*[range(len(self._states))] * (3 - len(subject))), values, strict=True
        ):
            self._rewards[*subject, *rest] = self._entries, value
