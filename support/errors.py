"""The errors that Fractile raises on purpose, and checks of single parameters."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

from .decimals import number_as_typed

_ON_COMMAND_LINE = ContextVar("on the command line", default=False)

_LONGEST_QUOTE = 60  # characters


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the place.

    It is a `ValueError`. Fractile also raises it for a problem that is too large, and then says what would fit.

    Examples:
        >>> fr.Quantile(tau=2)
        Traceback (most recent call last):
        fractile.support.errors.InputError: tau must be between 0 and 1, not 2
    """


class TooLargeError(InputError):
    """The problem does not fit. The message says what would make it fit."""


class NotApplicableError(InputError):
    """The solver does not take this kind of problem."""


class InfeasibleError(Exception):
    """No policy meets the request. `details` says in data what the message says in words."""

    def __init__(self, message: str, details: dict[str, object] | None = None) -> None:
        super().__init__(message)
        self.details = details or {}


class NotFoundError(Exception):
    """No policy was found that keeps the limits, and there is no proof that none does."""


class InputWarning(UserWarning):
    """The input was used, but not exactly as it was given."""


def option(name: str, value: str = "") -> str:
    """An option as the user would type it: as a flag on the command line, and else as a Python argument."""
    if _ON_COMMAND_LINE.get():
        return f"--{name.replace('_', '-')} {value}".strip()
    return f"{name}={value}" if value else name


@contextmanager
def on_command_line() -> Iterator[None]:
    """Meanwhile, messages name options by their flags."""
    before = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(before)


def refuse_each(faults: Any, describe: Callable[[Any], str], most: int = 5) -> None:
    """Raise one error for all the faults in a list or array, if there are any."""
    if len(faults):
        rest = [f"and {len(faults) - most:,} more like these"] if len(faults) > most else []
        raise InputError("\n".join([*map(describe, faults[:most]), *rest]))


def together(*steps: Callable[[], Any]) -> list[Any]:
    """The result of each step, or one error with the complaints of all."""
    results, complaints = [], []
    for step in steps:
        try:
            results.append(step())
        except InputError as error:
            complaints.append(str(error))
    if complaints:
        raise InputError("\n".join(complaints))
    return results


def check_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not low <= (number := float(number_as_typed(value))) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {allowed}, not {value}")
    return number


def check_integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        allowed = f"at least {low:,}" if high == math.inf else f"between {low:,} and {high:,}"
        raise InputError(f"{name} must be {allowed}, not {int(value):,}")
    return int(value)


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")


def check_sequence(name: str, value: object) -> tuple[Any, ...]:
    if isinstance(value, str | Mapping | Set) or not isinstance(value, Iterable):
        raise InputError(f"{name} must be a list, not {value!r}")
    return tuple(value)


def listing(items: Sequence[object], most: int = 6) -> str:
    """The first few items, quoted, for a message."""
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def rounded_up(error: float) -> str:
    """An error bound in three digits, and still a bound."""
    unit = 10.0 ** (math.floor(math.log10(error)) - 2) if 0 < error < math.inf else 0.0
    return f"{math.ceil(error / unit - 1e-9) * unit if unit else error:.3g}"


def quoted(text: str) -> str:
    """A user's text for a message, cut short if it is long."""
    short = " ".join(text.split())
    return repr(short if len(short) <= _LONGEST_QUOTE else f"{short[:_LONGEST_QUOTE]}…")
