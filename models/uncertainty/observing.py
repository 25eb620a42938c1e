"""Updating what is known of a model's parameters from logs."""

import dataclasses
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from ...support import Floats, InputError, Ints, as_typed, check_number, number_as_typed
from ..process import MDP, Stage, Uncertainty, require_mdp
from ..process.frames import aligned, records
from .building import gaussian, place_of
from .covariance import condition
from .kinds import DirichletTransitions, GaussianRewards, joined, parts
from .places import measured_axis
from .unseen import with_unseen, without_unseen


def observe_rewards(mdp: MDP, log: Any, *, noise: Any = None) -> MDP:
    """Update a model's mean rewards from a log of measurements.

    Args:
        mdp: The model. With `noise` it must have Gaussian rewards, which are the prior; without, no uncertainty.
        log: (state, action, reward) triples, or a DataFrame with those columns. If `noise` is a matrix, each row is
            instead one measurement of all the parameters.
        noise: The variance of one measurement, or the covariance matrix of one measurement of all the parameters.

    Returns:
        A new model with Gaussian rewards. With `noise` it is the posterior. Without, the log alone estimates the mean
        reward of each state and action in it, and the variance of that mean (Delage and Mannor, Appendix A).

    Raises:
        InputError: If the log is empty or does not fit the model, `noise` does not suit the model, or a variance would
            have to be estimated from a single reward.

    Examples:
        >>> prior = fr.uncertain.gaussian(fr.MDP.from_arrays([[[1]]], [0], horizon=1), variance=[1])
        >>> posterior = fr.uncertain.observe_rewards(prior, [(0, 0, 3.0)], noise=1)
        >>> round(fr.solve(posterior, fr.Expected()).value, 6)
        1.5
    """
    stage, (known, _) = only_stage(mdp), parts(mdp.uncertainty)
    if noise is None:
        return _estimate(mdp, *_logged(mdp, log, float))
    if not isinstance(known, GaussianRewards):
        raise InputError("a posterior needs a model with Gaussian rewards; without noise, the log alone estimates them")
    if np.ndim(noise) == 2:
        axis, rows = measured_axis(mdp, known), np.arange(len(known.labels))
        noise = as_typed(aligned(noise, "the noise", axis, axis))
        samples = np.atleast_2d(as_typed(aligned(log, "the log", *[None] * (np.ndim(log) - 1), axis)))
        if samples.shape[1:] != rows.shape or np.shape(noise) != (len(rows),) * 2 or np.linalg.eigvalsh(noise)[0] <= 0:
            raise InputError(
                f"give measurements of all {len(rows)} parameters, and a positive definite noise of that size"
            )
        means = (stage.mean_reward @ known.selection) / known.selection.sum(axis=0)
        surprise, variance = samples.mean(axis=0) - means, noise / len(samples)
    else:
        if (noise := check_number("the noise", noise, 0)) == 0:
            raise InputError("the noise must be a positive variance")
        pair, reward = _logged(mdp, log, float)
        rows, position, count = np.unique(known.parameter[pair], return_inverse=True, return_counts=True)
        surprise, variance = np.bincount(position, reward - stage.mean_reward[pair]) / count, noise / count
    return conditioned(mdp, rows, surprise, variance)


def conditioned(mdp: MDP, rows: Ints, surprise: Floats, noise: Floats) -> MDP:
    """The Gaussian posterior, once these parameters are measured as their mean plus `surprise`."""
    known, moves = parts(mdp.uncertainty)
    assert known is not None
    shift, factor = condition(known.factor, rows, surprise, noise)
    return shifted(mdp, known.selection @ shift, joined(dataclasses.replace(known, factor=factor), moves))


def shifted(mdp: MDP, by_pair: Floats, uncertainty: Uncertainty | None) -> MDP:
    """The model with each pair's rewards raised by an amount."""

    def raised(stage: Stage) -> Stage:
        return stage.paying({mdp.own_reward: stage.reward + by_pair[stage.pair]}, stage.set_aside)

    return dataclasses.replace(mdp, uncertainty=uncertainty).with_stages(raised)


def observe_transitions(mdp: MDP, log: Iterable[tuple[Hashable, Hashable, Hashable]]) -> MDP:
    """Update a model's Dirichlet transitions from a log of moves.

    Args:
        mdp: A model with Dirichlet transitions, whose counts are the prior.
        log: (state, action, next state) triples, or a DataFrame with the columns `state`, `action` and `next_state`.

    Returns:
        A new model, the posterior, in which each logged move has added 1 to its count.

    Raises:
        InputError: If the model has no counts, or the log is empty or has a move that the model lacks.

    Examples:
        >>> prior = fr.uncertain.dirichlet(fr.MDP.from_arrays([[[0.5, 0.5], [0, 1]]], [8, 0], horizon=2), counts=2)
        >>> posterior = fr.uncertain.observe_transitions(prior, [(0, 0, 0), (0, 0, 0)])
        >>> fr.solve(prior, fr.Expected()).value, fr.solve(posterior, fr.Expected()).value
        (12.0, 14.0)
    """
    only_stage(mdp, any_rewards=True)
    stage, (rewards, known) = with_unseen(mdp).stages[0], parts(mdp.uncertainty)
    if not isinstance(known, DirichletTransitions):
        raise InputError("observed transitions need a model with counts, which serve as the prior")
    pair, target = _logged(mdp, log, lambda state: mdp.states.code(state, "state"))
    seen = sparse.csr_array((np.ones(len(pair)), (pair, target)), stage.matrix.shape)
    if len(bad := np.flatnonzero(stage.matrix[pair, target] == 0)):
        raise InputError(
            f"{place_of(mdp, pair[bad[0]])}: the log goes to {mdp.states[target[bad[0]]]!r}, which has no prior count"
        )
    share = stage.probability / stage.matrix[stage.pair, stage.target]  # of outcomes with the same next state
    counts = stage.probability * known.total[stage.pair] + share * seen[stage.pair, stage.target]
    total = np.add.reduceat(counts, stage.first_outcome[:-1])
    posterior = dataclasses.replace(stage, probability=counts / total[stage.pair])
    listed = (posterior,) if known.listed else ()
    uncertainty = joined(rewards, DirichletTransitions(total, known.prior, listed))
    return dataclasses.replace(mdp, stages=(without_unseen(posterior),), uncertainty=uncertainty)


def _logged(mdp: MDP, log: Any, read: Any) -> tuple[Ints, Any]:
    """The pair of each entry of a log, and its third part."""
    entries, log = [], records(log, ("state", "action", "reward" if read is float else "next_state"))
    for number, entry in enumerate(log, start=1):
        try:
            state, action, seen = entry
            codes = mdp.states.code(state, "state"), mdp.actions.code(action, "action")
            entries.append((*codes, check_number("it", read(number_as_typed(seen)))))
        except (TypeError, ValueError) as error:
            raise InputError(f"entry {number} of the log, {entry!r}: {error}") from error
    if not entries:
        raise InputError("the log is empty")
    states, actions, third = np.array(entries).T
    pair = mdp.stages[0].find_pairs(states.astype(np.int64), actions.astype(np.int64))
    if len(bad := np.flatnonzero(pair < 0)):
        raise InputError(f"entry {bad[0] + 1} of the log: that state does not have that action")
    return pair, third if read is float else third.astype(np.int64)


def _estimate(mdp: MDP, pair: Ints, reward: Floats) -> MDP:
    stage = mdp.stages[0]
    if mdp.uncertainty is not parts(mdp.uncertainty)[1]:
        raise InputError(f"the model already has {mdp.uncertainty}; give the noise of a measurement to update it")
    count = np.bincount(pair, minlength=len(stage.action))
    if len(single := np.flatnonzero(count == 1)):
        raise InputError(f"{place_of(mdp, single[0])}: one logged reward gives no variance; log two or more, or none")
    mean = np.where(count > 0, np.bincount(pair, reward, len(count)) / np.maximum(count, 1), stage.mean_reward)
    variance, logged = np.zeros((len(mdp.states), len(mdp.actions))), count > 0
    spread = np.bincount(pair, (reward - mean[pair]) ** 2, len(count))[logged] / (count * (count - 1))[logged]
    variance[stage.state[logged], stage.action[logged]] = spread
    return gaussian(shifted(mdp, mean - stage.mean_reward, mdp.uncertainty), variance=variance)


def only_stage(mdp: MDP, any_rewards: bool = False) -> Stage:
    require_mdp(mdp)
    if len(mdp.stages) > 1 or (len(mdp.reward_names) > 1 and not any_rewards) or mdp.scale is not None:
        raise InputError("this needs a model with one numeric reward, which does not vary with time")
    return mdp.stages[0]
