"""Numbers that a user gives by state, or by state and action, put in the order of a model."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ...support import Floats, InputError, as_typed, number_as_typed
from ..process import MDP, Labels
from ..process.frames import LabelAxis, aligned, is_pandas, matches, own_labels
from .kinds import GaussianRewards


def by_place(mdp: MDP, given: Any, missing: float) -> Floats:
    """An array by state, or by state and action."""
    shape = (len(mdp.states), len(mdp.actions))
    if is_pandas(given) and given.ndim == 1:
        axis = parameter_axis(mdp, given)  # a Series of pairs may leave out those that are not available
        given = aligned(given, "the numbers", axis, absent=None if axis[0] is mdp.states else missing)
    if not isinstance(given, Mapping) or sparse.issparse(given):
        table = as_typed(aligned(given, "the numbers", (mdp.states, "state"), (mdp.actions, "action")))
        table = np.full(shape, table) if table.ndim == 0 else table
        if table.shape not in (shape, shape[:1], (shape[0] * shape[1],)):
            raise InputError(f"give one number for each state, or an array of the shape {shape}, not {table.shape}")
        return table if table.shape == shape[:1] else table.reshape(shape)
    by_state = all(mdp.states.find(key) is not None or not isinstance(key, tuple) for key in given)
    if not by_state and not all(isinstance(key, tuple) and len(key) == 2 for key in given):
        raise InputError("the keys must all be states, or all be (state, action)")
    table = np.full(shape[:1] if by_state else shape, missing)
    for key, value in given.items():
        table[
            mdp.states.code(key, "state")
            if by_state
            else (mdp.states.code(key[0], "state"), mdp.actions.code(key[1], "action"))
        ] = number_as_typed(value)
    return table


def parameter_axis(mdp: MDP, given: Any) -> LabelAxis:
    """What the rows of a pandas object are to follow: the states, or else each state with each action."""
    if not is_pandas(given) or matches(given.index, mdp.states):
        return mdp.states, "state"
    if not all(isinstance(label, tuple) for label in own_labels(given.index) or [None]):
        return mdp.states, "state"
    pairs = Labels(itertools.product(mdp.states, mdp.actions))
    pairs.in_frames = Labels(
        itertools.product(mdp.states.in_frames or mdp.states, mdp.actions.in_frames or mdp.actions)
    )
    return pairs, "state-action pair"


def measured_axis(mdp: MDP, known: GaussianRewards) -> LabelAxis:
    """The model's Gaussian parameters, each of which is a state or a pair."""

    def names(*parts: Labels) -> Labels:
        sources = zip(parts, (mdp.states, mdp.actions), strict=True)
        renamed = [dict(zip(originals, names, strict=True)) for names, originals in sources]
        labels = (tuple(names[part] for names, part in zip(renamed, label, strict=False)) for label in known.labels)
        return Labels(label if len(label) > 1 else label[0] for label in labels)

    parameters = names(mdp.states, mdp.actions)
    parameters.in_frames = names(mdp.states.in_frames or mdp.states, mdp.actions.in_frames or mdp.actions)
    return parameters, "parameter"
