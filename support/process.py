"""Work in a process of its own, which can crash or be killed at no cost to this one.

The work and its outcome travel as pickles, but only between these two processes.
"""

import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from subprocess import PIPE
from typing import TypeVar

import psutil

from .limits import OutOfTimeError
from .threads import on_fork

_Outcome = TypeVar("_Outcome")
_DONE = b"\0"  # unlike any text that Python's start-up may print


class CrashError(Exception):
    """The process ended without an outcome."""


class Worker:
    """A process that does one piece of work after another, until it is closed or one of them overruns."""

    def __init__(self) -> None:
        self._folder = folder = Path(tempfile.mkdtemp(prefix="fractile-"))
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", str(folder)]
        settings = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        settings |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder))  # so that a killed solver leaves no files
        settings["PYTHONIOENCODING"] = "utf-8"
        with (folder / "log").open("ab") as log:
            self._process = subprocess.Popen(
                command, bufsize=0, stdin=PIPE, stdout=PIPE, stderr=log, cwd=folder, env=settings
            )
        self.close = weakref.finalize(self, _end, self._process, folder)
        _workers.add(self)

    def disown(self) -> None:
        """After a fork, leave the process and its folder to the parent. Here it then counts as closed."""
        self.close.detach()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            pipe.close()
        self._process.poll()  # it finds no such child, and so does not warn of one that is still running

    @property
    def alive(self) -> bool:
        return self.close.alive and self._process.poll() is None

    def call(self, work: Callable[[], _Outcome], patience: float, quiet: bool = False) -> _Outcome:
        """The outcome of the work. After `patience` seconds the process is killed, and OutOfTimeError is raised.

        Unless it is to be `quiet`, whatever it prints goes to standard error once the work has ended.
        """
        folder, process, replies = self._folder, self._process, queue.SimpleQueue[bool]()
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            (folder / "work").write_bytes(pickle.dumps(work))
            with suppress(OSError):  # it has crashed: EPIPE, or EINVAL on Windows
                process.stdin.write(b".")
            heard = iter(partial(process.stdout.read, 1), b"")
            threading.Thread(target=lambda: replies.put(_DONE in heard), daemon=True).start()
            done = replies.get(timeout=patience if patience < threading.TIMEOUT_MAX else None)
            printed = (folder / "log").read_text("utf-8", "replace")
            if not done:
                last_words = printed.strip().splitlines()[-1:]
                raise CrashError("; ".join([f"it crashed with the exit code {process.wait()}", *last_words]))
        except BaseException as error:
            self.close()
            if isinstance(error, queue.Empty):
                raise OutOfTimeError from None
            raise
        if not quiet and sys.stderr is not None:  # a program without a console has none
            sys.stderr.write(printed)
        (folder / "log").write_bytes(b"")
        return pickle.loads((folder / "outcome").read_bytes())


_workers = weakref.WeakSet[Worker]()


def _disown_workers() -> None:
    for worker in _workers:
        worker.disown()


on_fork(after_in_child=_disown_workers)


def in_process(work: Callable[[], _Outcome], patience: float, quiet: bool = False) -> _Outcome:
    """The same, by a worker that does nothing else."""
    worker = Worker()
    try:
        return worker.call(work, patience, quiet)
    finally:
        worker.close()


def serve() -> None:
    """Do the work in the folder that the command names, each time that a byte comes, and answer with a byte."""
    folder, requests = Path(sys.argv[1]), threading.Semaphore(0)
    # The pipes leave the standard streams. A solver would inherit them there, and on Windows a native library that
    # looks at standard input while it loads hangs for as long as a thread reads from it.
    incoming, replies = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def listen() -> None:
        while os.read(incoming, 1):
            requests.release()
        shutil.rmtree(folder, ignore_errors=True)  # the other end is gone, and a pool's process does not tidy up
        _kill(os.getpid())

    threading.Thread(target=listen, daemon=True).start()
    while requests.acquire():
        work = pickle.loads((folder / "work").read_bytes())
        (folder / "outcome").write_bytes(pickle.dumps(work()))
        sys.stdout.flush()
        os.write(replies, _DONE)


def _end(process: "subprocess.Popen[bytes]", folder: Path) -> None:
    with process:
        if process.poll() is None:
            _kill(process.pid)
    shutil.rmtree(folder, ignore_errors=True)


def _kill(pid: int) -> None:
    """Kill a process, and any solver that it started."""
    with suppress(psutil.Error):
        for process in [*psutil.Process(pid).children(recursive=True), psutil.Process(pid)]:
            with suppress(psutil.Error):
                process.kill()
