"""What the policies of a small model achieve, in exact fractions."""

import itertools
import math
from collections import defaultdict
from fractions import Fraction
from functools import cache

from flint import fmpq as Q
from flint import fmpq_mat

from .measures import MEAN, OTHER, Outcome

MOST_POLICIES = 300
LAYERS = 16
"""Until a goal: the policies that are searched may tell apart the totals up to so many units."""

_ALMOST_ONE = 1 - Q(1, 10**120)


class Listed:
    """A list of what policies achieve. It is `complete` if no policy does better than some mixture of them."""

    def __init__(self, outcomes, complete):
        self.outcomes, self.complete = list(dict.fromkeys(outcomes)), complete
        self.totals = sorted({total for outcome in self.outcomes for total, _ in outcome.atoms})

    def best_for(self, blend):
        """Every policy is on the list already."""


class Layered:
    """All the policies of a model with cycles whose rewards have one sign. They are too many to list."""

    complete = True

    def __init__(self, model):
        self.model = model
        self.totals = [model.sign * layer * model.unit for layer in range(LAYERS)]
        self._means = [stationary_means(model, shares) for shares in stationary(model) if surely_ends(model, shares)]
        self.outcomes = [self.best_for({MEAN: 1}), self.best_for({OTHER: 1, MEAN: Q(1, 1000)})]

    def best_for(self, blend):
        """What the best policy for a linear blend achieves, by trying each action at each state and wealth."""
        model, edge = self.model, LAYERS * self.model.unit

        def worth(total, other):
            payoff = sum(weight * measure.payoff(total) for measure, weight in blend.items())
            return payoff + blend.get(MEAN, 0) * total + blend.get(OTHER, 0) * other

        @cache
        def best(state, wealth):
            """The best value, and the steps of the best action; or, where wealth has ceased to matter, the means."""
            if state not in model.table:
                return worth(wealth, 0), Outcome.sure(0)
            if abs(wealth) >= edge:  # every payoff is a straight line out here, so a stationary policy is best
                options = [
                    (worth(wealth + means[state].mean, means[state].other), means[state]) for means in self._means
                ]
            else:
                options = [(action_value(steps, wealth), steps) for steps in model.table[state]]
            return max(options, key=lambda option: option[0])

        def action_value(steps, wealth):
            onward = sum(step.chance * best(step.target, wealth + step.reward)[0] for step in steps)
            return onward + blend.get(OTHER, 0) * _mean_other(steps)

        mass = defaultdict(Q, {(state, Q(0)): chance for state, chance in model.start.items()})
        atoms, other = defaultdict(Q), Q(0)
        while mass:
            state, wealth = place = min(mass, key=lambda place: (abs(place[1]), str(place[0])))
            chance, (_, choice) = mass.pop(place), best(state, wealth)
            if isinstance(choice, Outcome):
                atoms[wealth + choice.mean] += chance
                other += chance * choice.other
                continue
            other += chance * _mean_other(choice)
            for step in choice:
                mass[step.target, wealth + step.reward] += chance * step.chance
        return Outcome(tuple(sorted(atoms.items())), sum(total * chance for total, chance in atoms.items()), other)


def _mean_other(steps):
    return sum(step.chance * step.other for step in steps)


def policies_of(model, risky):
    """The policies to search among, or None if they are too many. With a safe action, that policy comes first."""
    if model.kind == "finite" or (model.kind == "goal" and not model.cyclic):
        closing = {state: Outcome.sure(reward) for state, reward in model.terminal.items()}
        every = _by_history(model, model.horizon or len(model.table), closing)
        return every and Listed(every, complete=True)
    if model.kind == "long":
        return Listed([_repeating(model, shares) for shares in stationary(model)], complete=False)
    if not risky:
        usable = [shares for shares in stationary(model) if model.kind != "goal" or surely_ends(model, shares)]
        return Listed([from_start(model, stationary_means(model, shares)) for shares in usable], complete=True)
    if model.kind == "goal":
        return Layered(model)
    closings = [_at_least(model, shares) for shares in stationary(model)]
    if not model.cyclic:
        every = _by_history(model, 2, closings[0])
        return every and Listed(every, complete=True)
    groups = [_by_history(model, 1, closing) for closing in closings]
    return Listed([from_start(model, closings[0]), *itertools.chain(*groups)], complete=False)


def stationary(model):
    """Every deterministic stationary policy, as each state's chance of each action."""
    for actions in itertools.product(*(range(len(options)) for options in model.table.values())):
        yield {state: {action: Q(1)} for state, action in zip(model.table, actions, strict=True)}


def from_start(model, by_state):
    return Outcome.mixed([(chance, by_state[state]) for state, chance in model.start.items()])


def stationary_means(model, shares):
    """Each state's two means, or long-run averages, as a sure outcome.

    A discount of 1 − ε for each unit of time gives the average divided by ε, plus a bounded amount.
    So a tiny ε gives the average.
    """
    states = list(model.table)
    discount = _ALMOST_ONE if model.kind == "average" else model.discount
    equations, rewards = fmpq_mat(len(states), len(states)), fmpq_mat(len(states), 2)
    for state in states:
        equations[state, state] += 1
        for action, share in shares.get(state, {}).items():
            kept = 1 - (1 - discount) * model.durations.get((state, action), 1)
            for step in model.table[state][action]:
                rewards[state, 0] += share * step.chance * step.reward
                rewards[state, 1] += share * step.chance * step.other
                if step.target in model.table:
                    equations[state, step.target] -= kept * share * step.chance
    means = equations.solve(rewards).tolist()
    if model.kind == "average":
        means = [[_simplest((1 - discount) * mean) for mean in both] for both in means]
    return {state: Outcome.sure(*means[state]) for state in states}


def reachable(model, shares, state):
    found, waiting = {state}, [state]
    while waiting:
        targets = {step.target for _, step in _steps(model, shares, waiting.pop())}
        waiting += targets - found
        found |= targets
    return found


def surely_ends(model, shares):
    return all(reachable(model, shares, state) - set(model.table) for state in model.table)


def has_one_recurrent_class(model):
    """Whether every policy has."""
    states = {*model.table, *(step.target for step in model.steps)}
    return all(set.intersection(*(reachable(model, shares, s) for s in states)) for shares in stationary(model))


def _steps(model, shares, state):
    for action, share in shares.get(state, {}).items():
        yield from ((share * step.chance, step) for step in model.table[state][action])


def _simplest(number):
    fraction = Fraction(int(number.p), int(number.q)).limit_denominator(10**50)
    return Q(fraction.numerator, fraction.denominator)


def _at_least(model, shares):
    """Each state's exact means under a stationary policy, with a return that it is sure to reach."""
    found = {}
    for state, means in stationary_means(model, shares).items():
        least = min(step.reward for near in reachable(model, shares, state) for _, step in _steps(model, shares, near))
        found[state] = Outcome(((least / (1 - model.discount), Q(1)),), means.mean, means.other)
    return found


def _repeating(model, shares):
    """What a stationary policy achieves over a finite horizon."""
    onward = dict.fromkeys(model.table, Outcome.sure(0))
    for _ in range(model.horizon):
        onward = {
            state: Outcome.mixed(
                [(p, onward[step.target].after(step.reward, step.other)) for p, step in _steps(model, shares, state)]
            )
            for state in model.table
        }
    return from_start(model, onward)


def _by_history(model, depth, closing):
    """Every deterministic policy of so many steps, however it depends on the history; None if they are too many."""

    @cache
    def count(left, state):
        if not left or state not in model.table:
            return 1
        return sum(math.prod(count(left - 1, step.target) for step in steps) for steps in model.table[state])

    @cache
    def onward(left, state):
        if not left or state not in model.table:
            return [closing.get(state, Outcome.sure(0)).after(0, 0, *(discount**left for discount in model.discounts))]
        return [outcome for steps in model.table[state] for outcome in taking(steps, left)]

    def taking(steps, left):
        branches = [
            [
                (step.chance, rest.after(step.reward, step.other, *model.discounts))
                for rest in onward(left - 1, step.target)
            ]
            for step in steps
        ]
        return map(Outcome.mixed, itertools.product(*branches))

    if math.prod(count(depth, state) for state in model.start) > MOST_POLICIES:
        return None
    starts = [[(chance, outcome) for outcome in onward(depth, state)] for state, chance in model.start.items()]
    return list(map(Outcome.mixed, itertools.product(*starts)))
