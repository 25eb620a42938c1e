"""A discretised model's time steps as kernels take them, each worked out once."""

import math
from functools import cached_property

import numpy as np

from ....formulations.flows.discretised import DiscretisedMDP
from ....models.process.stage import Stage
from ....support.arrays import Floats, Ints
from .choices import Choices, prospects
from .sharing import Sharing

_MOST_BYTES = 2e8  # for what is kept of steps that differ
_MOST_KEPT = 20_000
_LIKENESS = 1e9 / 7  # rewards are alike if they agree in about so many parts; seldom is one on an edge
_WORTH_SHARING = 1000  # outcomes


class Step:
    """The choices of one time, with the pairs in their own order; and their sharing, if that is worth finding."""

    def __init__(self, choices: Choices, sharing: Sharing | None) -> None:
        self.choices, self.sharing = choices, sharing
        self.halves = [choices] if self.sharing is None else [self.sharing.mixes, self.sharing.second_half(choices)]
        """The step as one set of choices or, where that is less work, as the shared mixes and then the pairs."""

    @cached_property
    def mean_gains(self) -> Floats:
        """The expected steps that each pair adds."""
        return self.means(np.zeros(self.choices.target.max() + 1))

    @cached_property
    def _cost(self) -> Floats:
        share = sum(len(half.target) + 2 * len(half.preferred) for half in self.halves) / len(self.choices.target)
        return self.choices.outcomes().astype(float) * (1.0 if self.sharing is None else share)

    def work(self, width: Ints | Floats) -> float:
        """About how many multiply-adds the step takes, with so many needs in each state."""
        return float((width * self._cost).sum())

    def means(self, following: Floats, halves: int = 2) -> Floats:
        """The mean total of each pair, or after one half of each mix, given that of each state one step later."""
        for half in self.halves[:halves]:
            following = np.add.reduceat(
                half.probability * (half.gain + following[half.target]), half.first_outcome[:-1]
            )
        return following

    def prospects(self, sure: Ints, possible: Ints, worst: Ints) -> tuple[Ints, Ints, Ints, Ints]:
        """As the kernel of that name."""
        *first, last = self.halves
        for half in first:
            sure, possible, worst, _ = prospects(half[:], sure, possible, worst)
        return prospects(last[:], sure, possible, worst)


class Steps:
    """The start distribution is one more step, at time −1: a single state with a single action.

    Rounding spoils the likeness of two pairs by a step here and there. So on a grid that rounds, a `loose` pass shares
    their mix all the same, and rounds those gains one step further. That keeps a bound a bound. And a policy that is
    best for less wealth than it really gathers does at least as well as it expects.
    """

    def __init__(self, discretised: DiscretisedMDP, loose: bool) -> None:
        self._discretised, mdp, self._slip = discretised, discretised.mdp, int(loose and not discretised.grid.exact)
        self._known: tuple[Ints, Sharing] | None = None
        shares = len(mdp.stages[-1].target) > _WORTH_SHARING
        self._last, self._shares = len(mdp.stages) - 1 if mdp.discount == 1 else math.inf, shares
        self._kept: dict[int, Step] = {}  # the latest last. A cache around a method would keep a finished pass alive
        self._room = int(np.clip(_MOST_BYTES / (10 * len(mdp.stages[-1].target)), 2, _MOST_KEPT))
        # A model without alike pairs at one time seldom has any.
        self._shares = self[discretised.grid.depth // 2].sharing is not None

    def __getitem__(self, time: int) -> Step:
        time = int(min(time, self._last))
        step = self._kept[time] = self._kept.pop(time) if time in self._kept else self._build(time)
        if len(self._kept) > self._room:
            del self._kept[next(iter(self._kept))]
        return step

    @property
    def loose(self) -> bool:
        return bool(self._slip and self._shares)

    def ranges(self, time: int) -> tuple[Ints, Ints]:
        """The least and greatest wealth of each state, with room for what has slipped."""
        (poorest, richest), room = self._discretised.wealth_ranges[time], self.loose * time
        return poorest - room, richest + room

    def _build(self, time: int) -> Step:
        mdp = self._discretised.mdp
        if time < 0:
            start = np.flatnonzero(mdp.initial).copy()
            outcomes = np.array([0, len(start)]), start, mdp.initial[start], np.zeros_like(start)
            return Step(Choices.of(np.arange(2), np.arange(1), *outcomes), None)
        stage = mdp.stage(time)
        outcomes = stage.first_outcome, stage.target, stage.probability, self._discretised.gains(time)
        choices = Choices.of(stage.first_pair, np.arange(len(stage.action)), *outcomes)
        return Step(choices, self._sharing(stage, choices) if self._shares else None)

    def _sharing(self, stage: Stage, choices: Choices) -> Sharing | None:
        """The last one that was found, if it fits; else by the true rewards, if gains may slip; else by the gains."""
        direction, found = 1 if self._discretised.grid.rounding == "up" else -1, None
        if self._known is not None and self._known[0] is stage.target:
            found = self._known[1].paying(choices, direction)
        if (found is None or found.slip > self._slip) and self._slip:
            relative = stage.reward - stage.reward[stage.first_outcome[:-1]][stage.pair]
            likeness = np.rint(relative * (_LIKENESS / (np.abs(relative).max() or 1))).astype(np.int64)
            found = Sharing.find(choices, likeness, direction)
        if found is None or found.slip > self._slip:
            found = Sharing.find(choices, choices.gain, direction)
        self._known = None if found is None else (stage.target, found)
        return found
