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
from pathlib import Path
from subprocess import PIPE
from typing import TypeVar

import psutil

from .limits import OutOfTimeError

_Outcome = TypeVar("_Outcome")


class CrashError(Exception):
    """The process ended without an outcome."""


class Worker:
    """A process that does one piece of work after another, until it is closed or one of them overruns."""

    def __init__(self) -> None:
        self._folder = folder = Path(tempfile.mkdtemp(prefix="fractile-"))
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
        settings = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        settings |= dict.fromkeys(("TMPDIR", "TEMP"), str(folder))  # so that a killed solver leaves no files behind
        with (folder / "log").open("ab") as log:
            self._process = subprocess.Popen(
                command, bufsize=0, stdin=PIPE, stdout=PIPE, stderr=log, cwd=folder, env=settings
            )
        self.close = weakref.finalize(self, _end, self._process, folder)

    @property
    def alive(self) -> bool:
        return self.close.alive and self._process.poll() is None

    def call(self, work: Callable[[], _Outcome], patience: float, quiet: bool = False) -> _Outcome:
        """The outcome of the work. After `patience` seconds the process is killed, and OutOfTimeError is raised.

        Unless it is to be `quiet`, whatever it prints goes to standard error once the work has ended.
        """
        folder, process, replies = self._folder, self._process, queue.SimpleQueue[bytes]()
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            (folder / "work").write_bytes(pickle.dumps(work))
            with suppress(BrokenPipeError):
                process.stdin.write(b".")
            threading.Thread(target=lambda read=process.stdout.read: replies.put(read(1)), daemon=True).start()
            done = replies.get(timeout=patience if patience < threading.TIMEOUT_MAX else None)
            printed = (folder / "log").read_text(errors="replace")
            if not done:
                last_words = printed.strip().splitlines()[-1:]
                raise CrashError("; ".join([f"it crashed with the exit code {process.wait()}", *last_words]))
        except BaseException as error:
            self.close()
            if isinstance(error, queue.Empty):
                raise OutOfTimeError from None
            raise
        sys.stderr.write("" if quiet else printed)
        (folder / "log").write_bytes(b"")
        return pickle.loads((folder / "outcome").read_bytes())


def in_process(work: Callable[[], _Outcome], patience: float, quiet: bool = False) -> _Outcome:
    """The same, by a worker that does nothing else."""
    worker = Worker()
    try:
        return worker.call(work, patience, quiet)
    finally:
        worker.close()


def serve() -> None:
    """Do the work in the present folder, each time that a byte comes, and answer with a byte."""
    replies, requests = os.dup(1), threading.Semaphore(0)
    os.dup2(2, 1)

    def listen() -> None:
        while os.read(sys.stdin.fileno(), 1):
            requests.release()
        _kill(os.getpid())  # the other end is gone

    threading.Thread(target=listen, daemon=True).start()
    while requests.acquire():
        Path("outcome").write_bytes(pickle.dumps(pickle.loads(Path("work").read_bytes())()))
        sys.stdout.flush()
        os.write(replies, b".")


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
