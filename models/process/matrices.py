"""Rows from transition matrices and reward arrays: dense, sparse or labelled."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ...support import Floats, InputError, Ints, as_typed, sparse_as_typed
from .dynamics import LARGEST_REWARD, unpaid_note
from .frames import aligned, holds_matrices, in_order, is_pandas, named_by, transposed
from .labels import Labels
from .rows import ANY_TIME, SUM_TOLERANCE, Rows
from .stage import MAIN_REWARD, Stage

_LAYOUT = "transitions must hold one square matrix per action, indexed [action][state, next state]"
_HALF_TOLERANCE = 2.0**-9  # for sums of probabilities in half precision


def rows_from_arrays(
    transitions: Any, rewards: Any, states: Sequence[Hashable] | None, actions: Sequence[Hashable] | None, by_time: bool
) -> tuple[Rows, Callable[[Stage], tuple[Stage, ...]] | None]:
    """The rows. If only the rewards vary with time, those of the first step, and a way to all the stages from its."""
    by_name = isinstance(rewards, Mapping) and not sparse.issparse(rewards)
    named = dict(rewards) if by_name else {MAIN_REWARD: rewards}
    named = {name: _by_step(reward) if by_time else [reward] for name, reward in named.items()}
    given = list(transitions) if by_time else [transitions]
    if by_time and given and (holds_matrices(transitions) or _depth(given[0]) == 2):
        given = [transitions] * len(next(iter(named.values()), ()))
    alike = by_time and len(given) > 1 and all(_same(given[0], step) for step in given)
    if len(given) == 0 or any(len(reward) != len(given) for reward in named.values()):
        raise InputError("with by_time, transitions and rewards need one entry for each time step")
    given = [step if holds_matrices(step) else _listed(step) for step in given]
    action_labels = _labels(actions, len(given[0]), "action")
    boxes = [box.index for box in itertools.chain(given, *named.values()) if holds_matrices(box)]
    action_labels = named_by(action_labels, boxes, "action", actions is not None)
    given = [_listed(in_order(step, "the transitions", action_labels)) for step in given]
    named = {name: [in_order(reward, "the rewards", action_labels) for reward in each] for name, each in named.items()}
    state_labels = _state_labels(given, list(named.values()), states, action_labels)
    if not boxes:
        action_labels = _action_labels(list(named.values()), state_labels, action_labels, actions is not None)
    steps = (
        [_matrices(given[0], state_labels)] * len(given) if alike else [_matrices(step, state_labels) for step in given]
    )
    if any(len(step) != len(action_labels) or step[0].shape[0] != len(state_labels) for step in steps):
        raise InputError("every time step needs the same numbers of states and actions")
    tables = {
        name: [_reward_table(table, state_labels, action_labels) for table in reward] for name, reward in named.items()
    }

    if alike := alike and all(map(_ordinary, itertools.chain(*tables.values()))):
        steps, by_time = steps[:1], False
    parts = [(time, action, matrix) for time, step in enumerate(steps) for action, matrix in enumerate(step)]
    counts = [matrix.nnz for _, _, matrix in parts]
    state = np.concatenate([matrix.row for _, _, matrix in parts], dtype=np.int64)
    by_state = [
        table[:, :, 0].T
        for each in tables.values()
        for table in each
        if isinstance(table, np.ndarray) and table.shape[2] == 1
    ]
    half = any(np.float16 in _types(matrix) for step in given for matrix in step)
    rows = Rows(
        states=state_labels,
        actions=action_labels,
        time=np.repeat([time if by_time else ANY_TIME for time, _, _ in parts], counts),
        state=state,
        action=np.repeat([action for _, action, _ in parts], counts),
        target=np.concatenate([matrix.col for _, _, matrix in parts], dtype=np.int64),
        probability=np.concatenate([matrix.data for _, _, matrix in parts]),
        times=len(steps) if by_time else None,
        rewards={
            name: np.concatenate([_entries(reward_tables[time], action, m.row, m.col) for time, action, m in parts])
            for name, reward_tables in tables.items()
        },
        tolerance=_HALF_TOLERANCE if half else SUM_TOLERANCE,
        notes=unpaid_note(state_labels, state, by_state),
    )
    return rows, partial(_repaid, tables) if alike else None


def _depth(given: Any) -> int:
    """The number of axes of an array, which may be nested lists."""
    if hasattr(given, "shape") and getattr(given, "dtype", None) != np.dtype(object):
        return len(given.shape)
    return 1 + _depth(given[0]) if _is_list(given) and not isinstance(given, str) and len(given) else 0


def _same(one: Any, other: Any) -> bool:
    """Whether two steps' transitions are plainly equal."""
    if one is other or (type(one) is type(other) is np.ndarray and one.dtype == other.dtype != object):
        return one is other or np.array_equal(one, other)
    if sparse.issparse(one) and sparse.issparse(other):
        return bool((one.shape, one.dtype) == (other.shape, other.dtype) and not (one != other).nnz)
    return (
        isinstance(one, list | tuple)
        and type(one) is type(other)
        and len(one) == len(other)
        and all(map(_same, one, other))
    )


def _ordinary(table: Floats | list[sparse.csr_array]) -> bool:
    """Whether these rewards need no checking, and bar no action."""
    return all(
        (np.abs(values) <= LARGEST_REWARD).all()
        for values in ([m.data for m in table] if isinstance(table, list) else [table])
    )


def _repaid(tables: Mapping[str, list[Any]], stage: Stage) -> tuple[Stage, ...]:
    """The stage under the rewards of each time step."""
    action = stage.action[stage.pair]
    outcomes = {code: np.flatnonzero(action == code) for code in np.unique(action[action >= 0]).tolist()}
    places = {code: (stage.source[at], stage.target[at]) for code, at in outcomes.items()}

    def paid(table: Floats | list[sparse.csr_array]) -> Floats:
        reward = np.zeros(len(action))
        for code, at in outcomes.items():
            reward[at] = _entries(table, code, *places[code])
        return reward

    return tuple(
        stage.paying(dict(zip(tables, map(paid, step), strict=True))) for step in zip(*tables.values(), strict=True)
    )


def square(matrix: Any, states: Labels, what: str) -> sparse.coo_array:
    """A matrix that is indexed [state, next state]."""
    return sparse_as_typed(aligned(matrix, what, (states, "state"), (states, "state")))


def _by_step(rewards: Any) -> Any:
    return [row for _, row in rewards.iterrows()] if is_pandas(rewards) and rewards.ndim == 2 else rewards


def _listed(step: Any) -> list[Any]:
    try:
        matrices = [matrix if hasattr(matrix, "shape") else as_typed(matrix) for matrix in step]
    except (TypeError, ValueError) as error:
        raise InputError(f"{_LAYOUT}: {error}") from error
    if not matrices or any(len(matrix.shape) != 2 for matrix in matrices):
        raise InputError(f"{_LAYOUT}, but its matrices have the shapes {sorted({matrix.shape for matrix in matrices})}")
    return matrices


def _types(matrix: Any) -> list[Any]:
    return list(matrix.dtypes) if is_pandas(matrix) else [matrix.dtype]


def _frames(given: Any, depth: int) -> Iterator[Any]:
    """The pandas objects that stand this deep in nested lists."""
    if depth == 0:
        if is_pandas(given):
            yield given
    elif _is_list(given) and len(given) and not np.isscalar(given[0]):
        for part in given:
            yield from _frames(part, depth - 1)


def _is_list(given: Any) -> bool:
    return isinstance(given, Sequence) or (isinstance(given, np.ndarray) and given.dtype == object and given.ndim > 0)


def _state_labels(steps: list[list[Any]], rewards: list[Any], states: Any, actions: Labels) -> Labels:
    """The states, which remember what the frames call them."""
    labels = _labels(states, steps[0][0].shape[0], "state")
    indexes = [] if is_pandas(steps[0][0]) else [range(len(labels))]
    indexes += [index for frame in _frames(steps, 2) for index in frame.axes]
    indexes += [
        frame.index for frame in _frames(rewards, 2) if frame.ndim == 1 or not transposed(frame, labels, actions)
    ]
    indexes += [index for frame in _frames(rewards, 3) if frame.ndim == 2 for index in frame.axes]
    return named_by(labels, indexes, "state", states is not None)


def _action_labels(rewards: list[Any], states: Labels, actions: Labels, given: bool) -> Labels:
    """The labels of the actions, which remember what the frames call them."""
    tables = [frame for frame in _frames(rewards, 2) if frame.ndim == 2]
    indexes = [table.index if transposed(table, states, actions) else table.columns for table in tables]
    return named_by(actions, [range(len(actions)), *indexes], "action", given)


def _labels(labels: Sequence[Hashable] | None, count: int, kind: str) -> Labels:
    if labels is None:
        return Labels(range(count))
    if len(labels) != count:
        raise InputError(f"there are {len(labels)} {kind} labels, but the arrays have {count} {kind}s")
    checked = Labels(labels.tolist() if isinstance(labels, np.ndarray) else labels)
    checked.check_distinct(kind)
    return checked


def _matrices(transitions: list[Any], states: Labels) -> list[sparse.coo_array]:
    try:
        matrices = [
            square(transition, states, f"transition matrix {number}") for number, transition in enumerate(transitions)
        ]
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{_LAYOUT}: {error}") from error
    shapes = {matrix.shape for matrix in matrices}
    if len(shapes) != 1 or matrices[0].shape != (matrices[0].shape[0],) * 2:
        raise InputError(f"{_LAYOUT}, but its matrices have the shapes {sorted(shapes)}")
    for matrix in matrices:
        matrix.eliminate_zeros()
    return matrices


def _reward_table(rewards: Any, states: Labels, actions: Labels) -> Floats | list[sparse.csr_array]:
    """Indexed [action][state, next state]. An array has one entry along an axis that its rewards do not depend on."""
    size, choices = len(states), len(actions)
    layout = f"rewards must have the shape ({size},), ({size}, {choices}) or ({choices}, {size}, {size})"
    try:
        if _is_list(rewards) and any(map(_is_matrix, _one_of_each_type(rewards))):
            tables = [
                square(matrix, states, f"reward matrix {number}").tocsr() for number, matrix in enumerate(rewards)
            ]
            if [table.shape for table in tables] != [(size, size)] * choices:
                raise InputError(layout)
            return tables
        if _is_list(rewards) and any(map(is_pandas, _one_of_each_type(rewards))):
            rewards = [aligned(row, "a state's rewards", (actions, "action")) for row in rewards]
        dense = as_typed(aligned(rewards, "the rewards", (states, "state"), (actions, "action")))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{layout}: {error}") from error
    if dense.shape == (size,):
        return dense[None, :, None]
    if dense.shape == (size, choices):
        return dense.T[:, :, None]
    if dense.shape != (choices, size, size):
        raise InputError(f"{layout}, not {dense.shape}")
    return dense


def _one_of_each_type(items: Any) -> Any:
    return dict(zip(map(type, items), items, strict=True)).values()


def _is_matrix(given: Any) -> bool:
    return sparse.issparse(given) or (is_pandas(given) and given.ndim == 2)


def _entries(table: Floats | list[sparse.csr_array], action: int, row: Ints, column: Ints) -> Floats:
    if isinstance(table, list):
        return table[action][row, column] if len(row) else np.empty(0)
    return np.broadcast_to(table[min(action, len(table) - 1)], (table.shape[1],) * 2)[row, column]
