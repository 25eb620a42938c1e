"""The decision rules of one time step, as breakpoints in wealth."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from ...support import Floats, Ints, changes, group, owners, search


@dataclass(frozen=True, eq=False)
class Rules:
    """States own entries "from this wealth, make this choice with this probability".

    A state's entries are sorted by wealth, and its first is from −∞. Entries of equal wealth make up one
    randomised rule, which holds until the next. A choice is an action code in a policy, and a pair once the
    policy is bound to a model.
    """

    first: Ints
    wealth: Floats
    choice: Ints
    probability: Floats

    @classmethod
    def plain(cls, choice: Ints) -> Self:
        """One sure choice per state, whatever the wealth."""
        first, wealth, probability = _plain_parts(len(choice))
        return cls(first, wealth, choice, probability)

    @classmethod
    def collect(cls, size: int, state: Ints, wealth: Floats, choice: Ints, probability: Floats | None = None) -> Self:
        """Build the rules from entries sorted by state and wealth. Each state's lowest is extended down to −∞."""
        if probability is None:
            probability = np.ones(len(state))
        else:  # beside a share that has rounded to 1, the others are noise, and the rule has a single action
            rule = np.cumsum(changes(state, wealth))
            is_sure = probability >= 1
            kept = is_sure | ~np.isin(rule, rule[is_sure])
            state, wealth, choice, probability = state[kept], wealth[kept], choice[kept], probability[kept]
        new = changes(state, choice, probability) | (probability < 1)
        state, wealth, choice, probability = state[new], wealth[new], choice[new], probability[new]
        first = group(state, size)
        return cls(first, np.where(wealth == wealth[first[state]], -np.inf, wealth), choice, probability)

    @cached_property
    def state(self) -> Ints:
        """The state of each entry."""
        return owners(self.first)

    @cached_property
    def first_entry(self) -> Ints:
        """Where each rule begins among the entries."""
        return np.append(np.flatnonzero(changes(self.state, self.wealth)), len(self.wealth))

    @cached_property
    def rule(self) -> Ints:
        """The rule of each entry."""
        return owners(self.first_entry)

    @property
    def until(self) -> Floats:
        """For each entry, the wealth at which the next rule takes over."""
        following = np.append(self.wealth, -np.inf)[
            self.first_entry[self.rule + 1] if self.randomised else slice(1, None)
        ]
        return np.where(following == -np.inf, np.inf, following)

    @cached_property
    def depends_on_wealth(self) -> bool:
        return bool(np.isfinite(self.wealth).any())

    @cached_property
    def randomised(self) -> bool:
        return bool((self.probability < 1).any())

    def find(self, state: Ints, wealth: Floats) -> Ints:
        """The rule that holds for each state and wealth. Each of the states must have one."""
        return self.rule[search(self.first, self.wealth, state, wealth) - 1]


@lru_cache(1)
def _plain_parts(size: int) -> tuple[Ints, Floats, Floats]:
    """The arrays of `Rules.plain` that do not depend on the choices, which all the time steps of a policy share."""
    return np.arange(size + 1), np.full(size, -np.inf), np.ones(size)
