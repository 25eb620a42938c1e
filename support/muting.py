"""Ignoring warnings in one thread only.

`warnings.catch_warnings` swaps the filters of the whole process. It hides the warnings of other threads, and two
threads that overlap in it can leave all warnings off for good.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_CATEGORIES = ContextVar[tuple[type[Warning], ...]]("muted categories", default=())


class _MatchingMuted(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _CATEGORIES.get())


class _MutedWarning(Warning, metaclass=_MatchingMuted):
    """In a filter, it stands for whatever the thread that warns has muted. Anywhere else that is nothing."""


@contextmanager
def muted(category: type[Warning] = Warning) -> Iterator[None]:
    """Meanwhile, this thread's warnings of that category are ignored."""
    warnings.simplefilter("ignore", _MutedWarning)  # there is only ever one such filter, which this moves to the front
    before = _CATEGORIES.set((*_CATEGORIES.get(), category))
    try:
        yield
    finally:
        _CATEGORIES.reset(before)
