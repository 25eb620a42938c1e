"""A reward of −∞, which bars its action."""

from dataclasses import replace

import numpy as np

from ...support import Bools, Ints, refuse_each
from .rows import Rows


def find_barred(rows: Rows) -> tuple[Rows, Bools | None]:
    """The rows with plain numbers in place of the barred ones, and which those are, if there are any.

    They stay until the stages are built, because a row with a time overrides those without.
    """
    marked = np.any([reward == rows.barring for reward in rows.rewards.values()], axis=0)
    if not marked.any():
        return rows, None
    _, pair = np.unique(
        ((rows.time + 1) * len(rows.states) + rows.state) * len(rows.actions) + rows.action, return_inverse=True
    )
    possible = rows.probability != 0
    allowed = (np.bincount(pair, possible & ~marked) > 0)[pair]
    refuse_each(
        np.flatnonzero(marked & possible & allowed),
        lambda row: (
            f"{rows.describe(row)}: only some outcomes have {_mark(rows)}. To bar the action, give it to all of "
            "them; to allow the risk, give a finite penalty"
        ),
    )
    barred = (np.bincount(pair, marked) > 0)[pair] & ~allowed
    probability = np.where(barred, 1 / np.bincount(pair)[pair], rows.probability)
    rewards = {name: np.where(barred | marked, 0.0, reward) for name, reward in rows.rewards.items()}
    return replace(rows, probability=probability, rewards=rewards), barred if barred.any() else None


def without_barred(rows: Rows, chosen: Ints, barred: Bools) -> Ints:
    """Of the rows of one stage, those that are allowed. Each of their states must keep an action."""
    kept = chosen[~barred[chosen]]
    doomed = chosen[~np.isin(rows.state[chosen], rows.state[kept])]
    refuse_each(
        doomed[np.unique(rows.state[doomed], return_index=True)[1]],
        lambda row: (
            f"{rows.describe(row)}: {_mark(rows)} bars every action of this state. Give one a finite penalty, or "
            "leave the state without transitions if episodes end there at no cost"
        ),
    )
    return kept


def barred_note(rows: Rows, barred: Bools) -> str:
    pairs = np.unique(np.column_stack([rows.time, rows.state, rows.action])[barred], axis=0)
    others = f" (and {len(pairs) - 1:,} more like this)" if len(pairs) > 1 else ""
    return f"{rows.describe(int(barred.argmax()))}: {_mark(rows)} bars the action{others}"


def _mark(rows: Rows) -> str:
    return "a cost of inf" if rows.barring > 0 else "a reward of -inf (a cost of inf)"
