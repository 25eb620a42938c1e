"""A discretised model's time steps as kernels take them, each worked out once."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ....formulations.flows.discretised import DiscretisedMDP
from ....models.process.stage import Stage
from ....support.arrays import Floats, Ints
from .choices import Choices, prospects
from .lattice import Rows, Table
from .payoffs import UNLIMITED
from .sharing import Sharing

START = -1
"""The time of one more step, which draws the first state: a single state with a single action."""

_MOST_BYTES = 2e8  # for what is kept of steps that differ
_MOST_KEPT = 20_000
_LIKENESS = 1e9 / 7  # rewards are alike if they agree in about so many parts; seldom is one on an edge
_WORTH_SHARING = 1000  # outcomes


class Step:
    """The choices of one time, with the pairs in the model's order; and their sharing, if that is worth finding.

    Attributes:
        halves: The step as one set of choices or, where that is less work, as the shared mixes and then the pairs.
    """

    def __init__(self, choices: Choices, sharing: Sharing | None) -> None:
        self.choices = choices
        self.sharing = sharing
        self.halves = [choices] if sharing is None else [sharing.mixes, sharing.second_half(choices)]

    @cached_property
    def mean_gains(self) -> Floats:
        """The expected steps that each pair adds."""
        return self.means(np.zeros(self.choices.target.max() + 1))

    @cached_property
    def _work_per_need(self) -> Floats:
        outcomes = self.choices.outcomes().astype(float)
        if self.sharing is None:
            return outcomes
        shared = sum(len(half.target) + 2 * len(half.preferred) for half in self.halves)
        return outcomes * (shared / len(self.choices.target))

    def work(self, width: Ints | Floats) -> float:
        """About how many multiply-adds the step takes, with so many needs in each state."""
        return float((width * self._work_per_need).sum())

    def means(self, following: Floats) -> Floats:
        """The mean total of each pair, given that of each state one step later."""
        for half in self.halves:
            following = half.means(following)
        return following

    def prospects(self, sure: Ints, possible: Ints, worst: Ints) -> tuple[Ints, Ints, Ints, Ints]:
        """As the kernel of that name."""
        for half in self.halves:
            sure, possible, worst, sure_by_pair = prospects(half.arrays, sure, possible, worst)
        return sure, possible, worst, sure_by_pair

    def mix_rows(self, low: Ints, width: Ints, objectives: int = 1, will_narrow: bool = False) -> Rows | None:
        """The rows of a table of the shared mixes, if one saves work on these windows of the states."""
        if self.sharing is None:
            return None
        return self.sharing.rows(self.choices, low, width, objectives, will_narrow)

    def fill(
        self,
        table: Table,
        choices: Choices,
        following: Table,
        mixes: Table | None,
        tick: Callable[[], None],
        rewards: Floats | None = None,
        limits: tuple[float, float] = UNLIMITED,
    ) -> None:
        """`Table.fill`, by way of an empty table of the `mixes` if there is one. The choices are this step's."""
        if self.sharing is not None and mixes is not None:
            mixes.fill(self.sharing.mixes, following, tick, keeps_pairs=False)
            choices = self.sharing.second_half(choices)
            following = mixes
        table.fill(choices, following, tick, rewards, limits)


class Steps:
    """The step of each time, from START on.

    Rounding spoils the likeness of two pairs by a step here and there. So on a grid that rounds, a `loose` pass shares
    their mix all the same, and rounds those gains one step further. That keeps a bound a bound. And a policy that is
    best for less wealth than it really gathers does at least as well as it expects.
    """

    def __init__(self, discretised: DiscretisedMDP, loose: bool) -> None:
        mdp = discretised.mdp
        outcomes = len(mdp.stages[-1].target)
        self._discretised = discretised
        self._allowed_slip = 1 if loose and not discretised.grid.exact else 0
        self._alike_from = len(mdp.stages) - 1 if mdp.discount == 1 else math.inf
        self._last_sharing: Sharing | None = None
        self._last_targets: Ints | None = None
        # The most recently used comes last. A cache around a method would keep a finished pass alive.
        self._kept: dict[int, Step] = {}
        self._room = int(np.clip(_MOST_BYTES / (10 * outcomes), 2, _MOST_KEPT))
        # One time is tried for all: a model without alike pairs at one time seldom has any.
        self._shares = outcomes > _WORTH_SHARING
        trial = self[discretised.grid.depth // 2]
        self._shares = trial.sharing is not None

    def __getitem__(self, time: int) -> Step:
        time = int(min(time, self._alike_from))
        step = self._kept.pop(time) if time in self._kept else self._build(time)
        self._kept[time] = step
        if len(self._kept) > self._room:
            del self._kept[next(iter(self._kept))]
        return step

    @property
    def loose(self) -> bool:
        return self._allowed_slip > 0 and self._shares

    def ranges(self, time: int) -> tuple[Ints, Ints]:
        """The least and greatest wealth of each state, with room for what has slipped."""
        poorest, richest = self._discretised.wealth_ranges[time]
        slipped = time * self._allowed_slip if self.loose else 0
        return poorest - slipped, richest + slipped

    def _build(self, time: int) -> Step:
        mdp = self._discretised.mdp
        if time == START:
            states = np.flatnonzero(mdp.initial).copy()
            first_outcome = np.array([0, len(states)])
            return Step(Choices.forced(first_outcome, states, mdp.initial[states], np.zeros_like(states)), None)
        stage = mdp.stage(time)
        pairs = np.arange(len(stage.action))
        gains = self._discretised.gains(time)
        choices = Choices.of(stage.first_pair, pairs, stage.first_outcome, stage.target, stage.probability, gains)
        if not self._shares:
            return Step(choices, None)
        self._last_sharing = self._find_sharing(stage, choices)
        self._last_targets = stage.target
        return Step(choices, self._last_sharing)

    def _find_sharing(self, stage: Stage, choices: Choices) -> Sharing | None:
        """The last one that was found, if it fits; else by the true rewards, if gains may slip; else by the gains."""
        upwards = self._discretised.grid.rounding == "up"
        if self._last_sharing is not None and self._last_targets is stage.target:
            reused = self._last_sharing.paying(choices, upwards)
            if reused.slip <= self._allowed_slip:
                return reused
        if self._allowed_slip:
            relative = stage.reward - stage.reward[stage.first_outcome[:-1]][stage.pair]
            largest = np.abs(relative).max() or 1
            likeness = np.rint(relative * (_LIKENESS / largest)).astype(np.int64)
            by_rewards = Sharing.find(choices, likeness, upwards)
            if by_rewards is not None and by_rewards.slip <= self._allowed_slip:
                return by_rewards
        return Sharing.find(choices, choices.gain, upwards)
