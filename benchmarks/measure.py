"""One measurement, in a process of its own, so that it has its own peak memory and can be stopped."""

import gc
import math
import multiprocessing
import os
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

_ENOUGH = 6.0  # seconds, after which a run is not repeated


class Measured(NamedTuple):
    """If the time limit stopped it, `seconds` is that limit, and there is no value."""

    seconds: float
    value: Any = None
    megabytes: float = math.nan

    @property
    def stopped(self) -> bool:
        return self.value is None


def measure(
    prepare: Callable[..., Callable[[], Any]], *arguments: Any, limit: float = 600, release: Path | None = None
) -> Measured:
    """Time the work that `prepare(*arguments)` returns: the best of five runs, or of fewer if they are long.

    With a `release`, Fractile is imported from that folder.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, prepare, arguments))
    with mock.patch.object(sys, "path", [str(release), *sys.path] if release else sys.path):
        process.start()
    theirs.close()
    ours.recv()
    best = Measured(limit, None)
    try:
        while ours.poll(limit):
            best = min(ours.recv(), best, key=lambda run: (run.stopped, run.seconds))
        return best._replace(megabytes=_peak(process.pid))
    except EOFError:
        if best.stopped:
            raise RuntimeError(f"{prepare.__name__}{arguments} failed") from None
        return best
    finally:
        process.kill()
        process.join()


def _serve(pipe: Any, prepare: Callable[..., Callable[[], Any]], arguments: tuple[Any, ...]) -> None:
    os.dup2(2, 1)  # a peer's log must not mix with the table
    work, spent = prepare(*arguments), 0.0
    pipe.send("ready")
    for _ in range(5):
        gc.collect()
        started = time.perf_counter()
        value = work()
        spent += (seconds := time.perf_counter() - started)
        pipe.send(Measured(seconds, value, _peak("self")))
        if spent > _ENOUGH:
            break


def _peak(process: object) -> float:
    """In megabytes, where Linux tells."""
    status = Path(f"/proc/{process}/status")
    found = re.search(r"VmHWM:\s+(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) / 1000 if found else math.nan
