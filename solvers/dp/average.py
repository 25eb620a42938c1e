"""Policy iteration for the best long-run average (Howard 1960), for multichain and periodic models alike.

A state changes its pair for one that leads to a higher gain, or else for one of the same gain and a higher bias. If
the bound then leaves a gap, floats have hidden something, and the iteration goes on with more digits.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...models.evaluation.chains.backups import DIRECT_SOLVE, backup
from ...models.evaluation.chains.elimination import FLOATS, Numbers, Precision
from ...models.evaluation.chains.recurrence import Gains, LongRunChain, Steps
from ...models.process import MDP, edges, reachable
from ...models.process.graph import heading_for
from ...support import Clock, Floats, Ints, OutOfTimeError, first_maximum
from ...support.tolerances import FIXPOINT_GAP, TIE, UNSEEN_ROUNDINGS
from .average_bound import Endings
from .policy_iteration import decimal_work

_LOG = logging.getLogger(__name__)

_PRECISIONS = FLOATS, Precision(50), Precision(200), Precision(800)
_NO_GAIN = 1e-100  # no share of a gain of 0 leaves room for rounding, so a bound this small counts as 0 too
_AFFORDABLE_WORK = 4e7  # multiply-adds on short decimals: some ten seconds
_SPARE_ROUNDS = 1000  # beyond one for each state: any more, and rounding is leading the iteration in circles
_FIRST_LEAP = 8  # rounds: most models are solved in fewer

# Value iteration for a first policy.
_NEARLY_SETTLED = 1e-5  # of the values' range: a backup that changes them so evenly seldom changes the policy again
_SWEEPS = 6  # of one policy's values between two backups, which cost more since they take all pairs
_FINAL_BATCHES = 10  # of such sweeps, for the last policy


@dataclass(frozen=True, eq=False)
class AveragePlan:
    """Where policy iteration ends.

    Attributes:
        pairs, chain, gains: Each state's pair, the chain that these make, and its gains in that chain's numbers.
        upper: No policy has a higher gain from each state.
        finished: False if the time limit cut the work short.
    """

    pairs: Ints
    chain: LongRunChain
    gains: Gains
    upper: Floats
    finished: bool = True

    @property
    def gain(self) -> Floats:
        return self.chain.precision.floats(self.gains.gain)

    @property
    def relative_values(self) -> Floats:
        """The bias, up to a constant."""
        return self.chain.precision.floats(self.gains.bias)

    @property
    def bias(self) -> Floats:
        chain = LongRunChain(self.chain.moves, self.chain.precision)  # the time limit may have passed by now
        return chain.precision.floats(chain.centred(self.gains.bias))

    @property
    def proved(self) -> bool:
        """Whether the bound meets the gain in every state."""
        return bool((self.upper - self.gain <= FIXPOINT_GAP * abs(self.gain) + _NO_GAIN).all())


def best_average(mdp: MDP, reward: Floats, clock: Clock, start: AveragePlan | None = None) -> AveragePlan:
    """The best long-run average of a reward for each pair. If time runs out, the best plan so far, if there is one.

    A plan to `start` from, even one for another reward, only shortens the work.
    """
    latest = None
    try:
        for plan in _Search(mdp, reward, clock).plans(start):
            latest = plan
    except OutOfTimeError:
        if latest is None:
            raise
        _LOG.info("keeping the best policy for the average so far, since the time is up")
        return replace(latest, finished=False)
    assert latest is not None
    return latest


class _Search:
    def __init__(self, mdp: MDP, reward: Floats, clock: Clock) -> None:
        self._stage = mdp.stages[0]
        self._start = mdp.initial
        self._reward = reward
        self._clock = clock
        self._work_left = _AFFORDABLE_WORK
        self._moves = self._stage.matrix
        if not self._moves.has_canonical_format:
            self._moves = self._moves.copy()
            self._moves.sum_duplicates()

    def plans(self, start: AveragePlan | None) -> Iterator[AveragePlan]:
        """Ever better plans, until one is proved or more digits cost too much."""
        choice, guess = self._first_choice() if start is None else (start.pairs, start.relative_values)
        known_chain = start.chain if start is not None and start.chain.precision == FLOATS else None
        endings = Endings(self._stage)
        upper = np.full(len(choice), self._reward.max())
        best: AveragePlan | None = None
        for precision in _PRECISIONS:
            if best is not None:
                if not self._affords(best.chain, precision):
                    _LOG.info("leaving a gap to the average's bound, since more digits would take too long")
                    return
                _LOG.info("going on with %d digits, since the average's bound leaves a gap", precision.digits)
            for plan, earned in self._rounds(precision, choice, guess, None if precision.digits else known_chain):
                # Along any run the terms P h − h cancel, so no policy averages more than the greatest r + P h − h.
                upper = np.minimum(upper, earned.max())
                if best is None or not self._is_worse(plan, best):
                    best = plan
                best = replace(best, upper=upper)
                yield best
            assert best is not None
            if not best.proved:  # that bound is one for all states, and they may differ in where they can end up
                upper = np.minimum(upper, endings.bound(earned, plan.pairs, self._clock))
                best = replace(best, upper=upper)
                yield best
            if best.proved:
                return
            choice = best.pairs

    def _is_worse(self, plan: AveragePlan, earlier: AveragePlan) -> bool:
        """Whether a round has clearly lost gain, which only rounding can make it do."""
        least = earlier.gain - FIXPOINT_GAP * abs(earlier.gain) - earlier.gains.error
        return not self._start @ plan.gain >= self._start @ least

    def _first_choice(self) -> tuple[Ints, Floats]:
        """A policy to start from, and a guess at its bias. In a large model that mixes quickly, it is the best."""
        values = np.zeros(len(self._start))
        spreads = [np.inf] * 3
        while True:
            self._clock.tick("value iteration", 0.0)
            following, choice = backup(self._moves, self._reward, 1.0, values, self._stage.first_pair)
            if len(values) <= DIRECT_SOLVE:
                return choice, values
            # The best gain lies between the least change and the greatest.
            spread = np.ptp(following - values)
            halved_in_three_rounds = spread < spreads[-3] / 2
            if not halved_in_three_rounds:
                _LOG.info("turning from value iteration to policy iteration, since the model mixes slowly")
                return choice, values
            spreads.append(spread)
            # The better the policy is known, the more sweeps its values are worth.
            if spread <= _NEARLY_SETTLED * np.ptp(following):
                return choice, self._swept(choice, following, _FINAL_BATCHES)
            values = self._swept(choice, following, 1)

    def _swept(self, choice: Ints, values: Floats, batches: int) -> Floats:
        """The values, brought nearer to this policy's bias."""
        moves = self._moves[choice]
        reward = self._reward[choice]
        for _ in range(batches):
            for _ in range(_SWEEPS):
                earlier = values
                values = moves @ earlier
                values += reward
            change = values - earlier
            values = values - values.mean()
            if np.ptp(change) <= TIE * abs(change.max()):
                break
        return values

    def _rounds(
        self, precision: Precision, choice: Ints, guess: Floats, first_chain: LongRunChain | None
    ) -> Iterator[tuple[AveragePlan, Floats]]:
        """Each policy in turn, with a bound on each pair's r + P h − h. The first one's chain may be known."""
        steps = Steps(self._moves, self._stage.state, precision)
        reward = precision.numbers(self._reward)
        tried = set[int]()
        while True:
            chain = first_chain or LongRunChain(self._moves[choice], precision, self._clock)
            first_chain = None
            with precision.context():
                gains = chain.solve(reward[choice], guess)
                if len(chain.references) > 1:  # biases are compared across classes, so each must have the mean 0
                    gains = gains._replace(bias=chain.centred(gains.bias))
                rise, size = steps.rises(gains.bias)
                earned = reward + rise
                size = np.where(size > 0, size + abs(reward), size)  # adding no rise to a reward is exact
                most_earned = precision.floats(earned + steps.rounding(size))
                better = self._improved(choice, steps, chain, gains, earned, size)
            yield AveragePlan(choice, chain, gains, np.full(len(choice), np.inf)), most_earned

            # The iteration is over when a policy comes again: at once if it is the best, and later through rounding.
            tried.add(hash(choice.tobytes()))
            rounds = len(tried)
            if hash(better.tobytes()) in tried or rounds > _SPARE_ROUNDS + len(choice):
                return
            if not self._affords(chain, precision):
                return
            self._clock.tick("policy iteration", float((better == choice).mean()))
            choice = better
            guess = precision.floats(gains.bias)
            is_power_of_two = rounds.bit_count() == 1  # so that leaps that fail cost little in all
            if rounds >= _FIRST_LEAP and is_power_of_two and not precision.digits:
                choice = self._leap(choice, chain, gains)

    def _leap(self, choice: Ints, chain: LongRunChain, gains: Gains) -> Ints:
        """The policy that heads for the best state if its gain is higher, and else the choice.

        News of a distant reward travels one state in each round, and this brings it everywhere at once.
        """
        stage = self._stage
        best_state = np.lexsort((gains.bias, gains.gain))[-1]
        goals = np.arange(len(choice)) == best_state
        if best_state in chain.recurrent:
            goals = reachable(chain.moves, goals)
        goal_pairs = np.bincount(choice[goals], minlength=len(stage.action)) > 0
        heading = heading_for(stage, goal_pairs, np.ones_like(goal_pairs))
        heading = np.where(reachable(edges(stage).T, goals), heading, choice)

        # Only a policy that gains somewhere and loses nowhere keeps the iteration from circling.
        rise = LongRunChain(self._moves[heading], FLOATS, self._clock).solve(self._reward[heading]).gain - gains.gain
        noise = FIXPOINT_GAP * abs(gains.gain) + gains.error
        return heading if (rise >= -noise).all() and (rise > noise).any() else choice

    def _improved(
        self, choice: Ints, steps: Steps, chain: LongRunChain, gains: Gains, earned: Numbers, size: Numbers
    ) -> Ints:
        """Howard's step. `earned` is each pair's r + P h − h, and `size` that of the terms in it."""
        noise = UNSEEN_ROUNDINGS * chain.precision.unit
        # A pair must earn more at its least than the chosen one does at its most. The chosen one should earn just the
        # gain, so what it misses that by shows how far off the biases are.
        missed = abs(earned[choice] - gains.gain) + (gains.residual or 0)  # decimals take no float, not even 0.0
        to_beat = earned[choice] + noise * size[choice] + 2 * missed
        advantage = earned - noise * size - to_beat[self._stage.state]
        if len(chain.references) == 1:  # every state has the same gain
            return self._switched(choice, advantage)

        # The bias decides only among the pairs that lose no gain, and a pair that raises the gain overrules it.
        gain_rise, gain_size = steps.rises(gains.gain)
        doubt = noise * gain_size + (2 * gains.error.max() or 0)
        by_bias = self._switched(choice, np.where(gain_rise >= -doubt, advantage, 0))
        gain_rise[choice] *= 0  # as it is but for rounding, in either kind of number
        return self._switched(by_bias, gain_rise - doubt)

    def _switched(self, choice: Ints, advantage: Numbers) -> Ints:
        """Each state's pair of the greatest advantage if that is positive, and else its choice."""
        if not (advantage > 0).any():
            return choice
        best = first_maximum(self._stage.first_pair, advantage)
        return np.where(advantage[best] > 0, best, choice)

    def _affords(self, chain: LongRunChain, precision: Precision) -> bool:
        """Charge for one round in decimals, and say whether it is within what is left."""
        if precision.digits:
            self._work_left -= decimal_work(chain.work + 15 * self._moves.nnz, precision)
        return self._work_left >= 0
