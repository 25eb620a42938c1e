"""The decisions that a policy really meets, and how often: all of them where they are few, and else a seeded sample."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...support import Floats, Ints, changes, expand, group
from ...support.arrays import pick, sums
from ..policies import Controller, Rules
from ..process import Stage

_MOST_STEPS = 1000  # without a horizon
_NEGLIGIBLE = 1e-12
_ROOM = 4  # times the size of a sample: so many situations are still followed exactly

Mix = tuple[tuple[int, float], ...]
"""The code and the probability of each action of a rule."""


@dataclass(frozen=True, eq=False)
class Decisions:
    """The times, states and wealths at which there is a choice, each with what the policy does there.

    Attributes:
        choice: A position in `mixes`. The first of those are the sure actions, so that it is then the action's code.
        weight: The share of all decisions. Without a horizon they are discounted as the rewards are.
        sampled: Whether there were too many to follow them all.
        steps: How many steps were followed, if the process goes on beyond those.
    """

    time: Ints
    state: Ints
    wealth: Floats
    choice: Ints
    weight: Floats
    mixes: list[Mix]
    sampled: bool
    steps: int | None

    @classmethod
    def of(cls, controller: Controller, size: int, seed: int = 0) -> Self:
        """`size` is about how many a sample may have."""
        mdp, policy, rng = controller.mdp, controller.policy, np.random.default_rng(seed)
        fading = mdp.discount if mdp.horizon is None else 1.0
        steps = mdp.horizon or (_MOST_STEPS if fading == 1 else min(_MOST_STEPS, math.ceil(28 / (1 - fading))))
        runs, mixes = max(size // min(steps, mdp.horizon or 200), 10), _Mixes(len(mdp.actions))
        (state,), found, sampled, left = np.nonzero(mdp.initial), [], False, 0.0
        wealth, mass = np.zeros(len(state)), mdp.initial[state]
        for time in range(steps):
            stage, rules = mdp.stage(time), controller.rules(time)
            rule = rules.find(state, policy.lenient(wealth))
            free = stage.first_pair[state + 1] - stage.first_pair[state] > 1
            choice = mixes.of(rules, rule[free], stage.action)
            found.append((np.full(len(choice), time), state[free], wealth[free], choice, mass[free]))
            entry, origin = expand(rules.first_entry, rule)
            pair, mass = rules.choice[entry], fading * mass[origin] * rules.probability[entry]
            mass *= (stage.action[pair] >= 0) | (len(mdp.stages) > 1)
            if (left := mass.sum()) < _NEGLIGIBLE or time + 1 == steps:
                break
            if (stage.first_outcome[pair + 1] - stage.first_outcome[pair]).sum() > _ROOM * runs:
                points = (np.arange(runs) + rng.random()) * (left / runs)
                taken, sampled = np.searchsorted(np.cumsum(mass)[:-1], points, "right"), True
                outcome = _drawn(stage, pair[taken], rng)
                mass = np.full(runs, left / runs)
            else:
                outcome, taken = expand(stage.first_outcome, pair)
                mass = mass[taken] * stage.probability[outcome]
            state, wealth = stage.target[outcome], wealth[origin[taken]]
            if policy.depends_on_wealth:
                wealth = wealth + policy.credit(controller.steering.stage(time).reward[outcome], time)
                wealth = wealth if policy.grid is None else _snapped(wealth, float(policy.grid.step))
            state, wealth, mass = _merged(state[mass > 0], wealth[mass > 0], mass[mass > 0])
        time_, state, wealth, choice, weight = map(np.concatenate, zip(*found, strict=True))
        cut = steps if mdp.horizon is None and left > 1e-3 else None
        return cls(time_, state, wealth, choice, weight / (weight.sum() or 1), list(mixes.known), sampled, cut)


class _Mixes:
    """Numbers the distinct rules. Probabilities count to four decimals."""

    def __init__(self, actions: int) -> None:
        self.known: dict[Mix, int] = {((action, 1.0),): action for action in range(actions)}

    def of(self, rules: Rules, rule: Ints, action: Ints) -> Ints:
        begin, end = rules.first_entry[rule], rules.first_entry[rule + 1]
        choice = action[rules.choice[begin]]
        for own in np.unique(rule[end - begin > 1]).tolist():
            entries = slice(rules.first_entry[own], rules.first_entry[own + 1])
            shares = sums(action[rules.choice[entries]], rules.probability[entries]).round(4)
            mix = tuple((code, share) for code, share in enumerate(shares.tolist()) if share)
            choice[rule == own] = self.known.setdefault(mix if mix[1:] else ((mix[0][0], 1.0),), len(self.known))
        return choice


def _drawn(stage: Stage, pair: Ints, rng: np.random.Generator) -> Ints:
    """An outcome of each pair. Only these pairs are looked at, since the stage may be far larger."""
    used, position = np.unique(pair, return_inverse=True)
    outcome, owner = expand(stage.first_outcome, used)
    return outcome[pick(group(owner, len(used)), stage.probability[outcome], position, rng.random(len(pair)))]


def _snapped(wealth: Floats, step: float) -> Floats:
    return np.rint(wealth / step) * step


def _merged(state: Ints, wealth: Floats, mass: Floats) -> tuple[Ints, Floats, Floats]:
    order = np.lexsort((wealth, state))
    (begins,) = np.nonzero(changes(state[order], wealth[order]))
    return state[order[begins]], wealth[order[begins]], np.add.reduceat(mass[order], begins)
