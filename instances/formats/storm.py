"""Models that Storm builds: the PRISM language, JANI and UMB. They are data to it, and nothing in them is run.

Storm gets a process of its own: it logs to standard output, cannot be interrupted, and crashes on some faults.
"""

import math
import platform
import signal
import sys
import tarfile
import tempfile
import zlib
from collections.abc import Hashable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from importlib.util import find_spec
from itertools import accumulate
from lzma import LZMAError
from pathlib import Path

from ...models.process import MDP
from ...support import InputError, Ints, PathLike, option
from ...support.errors import on_command_line
from ...support.files import check_file_size, model_suffix
from ...support.process import CrashError, in_process
from ..text import read_plain
from .storm_arrays import Built

PROGRAM_SUFFIXES = (".prism", ".nm", ".pm", ".sm", ".ma", ".jani")
STORM_SUFFIXES = (*PROGRAM_SUFFIXES, ".umb")

_ON_WINDOWS = "it has no release for Windows, so use WSL, or export the model from PRISM as a .tra file and give that"
_DEEPEST = 20_000  # calls; a generated table of a thousand cases is one expression, nested that deeply

Constants = str | Mapping[str, bool | float | str]


def read_storm(
    path: PathLike, encoding: str | None, costs: bool, constants: Constants | None, goals: Sequence[Hashable]
) -> tuple[MDP, Mapping[str, Ints]]:
    """The whole model, and the states that meet each of the goals that is a label or a condition."""
    if find_spec("stormpy") is None:
        advice = _ON_WINDOWS if platform.system() == "Windows" else 'in the checkout, run pip install ".[storm]"'
        raise InputError(f"reading {path} needs stormpy; {advice}")
    with tempfile.TemporaryDirectory(prefix="fractile-") as folder:
        if model_suffix(path) == ".umb":
            _check_unpacked_size(file := Path(path).absolute(), path)
        else:
            text = read_plain(path, encoding).replace("\N{NO-BREAK SPACE}", " ")  # as in text copied from a web page
            (file := Path(folder, "model")).write_text(text, "utf-8")
        task = str(path), file, Path(folder), _by_name(constants or {}), list(map(str, goals))
        try:
            built = in_process(partial(_build, task, flags=option("until") != "until"), math.inf, quiet=True)
        except CrashError as error:
            divided = f"exit code {-signal.SIGFPE}" in str(error)
            cause = "an expression divides by zero" if divided else f"it may be damaged or too large ({error})"
            raise InputError(f"Storm could not build {path}: {cause}") from error
    if isinstance(built, InputError):
        raise built
    return built.found.model(built.states, built.moves, built.rewards, costs, built.timing), built.conditions


def _build(task: tuple[str, Path, Path, dict[str, str], list[str]], flags: bool) -> Built | InputError:
    """The other process's work. With `flags`, its messages are for the command line."""
    from .storm_building import build

    sys.setrecursionlimit(max(sys.getrecursionlimit(), _DEEPEST))
    try:
        with on_command_line() if flags else nullcontext():
            return build(*task)
    except InputError as error:
        return error


def _check_unpacked_size(file: Path, path: PathLike) -> None:
    try:
        with tarfile.open(file) as archive:
            for size in accumulate(member.size for member in archive):
                check_file_size(size, path)
    except (OSError, EOFError, zlib.error, LZMAError, tarfile.TarError) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or 'it is no whole UMB archive'}"
        ) from error


def _by_name(constants: Constants) -> dict[str, str]:
    if isinstance(constants, Mapping):
        pairs = [(str(name), str(value)) for name, value in constants.items()]
    elif isinstance(constants, str) and all("=" in setting for setting in constants.split(",") if setting.strip()):
        pairs = [setting.partition("=")[::2] for setting in constants.split(",") if setting.strip()]
    else:
        raise InputError(f"{option('constants')} takes names and values, as in K=2,delay=3, not {constants!r}")
    given: dict[str, str] = {}
    for name, value in pairs:
        if name.strip() in given:
            raise InputError(f"the constant {name.strip()!r} is given twice")
        given[name.strip()] = {"True": "true", "False": "false"}.get(value.strip(), value.strip())
    return given
