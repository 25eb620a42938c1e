"""Arrays that may be pandas objects, whose rows and columns are then found by their labels."""

import sys
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...support import Floats, InputError, InputWarning, Ints, as_typed, listing
from .labels import Labels

LabelAxis = tuple[Labels, str]
"""The labels that an axis is to follow, and what they are, such as "state"."""


def is_pandas(given: Any) -> bool:
    pandas = sys.modules.get("pandas")  # it is slow to import, and whoever has a frame has done so
    return pandas is not None and isinstance(given, pandas.DataFrame | pandas.Series)


def own_labels(index: Any) -> Labels | None:
    """The labels of an index; or None for pandas' default index or a range, which only count positions."""
    counts = type(index).__name__ in ("range", "RangeIndex")
    default = counts and (index.start, index.step) == (0, 1)
    return None if default else Labels(index.tolist())


def by_label(given: Any) -> Any:
    """A Series with labels as a mapping. Anything else stays what it is."""
    if not is_pandas(given) or given.ndim != 1 or (labels := own_labels(given.index)) is None:
        return given
    labels.check_distinct("state")
    return dict(zip(labels, _numbers(given, "a Series").tolist(), strict=True))


def matches(index: Any, labels: Labels) -> bool:
    """Whether the index has labels, and all of them are among these."""
    index_labels = own_labels(index)
    return index_labels is not None and any(
        None not in map(known.find, index_labels) for known in (labels, labels.in_frames) if known
    )


def transposed(frame: Any, rows: Labels, columns: Labels) -> bool:
    """Whether the frame has as its columns what should be its rows."""
    if own_labels(frame.index) is None or matches(frame.index, rows):
        return False
    return matches(frame.columns, rows) and not matches(frame.columns, columns)


def named_by(labels: Labels, indexes: Iterable[Any], kind: str, given: bool) -> Labels:
    """The labels of a new model, which remember any other names that the first labelled index has for them.

    `given` says whether the user chose the labels. If not, they are 0, 1, 2, … in the order of the very first index.
    """
    for position, index in enumerate(indexes):
        if (index_labels := own_labels(index)) is None or len(index_labels) != len(labels):
            continue
        found = [labels.find(label) is not None for label in index_labels]
        if not any(found) if given else position == 0 or not all(found):
            index_labels.check_distinct(kind)
            if given:
                _warn_of_position(index_labels, labels, kind)
            labels = Labels(tuple(labels))
            labels.in_frames = index_labels
        break
    return labels


def aligned(given: Any, what: str, *axes: LabelAxis | None, absent: float | None = None) -> Any:
    """The numbers of a Series or a DataFrame, in the order of the axes. Anything else stays what it is.

    An axis of None stays in its order. `absent` stands for the entries that a Series leaves out, if it may.
    """
    if not is_pandas(given):
        return given
    if given.ndim > len(axes) and (given := given.squeeze(axis=1)).ndim > len(axes):
        raise InputError(f"{what} must be a Series, not a DataFrame with {given.shape[1]} columns")
    values, indexes = _numbers(given, what), given.axes
    if given.ndim == 2 and axes[0] and axes[1] and transposed(given, axes[0][0], axes[1][0]):
        values, indexes = values.T, indexes[::-1]
    for dimension, (index, axis) in enumerate(zip(indexes, axes, strict=False)):
        part = f"the {('rows', 'columns')[dimension]} of {what}" if given.ndim == 2 else what
        if axis and (order := _order(index, *axis, part, absent is not None)) is not None:
            values = values.take(order, dimension) if absent is None else np.append(values, absent)[order]
    return values


def holds_matrices(given: Any) -> bool:
    """Whether it is a Series of matrices."""
    return is_pandas(given) and given.ndim == 1 and len(given) > 0 and np.ndim(given.iloc[0]) == 2


def in_order(matrices: Any, what: str, actions: Labels) -> Any:
    """A Series of matrices as a list, in the order of the actions. Anything else stays what it is."""
    if not holds_matrices(matrices):
        return matrices
    order = _order(matrices.index, actions, "action", what, False)
    return list(matrices if order is None else matrices.iloc[order])


def records(log: Any, names: tuple[str, ...]) -> Any:
    """The rows of a DataFrame that has these columns. Anything else stays what it is."""
    if not is_pandas(log) or log.ndim != 2:
        return log
    if missing := [name for name in names if name not in log.columns]:
        raise InputError(f"the log lacks the columns {listing(missing)}; it has {listing(list(log.columns))}")
    return zip(*(log[name].to_numpy() for name in names), strict=True)


def _numbers(given: Any, what: str) -> Floats:
    try:
        if given.ndim == 1 or given.empty:
            return as_typed(given)
        return np.column_stack([as_typed(column) for _, column in given.items()])  # each has a type of its own
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold only numbers, with any labels as the index: {error}") from error


def _order(index: Any, labels: Labels, kind: str, part: str, may_lack: bool) -> Ints | None:
    """Where each label is in the index, or −1; or None, if the index is to be read by position."""
    if (index_labels := own_labels(index)) is None:
        return None
    known = max(
        filter(None, (labels.in_frames, labels)), key=lambda names: sum(names.find(x) is not None for x in index_labels)
    )
    codes = [known.find(label) for label in index_labels]
    if set(codes) == {None} and len(index_labels) == len(known):
        if known != tuple(range(len(known))):
            _warn_of_position(index_labels, known, kind)
        return None
    found = [code for code in codes if code is not None]
    order = np.full(len(known), -1)
    order[found] = [position for position, code in enumerate(codes) if code is not None]
    faults = {
        "unknown": [label for label, code in zip(index_labels, codes, strict=True) if code is None],
        "missing": [] if may_lack else [known[code] for code in np.flatnonzero(order < 0)],
        "repeated": [known[code] for code in np.flatnonzero(np.bincount(np.array(found, np.int64)) > 1)],
    }
    if any(faults.values()):
        details = "; ".join(f"{fault}: {listing(which)}" for fault, which in faults.items() if which)
        raise InputError(f"the labels of {part} do not match the {kind}s ({details})")
    return order


def _warn_of_position(index_labels: Labels, labels: Labels, kind: str) -> None:
    message = (
        f"none of the labels {listing(index_labels)} is among the {kind}s {listing(labels)}, so they are taken in order"
    )
    warnings.warn(message, InputWarning, stacklevel=2)
