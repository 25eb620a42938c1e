"""Arithmetic on LANES needs at once. Here is what it means; `lanes_llvm` has the same in vector instructions."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from ....support import Floats
from ....support.compiling import Kernel
from ....support.tolerances import MARGIN
from .choices import LANES, Pairs

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Operation(Kernel):
    @property
    def inner(self) -> Callable[..., Any]:
        from numba import config

        from . import lanes_llvm

        return self.function if config.DISABLE_JIT else getattr(lanes_llvm, self.function.__name__)

    def sources(self) -> bytes:
        return super().sources() + Path(__file__).with_name("lanes_llvm.py").read_bytes()


def _operation(function: _Function) -> _Function:
    return cast(_Function, _Operation(function))


@_operation
def zeros() -> Floats:
    return np.zeros(LANES)


@_operation
def add_scaled(total: Floats, share: float, values: Floats, at: int) -> Floats:
    return total + share * values[at : at + LANES]


@_operation
def keep_better(best: Floats, chosen: Pairs, at: int, total: Floats, pair: int) -> None:
    """Take the total and the pair in each lane where it beats the best by more than rounding noise."""
    run = slice(at, at + LANES)
    better = total - best[run] > MARGIN * np.abs(total)
    best[run][better] = total[better]
    chosen[run][better] = pair


@_operation
def exceeds(best: Floats, at: int, total: Floats) -> bool:
    """Whether any lane is above the best. Most are not, and this is far quicker than `keep_better`."""
    return bool((total > best[at : at + LANES]).any())


@_operation
def choose(chosen: Pairs, at: int, pair: int) -> None:
    chosen[at : at + LANES] = pair


@_operation
def store(values: Floats, at: int, total: Floats) -> None:
    values[at : at + LANES] = total


@_operation
def comes_close(best: Floats, at: int, total: Floats, tie: float) -> bool:
    """Whether any lane is at least as good as the best, but for this share of its size."""
    return bool((total + tie * np.abs(total) >= best[at : at + LANES]).any())
