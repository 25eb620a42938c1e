"""Threads and forks. A kernel's states are shared among the cores, each to one thread, so results do not vary."""

import itertools
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial

import numpy as np

from .arrays import Ints
from .machine import cores

_WORTH_A_THREAD = 5_000_000  # multiply-adds: waking a thread can take a millisecond
_LONGEST_CALL = 300_000_000  # about a tenth of a second, during which nothing can interrupt a kernel


def on_fork(**hooks: Callable[[], object]) -> None:
    """`os.register_at_fork`, which Windows has no need of, and lacks."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(**hooks)


ONE_AT_A_TIME = threading.RLock()
"""For short work on what a library keeps for the whole process. A fork waits for it, so no child finds it taken."""

on_fork(before=ONE_AT_A_TIME.acquire, after_in_parent=ONE_AT_A_TIME.release, after_in_child=ONE_AT_A_TIME.release)


class _Part:
    """Work that the first thread to call it does. Any other waits until it is done."""

    def __init__(self, work: Callable[[], None]) -> None:
        self._work: Callable[[], None] | None = work
        self._lock = threading.Lock()

    def __call__(self) -> None:
        with self._lock:
            if self._work is not None:
                self._work()
                self._work = None


def in_parts(
    kernel: Callable[[tuple[int, int]], None], first: Ints, weight: float = 1, tick: Callable[[], None] = lambda: None
) -> None:
    """Call the kernel on ranges of states that cover them all, and `tick` between calls.

    The states before s take about `weight · first[s]` multiply-adds.
    """
    work = weight * int(first[-1])
    threads = max(min(cores(), int(work // _WORTH_A_THREAD)), 1)
    parts = threads * (1 + int(work // (threads * _LONGEST_CALL)))
    if parts == 1:
        kernel((0, len(first) - 1))
        return
    cuts = np.searchsorted(first, (first[-1] / parts * np.arange(1, parts)).astype(first.dtype)).tolist()
    ranges = list(itertools.pairwise([0, *cuts, len(first) - 1]))
    for begin in range(0, parts, threads):
        batch = [_Part(partial(kernel, states)) for states in ranges[begin : begin + threads]]
        # The pool refuses once the main thread has ended, or if no thread can be started. It may then still run a part.
        with suppress(RuntimeError):
            for part in batch[1:]:
                _pool(os.getpid()).submit(part)
        for part in batch:
            part()
        tick()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """The pool of threads. Each process has one, since threads do not survive a fork."""
    return ThreadPoolExecutor(max(cores() - 1, 1))
