"""Where the fate of an episode is decided, so that a program needs no node there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...models.policies import Policy, Rules
from ...support import Bools, Floats, Ints

DECIDED = 1e-7
"""The share of a tail that may be cut off: about what solvers' tolerances hide anyway."""


@dataclass(frozen=True, eq=False)
class Fates:
    """Only the totals from `low` to `high` are told apart. One that is sure to lie past either counts as that one.

    Attributes:
        decided: By time, what each state can earn for sure, and the most that it can, but for a negligible chance.
        means: If it matters how far below `low` a total lies: by time, each state's best mean of what is to come.
        policy: A policy that acts rightly wherever the fate is decided.
    """

    low: int
    high: int
    decided: Mapping[int, tuple[Ints, Ints]]
    means: Mapping[int, Floats] | None
    policy: Policy

    def window(self, time: int) -> tuple[Ints, Ints]:
        """Each state's least and greatest wealth whose fate is open."""
        sure, possible = self.decided[time]
        least_total = self.low + 1 if self.means is None else self.low
        return least_total - possible, self.high - 1 - sure

    def settle(self, time: int, state: Ints, wealth: Ints) -> tuple[Bools, Ints, Floats]:
        """For each arrival: whether it ends there, at which total, and how far below `low` it goes on average."""
        poorest, richest = (by_state[state] for by_state in self.window(time))
        ended = (wealth < poorest) | (wealth > richest) | (time + 1 not in self.decided)
        final = np.where(
            wealth < poorest, self.low, np.clip(wealth + self.decided[time][0][state], self.low, self.high)
        )
        further = 0.0 * wealth if self.means is None else np.minimum(wealth + self.means[time][state] - self.low, 0)
        return ended, final, further * (wealth < poorest)

    def completed(self, inner: Policy, amount: Callable[[Ints], Floats], times: int) -> Policy:
        """The policy that follows `inner` within the windows of the first times, and acts rightly outside them."""
        stages = list(self.policy.stages)
        for time in range(times):
            poorest, richest = self.window(time)
            edges = (
                (amount(poorest), amount(richest + 1)) if time else np.full((2, len(poorest)), [[-np.inf], [np.inf]])
            )
            stages[time] = _spliced(inner.stages[time], stages[time], edges[0], edges[1])
        return replace(inner, stages=tuple(stages))


def _spliced(inner: Rules, outer: Rules, begin: Floats, end: Floats) -> Rules:
    """The inner rules for each state's wealth from `begin` until `end`, and the outer ones elsewhere."""
    lowest, parts = np.full(len(begin), -np.inf), []
    for rules, low, high in ((outer, lowest, begin), (inner, begin, end), (outer, np.maximum(begin, end), -lowest)):
        wealth = np.maximum(rules.wealth, low[rules.state])
        kept = wealth < np.minimum(rules.until, high[rules.state])
        parts.append([column[kept] for column in (rules.state, wealth, rules.choice, rules.probability)])
    state, wealth, choice, probability = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((wealth, state))
    return Rules.collect(len(begin), state[order], wealth[order], choice[order], probability[order])
