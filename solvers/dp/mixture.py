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
from ...support.arrays import Floats, Ints
from ...support.tolerances import UNIT_ROUNDING


def mix(mdp: MDP, grid: Grid, mixture: Sequence[tuple[float, Policy]], dust: float = 0.0) -> Policy:
    """The policy whose return is that of one of these, drawn by their weights.

    They must be deterministic, count wealth on `grid`, and agree once it stops counting. Where they come with no more
    than the chance `dust`, the rule of a neighbouring wealth holds.
    """
    weights = [weight for weight, _ in mixture if weight > 0]
    policies = [policy for weight, policy in mixture if weight > 0]
    first = policies[0]
    if len(policies) == 1:
        return first
    passes = [Forward(Controller(mdp, policy), grid, Clock()) for policy in policies]
    held = [Atoms.at(mdp.initial, 0)] * len(policies)
    stages = []
    for time in range(grid.depth):
        # At each node, a policy is heeded in proportion to the mass that it brings there. Then every arc has the
        # mixture's flow, and so every return has the mixture's chance.
        state, steps, mass = _masses(held, weights)
        wealth = grid.amount(steps)
        rules = [policy.stage(time) for policy in policies]
        actions = np.stack([rule.choice[rule.find(state, wealth)] for rule in rules], axis=1)
        stages.append(mixed_rules(len(mdp.states), state, wealth, actions, mass))
        for number, forward in enumerate(passes):
            moves, *_ = forward.moves(held[number], time)
            held[number] = moves.apply().above(dust)
    return replace(first, stages=(*stages, *first.stages[grid.depth :]), target=None)


def _masses(held: Sequence[Atoms], weights: Sequence[float]) -> tuple[Ints, Ints, Floats]:
    """The state and the wealth of each node that some policy comes to, and its weighted mass under each policy."""
    # A state that no policy comes to gets a node without mass, so that it has a rule too.
    absent = np.flatnonzero(sum(np.diff(atoms.first) for atoms in held) == 0)
    state, wealth, node = distinct(
        np.concatenate([*(owners(atoms.first) for atoms in held), absent]),
        np.concatenate([*(atoms.wealth for atoms in held), np.zeros_like(absent)]),
    )
    *nodes_by_policy, _ = np.split(node, np.cumsum([len(atoms.mass) for atoms in held]))
    mass = np.zeros((len(state), len(held)))
    for number, nodes in enumerate(nodes_by_policy):
        mass[nodes, number] = weights[number] * held[number].mass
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
