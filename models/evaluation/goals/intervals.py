"""The Markov chains of a stationary policy over an indefinite horizon: one for each interval of wealth."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from ....support import Bools, Floats, InputError, Ints, expand
from ...policies import Controller
from ...process import components, reachable, reward_sign
from ...process.graph import lasting_pairs, states_with
from ...process.stopping import always_ends
from ..chains.elimination import Chain


class IntervalChain:
    """The Markov chain of the rules that hold at one wealth, outcome by outcome.

    Attributes:
        source: The state that each outcome comes from. It goes to `target` with the chance `weight`, and pays `reward`.
        mean_reward: Each state's expected reward for one step.
    """

    def __init__(self, controller: Controller, wealth: float) -> None:
        stage = controller.mdp.stages[0]
        rules = controller.rules(0)
        self.size = len(controller.mdp.states)
        rule = rules.find(np.arange(self.size), np.full(self.size, wealth))
        entry, state = expand(rules.first_entry, rule)
        outcome, origin = expand(stage.first_outcome, rules.choice[entry])
        self.source = state[origin]
        self.target = stage.target[outcome]
        self.weight = rules.probability[entry][origin] * stage.probability[outcome]
        self.reward = stage.reward[outcome]
        self.mean_reward = self.by_state(self.reward)
        self._stage = stage
        self._steering_reward = controller.steering.stages[0].reward[outcome]

    def by_state(self, amount: Floats | Bools) -> Floats:
        """Each state's mean of an amount by outcome."""
        return np.bincount(self.source, self.weight * amount, self.size).astype(float)

    def moves(self, chosen: Bools | slice = slice(None)) -> sparse.csr_array:
        return sparse.csr_array((self.weight[chosen], (self.source[chosen], self.target[chosen])), (self.size,) * 2)

    def leading_to(self, states: Bools) -> Bools:
        """The states that can come to one of these, and these themselves."""
        return reachable(self.moves().T, states) if states.any() else states

    def chain(self, inner: Bools, ending: Bools) -> Chain:
        """The chain along the inner outcomes, which ends with a visit to one of the `ending` states."""
        inner = inner & ~ending[self.source]
        return Chain(self.moves(inner), self.by_state(~inner))

    @cached_property
    def idle(self) -> Bools:
        """The states that will earn nothing more."""
        return ~self.leading_to(self.by_state(self.reward != 0) > 0)

    @cached_property
    def stays(self) -> Bools:
        """The states whose wealth will not change."""
        return ~self.leading_to(self.by_state(self._steering_reward != 0) > 0)

    @cached_property
    def restless(self) -> Bools:
        """The states that will earn or pay for ever."""
        return np.zeros(self.size, bool) if always_ends(self._stage) else ~self.leading_to(self.idle)

    @cached_property
    def unbounded(self) -> Bools:
        """The states from which the finite totals have no bound: a reward can come any number of times before rest."""
        repeatable = (self.component[self.source] == self.component[self.target]) & (self.reward != 0)
        return self.leading_to((self.by_state(repeatable) > 0) & ~self.restless)

    @cached_property
    def component(self) -> Ints:
        return components(self.moves())

    @cached_property
    def totals(self) -> Floats:
        """The expected total from each state if these rules held at any wealth; NaN where it is not defined."""
        every_outcome = np.ones(len(self.source), bool)
        if always_ends(self._stage):
            ended = states_with(self._stage, lasting_pairs(self._stage))
            return self.chain(every_outcome, ended).totals(self.mean_reward)
        # Every run comes to a component that no move leaves, and then meets each outcome in it for ever.
        leaving = self.component[self.source] != self.component[self.target]
        closed = ~np.isin(self.component, self.component[self.source[leaving]])
        gains_for_ever = self.leading_to(closed & (self.by_state(self.reward > 0) > 0))
        loses_for_ever = self.leading_to(closed & (self.by_state(self.reward < 0) > 0))
        finite = self.chain(every_outcome, closed).totals(self.mean_reward)
        cases = [gains_for_ever & loses_for_ever, gains_for_ever, loses_for_ever]
        return np.select(cases, [np.nan, np.inf, -np.inf], finite)

    def mean(self, mass: Floats) -> float:
        """The expected total of this mass by state. One that is not defined is refused."""
        with np.errstate(invalid="ignore"):
            mean = float(mass[mass > 0] @ self.totals[mass > 0])
        if math.isnan(mean):
            raise InputError("the policy can gain and lose for ever, so its total is not defined")
        return mean


class IntervalChains:
    """A stationary policy's chains, one for each interval between its breakpoints.

    Attributes:
        last: The number of the interval that wealth never leaves.
    """

    def __init__(self, controller: Controller) -> None:
        if controller.settled:
            raise InputError("over an infinite horizon without a discount, the policy must not depend on time")
        self.controller = controller
        self.breakpoints = np.unique(controller.rules(0).wealth)
        sign = reward_sign(controller.steering)
        if len(self.breakpoints) > 1 and not sign:
            raise InputError("the rewards have both signs, so a policy that depends on wealth needs a horizon")
        self.last = len(self.breakpoints) - 1 if sign > 0 else 0
        self._built: dict[int, IntervalChain] = {}

    def find(self, wealth: Floats) -> Ints:
        """The number of the interval of each wealth."""
        return np.searchsorted(self.breakpoints, self.controller.policy.lenient(wealth), "right") - 1

    def settled_totals(self, state: Ints, wealth: Floats) -> Floats:
        """What is still to come in these episodes, where that is certain: 0 or an infinity. Elsewhere it is NaN."""
        numbers = self.find(wealth)
        to_come = np.full(len(state), np.nan)
        for number in np.unique(numbers).tolist():
            interval = self[number]
            (episodes,) = np.nonzero(numbers == number)
            if number != self.last:  # the chain speaks only for episodes that keep to its rules
                episodes = episodes[interval.stays[state[episodes]]]
            to_come[episodes[interval.idle[state[episodes]]]] = 0.0
            endless = episodes[interval.restless[state[episodes]]]
            if len(endless):
                mass = np.bincount(state[endless], minlength=interval.size).astype(float)
                interval.mean(mass)  # refuses an undefined total
                to_come[endless] = interval.totals[state[endless]]
        return to_come

    def __getitem__(self, number: int) -> IntervalChain:
        if number not in self._built:
            self._built[number] = IntervalChain(self.controller, self.breakpoints[number])
        return self._built[number]
