"""One coin toss among several policies, turned into a policy that randomises as it goes (Kuhn's theorem)."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...models.evaluation.following.forward import Forward
from ...models.evaluation.following.propagation import Atoms
from ...models.policies import Controller, Grid, Policy, Rules
from ...models.process import MDP
from ...support import Clock, distinct, owners
from ...support.arrays import FAR, Floats, Ints, Scratch, group, offsets, search
from ...support.tolerances import UNIT_ROUNDING


def mix(mdp: MDP, grid: Grid, mixture: Sequence[tuple[float, Policy]], dust: float = 0.0) -> Policy:
    """The policy whose return is that of one of these, drawn by their weights.

    They must be deterministic, count wealth on `grid`, and agree once it stops counting. The chance `dust` at each end
    of a state's wealth is not followed, and a neighbour's rule holds there.
    """
    weights = [weight for weight, _ in mixture if weight > 0]
    policies = [policy for weight, policy in mixture if weight > 0]
    first = policies[0]
    if len(policies) == 1:
        return first
    passes = [Forward(Controller(mdp, policy), grid, Clock()) for policy in policies]
    held = [Atoms.at(mdp.initial, 0)] * len(policies)
    rooms = [[(Scratch(np.int64), Scratch()) for _ in range(2)] for _ in policies]
    stages = []
    for time in range(grid.depth):
        # At each node, a policy is heeded in proportion to the mass that it brings there. Then every arc has the
        # mixture's flow, and so every return has the mixture's chance.
        rules = [policy.stage(time) for policy in policies]
        state, steps, mass = _masses(_where_they_differ(held, rules, grid), weights)
        wealth = grid.amount(steps)
        actions = np.stack([rule.choice[rule.find(state, wealth)] for rule in rules], axis=1)
        stages.append(mixed_rules(len(mdp.states), state, wealth, actions, mass))
        for number, forward in enumerate(passes):
            held[number] = forward.moves(held[number], time).moves.apply(dust, rooms[number][time % 2])
    return replace(first, stages=(*stages, *first.stages[grid.depth :]), target=None)


def _where_they_differ(held: Sequence[Atoms], rules: Sequence[Rules], grid: Grid) -> list[Atoms]:
    """Each policy's atoms within the ranges of wealth in which the policies differ, and then those that begin a range.

    Most wealth lies in ranges in which they agree, and these need just one rule each.
    """
    state, begin, _ = distinct(
        np.concatenate([rule.state for rule in rules]), grid.at_least(np.concatenate([rule.wealth for rule in rules]))
    )
    actions = np.stack([rule.choice[rule.find(state, grid.amount(begin))] for rule in rules])
    (differing,) = np.nonzero((actions != actions[0]).any(axis=0))
    is_last = np.append(state[1:] != state[:-1], True)
    end = np.where(is_last, FAR, np.roll(begin, -1))[differing]
    size = len(held[0].first) - 1
    parts = []
    for atoms in held:
        first_atom = search(atoms.first, atoms.wealth, state[differing], begin[differing] - 1)
        counts = search(atoms.first, atoms.wealth, state[differing], end - 1) - first_atom
        stretch = np.repeat(np.arange(len(differing)), counts)
        atom = np.arange(len(stretch)) + (first_atom - offsets(counts)[:-1])[stretch]
        parts.append(Atoms(group(state[differing][stretch], size), atoms.wealth[atom], atoms.mass[atom]))
    poorest = min(int(atoms.wealth.min()) for atoms in held)
    beginnings = Atoms(group(state, size), np.maximum(begin, poorest - 1), np.zeros(len(state)))
    return [*parts, beginnings]


def _masses(held: Sequence[Atoms], weights: Sequence[float]) -> tuple[Ints, Ints, Floats]:
    """The state and the wealth of each node of these atoms, and its weighted mass under each policy."""
    state, wealth, node = distinct(
        np.concatenate([owners(atoms.first) for atoms in held]), np.concatenate([atoms.wealth for atoms in held])
    )
    nodes_by_policy = np.split(node, np.cumsum([len(atoms.mass) for atoms in held]))
    mass = np.zeros((len(state), len(weights)))
    for number, weight in enumerate(weights):
        mass[nodes_by_policy[number], number] = weight * held[number].mass
    return state, wealth, mass


def mixed_rules(size: int, state: Ints, wealth: Floats, actions: Ints, mass: Floats) -> Rules:
    """Rules from each node's action and mass under each policy. A node without mass follows the first policy."""
    mass[~mass.any(axis=1), 0] = 1
    # Where policies agree, the earliest of them gets all their mass.
    for later, earlier in itertools.combinations(reversed(range(mass.shape[1])), 2):
        moved = np.where(actions[:, later] == actions[:, earlier], mass[:, later], 0.0)
        mass[:, earlier] += moved
        mass[:, later] -= moved
    mass[mass < UNIT_ROUNDING * mass.sum(axis=1, keepdims=True)] = 0
    node, policy = np.nonzero(mass)
    share = mass[node, policy] / mass.sum(axis=1)[node]
    return Rules.collect(size, state[node], wealth[node], actions[node, policy], share)
