"""An indefinite horizon: when the total is defined, when it is infinite, and its best mean."""

from typing import NamedTuple

import numpy as np

from ...models.evaluation import Evaluation, QuantileLevel
from ...models.evaluation.distributions.distribution import Tail
from ...models.policies import Rules, policy_for
from ...models.process import MDP, Stage, Stopping, graph, resting_pairs, reward_sign
from ...models.process.stopping import always_ends
from ...models.process.transformations import horizon_advice
from ...support import Bools, Clock, Floats, InputError, Ints
from ...support.compiling import kernel
from ...support.tolerances import FIXPOINT_GAP, TIE
from .policy_iteration import Arcs, Fixpoint, GainingCycleError

_SWEEPS = 10  # of value iteration: they only find a start, so a few will do
_TIGHT = 10 * FIXPOINT_GAP  # a pair this close to its state's value may be as good, for all that is proved
_UNDEFINED = "the rewards have both signs, and the total is not defined"


def best_totals(mdp: MDP, clock: Clock) -> tuple[Floats, Ints, Fixpoint]:
    """The best expected total of each state, which may be infinite, the pairs that achieve it, and the proof."""
    stage = mdp.stages[0]
    sign = reward_sign(mdp)
    every_pair = np.ones(len(stage.action), bool)
    resting_pair = resting_pairs(stage, stage.reward != 0)
    is_resting = resting_pair[stage.state] == np.arange(len(stage.action))
    lasting = graph.end_components(stage, mdp.within_reach)
    earning = lasting & graph.pairs_with(stage, stage.reward > 0)

    # 1. Allow only the pairs that keep the total finite. A state without any takes its pair from `fallback`.
    ends = always_ends(stage)
    if ends:
        allowed = mdp.within_reach
        fallback = stage.first_pair[:-1]
    elif sign > 0:  # whatever can reach an earning cycle is worth ∞, and all else comes to rest
        infinite = graph.reachable(graph.edges(stage).T, graph.states_with(stage, earning))
        allowed = mdp.within_reach & ~infinite[stage.state]
        fallback = _earning_for_ever(stage, lasting, every_pair)
    else:  # whatever may never come to rest is worth −∞, unless step 3 finds otherwise
        allowed = mdp.within_reach & graph.surely_reaching(stage, resting_pair >= 0)
        fallback = graph.heading_for(stage, is_resting, every_pair)
    finite = graph.states_with(stage, allowed)

    # 2. To rest is to stop, with nothing more to gain. Policy iteration must start from a policy that surely stops.
    problem = Stopping(stage, allowed, np.ones(len(stage.target), bool), np.where(finite, resting_pair, fallback))
    start = problem.arcs(_greedy(stage) if ends else graph.heading_for(stage, is_resting, allowed))
    reward = np.where(problem.stop, 0.0, stage.mean_reward[problem.pair])
    try:
        found = Arcs.of(problem).optimize(reward, start, clock)
    except GainingCycleError as error:
        raise InputError(f"{_UNDEFINED}: {error}; {horizon_advice(mdp)}") from error

    # 3. With rewards of both signs, a policy that never stops may do as well as the best that does.
    if sign == 0 and not ends:
        _refuse_endless_swings(mdp, found.values, allowed, earning)
    return np.where(finite, found.values, np.inf if sign > 0 else -np.inf), problem.pair[found.choice], found


def _refuse_endless_swings(mdp: MDP, values: Floats, allowed: Bools, earning: Bools) -> None:
    """Refuse a model in which a policy that is not clearly worse gains and loses for ever, without a total."""
    stage = mdp.stages[0]
    scores = stage.mean_reward + stage.matrix @ values
    # A cycle loses on average unless all its pairs keep the value.
    tight = allowed & (scores >= values[stage.state] - _TIGHT * (np.abs(scores) + mdp.typical_reward))
    doubtful = graph.end_components(stage, tight) & earning
    # The values say nothing of the pairs and the states that were left out.
    doubtful |= graph.end_components(stage, earning & ~allowed)
    doubtful |= earning & ~graph.states_with(stage, allowed)[stage.state]
    if doubtful.any():
        state = mdp.states[stage.state[doubtful.argmax()]]
        raise InputError(
            f"{_UNDEFINED}: from state {state!r} a policy can gain and lose for ever; {horizon_advice(mdp)}"
        )


class InfiniteOptimum(NamedTuple):
    """A policy of infinite value, and whether it is proved best."""

    evaluation: Evaluation
    value: float
    is_proved: bool


def infinite_optimum(mdp: MDP, level: QuantileLevel, clock: Clock, tail: Tail | None = None) -> InfiniteOptimum | None:
    """The best quantile, or with a `tail` the best CVaR, if it is infinite. The structure of the model decides that."""
    if not mdp.indefinite:
        return None
    if tail == ("upper" if reward_sign(mdp) > 0 else "lower"):  # the tail without an end is as infinite as the mean
        totals, pairs, _ = best_totals(mdp, clock)
        if np.isfinite(totals[mdp.initial > 0]).all():
            return None
        evaluation = Evaluation(mdp, policy_for(mdp, [Rules.plain(mdp.stages[0].action[pairs])]))
        return InfiniteOptimum(evaluation, evaluation.mean, is_proved=True)
    rules, proved = _infinite_candidate(mdp, level, clock)
    if rules is None:
        return None
    evaluation = Evaluation(mdp, policy_for(mdp, [rules]))
    distribution = evaluation.distribution
    value = distribution.quantile(level.tau, level.side) if tail is None else distribution.cvar(level.tau, tail)
    return InfiniteOptimum(evaluation, value, proved or value > 0) if np.isinf(value) else None


def _infinite_candidate(mdp: MDP, level: QuantileLevel, clock: Clock) -> tuple[Rules | None, bool]:
    """The rules of a policy whose quantile is infinite if the optimum is, or None if that is finite; and whether
    that is proved."""
    stage = mdp.stages[0]
    sign = reward_sign(mdp)
    if 0 < level.tau < 1 and always_ends(stage):
        return None, True

    # Far enough out, the chance of reaching a return tends to that of reaching the goals.
    goals = _far_goals(stage, sign)
    found, pairs, hopeless = _best_reach(stage, goals, level.miss, clock)
    proved = not found.slack
    limit = float(mdp.initial @ found.values)
    on_the_level = abs(limit - level.cutoff) <= TIE * abs(level.cutoff)
    state_scores = found.values[stage.state]
    keeping = stage.matrix @ found.values >= state_scores - TIE * np.abs(state_scores)

    if sign < 0:
        # The chance of keeping a budget rises to the limit. If the level asks for all of it, some budget must attain
        # it, which takes a bounded cost on every path that comes to rest.
        finite = bool(level.passes(limit))
        if finite and on_the_level:
            finite = bool(_bounded(stage, keeping, hopeless)[mdp.initial > 0].all())
        rules = None if finite else Rules.plain(stage.action[pairs])
        return rules, proved

    # The chance of meeting a need falls to the limit. If even that passes, every need does.
    lasting = graph.lasting_pairs(stage)
    if level.passes(limit):
        pairs = np.where(goals, _earning_for_ever(stage, lasting, lasting), pairs)
        return Rules.plain(stage.action[pairs]), proved
    if not on_the_level:
        return None, proved
    # Every need still passes if the chance stays above the limit. A policy that tries all the pairs that keep the
    # limit has every path that any of them has, so it does that if any does.
    tried = np.flatnonzero(np.where(goals[stage.state], lasting, keeping))
    state = stage.state[tried]
    shares = 1 / np.bincount(state)[state]
    return Rules.collect(len(mdp.states), state, np.zeros(len(tried)), stage.action[tried], shares), proved


def limit_scores(mdp: MDP, miss: float, clock: Clock) -> Floats:
    """Each state's best expected score for reaching a return that is ever further from 0."""
    stage = mdp.stages[0]
    found, _, _ = _best_reach(stage, _far_goals(stage, reward_sign(mdp)), miss, clock)
    return found.values


def _far_goals(stage: Stage, sign: int) -> Bools:
    """The states that can go on earning for ever or, with costs, can rest."""
    if sign < 0:
        return resting_pairs(stage, stage.reward != 0) >= 0
    lasting = graph.lasting_pairs(stage)
    earning = graph.states_with(stage, lasting & graph.pairs_with(stage, stage.reward > 0))
    return graph.reachable(graph.edges(stage, lasting[stage.pair]), earning)


def _greedy(stage: Stage) -> Ints:
    """The best pairs after a few sweeps of value iteration, which save policy iteration most of its rounds."""
    # Values travel furthest in a sweep that takes successors first: by component, and from the last state in each.
    component = graph.components(graph.edges(stage))
    order = np.argsort(component - np.linspace(0, 0.5, len(component)))
    return _sweeps(order, stage.first_pair, stage.first_outcome, stage.target, stage.probability, stage.mean_reward)


@kernel
def _sweeps(order: Ints, first_pair: Ints, first_outcome: Ints, target: Ints, chance: Floats, reward: Floats) -> Ints:
    values = np.zeros(len(order))
    pairs = first_pair[:-1].copy()
    for _ in range(_SWEEPS):
        for state in order:
            best = -np.inf
            for pair in range(first_pair[state], first_pair[state + 1]):
                score = reward[pair]
                for outcome in range(first_outcome[pair], first_outcome[pair + 1]):
                    score += chance[outcome] * values[target[outcome]]
                if score > best:
                    best = score
                    pairs[state] = pair
            values[state] = best
    return pairs


def _earning_for_ever(stage: Stage, lasting: Bools, allowed: Bools) -> Ints:
    """Pairs that make for an end component with a positive reward, and stay in it."""
    earning = lasting & graph.pairs_with(stage, stage.reward > 0)
    inside = graph.reachable(graph.edges(stage, lasting[stage.pair]), graph.states_with(stage, earning))
    return graph.heading_for(stage, earning, np.where(inside[stage.state], lasting, allowed))


def _best_reach(stage: Stage, goals: Bools, miss: float, clock: Clock) -> tuple[Fixpoint, Ints, Bools]:
    """The best expected score for reaching the goals, its pairs, and the states that cannot reach one."""
    hopeless = ~graph.reachable(graph.edges(stage).T, goals)
    decided = goals | hopeless
    pairs = graph.heading_for(stage, goals[stage.state], np.ones(len(stage.action), bool))
    problem = Stopping(stage, ~decided[stage.state], np.ones(len(stage.target), bool), np.where(decided, pairs, -1))
    final_score = np.where(goals, miss + 1, miss)
    reward = np.where(problem.stop, final_score[stage.state[problem.pair]], 0.0)
    found = Arcs.of(problem).optimize(reward, problem.arcs(pairs), clock)
    return found, problem.pair[found.choice], hopeless


def _bounded(stage: Stage, allowed: Bools, exempt: Bools) -> Bools:
    """The states from which allowed pairs keep the cost bounded, on all paths that avoid the `exempt` states."""
    # Each round adds the states that pay only on a move into those of earlier rounds. So a path pays once a round.
    bounded = exempt
    while True:
        # Start from all states, and drop those without a pair whose moves are all harmless, until none is dropped.
        holding = np.ones_like(bounded)
        while True:
            harmless = bounded[stage.target] | ((stage.reward == 0) & holding[stage.target])
            kept = holding & graph.states_with(stage, allowed & ~graph.pairs_with(stage, ~harmless))
            if (kept == holding).all():
                break
            holding = kept
        if not (holding & ~bounded).any():
            return bounded
        bounded = bounded | holding
