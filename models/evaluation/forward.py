"""The forward pass: a policy's probability, pushed through time over state and wealth."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...support import Clock, Floats, InputError, TooLargeError, expand, search, sums
from ...support.arrays import Ints, Scratch
from ..policies import Controller, Grid
from .absorption import total_distribution
from .distribution import Distribution
from .means import LUCK, extreme_returns, policy_means
from .propagation import Atoms, Moves

_MANY_ATOMS = 50_000  # in one step


class Pushed(NamedTuple):
    """The mass at the time when the grid stops counting, the mean return, and the most that rounding took off; the
    chance that was swept aside, and the atoms that were moved."""

    held: Atoms
    time: int
    mean: float
    error: float
    swept: float = 0.0
    atoms: int = 0


@dataclass(frozen=True)
class Forward:
    """The pass on one grid. It gives up after moving `most_atoms`, or after having to sort `most_sorted` of them.

    Where the atoms are many, it may `neglect` so much chance at the far ends of the wealth.
    """

    controller: Controller
    grid: Grid
    clock: Clock
    most_atoms: float = math.inf
    most_sorted: float = math.inf
    neglect: float = 0.0

    def distribution(self, start: Floats, now: int, wealth: float) -> Distribution:
        """The return's distribution, if that reward steers the policy. What follows the grid's depth is its worst."""
        if self.controller.mdp.indefinite:
            return total_distribution(self.controller, self.grid, start, wealth, self.clock)
        return self.raised(self.closed(self.push(start, now, wealth)), start, now, wealth)

    def raised(self, found: Distribution, start: Floats, now: int = 0, wealth: float = 0.0) -> Distribution:
        """Without what rounding down took off below the return that a policy which ignores wealth is sure of.

        No true return is less than that one, so each still lies between its value and `error` more.
        """
        controller = self.controller
        if self.grid.rounding != "down" or controller.policy.depends_on_wealth:
            return found
        to_come = extreme_returns(controller.mdp, now, np.minimum, controller)[start > 0].min()
        sure = wealth + controller.mdp.discount**now * to_come
        if found.values[0] >= sure:
            return found
        values, position = np.unique(np.maximum(found.values, sure), return_inverse=True)
        return replace(found, values=values, probabilities=sums(position, found.probabilities))

    def closed(self, pushed: Pushed) -> Distribution:
        """The distribution of that mass, with the worst that can still come added."""
        (held, depth, mean, error, *_), mdp, grid = pushed, self.controller.mdp, self.grid
        state = np.flatnonzero(np.diff(held.first))
        least, most = (extreme_returns(mdp, depth, luck, self.controller)[state] for luck in LUCK)
        closing = grid.count(least, depth)
        error += (grid.worth(most, depth) - grid.amount(closing)).max()
        begin, end = held.first[state], held.first[state + 1]
        final = Moves(held, 1, begin, end, np.zeros_like(state), closing, np.ones(len(state))).apply()
        error = 0.0 if grid.exact else max(float(error), 0.0)
        return Distribution(grid.amount(final.wealth), final.mass, mean, error, grid.resolution)

    def push(self, start: Floats, now: int = 0, wealth: float = 0.0) -> Pushed:
        """Push the mass to the grid's depth. Wealth is in the reward that steers, and the mean in the one scored."""
        controller, grid, mdp = self.controller, self.grid, self.controller.mdp
        depth = max(min(grid.depth, mdp.horizon or grid.depth), now)
        later = range(min(depth, controller.settled), controller.settled + 1)
        if depth != mdp.horizon and any(controller.rules(time).depends_on_wealth for time in later):
            raise InputError(f"the policy counts wealth for {depth} steps, but its later rules depend on wealth")
        counted = grid.count(np.array([wealth]) if grid.exact else controller.policy.lenient(np.array([wealth])), 0)
        held, mean, error, atoms, sorted_atoms = Atoms.at(start, int(counted[0])), wealth, 0.0, 0, 0
        swept, room = 0.0, [(Scratch(np.int64), Scratch()) for _ in range(2)]
        for time in range(now, depth):
            self.clock.tick("evaluating the policy", time / depth)
            moves, pairs, masses, loss = self.moves(held, time)
            reward = mdp.discount**time * float((masses * mdp.stage(time).mean_reward[pairs]).sum())
            atoms, sorted_atoms = atoms + moves.atoms, sorted_atoms + moves.atoms_to_sort
            if atoms > self.most_atoms or sorted_atoms > self.most_sorted:
                raise TooLargeError("the return has too many values")
            dust = (self.neglect - swept) / (2 * len(start) * (depth - time)) * (moves.atoms > _MANY_ATOMS)
            held, mean, error = moves.apply(dust, room[time % 2]), mean + reward, error + loss
            swept += moves.swept
        state = np.flatnonzero(np.diff(held.first))
        to_come = held.masses(held.first[state]) @ policy_means(controller, depth)[state]
        return Pushed(held, depth, float(mean + mdp.discount**depth * to_come), error, swept, atoms)

    def moves(self, held: Atoms, time: int) -> tuple[Moves, Ints, Floats, float]:
        """The moves of one step, the pairs that are taken and their chances, and the most that rounding takes off."""
        controller, grid, mdp = self.controller, self.grid, self.controller.mdp
        stage, rules, own = mdp.stage(time), controller.rules(time), controller.policy.grid
        noise = 0.0 if own is not None and grid == replace(own, cap=grid.cap) else grid.resolution
        edges = grid.at_least(np.array([rules.wealth, rules.until]) - noise) - 1
        begin, end = (search(held.first, held.wealth, rules.state, edge) for edge in edges)
        used = np.flatnonzero(end > begin)
        begin, end, pair, share = begin[used], end[used], rules.choice[used], rules.probability[used]
        outcome, origin = expand(stage.first_outcome, pair)
        reward, weight = controller.steering.stage(time).reward[outcome], share[origin] * stage.probability[outcome]
        gain = grid.count(reward, time)
        moves = Moves(held, len(mdp.states), begin[origin], end[origin], stage.target[outcome], gain, weight)
        return moves, pair, held.masses(begin) * share, float((grid.worth(reward, time) - grid.amount(gain)).max())
