"""An indefinite horizon: when the total is defined, when it is infinite, and its best mean."""

import numpy as np

from ...models.evaluation import Evaluation, QuantileLevel
from ...models.evaluation.distribution import Tail
from ...models.policies import Rules, policy_for
from ...models.process import MDP, Stage, Stopping, graph, resting_pairs, reward_sign
from ...models.process.stopping import always_ends
from ...models.process.transformations import horizon_advice
from ...support import Bools, Clock, Floats, InputError, Ints
from ...support.compiling import kernel
from ...support.tolerances import TIE
from .policy_iteration import Arcs, Fixpoint, GainingCycleError

_SWEEPS = 10


def best_totals(mdp: MDP, clock: Clock) -> tuple[Floats, Ints, Fixpoint]:
    """The best expected total of each state, which may be infinite, the pairs that achieve it, and the proof."""
    stage, relevant, sign = mdp.stages[0], mdp.within_reach, reward_sign(mdp)
    rest, everything = resting_pairs(stage, stage.reward != 0), np.ones(len(stage.action), bool)
    lasting = graph.end_components(stage, relevant)
    earning = lasting & graph.pairs_with(stage, stage.reward > 0)
    is_rest = rest[stage.state] == np.arange(len(stage.action))
    if ends := always_ends(stage):  # so any choice will do to start from
        allowed, fallback = relevant, stage.first_pair[:-1]
    elif sign > 0:  # whatever can reach an earning cycle is worth ∞, and all else comes to rest
        infinite = graph.reachable(graph.edges(stage).T, graph.states_with(stage, earning))
        allowed = relevant & ~infinite[stage.state]
        fallback = _earning_for_ever(stage, lasting, everything)
    else:
        allowed = relevant & graph.surely_reaching(stage, rest >= 0)
        fallback = graph.heading_for(stage, is_rest, everything)
    finite = graph.states_with(stage, allowed)

    problem = Stopping(stage, allowed, np.ones(len(stage.target), bool), np.where(finite, rest, fallback))
    start = problem.arcs(_greedy(stage) if ends else graph.heading_for(stage, is_rest, allowed))
    mixed = "the rewards have both signs, and the total is not defined"
    try:
        found = Arcs.of(problem).optimize(np.where(problem.stop, 0.0, stage.mean_reward[problem.pair]), start, clock)
    except GainingCycleError as error:
        raise InputError(f"{mixed}: {error}; {horizon_advice(mdp)}") from error
    values = found.values
    if sign == 0 and not ends:
        scores = stage.mean_reward + stage.matrix @ values
        tight = allowed & (scores >= values[stage.state] - 1e-9 * (np.abs(scores) + mdp.typical_reward))
        doubtful = (graph.end_components(stage, tight) & earning) | graph.end_components(stage, earning & ~allowed)
        doubtful |= earning & ~finite[stage.state]
        if doubtful.any():
            state = mdp.states[stage.state[doubtful.argmax()]]
            raise InputError(
                f"{mixed}: from state {state!r} a policy can gain and lose for ever; {horizon_advice(mdp)}"
            )
    return np.where(finite, values, np.inf if sign > 0 else -np.inf), problem.pair[found.choice], found


def infinite_optimum(
    mdp: MDP, level: QuantileLevel, clock: Clock, tail: Tail | None = None
) -> tuple[Evaluation, float, bool] | None:
    """If the best quantile is infinite, or with a `tail` the best CVaR: a policy, its value, and whether it is proved
    best. The structure of the model decides that."""
    if not mdp.indefinite:
        return None
    if tail == ("upper" if reward_sign(mdp) > 0 else "lower"):  # the tail without an end is as infinite as the mean
        totals, pairs, _ = best_totals(mdp, clock)
        if np.isfinite(totals[mdp.initial > 0]).all():
            return None
        evaluation = Evaluation(mdp, policy_for(mdp, [Rules.plain(mdp.stages[0].action[pairs])]))
        return evaluation, evaluation.mean, True
    rules, proved = _infinite_candidate(mdp, level, clock)
    if rules is None:
        return None
    evaluation = Evaluation(mdp, policy_for(mdp, [rules]))
    distribution = evaluation.distribution
    value = distribution.quantile(level.tau, level.side) if tail is None else distribution.cvar(level.tau, tail)
    return (evaluation, value, proved or value > 0) if np.isinf(value) else None


def _infinite_candidate(mdp: MDP, level: QuantileLevel, clock: Clock) -> tuple[Rules | None, bool]:
    """The rules of a policy whose quantile is infinite if the optimum is, or None if that is finite; and whether
    that is proved."""
    stage, sign = mdp.stages[0], reward_sign(mdp)
    if 0 < level.tau < 1 and always_ends(stage):
        return None, True
    lasting, goals = graph.lasting_pairs(stage), _far_goals(stage, sign)
    # Far enough out, the chance of reaching a return tends to that of reaching the goals.
    found, pairs, hopeless = _best_reach(stage, goals, level.miss, clock)
    scores, proved = found.values, not found.slack
    limit, own = float(mdp.initial @ scores), scores[stage.state]
    keeping = stage.matrix @ scores >= own - TIE * np.abs(own)
    tie = abs(limit - level.cutoff) <= TIE * abs(level.cutoff)
    if sign < 0:
        finite = level.passes(limit) and (not tie or _bounded(stage, keeping, hopeless)[mdp.initial > 0].all())
        return None if finite else Rules.plain(stage.action[pairs]), proved
    if level.passes(limit):
        return Rules.plain(stage.action[np.where(goals, _earning_for_ever(stage, lasting, lasting), pairs)]), proved
    if not tie:
        return None, proved
    (mixed,) = np.nonzero(np.where(goals[stage.state], lasting, keeping))  # try all that keep the chance
    state = stage.state[mixed]
    shares = 1 / np.bincount(state)[state]
    return Rules.collect(len(scores), state, np.zeros(len(mixed)), stage.action[mixed], shares), proved


def limit_scores(mdp: MDP, miss: float, clock: Clock) -> Floats:
    """Each state's best expected score for reaching a return that is ever further from 0."""
    return _best_reach(mdp.stages[0], _far_goals(mdp.stages[0], reward_sign(mdp)), miss, clock)[0].values


def _far_goals(stage: Stage, sign: int) -> Bools:
    """The states that can go on earning for ever or, with costs, can rest."""
    if sign < 0:
        return resting_pairs(stage, stage.reward != 0) >= 0
    lasting = graph.lasting_pairs(stage)
    earning = graph.states_with(stage, lasting & graph.pairs_with(stage, stage.reward > 0))
    return graph.reachable(graph.edges(stage, lasting[stage.pair]), earning)


def _greedy(stage: Stage) -> Ints:
    """The best pairs after a few sweeps of value iteration, which save policy iteration most of its rounds."""
    order = np.argsort(graph.components(graph.edges(stage)) - np.linspace(0, 0.5, len(stage.first_pair) - 1))
    return _sweeps(order, stage.first_pair, stage.first_outcome, stage.target, stage.probability, stage.mean_reward)


@kernel
def _sweeps(order: Ints, first_pair: Ints, first_outcome: Ints, target: Ints, chance: Floats, reward: Floats) -> Ints:
    values, pairs = np.zeros(len(order)), first_pair[:-1].copy()
    for _ in range(_SWEEPS):
        for state in order:
            best = -np.inf
            for pair in range(first_pair[state], first_pair[state + 1]):
                score = reward[pair]
                for outcome in range(first_outcome[pair], first_outcome[pair + 1]):
                    score += chance[outcome] * values[target[outcome]]
                if score > best:
                    best, pairs[state] = score, pair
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
    found = Arcs.of(problem).optimize(
        problem.stop * (miss + goals[stage.state[problem.pair]]), problem.arcs(pairs), clock
    )
    return found, problem.pair[found.choice], hopeless


def _bounded(stage: Stage, allowed: Bools, free: Bools) -> Bools:
    """The states from which allowed pairs keep the cost bounded, on all paths that avoid the `free` states."""
    won = free
    while True:
        holding = np.ones_like(won)
        while True:
            harmless = won[stage.target] | ((stage.reward == 0) & holding[stage.target])
            kept = holding & graph.states_with(stage, allowed & ~graph.pairs_with(stage, ~harmless))
            if (kept == holding).all():
                break
            holding = kept
        if not (holding & ~won).any():
            return won
        won = won | holding
