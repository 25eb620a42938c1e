"""What the PRISM language and JANI share: a model's type, its constants and its start, and the states it reaches."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...models.process import SUM_TOLERANCE
from ...models.process.dynamics import merely_rounded
from ...support import Bools, Floats, InputError, Ints, PathLike, TooLargeError, listing, option
from ...support.limits import MAX_STATES, memory_limit
from .explicit import Moves
from .terms import Kind, Term, constant

RATE_KINDS = ("CTMC", "MA")

_BYTES_PER_STATE = 1000
_SAMPLE = 200_000  # valuations on which a condition on the start is tried
_TELLING_HITS = 100  # from this many, a sample gives the number of starts to about a tenth
_VALUES = {
    "bool": "true|false",
    "int": r"-?\d{1,18}",
    "double": r"-?(\d+/0*[1-9]\d*|(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?)",
}


@dataclass(frozen=True)
class Space:
    """What Storm has explored. `values` has an array for each variable, and `groups` the states of each label.

    `rewards` gives each of Storm's reward structures by outcome, apart for "states", "choices" and "branches".
    """

    states: list[str]
    values: dict[str, Any]
    groups: dict[str, Ints]
    moves: Moves
    rewards: dict[str, dict[str, Floats]]

    def evaluate(self, term: Term) -> Any:
        return np.broadcast_to(term.evaluate(self.values), len(self.states))

    def real_choices(self) -> Bools:
        """Which choices are the model's, and not the loop that a deadlock is given."""
        return ~np.isin(self.moves.state, self.groups["deadlock"])


class Range(NamedTuple):
    low: float
    high: float

    def check_start(self, name: str, start: float) -> None:
        if not self.low <= start <= self.high:
            raise InputError(f"{name!r} starts at {start:.0f}, outside its range [{self.low:.0f}..{self.high:.0f}]")


def check_kind(path: PathLike, kind: str, readable: Sequence[str] = ("MDP", "DTMC")) -> None:
    if kind not in readable:
        only = f"{', '.join(readable[:-1])} and {readable[-1]}"
        hint = "; a model with rates can be read in the PRISM language, or as a table" if kind in RATE_KINDS else ""
        raise InputError(f"{path} is of the model type {kind}, and only {only} can be read{hint}")


def given_constants(
    path: PathLike, given: Mapping[str, str], left_open: Mapping[str, Kind], declared: Collection[str]
) -> dict[str, Term]:
    """The constants that are `given`, which must be just those that the model leaves open."""
    needed = list(left_open)
    if extra := [name for name in given if name not in needed]:
        fault = "itself sets the" if extra[0] in declared else "has no"
        raise InputError(f"{path} {fault} constant {extra[0]!r}; it leaves open {listing(needed, 20) or 'none'}")
    if missing := [name for name in needed if name not in given]:
        example = option("constants", '"' + ",".join(f"{name}=…" for name in needed) + '"')
        raise InputError(f"{path} leaves constants undefined: {listing(missing, 20)}; give {example}")
    terms = {}
    for name, kind in left_open.items():
        if not re.fullmatch(_VALUES[kind], value := given[name], re.ASCII):
            raise InputError(f"{path}: the constant {name!r} is of type {kind}, so it cannot be {value!r}")
        terms[name] = constant(kind, value == "true" if kind == "bool" else Fraction(value))
    return terms


def most_states() -> int:
    return int(min(MAX_STATES, memory_limit() / _BYTES_PER_STATE))


def check_starts(ranges: Mapping[str, Range], condition: Term) -> None:
    """Refuse at once where too many valuations meet the condition, as Storm lists them all before it counts."""
    if math.prod(high - low + 1 for low, high in ranges.values()) <= (most := most_states()):
        return
    # Variables that no conjunct links are independent, so their counts multiply.
    conjuncts = [(conjunct, conjunct.variables()) for conjunct in _conjuncts(condition)]
    linked = [{name} for name in ranges]
    for _, names in conjuncts:
        if names:
            joined = names.union(*[part for part in linked if part & names])
            linked = [joined, *[part for part in linked if not part & names]]
    count = 0.0 if condition.value is False else 1.0
    for part in linked:
        terms = [conjunct for conjunct, names in conjuncts if names & part]
        count *= _count({name: ranges[name] for name in sorted(part)}, terms)
    if count > most:
        raise TooLargeError(f"about {count:.3g} states are initial, which is more than the limit of {most:,}")


def _conjuncts(term: Term) -> Iterator[Term]:
    if term.operator == "&":
        for operand in term.operands:
            yield from _conjuncts(operand)
    else:
        yield term


def _count(ranges: Mapping[str, Range], conditions: Sequence[Term]) -> float:
    """How many valuations meet the conditions: exactly, or by a sample; or 1 where a sample cannot tell."""
    sizes = [high - low + 1 for low, high in ranges.values()]
    total = math.prod(sizes)
    if not math.isfinite(total):
        return 1.0 if conditions else total
    if total <= _SAMPLE:
        points = np.array(np.unravel_index(np.arange(int(total)), list(map(int, sizes))))
    else:
        points = np.floor(np.random.default_rng(0).random((len(sizes), _SAMPLE)) * np.array(sizes)[:, None])
    values = {name: ranges[name].low + column for name, column in zip(ranges, points, strict=True)}
    met = np.ones(points.shape[1], bool)
    for condition in conditions:
        met &= condition.evaluate(values).astype(bool)
    return 1.0 if total > _SAMPLE and met.sum() < _TELLING_HITS else float(total * met.mean())


def first_wrong_sum(shares: Floats, starts: Ints) -> tuple[int, str] | None:
    """The first of the distributions, which begin at `starts`, that is none; and what is wrong with it."""
    sums = np.add.reduceat(shares, starts)
    wrong = ~(np.abs(sums - 1) <= SUM_TOLERANCE)
    if wrong.any() and np.isfinite(sums).all():
        wrong &= ~merely_rounded(shares, starts)
    least = np.minimum.reduceat(shares, starts)
    if not (faulty := wrong | (least < -SUM_TOLERANCE)).any():
        return None
    first = int(faulty.argmax())
    if wrong[first]:
        return first, f"the probabilities sum to {sums[first]:.10g}, not 1"
    return first, f"a probability is {least[first]:.10g}"
