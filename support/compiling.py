"""Kernels: loops that Numba compiles, once there is enough work to repay that.

Starting Numba takes longer than solving a small model, so the first small calls run as plain Python. Kernels use no
fast-math, and add up floats only in explicit loops, so both ways give the same bits.
"""

import functools
import threading
import time
import types
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, TypeVar, cast

_SMALL_CALL = 3000  # array entries
_OPTIONS = {"no_cfunc_wrapper": True, "error_model": "numpy"}
_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Stopwatch:
    """The time for which any thread has been inside it."""

    def __init__(self) -> None:
        self.seconds, self._inside, self._since, self._lock = 0.0, 0, 0.0, threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            self._since, self._inside = self._since if self._inside else time.perf_counter(), self._inside + 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            self.seconds += 0.0 if self._inside else time.perf_counter() - self._since


_preparing = _Stopwatch()


def compiling_seconds() -> float:
    """How long this process has spent on starting Numba, and on compiling kernels or loading them."""
    return _preparing.seconds


class Kernel:
    patience: ClassVar[float] = 0.2
    """The seconds left for running kernels as Python."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        if Kernel.patience <= 0 or _size(arguments) > _SMALL_CALL:
            Kernel.patience = 0
            return self.compiled(*arguments)
        started = time.perf_counter()
        result = self.interpreted(*arguments)
        Kernel.patience -= time.perf_counter() - started
        return result

    @functools.cached_property
    def compiled(self) -> Callable[..., Any]:
        """The machine code is kept on disk, if some folder allows it."""
        with _preparing:
            function, njit = self._calling("inner"), functools.partial(_numba().njit, nogil=True, **_OPTIONS)
            function.__qualname__ += f"_{zlib.crc32(self.sources()):x}"  # Numba's cache itself watches one file only
            try:
                return njit(function, cache=True)
            except RuntimeError:
                return njit(function)

    @functools.cached_property
    def inner(self) -> Callable[..., Any]:
        """For calls from other kernels, which need no way in from Python."""
        return _numba().njit(self._calling("inner"), no_cpython_wrapper=True, **_OPTIONS)

    def sources(self) -> bytes:
        """All that the machine code rests on: its own code, and the numbers and kernels that it names."""
        code, named = self.function.__code__, self._named().values()
        numbers = [value for value in named if isinstance(value, int | float)]
        called = [value.sources() for value in named if isinstance(value, Kernel)]
        return b"".join([code.co_code, repr((code.co_consts, numbers)).encode(), *called])

    @functools.cached_property
    def interpreted(self) -> Callable[..., Any]:
        return self._calling("interpreted")

    def _calling(self, form: str) -> Callable[..., Any]:
        """The function, with each kernel that it calls replaced by that form of it."""
        called = {name: getattr(value, form) for name, value in self._named().items() if isinstance(value, Kernel)}
        return types.FunctionType(self.function.__code__, self.function.__globals__ | called)

    def _named(self) -> dict[str, Any]:
        """The globals that the function names, apart from itself."""
        known = self.function.__globals__
        return {name: known[name] for name in self.function.__code__.co_names if known.get(name, self) is not self}


def kernel(function: _Function) -> _Function:
    return cast(_Function, Kernel(function))


def as_python(function: _Function) -> _Function:
    """A kernel as plain Python, for arrays of numbers that Numba does not know."""
    return cast(Any, function).interpreted


_watchers: list[Callable[[], None]] = []


@contextmanager
def on_compiling(watcher: Callable[[], None]) -> Iterator[None]:
    """Call the watcher whenever machine code has to be made, because there is none on disk."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


@functools.cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            for watcher in _watchers:
                watcher()

        def on_end(self, _: object) -> None:
            pass

    class Timer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            _preparing.__enter__()

        def on_end(self, _: object) -> None:
            _preparing.__exit__()

    event.register("numba:compile", Listener())
    event.register("numba:compiler_lock", Timer())
    return numba


def _size(argument: Any) -> int:
    return sum(map(_size, argument)) if isinstance(argument, tuple) else getattr(argument, "size", 0)
