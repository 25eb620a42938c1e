"""One model under many values of its parameters, solved at once as a model of separate blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from ...support import Bools, Floats, InputError, offsets, option
from ..policies import Controller
from ..process import MAIN_REWARD, MDP, Labels, Stage, graph, reachable
from ..uncertainty.kinds import by_stage, parts, uncertain_rewards
from ..uncertainty.rows import CountRows
from .backups import discounted_sum
from .elimination import Chain

_MOST_SWEEPS = 200
_BATCH_OUTCOMES = 400_000


@dataclass(frozen=True, eq=False)
class Stack:
    """`whole` has the states of `mdp` once for each of `count` blocks."""

    mdp: MDP
    whole: MDP
    count: int

    @classmethod
    def of_models(cls, models: Sequence[MDP]) -> Self:
        mdp, count, size = models[0], len(models), len(models[0].states)

        def stage(time: int) -> Stage:
            own = [model.stages[time] for model in models]
            pairs, outcomes = (
                offsets(np.concatenate([np.diff(getattr(s, per)) for s in own]))
                for per in ("first_pair", "first_outcome")
            )
            target = np.concatenate([s.target + block * size for block, s in enumerate(own)])
            action, chance, reward = (
                np.concatenate([getattr(s, part) for s in own]) for part in ("action", "probability", "reward")
            )
            return Stage(pairs, action, outcomes, target, chance, {MAIN_REWARD: reward})

        by_state: dict[str, Any] = {
            "initial": np.tile(mdp.initial / count, count),
            "terminal_reward": np.tile(mdp.terminal_reward, count),
        }
        stages = tuple(map(stage, range(len(mdp.stages))))
        return cls(
            mdp,
            replace(mdp, states=Labels(range(count * size)), stages=stages, uncertainty=None, groups={}, **by_state),
            count,
        )

    @classmethod
    def of_draws(cls, mdp: MDP, samples: int, rng: np.random.Generator) -> Iterator[Self]:
        """Batches of draws of the Dirichlet transitions, and of any Gaussian rewards."""
        known: Any = parts(mdp.uncertainty)[1]
        rows, rewards, stack = CountRows(mdp, known), uncertain_rewards(mdp), None
        batch = max(_BATCH_OUTCOMES // len(rows.place), 1)
        for size in (min(batch, samples - done) for done in range(0, samples, batch)):
            stack = stack if stack is not None and stack.count == size else cls.of_models([mdp] * size)
            chances = by_stage(mdp, rows.sample(size, rng).T[rows.place], "target")
            stages = [replace(own, probability=p.T.ravel()) for own, p in zip(stack.whole.stages, chances, strict=True)]
            if rewards is not None:
                shifts = rewards.selection @ (rewards.factor @ rng.standard_normal((rewards.factor.shape[1], size)))
                pairs = zip(stages, by_stage(mdp, shifts), strict=True)
                stages = [own.paying({MAIN_REWARD: own.reward + shift.T.ravel()[own.pair]}) for own, shift in pairs]
            yield replace(stack, whole=replace(stack.whole, stages=tuple(stages)))

    def means(self, controller: Controller) -> Floats:
        """A policy's mean in each block."""
        mdp = self.whole

        def choices(time: int) -> sparse.csr_array:
            own, shifts = controller.weights(time), np.arange(self.count)[:, None]
            first = np.append((own.indptr[:-1] + shifts * own.nnz).ravel(), self.count * own.nnz)
            arrays = np.tile(own.data, self.count), (own.indices + shifts * own.shape[1]).ravel(), first
            return sparse.csr_array(arrays, (len(mdp.states), self.count * own.shape[1]))

        end, totals = mdp.horizon, mdp.terminal_reward
        if end is None:
            end, stage, lasting = controller.settled, mdp.stages[0], choices(controller.settled)
            moves, reward = sparse.csr_array(lasting @ stage.matrix), lasting @ stage.mean_reward
            if (quick := self.fixed_point(lambda own: reward + mdp.discount * (moves @ own))) is not None:
                totals = quick
            else:
                totals = lasting_totals(mdp, moves, reward, np.tile(still_going(self.mdp), self.count))
        for time in reversed(range(end)):
            totals = choices(time) @ mdp.stage(time).scores(mdp.discount, totals)
        return self.from_start(totals)

    def fixed_point(self, step: Callable[[Floats], Floats]) -> Floats | None:
        """Of a discounted step, if the blocks mix quickly enough for iterating to find it.

        The part of the error that all the states of a block share is taken off at once (MacQueen 1966).
        """
        discount, values, spread = self.mdp.discount, np.zeros((self.count, len(self.mdp.states))), np.inf
        for done in range(_MOST_SWEEPS if discount < 1 else 0):
            change = step(values.ravel()).reshape(values.shape) - values
            low, high = (discount / (1 - discount) * own(change, axis=1, keepdims=True) for own in (np.min, np.max))
            values += change + (low + high) / 2
            if (high - low <= 1e-12 * np.abs(values[:, :1])).all():
                return values.ravel()
            if done % 16 == 0 and spread / 4 <= (spread := (high - low).max()):
                break
        return None

    def from_start(self, values: Floats) -> Floats:
        """Each block's mean of these values by state, over the start."""
        starts = self.mdp.initial > 0
        return (values.reshape(self.count, -1)[:, starts] * self.mdp.initial[starts]).sum(axis=1)


def still_going(mdp: MDP) -> Bools:
    """Without a horizon or a discount, the states from which some reward can still come. Else all."""
    stage, known = mdp.stages[0], uncertain_rewards(mdp)
    if not mdp.indefinite:
        return np.ones(len(mdp.states), bool)
    earning = graph.pairs_with(stage, np.any([own != 0 for own in stage.rewards.values()], axis=0))
    earning |= known is not None and known.selection @ known.variance > 0
    return reachable(graph.edges(stage).T, graph.states_with(stage, earning))


def lasting_chain(moves: sparse.csr_array, discount: float, going: Bools, sources: Bools) -> Chain:
    """The chain of these moves, ended by the discount or a state that is not `going`. From the sources it must end."""
    if discount < 1:
        return Chain(sparse.csr_array(discount * moves), np.full(len(going), 1 - discount))
    ending = reachable(moves.T, ~going)
    if (reachable(moves, sources) & ~ending).any():
        raise InputError(
            f"with some parameters a policy never ends; give {option('horizon', 'N')} or a {option('discount')} below 1"
        )
    return Chain(
        sparse.csr_array(sparse.diags_array(1.0 * (going & ending)) @ moves), (~(going & ending)).astype(float)
    )


def lasting_totals(
    mdp: MDP, moves: sparse.csr_array, reward: Floats, going: Bools, guess: Floats | None = None
) -> Floats:
    """Without a horizon, each state's total under these moves."""
    if mdp.discount < 1:
        return discounted_sum(moves, reward, mdp.discount, guess)
    return lasting_chain(moves, 1.0, going, mdp.initial > 0).totals(reward)
