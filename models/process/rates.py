"""A model that is given by rates, as its chain of jumps.

Under an action whose rates sum to q, the process stays for an exponential time with the mean 1 / q, and then takes each
transition with a chance in proportion to its rate. What accrues at r per unit of time adds r / q to that jump.
"""

from dataclasses import replace

import numpy as np

from ...support import Bools, Floats, InputError, Ints, option, refuse_each
from .rows import Rows

TIME = "time"
"""The reward that holds the mean stay."""

_LEAST_RATE, _GREATEST_RATE = 1e-100, 1e100


class CountsJumpsError(InputError):
    """A horizon or a discount was given to a model of rates."""


def jump_rows(rows: Rows) -> tuple[Rows, tuple[str, ...]]:
    """Rows of rates as rows of probabilities, and the names of the rewards that accrue with time."""
    running = rows.running or {}
    if TIME in rows.rewards or TIME in running:
        raise InputError(f"in a model of rates the reward {TIME!r} is the time that passes; give yours another name")
    instant = np.zeros(len(rows.state), bool) if rows.instant is None else rows.instant
    _check_rates(rows, instant)
    _, pair = np.unique(rows.state * len(rows.actions) + rows.action, return_inverse=True)
    total = np.bincount(pair, rows.probability)[pair]
    stuck = (total == 0) & ~instant
    if stuck.any():
        rows = _staying(rows, pair, stuck, total[~stuck & ~instant])
        total = np.bincount(pair, rows.probability)[pair]
    total = np.where(instant, 1.0, total)
    stay = np.where(instant, 0.0, 1 / total)

    rewards = dict(rows.rewards)
    accruing = []
    for name, per_time in running.items():
        accrued = np.where(instant, 0.0, per_time) / total
        with np.errstate(invalid="ignore"):  # ∞ − ∞ is refused with the rows
            rewards[name] = rewards.get(name, 0.0) + accrued
        if accrued[np.isfinite(accrued)].any():
            accruing.append(name)
    rewards[TIME] = stay
    jumps = replace(rows, probability=rows.probability / total, rewards=rewards, running=None, instant=None)
    return jumps, (*accruing, TIME)


def _check_rates(rows: Rows, instant: Bools) -> None:
    rate = rows.probability
    is_valid = instant | (rate == 0) | ((rate >= _LEAST_RATE) & (rate <= _GREATEST_RATE))

    def fault(row: int) -> str:
        rule = f"0, or from {_LEAST_RATE:g} to {_GREATEST_RATE:g}"
        if rate[row] < 0:
            rule = "at least 0"
            if rows.target[row] == rows.state[row]:
                rule += "; leave out the diagonal of a generator matrix"
        return f"{rows.describe(row)}: the rate is {rate[row]:g}, but must be {rule}"

    refuse_each(np.flatnonzero(~is_valid), fault)


def _staying(rows: Rows, pair: Ints, stuck: Bools, other_totals: Floats) -> Rows:
    """The rows in which each pair without a rate jumps to its own state, and pays nothing for that.

    The rate of such a jump changes no mean. A middling one keeps the model as well conditioned as it was.
    """
    middling = float(np.median(other_totals)) if len(other_totals) else 1.0
    rewards = {
        name: np.where(stuck & (amounts != rows.barring), 0.0, amounts) for name, amounts in rows.rewards.items()
    }
    count = len(np.unique(pair[stuck]))
    others = f" (and {count - 1:,} more like this)" if count > 1 else ""
    note = f"{rows.describe(int(stuck.argmax()))}: every rate is 0, so the process stays there for ever{others}"
    return replace(
        rows,
        target=np.where(stuck, rows.state, rows.target),
        probability=np.where(stuck, middling / np.bincount(pair)[pair], rows.probability),
        rewards=rewards,
        notes=(*rows.notes, note),
    )


def check_endless(horizon: int | None, discount: float) -> None:
    """Refuse the settings that count steps, since in a model of rates those are jumps."""
    advice = f"ask for an average per unit of time, or for a total {option('until')} a goal"
    if horizon is not None:
        raise CountsJumpsError(
            f"a model of rates takes no horizon, which would count its jumps and not the time; {advice}"
        )
    if discount != 1:
        raise CountsJumpsError(
            f"a model of rates takes no discount, which would count its jumps and not the time; {advice}"
        )
