"""A good policy that needs only the time and the state.

This is a search without a proof. Its candidates are the policies of exponential utility over a range of aversions,
and the optimal policy's most frequent actions. On a small model, single actions are then changed for as long as that
helps.
"""

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...formulations.criteria import Criterion, Entropic, Problem
from ...formulations.measures.posed import PosedProblem
from ...formulations.measures.term import Term
from ...models.evaluation import Distribution, Evaluation
from ...models.evaluation.following.decisions import Decisions, Mix
from ...models.evaluation.following.means import policy_means
from ...models.policies import Controller, Grid, Policy, Rules, policy_for
from ...models.process import MDP
from ...support import Clock, Floats, InputError, Ints, OutOfTimeError, first_maximum
from ...support.arrays import sums
from ...support.tolerances import KEPT
from ..dp import best_mean

_LOG = logging.getLogger(__name__)
_AVERSIONS = (0.25, 1.0, 4.0)  # times the inverse of the return's standard deviation
_DEVIATION_STEPS = 1000  # the most that count towards that deviation
_RISK_WEIGHTS = (0.25, 1.0, 4.0)  # of the certainty equivalent, beside an objective in other rewards
_REFINEMENTS = 3
_REFINEMENTS_WITH_LIMITS = 5  # since the best policy is then at the edge of those that keep them
_PRICE_ROUNDS = 14
_PRICE_RANGE = 12.0  # a price lies within 2 to the ± that of its first guess
_SAMPLED_DECISIONS = 200_000  # of the optimal policy, to find its most frequent actions
_MOST_CHANGES = 150  # that a model may offer, for each to be tried
_MOST_TRIES = 400
_USUAL_TRIES = 15  # after which the progress shows as half
_LARGE_PASS = 2e9  # atoms: past this, candidates are compared on a coarser grid
_COARSENING = 4  # the step of that grid, in steps of the optimal policy's
_RANK_DIGITS = 12  # so that rounding does not decide between candidates

Table = list[Ints]
"""For each time, the pair that each state takes. The last holds from then on."""


class _Rank(NamedTuple):
    """Candidates are compared on these in turn, and more is better.

    Attributes:
        keeping: 0 if the limits are kept, and else the negative of their excess.
        chance_above: That of exceeding the first objective, where that moves in jumps as a quantile does. It shows
            the search which candidates are close to the next jump.
    """

    keeping: float
    objectives: tuple[float, ...]
    chance_above: float
    mean: float

    def final(self) -> "_Rank":
        """For the last choice, in which being close to a jump is worth nothing."""
        return self._replace(chance_above=0.0)


class _Candidate(NamedTuple):
    rank: _Rank
    table: Table


class _Caution(NamedTuple):
    """The aversion of an exponential utility, and the weight of its certainty equivalent."""

    aversion: float
    weight: float


class _Mean(NamedTuple):
    """The mean return of a model, with a positive weight."""

    model: MDP
    weight: float


class _MeanLimit(NamedTuple):
    """A floor under a sum of means."""

    means: list[_Mean]
    floor: float

    def is_broken_by(self, policy: Policy) -> bool:
        return sum(weight * Evaluation(model, policy).mean for model, weight in self.means) < self.floor


class _Change(NamedTuple):
    time: int
    state: int
    pair: int


class SimpleSearch:
    """The search for one criterion, beside the evaluation of its optimal policy. `tried` counts the candidates."""

    def __init__(self, criterion: Criterion, mdp: MDP, optimal: Evaluation, clock: Clock) -> None:
        if mdp.scale is not None and mdp.scale.combined is not None:
            raise InputError("a simple policy needs rewards that add up, and this model combines them in another way")
        self._criterion, self._optimal, self._clock = criterion, optimal, clock
        self._whole = mdp  # with all its rewards
        self._mdp = optimal.mdp  # under the reward that the wealth counts
        self._problem = criterion.pose(mdp) if isinstance(criterion, Problem) else None
        self._plan = best_mean(self._mdp, clock)
        self._grid = optimal.policy.grid
        if self._mdp.indefinite or (self._grid is not None and self._grid.cap is not None):
            self._grid = None
        first_blend = next(iter(criterion.measures(mdp).values()), None)
        first_term = None if first_blend is None else first_blend.only
        self._moves_in_jumps = first_term is not None and first_term.unit == "return" and not self._mdp.indefinite
        self._candidates: dict[bytes, _Candidate] = {}  # by the content of the table

    @property
    def tried(self) -> int:
        return len(self._candidates)

    def run(self) -> tuple[Evaluation | None, bool]:
        """The best that was found, unless all break a limit; and whether the search ran to its end."""
        finished = True
        try:
            self._try(self._cautious(_Caution(aversion=0.0, weight=0.0)))
            if not self._mdp.indefinite:
                self._search_aversions()
            self._try(self._most_frequent())
            self._climb()
        except OutOfTimeError:
            if not self._candidates:
                raise
            _LOG.info("time ran out, so the simple policy is the best of the %d so far", self.tried)
            finished = False
        best = max(self._candidates.values(), key=lambda candidate: candidate.rank.final())
        if best.rank.keeping < 0:
            return None, finished
        return self._evaluation(best.table, self._grid, Clock()), finished

    @property
    def _best(self) -> _Candidate:
        return max(self._candidates.values(), key=lambda candidate: candidate.rank)

    def _policy(self, table: Table) -> Policy:
        stages = [Rules.plain(self._mdp.stage(time).action[pairs]) for time, pairs in enumerate(table)]
        return policy_for(self._mdp, stages)

    def _evaluation(self, table: Table, grid: Grid | None, clock: Clock) -> Evaluation:
        policy = replace(self._policy(table), grid=grid)
        return Evaluation(self._mdp, policy, clock, neglect=self._optimal.neglect)

    def _try(self, table: Table) -> _Rank:
        """Make the table a candidate, and give its rank."""
        self._clock.tick("searching for a simple policy", self.tried / (self.tried + _USUAL_TRIES))
        content = np.concatenate(table).tobytes()
        if content not in self._candidates:
            self._candidates[content] = _Candidate(self._rank(table), table)
        return self._candidates[content].rank

    def _rank(self, table: Table) -> _Rank:
        grid = self._grid
        if grid is not None and not grid.exact and self._optimal.work > _LARGE_PASS:
            if not self._candidates:
                _LOG.info("comparing simple policies on a coarser grid, since a pass on the optimal policy's is slow")
            grid = replace(grid, step=_COARSENING * grid.step)
        evaluation = self._evaluation(table, grid, self._clock)
        figures = self._criterion.figures(self._whole, evaluation)
        excess = self._criterion.excess(self._whole, figures)
        objectives = list(figures.values())
        if self._problem is not None:
            objectives = objectives[: len(self._problem.objectives)]  # the other figures are those of its limits

        def chance_above(distribution: Distribution) -> float:
            return distribution.probabilities[distribution.values > objectives[0]].sum()

        return _Rank(
            keeping=_rounded(-excess) if excess > KEPT else 0.0,
            objectives=tuple(map(_rounded, objectives)),
            chance_above=_rounded(evaluation.measured(chance_above)) if self._moves_in_jumps else 0.0,
            mean=_rounded(evaluation.mean),
        )

    def _search_aversions(self) -> None:
        """A few aversions of both signs, and then ever smaller steps from the best, in it and in the risk's weight."""

        @cache
        def rank_of(caution: _Caution) -> _Rank:
            return self._try(self._cautious(caution))

        steps = min(self._mdp.horizon or _DEVIATION_STEPS, _DEVIATION_STEPS)
        deviation = self._plan.deviations(steps)[0] or self._mdp.typical_reward
        varies_weight = self._aims_at_other_rewards()
        weights = _RISK_WEIGHTS if varies_weight else (1.0,)
        first_tries = [
            _Caution(sign * aversion / deviation, weight)
            for sign, aversion, weight in itertools.product(self._signs(), _AVERSIONS, weights)
        ]
        best = max(first_tries, key=rank_of)

        refinements = _REFINEMENTS_WITH_LIMITS if self._criterion.limits(self._whole) else _REFINEMENTS
        for refinement in range(refinements):
            factor = 2 ** (0.5**refinement)
            nearby = [best]
            nearby += [best._replace(aversion=best.aversion * change) for change in (factor, 1 / factor)]
            if varies_weight:
                nearby += [best._replace(weight=best.weight * change) for change in (factor, 1 / factor)]
            best = max(nearby, key=rank_of)

    def _signs(self) -> tuple[float, ...]:
        """Those of the aversions to try. Only caution can help in the lower tail."""
        terms = [] if self._problem is None else self._problem.risky
        if not terms:
            terms = [term for blend in self._criterion.measures(self._whole).values() for term in blend.measures]
        if terms and all(term.favours_caution for term in terms):
            return (1.0,)
        return (1.0, -1.0)

    def _aims_at_other_rewards(self) -> bool:
        """Whether the objective is the mean of other rewards than the one whose risk is limited."""
        if self._problem is None:
            return False
        wealth_reward = self._mdp.reward_names[0]
        return all(term.reward != wealth_reward for term in self._problem.objectives[0].measures)

    def _cautious(self, caution: _Caution) -> Table:
        """The best for that weight on the certainty equivalent, and prices that keep the limits on means."""
        problem = self._problem
        if problem is None:
            return self._induct(caution._replace(weight=1.0), [])
        wealth_reward = self._mdp.reward_names[0]
        terms = problem.objectives[0].terms
        other_means = _means(problem, [(term, weight) for term, weight in terms if term.reward != wealth_reward])
        if self._aims_at_other_rewards():
            risk_weight = caution.weight * (_size(other_means) / self._mdp.typical_reward)
        else:
            risk_weight = sum(abs(weight) for term, weight in terms if term.reward == wealth_reward)
        return self._within_limits(caution._replace(weight=risk_weight), other_means, _mean_limits(problem))

    def _within_limits(self, caution: _Caution, means: list[_Mean], limits: list[_MeanLimit]) -> Table:
        """Bisect on the logarithm of each limit's price. If no prices keep them all, give the best without prices."""

        def broken_by(table: Table) -> list[bool]:
            policy = self._policy(table)
            return [limit.is_broken_by(policy) for limit in limits]

        best = self._induct(caution, means)
        is_broken = broken_by(best)
        if not any(is_broken):
            return best
        # At the power 0 a limit weighs as much as the objective. One that is kept starts at next to nothing.
        objective_size = caution.weight * self._mdp.typical_reward + _size(means)
        powers = np.where(is_broken, 0.0, -_PRICE_RANGE)
        step = _PRICE_RANGE
        for _ in range(_PRICE_ROUNDS):
            priced = [
                _Mean(model, weight * 2**power * objective_size / _size(limit.means))
                for limit, power in zip(limits, powers, strict=True)
                for model, weight in limit.means
            ]
            table = self._induct(caution, means + priced)
            is_broken = broken_by(table)
            if not any(is_broken):
                best = table
            step /= 2
            powers = powers + np.where(is_broken, step, -step)
        return best

    def _induct(self, caution: _Caution, means: Sequence[_Mean]) -> Table:
        """Backward induction on a weighted sum of the certainty equivalent and of some means."""
        mdp = self._mdp
        utility = Entropic(caution.aversion)
        if not means and not caution.aversion:
            return list(self._plan.pairs)
        # Without a horizon the aversion fades with the discount, and the best weighted mean takes over.
        lasting = self._plan
        if means and not mdp.horizon:
            lasting = best_mean(_summed([_Mean(mdp, caution.weight), *means]), self._clock)
        if mdp.indefinite:
            return list(lasting.pairs)

        def final_values(model: MDP) -> Floats:
            return model.terminal_reward if mdp.horizon else policy_means(Controller(model, lasting.policy), 0)

        last_first = [] if mdp.horizon else list(lasting.pairs)
        later_means = sum((weight * final_values(model) for model, weight in means), np.zeros(len(mdp.states)))

        def choose(time: int, equivalents: Floats) -> Ints:
            nonlocal later_means
            stage = mdp.stage(time)
            reward = sum(weight * model.stage(time).mean_reward for model, weight in means)
            pair_means = reward + mdp.discount * (stage.matrix @ later_means)
            pairs = first_maximum(stage.first_pair, caution.weight * equivalents + pair_means)
            last_first.append(pairs)
            later_means = pair_means[pairs]
            return pairs

        utility.recurse(mdp, final_values(mdp), self._clock, choose)
        return last_first[::-1]

    def _most_frequent(self) -> Table:
        """What the optimal policy does most often at each time and state; elsewhere, the best candidate so far."""
        mdp = self._mdp
        decisions = Decisions.of(self._optimal.controller, _SAMPLED_DECISIONS)
        actions = np.array([_likeliest_action(mix) for mix in decisions.mixes])[decisions.choice]
        # Until a goal, one rule serves at all times, so every decision counts as made at time 0.
        times = np.zeros_like(decisions.time) if mdp.indefinite else decisions.time
        table = _extended(self._best.table, int(times.max(initial=0)) + 1)
        for time, pairs in enumerate(table):
            stage = mdp.stage(time)
            is_now = times == time
            taken_pairs = stage.find_pairs(decisions.state[is_now], actions[is_now])
            frequency = sums(taken_pairs, decisions.weight[is_now], len(stage.action))
            busiest = first_maximum(stage.first_pair, frequency)
            table[time] = np.where(frequency[busiest] > 0, busiest, pairs)
        return table

    def _climb(self) -> None:
        """Change one action at a time in the best candidate, until a round of all changes gains nothing."""
        for _ in range(_MOST_TRIES):
            before = self._best
            changes = list(itertools.islice(self._changes(before.table), _MOST_CHANGES + 1))
            if len(changes) > _MOST_CHANGES:
                _LOG.info("not changing single actions, since there are over %d such changes", _MOST_CHANGES)
                return
            times = len(before.table)
            for change in changes:
                if self.tried >= _MOST_TRIES:
                    break
                table = _extended(self._best.table, max(change.time + 1, times))
                times = len(table)
                table[change.time][change.state] = change.pair
                self._try(table)
            if self._best.rank <= before.rank:
                return

    def _changes(self, table: Table) -> Iterator[_Change]:
        """Each other pair of each time and state that the policy comes to."""
        controller = Controller(self._mdp, self._policy(table))
        for time, visited in enumerate(controller.visited()):
            stage = self._mdp.stage(time)
            is_other = np.arange(len(stage.action)) != table[time][stage.state]
            for pair in np.flatnonzero(visited[stage.state] & is_other):
                yield _Change(time, int(stage.state[pair]), int(pair))


def _rounded(figure: float) -> float:
    return float(f"{figure:.{_RANK_DIGITS}g}")


def _likeliest_action(mix: Mix) -> int:
    actions, chances = zip(*mix, strict=True)
    return actions[chances.index(max(chances))]


def _extended(table: Table, times: int) -> Table:
    """A copy with rules of its own for at least so many times."""
    last = len(table) - 1
    return [table[min(time, last)].copy() for time in range(max(times, len(table)))]


def _means(problem: PosedProblem, terms: Iterable[tuple[Term, float]]) -> list[_Mean]:
    """Those of the weighted terms that are means. The sign of a weight goes into the model."""
    return [_Mean(problem.model_of(term, weight), abs(weight)) for term, weight in terms if not term.needs_wealth]


def _mean_limits(problem: PosedProblem) -> list[_MeanLimit]:
    """The limits that have nothing but means."""
    return [
        _MeanLimit(_means(problem, constraint.blend.terms), constraint.limit - constraint.blend.constant)
        for constraint in problem.constraints
        if not any(term.needs_wealth for term in constraint.blend.measures)
    ]


def _size(means: Iterable[_Mean]) -> float:
    """That of a typical reward of their sum."""
    return sum(weight * model.typical_reward for model, weight in means)


def _summed(means: Sequence[_Mean]) -> MDP:
    """The model, without a horizon, whose reward is this weighted sum."""
    first = means[0].model
    stage = first.stages[0]
    reward = sum((weight * model.stages[0].reward for model, weight in means), np.zeros(len(stage.target)))
    return replace(first, stages=(stage.paying({first.reward_names[0]: reward}),))
