"""The forward pass: a policy's probability, pushed through time over state and wealth."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....support import Clock, Floats, InputError, TooLargeError, expand, search, sums
from ....support.arrays import Ints, Scratch
from ...policies import Controller, Grid
from ..distributions.distribution import Distribution
from ..goals.absorption import total_distribution
from .means import extreme_returns, policy_means
from .propagation import Atoms, Moves

_MANY_ATOMS = 50_000  # in one step: with fewer, neglecting some saves nothing worth the loss of exactness


class Occupancy(NamedTuple):
    """At each time the pairs that are taken, and their chances; and at last the chance of each state.

    That is all that the mean of any reward depends on.
    """

    start: int
    pairs: list[Ints]
    chances: list[Floats]
    final: Floats

    def mean(self, controller: Controller) -> float:
        """The mean of the controller's reward, from the `start` on."""
        mdp = controller.mdp
        mean = 0.0
        for time, (pairs, chances) in enumerate(zip(self.pairs, self.chances, strict=True), self.start):
            mean += mdp.discount**time * float((chances * mdp.stage(time).mean_reward[pairs]).sum())
        depth = self.start + len(self.pairs)
        (states,) = np.nonzero(self.final)
        return float(mean + mdp.discount**depth * self.final[states] @ policy_means(controller, depth)[states])


class Pushed(NamedTuple):
    """Where a pass has come to when the grid stops counting.

    Attributes:
        held: The mass by state and wealth.
        time: When that is.
        occupancy, mean: What the policy did on the way, and the mean of the whole return.
        error: The most that rounding took off so far.
        swept: The chance that was swept aside.
        atoms: How many atoms were moved.
    """

    held: Atoms
    time: int
    occupancy: Occupancy
    mean: float
    error: float
    swept: float = 0.0
    atoms: int = 0


class Transition(NamedTuple):
    """One step: its moves, the pairs that are taken and their chances, and the most that rounding takes off."""

    moves: Moves
    pairs: Ints
    chances: Floats
    error: float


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

    def push(self, start: Floats, now: int = 0, wealth: float = 0.0) -> Pushed:
        """Push the mass to the grid's depth. Wealth is in the reward that steers, and the mean in the one scored."""
        depth = self._depth(now)
        held = Atoms.at(start, self._counted(wealth))
        pairs, chances = [], []
        error = swept = 0.0
        atoms = sorted_atoms = 0
        rooms = [(Scratch(np.int64), Scratch()) for _ in range(2)]  # a step reads from one, and writes to the other
        for time in range(now, depth):
            self.clock.tick("evaluating the policy", time / depth)
            step = self.moves(held, time)
            step_atoms = step.moves.atoms
            atoms += step_atoms
            sorted_atoms += step.moves.atoms_to_sort
            if atoms > self.most_atoms or sorted_atoms > self.most_sorted:
                raise TooLargeError("the return has too many values")
            dust = 0.0
            if step_atoms > _MANY_ATOMS:
                # What may still be neglected is shared among both ends of every state, in all the steps to come.
                dust = (self.neglect - swept) / (2 * len(start) * (depth - time))
            held = step.moves.apply(dust, rooms[time % 2])
            swept += step.moves.swept
            pairs.append(step.pairs)
            chances.append(step.chances)
            error += step.error
        state = held.states()
        final = np.zeros(len(start))
        final[state] = held.masses(held.first[state])
        occupancy = Occupancy(now, pairs, chances, final)
        return Pushed(held, depth, occupancy, wealth + occupancy.mean(self.controller), error, swept, atoms)

    def moves(self, held: Atoms, time: int) -> Transition:
        """The step that the policy makes from this mass at this time."""
        controller = self.controller
        grid = self.grid
        stage = controller.mdp.stage(time)
        rules = controller.rules(time)

        # Each entry of the rules holds for a run of its state's atoms. On the policy's own grid its breakpoints are
        # counted just as the wealth is. On another, a wealth that is short of one by noise must still reach it.
        policy_grid = controller.policy.grid
        on_policy_grid = policy_grid is not None and grid == replace(policy_grid, cap=grid.cap)
        noise = 0.0 if on_policy_grid else grid.resolution
        below_rule, top_of_rule = grid.at_least(np.array([rules.wealth, rules.until]) - noise) - 1
        begin = search(held.first, held.wealth, rules.state, below_rule)
        end = search(held.first, held.wealth, rules.state, top_of_rule)
        used = np.flatnonzero(end > begin)
        begin = begin[used]
        end = end[used]
        pair = rules.choice[used]
        share = rules.probability[used]

        outcome, entry = expand(stage.first_outcome, pair)
        reward = controller.steering.stage(time).reward[outcome]
        gain = grid.count(reward, time)
        weight = share[entry] * stage.probability[outcome]
        moves = Moves(held, len(controller.mdp.states), begin[entry], end[entry], stage.target[outcome], gain, weight)
        error = float((grid.worth(reward, time) - grid.amount(gain)).max())
        return Transition(moves, pair, held.masses(begin) * share, error)

    def closed(self, pushed: Pushed) -> Distribution:
        """The distribution of that mass, with the worst that can still come added."""
        mdp = self.controller.mdp
        grid = self.grid
        held = pushed.held
        state = held.states()
        least_to_come = extreme_returns(mdp, pushed.time, np.minimum, self.controller)[state]
        closing = grid.count(least_to_come, pushed.time)
        error = 0.0
        if not grid.exact:
            # A true return is higher by what rounding took off, and by how far the rest of the run beats its worst.
            most_to_come = extreme_returns(mdp, pushed.time, np.maximum, self.controller)[state]
            closing_error = (grid.worth(most_to_come, pushed.time) - grid.amount(closing)).max()
            error = max(float(pushed.error + closing_error), 0.0)
        one_state = np.zeros_like(state)  # moving everything there adds up the equal totals
        final = Moves(
            held, 1, held.first[state], held.first[state + 1], one_state, closing, np.ones(len(state))
        ).apply()
        return Distribution(grid.amount(final.wealth), final.mass, pushed.mean, error, grid.resolution)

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

    def _depth(self, now: int) -> int:
        """The time at which the pass ends. From then on wealth is not counted, so the rules must not need it."""
        controller = self.controller
        horizon = controller.mdp.horizon
        depth = max(min(self.grid.depth, horizon or self.grid.depth), now)
        later = range(min(depth, controller.settled), controller.settled + 1)
        if depth != horizon and any(controller.rules(time).depends_on_wealth for time in later):
            raise InputError(f"the policy counts wealth for {depth} steps, but its later rules depend on wealth")
        return depth

    def _counted(self, wealth: float) -> int:
        """A wealth in steps of the grid. Noise must not make it round down by a whole step."""
        amount = np.array([wealth])
        if not self.grid.exact:
            amount = self.controller.policy.lenient(amount)
        return int(self.grid.count(amount, 0).item())
