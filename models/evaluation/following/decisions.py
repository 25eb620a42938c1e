"""The decisions that a policy really meets, and how often: all of them where they are few, and else a seeded sample.

This forward pass stands apart because its size is fixed beforehand. It starts as an exact pass, and thins itself out
to a sample whenever it grows too large, which neither the exact passes nor the independent episodes may do.
"""

import logging
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ....support import Floats, Ints, changes, expand, group
from ....support.arrays import pick, sums
from ....support.tolerances import TIE
from ...policies import Controller, Rules
from ...process import MDP, Stage

_LOG = logging.getLogger(__name__)

_MOST_STEPS = 1000  # without a horizon
_TYPICAL_STEPS = 200  # without a horizon, a sample is sized for so many, since most runs end or fade by then
_FEWEST_RUNS = 10  # however long the horizon is
_ROOM = 4  # times the size of a sample: so many situations are still followed exactly
_NOTABLE_WEIGHT = 1e-3  # if more than this is left after the last step, a reader is told where the steps ended

Mix = tuple[tuple[int, float], ...]
"""The code and the probability of each action of a rule."""


class _Situations(NamedTuple):
    """The states and wealths of one time, with their weights."""

    state: Ints
    wealth: Floats
    mass: Floats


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
        mdp = controller.mdp
        rng = np.random.default_rng(seed)
        fading = mdp.discount if mdp.horizon is None else 1.0
        steps = _steps_to_follow(mdp)
        runs = max(size // min(steps, mdp.horizon or _TYPICAL_STEPS), _FEWEST_RUNS)
        mixes = _Mixes(len(mdp.actions))
        (starts,) = np.nonzero(mdp.initial)
        now = _Situations(starts, np.zeros(len(starts)), mdp.initial[starts])
        met = []
        sampled = False
        mass_left = 0.0
        for time in range(steps):
            stage = mdp.stage(time)
            rules = controller.rules(time)
            rule = rules.find(now.state, controller.policy.lenient(now.wealth))
            has_choice = stage.first_pair[now.state + 1] - stage.first_pair[now.state] > 1
            choice = mixes.of(rules, rule[has_choice], stage.action)
            times = np.full(len(choice), time)
            met.append((times, now.state[has_choice], now.wealth[has_choice], choice, now.mass[has_choice]))

            entry, situation = expand(rules.first_entry, rule)
            pair = rules.choice[entry]
            mass = fading * now.mass[situation] * rules.probability[entry]
            if len(mdp.stages) == 1:  # a state without actions then never gets any
                mass[stage.action[pair] < 0] = 0
            mass_left = mass.sum()
            if mass_left < TIE or time + 1 == steps:
                break

            if (stage.first_outcome[pair + 1] - stage.first_outcome[pair]).sum() > _ROOM * runs:
                # Evenly spaced points take each pair as nearly in proportion to its mass as whole runs can.
                points = (np.arange(runs) + rng.random()) * (mass_left / runs)
                taken = np.searchsorted(np.cumsum(mass)[:-1], points, "right")
                outcome = _drawn(stage, pair[taken], rng)
                mass = np.full(runs, mass_left / runs)
                sampled = True
            else:
                outcome, taken = expand(stage.first_outcome, pair)
                mass = mass[taken] * stage.probability[outcome]
            wealth = _wealth_after(controller, time, now.wealth[situation[taken]], outcome)
            now = _merged(stage.target[outcome], wealth, mass)

        if sampled:
            _LOG.info("the policy's decisions are sampled in %d runs, since they are too many to follow all", runs)
        times, state, wealth, choice, mass = map(np.concatenate, zip(*met, strict=True))
        cut_after = steps if mdp.horizon is None and mass_left > _NOTABLE_WEIGHT else None
        return cls(times, state, wealth, choice, mass / (mass.sum() or 1), list(mixes.known), sampled, cut_after)


class _Mixes:
    """Numbers the distinct rules. Probabilities count to four decimals."""

    def __init__(self, actions: int) -> None:
        self.known: dict[Mix, int] = {((action, 1.0),): action for action in range(actions)}

    def of(self, rules: Rules, rule: Ints, action: Ints) -> Ints:
        """The number of each of these rules, given the action of each pair."""
        begin = rules.first_entry[rule]
        end = rules.first_entry[rule + 1]
        number = action[rules.choice[begin]]
        for randomised in np.unique(rule[end - begin > 1]).tolist():
            entries = slice(rules.first_entry[randomised], rules.first_entry[randomised + 1])
            shares = sums(action[rules.choice[entries]], rules.probability[entries]).round(4)
            mix = tuple((code, share) for code, share in enumerate(shares.tolist()) if share)
            if len(mix) == 1:
                mix = ((int(shares.argmax()), 1.0),)
            number[rule == randomised] = self.known.setdefault(mix, len(self.known))
        return number


def _steps_to_follow(mdp: MDP) -> int:
    if mdp.horizon:
        return mdp.horizon
    if mdp.discount == 1:
        return _MOST_STEPS
    # γ^t is at most e^(−t (1 − γ)), so after these steps the weight is lost in a tie.
    exponent = math.ceil(-math.log(TIE))
    return min(_MOST_STEPS, math.ceil(exponent / (1 - mdp.discount)))


def _drawn(stage: Stage, pair: Ints, rng: np.random.Generator) -> Ints:
    """An outcome of each pair. Only these pairs are looked at, since the stage may be far larger."""
    used, position = np.unique(pair, return_inverse=True)
    outcome, owner = expand(stage.first_outcome, used)
    return outcome[pick(group(owner, len(used)), stage.probability[outcome], position, rng.random(len(pair)))]


def _wealth_after(controller: Controller, time: int, wealth: Floats, outcome: Ints) -> Floats:
    """The wealth that the policy keeps after these outcomes. One that ignores wealth keeps none."""
    policy = controller.policy
    if not policy.depends_on_wealth:
        return wealth
    wealth = wealth + policy.credit(controller.steering.stage(time).reward[outcome], time)
    if policy.grid is None:
        return wealth
    step = float(policy.grid.step)
    return np.rint(wealth / step) * step  # without noise, so that equal wealths merge


def _merged(state: Ints, wealth: Floats, mass: Floats) -> _Situations:
    """The distinct situations among those that have any mass."""
    (kept,) = np.nonzero(mass > 0)
    order = kept[np.lexsort((wealth[kept], state[kept]))]
    (begins,) = np.nonzero(changes(state[order], wealth[order]))
    return _Situations(state[order[begins]], wealth[order[begins]], np.add.reduceat(mass[order], begins))
