"""The `fractile` command, and its exit codes: 0 a policy was found, 1 none was, 2 bad input."""

import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NoReturn

from cyclopts import App, CycloptsError, Parameter

from .. import __version__
from ..formulations.criteria import CRITERIA
from ..solvers.backends.waiting import leave
from ..support import InputError, InputWarning, OutOfTimeError
from ..support.compiling import on_compiling
from ..support.errors import on_command_line
from . import criteria, frontier, instances, policies, solve, uncertainty, workbench
from .output import complain, say_compiling, showing_the_log
from .spelling import spell_out_symbols
from .subcommands import for_each_criterion

_PER_CRITERION = (solve.solve, criteria.show, criteria.export, criteria.compare, criteria.sweep)
_PLAIN = (
    frontier.frontier,
    instances.curve,
    instances.info,
    instances.convert,
    policies.evaluate,
    policies.simulate,
    uncertainty.explore,
    uncertainty.sat,
    workbench.study,
    workbench.solvers,
    workbench.warm_up,
    instances.instances,
)


def build_app(words: Sequence[str] = ()) -> App:
    """Building every subcommand takes longer than a small solve. So if the words name one, the rest are left out."""
    app = App(
        name="fractile",
        help="Quantiles and other risk criteria of Markov decision processes, as explicit programs.",
        help_epilogue="Add --verbose to any command to see which methods it chooses, and why.",
        version=__version__,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    first, second, *_ = *words, "", ""
    named = [command for command in (*_PER_CRITERION, *_PLAIN) if command.__name__.replace("_", "-") == first]
    named_criteria = [criterion for criterion in CRITERIA if named and criterion.name == second]
    for command in named or (*_PER_CRITERION, *_PLAIN):
        app.command(for_each_criterion(command, named_criteria or CRITERIA) if command in _PER_CRITERION else command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    spell_out_symbols()
    words = list(sys.argv[1:] if arguments is None else arguments)
    options = words[: words.index("--")] if "--" in words else words
    is_verbose = "--verbose" in options
    words = [word for word in options if word != "--verbose"] + words[len(options) :]
    try:
        with (
            warnings.catch_warnings(action="always", category=InputWarning),
            on_compiling(say_compiling),
            on_command_line(),
            showing_the_log() if is_verbose else nullcontext(),
        ):
            warnings.showwarning = lambda message, *_, **__: complain("note", message)
            code = build_app(words)(words, exit_on_error=False, print_error=False) or 0
    except (InputError, CycloptsError) as error:
        complain("error", error)
        return 2
    except OutOfTimeError:
        complain("error", "the time limit passed")
        return 1
    except MemoryError:
        complain("error", "out of memory; give a larger --tolerance, or shorten the horizon")
        return 2
    except KeyboardInterrupt:
        return 130
    return code


def run() -> NoReturn:
    """The command as a process of its own."""
    leave(main())
