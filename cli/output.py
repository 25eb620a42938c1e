"""Answers go to standard output; progress, notes and errors go to standard error."""

import errno
import json
import logging
import math
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any

from rich.console import Console, RenderableType
from rich.text import Text

from ..models.process import MDP
from ..reports.markup import printable
from ..reports.plot.style import save_figure
from ..reports.text import plain
from ..support import Progress

_FILE_WIDTH = 160


def write(text: str) -> bool:
    """Print, and say whether anyone still reads. If `head` has seen enough, the files are written all the same."""
    try:
        print(text, end="", flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows reports a closed pipe by the second
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return False
    return True


def show(*parts: RenderableType) -> None:
    """Print the parts with an empty line between them."""
    console = Console(highlight=False, width=None if sys.stdout.isatty() else _FILE_WIDTH)
    with console.capture() as captured:
        for part in parts:
            console.print(part, end="\n", soft_wrap=isinstance(part, Text) and not sys.stdout.isatty())
            console.print()
    write("".join(f"{line.rstrip()}\n" for line in captured.get().rstrip().split("\n")))


def draw(path: Path | None, plot: Callable[..., Any], *arguments: Any) -> None:
    """Write a plot, if one is wanted."""
    if path is not None:
        with progress_bar(tidy_up=True):
            save_figure(plot(*arguments), path)


def show_lines(lines: Iterable[str]) -> None:
    for position, line in enumerate(lines):
        lead = "\n" if position == 0 else ""
        if not write(lead + printable(line) + "\n"):
            break


def show_json(mdp: MDP | None, content: dict[str, Any]) -> None:
    """Print one object, with the settings and notes of the model."""
    if mdp is not None:
        start = {str(state): share for state, share in mdp.start_distribution().items()}
        notes = [*mdp.notes, *content.get("notes", [])]
        content = content | {"horizon": mdp.horizon, "discount": mdp.discount, "initial": start, "notes": notes}
        if mdp.own_discounts:
            content["discounts"] = dict(mdp.own_discounts)
    write(json.dumps(_finite(content), allow_nan=False, default=str) + "\n")


def _finite(content: object) -> object:
    """JSON has no infinities, so they become the texts "inf" and "-inf"."""
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_finite(value) for value in content]
    return str(content) if isinstance(content, float) and math.isinf(content) else content


def complain(kind: str, message: object) -> None:
    style = "yellow" if kind == "note" else "red"
    Console(stderr=True, highlight=False).print(plain(f"{kind}:", style), plain(message), soft_wrap=True)


@contextmanager
def showing_the_log() -> Iterator[None]:
    """Meanwhile, each choice of a method and each fall-back goes to standard error."""
    logger, handler = logging.getLogger("fractile"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("method: %(message)s"))
    said = [""]

    def is_news(record: logging.LogRecord) -> bool:
        said.append(record.getMessage())
        return said.pop(0) != said[0]

    handler.addFilter(is_news)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def note(*notes: str) -> None:
    for text in notes:
        complain("note", text)


@cache
def say_compiling() -> None:
    """Tell the user that kernels are being compiled, the first time only."""
    note("compiling numerical kernels; later runs reuse them, if they can be saved")


@contextmanager
def progress_bar(tidy_up: bool = False) -> Iterator[Progress | None]:
    """For long work. Whatever a solver's compiled code prints meanwhile goes to standard error.

    Ctrl-C ends the process at once, even inside such code, unless the work must `tidy_up`.
    """
    abrupt = (
        not tidy_up
        and current_thread() is main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if abrupt:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.stdout.flush()
    answers = os.dup(1)
    os.dup2(2, 1)
    try:
        with _bar() as progress:
            yield progress
    finally:
        os.dup2(answers, 1)
        os.close(answers)
        if abrupt:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def _bar() -> Iterator[Progress | None]:
    """A bar that clears itself afterwards, and only on a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress

    columns = progress.TextColumn("{task.description}"), progress.BarColumn(), progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        bar.console.show_cursor()  # or it would stay hidden after Ctrl-C
        task = bar.add_task("working", total=None)
        yield lambda description, share: bar.update(task, description=description, total=1, completed=min(share, 0.99))
