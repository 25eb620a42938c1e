"""A good policy that needs only the time and the state.

This is a search without a proof. Its candidates are the
policies of exponential utility over a range of aversions, and the optimal policy's most frequent actions. On a small
model, single actions are then changed for as long as that helps.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...formulations.criteria import Criterion, Entropic, Problem
from ...models.evaluation import Evaluation
from ...models.evaluation.following.decisions import Decisions
from ...models.evaluation.following.means import policy_means
from ...models.policies import Controller, Grid, Policy, Rules, policy_for
from ...models.process import MDP
from ...support import Clock, Floats, InputError, Ints, OutOfTimeError, first_maximum
from ...support.arrays import sums
from ...support.tolerances import KEPT
from ..dp import best_mean

_AVERSIONS = (0.25, 1.0, 4.0)  # times the inverse of the return's standard deviation
_REFINEMENTS = 3
_PRICE_ROUNDS, _PRICE_RANGE = 14, 12.0  # a price lies within 2 to the ± that of its first guess
_MOST_CHANGES = 150  # that a model may offer, for each to be tried
_MOST_TRIES = 400
_LARGE_PASS = 2e9  # atoms: past this, candidates are compared on a coarser grid

Table = list[Ints]
"""For each time, the pair that each state takes. The last holds from then on."""

Rank = tuple[float, ...]


class SimpleSearch:
    """The search for one criterion, beside the evaluation of its optimal policy. `tried` counts the candidates."""

    def __init__(self, criterion: Criterion, mdp: MDP, optimal: Evaluation, clock: Clock) -> None:
        if mdp.scale is not None and mdp.scale.combined is not None:
            raise InputError("a simple policy needs rewards that add up, and this model combines them in another way")
        self._criterion, self._whole, self._optimal, self._clock = criterion, mdp, optimal, clock
        self._mdp, self._problem = optimal.mdp, criterion.pose(mdp) if isinstance(criterion, Problem) else None
        self._plan = best_mean(self._mdp, clock)
        own = optimal.policy.grid
        self._grid = None if own is None or own.cap is not None or self._mdp.indefinite else own
        first = [term for blend in list(criterion.measures(mdp).values())[:1] for term, _ in blend.terms]
        self._jumps = len(first) == 1 and first[0].unit == "return" and not self._mdp.indefinite
        self._ranks: dict[bytes, tuple[Rank, Table]] = {}

    @property
    def tried(self) -> int:
        return len(self._ranks)

    def run(self) -> tuple[Evaluation | None, bool]:
        """The best that was found, unless all break a limit; and whether the search ran to its end."""
        finished = False
        with suppress(OutOfTimeError):
            self._rank(self._cautious(0.0, 0.0))
            if not self._mdp.indefinite:
                self._search_aversions()
            self._rank(self._most_frequent())
            self._climb()
            finished = True
        if not self._ranks:
            raise OutOfTimeError
        rank, table = max(self._ranks.values(), key=lambda own: (own[0][:-2], own[0][-1]))
        return None if rank[0] < 0 else self._evaluation(table, self._grid, Clock()), finished

    @property
    def _best(self) -> tuple[Rank, Table]:
        return max(self._ranks.values(), key=lambda own: own[0])

    def _evaluation(self, table: Table, grid: Grid | None, clock: Clock) -> Evaluation:
        policy = replace(self._policy(table), grid=grid)
        return Evaluation(self._mdp, policy, clock, neglect=self._optimal.neglect)

    def _policy(self, table: Table) -> Policy:
        return policy_for(self._mdp, [Rules.plain(self._mdp.stage(t).action[own]) for t, own in enumerate(table)])

    def _rank(self, table: Table) -> Rank:
        """Keeping the limits comes first, then the objectives in their order, and last the mean.

        A quantile moves in jumps, so while the search goes on, the chance of exceeding it comes before the mean.
        """
        self._clock.tick("searching for a simple policy", self.tried / (self.tried + 15))
        if (key := np.concatenate(table).tobytes()) not in self._ranks:
            grid = self._grid
            if grid is not None and not grid.exact and self._optimal.work > _LARGE_PASS:
                grid = replace(grid, step=4 * grid.step)
            evaluation = self._evaluation(table, grid, self._clock)
            figures = self._criterion.figures(self._whole, evaluation)
            excess, count = (
                self._criterion.excess(self._whole, figures),
                len(self._problem.objectives if self._problem else figures),
            )
            values = list(figures.values())[:count]
            above = (
                evaluation.measured(lambda own: own.probabilities[own.values > values[0]].sum()) if self._jumps else 0
            )
            rank = -excess * (excess > KEPT), *values, above, evaluation.mean
            self._ranks[key] = tuple(float(f"{own:.12g}") for own in rank), table
        return self._ranks[key][0]

    def _search_aversions(self) -> None:
        """A few aversions of both signs, and then ever smaller steps from the best, in it and in the risk's weight."""
        deviation = self._plan.deviations(min(self._mdp.horizon or 1000, 1000))[0] or self._mdp.typical_reward
        weights = (0.25, 1.0, 4.0) if self._other_objective() else (1.0,)
        points = [(sign * own / deviation, w) for sign in self._signs() for own in _AVERSIONS for w in weights]

        def best(tried: Sequence[tuple[float, float]]) -> tuple[float, float]:
            return max(tried, key=ranked)

        def ranked(point: tuple[float, float]) -> Rank:
            if point not in known:
                known[point] = self._rank(self._cautious(*point))
            return known[point]

        known: dict[tuple[float, float], Rank] = {}
        aversion, weight = best(points)
        for factor in (
            2 ** (0.5**step) for step in range(_REFINEMENTS + 2 * bool(self._criterion.limits(self._whole)))
        ):
            moves = [(aversion * own, weight) for own in (1, factor, 1 / factor)]
            aversion, weight = best(moves + [(aversion, weight * own) for own in (factor, 1 / factor) if weights[1:]])

    def _signs(self) -> tuple[float, ...]:
        """Only caution can help in the lower tail."""
        terms = self._problem.risky if self._problem else None
        terms = terms or [term for own in self._criterion.measures(self._whole).values() for term, _ in own.terms]
        low = terms and all(own.favours_caution for own in terms)
        return (1.0,) if low else (1.0, -1.0)

    def _other_objective(self) -> bool:
        """Whether the objective is the mean of other rewards than the one whose risk is limited."""
        own = self._mdp.reward_names[0]
        return self._problem is not None and all(term.reward != own for term, _ in self._problem.objectives[0].terms)

    def _cautious(self, aversion: float, weight: float) -> Table:
        """The best for that weight on the certainty equivalent, and prices that keep the limits on means."""
        if self._problem is None:
            return self._induct(aversion, 1.0, [])
        problem, own = self._problem, self._mdp.reward_names[0]

        def models(terms: Sequence[tuple[Any, float]]) -> list[tuple[MDP, float]]:
            return [(problem.model_of(term, w), abs(w)) for term, w in terms if not term.needs_wealth]

        aimed = models([entry for entry in problem.objectives[0].terms if entry[0].reward != own])
        if self._other_objective():
            weight *= sum(w * model.typical_reward for model, w in aimed) / self._mdp.typical_reward
        else:
            weight = sum(abs(w) for term, w in problem.objectives[0].terms if term.reward == own)
        limits = [(models(c.blend.terms), c.limit - c.blend.constant) for c in problem.constraints]
        limits = [
            (parts, least)
            for (parts, least), c in zip(limits, problem.constraints, strict=True)
            if len(parts) == len(c.blend.terms)
        ]
        size = weight * self._mdp.typical_reward + sum(w * model.typical_reward for model, w in aimed)

        def broken(table: Table) -> list[bool]:
            policy = self._policy(table)
            return [sum(w * Evaluation(m, policy).mean for m, w in parts) < least for parts, least in limits]

        if not any(faults := broken(best := self._induct(aversion, weight, aimed))):
            return best
        powers, step = np.where(faults, 0.0, -_PRICE_RANGE), _PRICE_RANGE
        for _ in range(_PRICE_ROUNDS):
            priced = [
                (model, w * 2**power * size / sum(w * m.typical_reward for m, w in parts))
                for (parts, _), power in zip(limits, powers, strict=True)
                for model, w in parts
            ]
            faults, step = broken(table := self._induct(aversion, weight, aimed + priced)), step / 2
            best, powers = best if any(faults) else table, powers + np.where(faults, step, -step)
        return best

    def _induct(self, aversion: float, weight: float, means: Sequence[tuple[MDP, float]]) -> Table:
        """Backward induction on a weighted sum of the certainty equivalent and of some means."""
        mdp, utility = self._mdp, Entropic(aversion)
        if not means and not aversion:
            return list(self._plan.pairs)
        lasting = self._plan if mdp.horizon or not means else best_mean(_summed([(mdp, weight), *means]), self._clock)
        if mdp.indefinite:
            return list(lasting.pairs)
        table = [] if mdp.horizon else list(lasting.pairs)

        def final(model: MDP) -> Floats:
            return model.terminal_reward if mdp.horizon else policy_means(Controller(model, lasting.policy), 0)

        later = sum((w * final(model) for model, w in means), np.zeros(len(mdp.states)))

        def choose(time: int, scores: Floats) -> Ints:
            nonlocal later
            stage = mdp.stage(time)
            linear = sum(w * own.stage(time).mean_reward for own, w in means) + mdp.discount * (stage.matrix @ later)
            table.append(pairs := first_maximum(stage.first_pair, weight * scores + linear))
            later = linear[pairs]
            return pairs

        utility.recurse(mdp, final(mdp), self._clock, choose)
        return table[::-1]

    def _most_frequent(self) -> Table:
        """What the optimal policy does most often at each time and state; elsewhere, the best candidate so far."""
        mdp, met = self._mdp, Decisions.of(self._optimal.controller, 200_000)
        table = self._by_time(self._best[1], 1 if mdp.indefinite else int(met.time.max(initial=0)) + 1)
        action = np.array([max(mix, key=lambda own: own[1])[0] for mix in met.mixes])[met.choice]
        for time, pairs in enumerate(table):
            stage, now = mdp.stage(time), (met.time == time) | mdp.indefinite
            weights = sums(stage.find_pairs(met.state[now], action[now]), met.weight[now], len(stage.action))
            busiest = first_maximum(stage.first_pair, weights)
            table[time] = np.where(weights[busiest] > 0, busiest, pairs)
        return table

    def _climb(self) -> None:
        for _ in range(_MOST_TRIES):
            before, table = self._best
            changes = list(itertools.islice(self._changes(table), _MOST_CHANGES + 1))
            for time, state, pair in changes if len(changes) <= _MOST_CHANGES else ():
                if self.tried < _MOST_TRIES:
                    table = self._by_time(self._best[1], max(time + 1, len(table)))
                    table[time][state] = pair
                    self._rank(table)
            if self._best[0] <= before:
                return

    def _changes(self, table: Table) -> Iterator[tuple[int, int, int]]:
        """Each other pair of each time and state that the policy comes to."""
        for time, visited in enumerate(Controller(self._mdp, self._policy(table)).visited()):
            stage = self._mdp.stage(time)
            for pair in np.flatnonzero(
                visited[stage.state] & (np.arange(len(stage.action)) != table[time][stage.state])
            ):
                yield time, int(stage.state[pair]), int(pair)

    @staticmethod
    def _by_time(table: Table, times: int) -> Table:
        """A copy with rules of its own for at least so many times."""
        return [table[min(time, len(table) - 1)].copy() for time in range(max(times, len(table)))]


def _summed(models: Sequence[tuple[MDP, float]]) -> MDP:
    """The model, without a horizon, whose reward is this weighted sum."""
    first = models[0][0]
    reward = sum((weight * own.stages[0].reward for own, weight in models), np.zeros(len(first.stages[0].target)))
    return replace(first, stages=(first.stages[0].paying({first.reward_names[0]: reward}),))
