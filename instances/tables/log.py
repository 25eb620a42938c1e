"""A log with one observed transition per row, as a table of counts."""

import warnings
from collections import Counter, defaultdict

import numpy as np

from ...support import Floats, InputError, InputWarning, PathLike, listing, option, require_memory
from .columns import Column, NumberColumn
from .delimited import read_sheet
from .sheet import Sheet

_NAMES = ("state", "action", "next_state")
_LARGE_PRIOR = 0.01  # of all the counts, on moves that were never seen

Move = tuple[str, ...]


def counted(
    log: Sheet, prior: float, support: str | PathLike, encoding: str | None, costs: bool
) -> tuple[Sheet, list[str]]:
    """The table with a row for each possible transition, and notes on what the log leaves open."""
    paid = [name for name in log.columns if name in ("reward", "cost") or name.startswith("reward_")]
    if unread := [name for name in log.columns if name not in (*_NAMES, *paid)]:
        warnings.warn(
            f"{log.path} is a log, so these columns are not read: {listing(unread)}", InputWarning, stacklevel=2
        )
    moves, given = _moves(log), None if support in ("all", "seen") else read_sheet(support, _NAMES, encoding)
    counts, notes = Counter(moves), list[str]()
    first_rows = {move[:2]: row for row, move in reversed(list(enumerate(moves)))}
    pairs, states = (
        dict.fromkeys(move[:2] for move in moves),
        dict.fromkeys(log.labels("state") + log.labels("next_state")),
    )
    if given is not None:
        possible = dict.fromkeys(_moves(given))
        if strange := [row for row, move in enumerate(moves) if move not in possible]:
            raise InputError(f"{log.place(strange[0])}{support} does not list this transition as possible")
        listed = list(dict.fromkeys([*counts, *(move for move in possible if prior or move[:2] in pairs)]))
    elif support == "all":
        require_memory(
            500.0 * len(pairs) * len(states), "a prior on every transition", f"give {option('support', 'seen')}"
        )
        listed = [(*pair, state) for pair in pairs for state in states]
        if (share := prior * (len(listed) - len(counts)) / (prior * len(listed) + len(moves))) > _LARGE_PRIOR:
            notes.append(
                f"{share:.1%} of all the counts lie on moves that were never seen, because the prior lets each action "
                f"lead to every state; if some moves are impossible, give {option('support', 'seen')} "
                "or a table of those that are possible"
            )
    else:
        listed = list(counts)

    columns = {name: Column([move[part] for move in listed]) for part, name in enumerate(_NAMES)}
    columns["count"] = NumberColumn(np.array([counts[move] for move in listed], float))
    for name in paid:
        stated = (
            {}
            if given is None or name not in given.columns
            else dict(zip(_moves(given), given.numbers(name, blank=np.nan), strict=True))
        )
        worst = np.max if costs or name == "cost" else np.min
        amounts, guessed = _rewards(moves, log.numbers(name), listed, stated, float(worst(log.numbers(name))))
        columns[name] = NumberColumn(amounts)
        if guessed:
            notes.append(f"{guessed:,} moves that were never seen get the worst {name} in the log")
    notes += _untried(
        list(pairs), {move[:2] for move in listed}, [state for move in listed for state in (move[0], move[2])]
    )
    return Sheet(log.path, columns, len(listed), lambda row: log.place(first_rows.get(listed[row][:2], 0))), notes


def _moves(sheet: Sheet) -> list[Move]:
    return list(zip(*map(sheet.labels, _NAMES), strict=True))


def _rewards(
    moves: list[Move], logged: Floats, listed: list[Move], stated: dict[Move, float], worst: float
) -> tuple[Floats, int]:
    """The reward of each listed move, and how many are only the `worst`.

    A move that was seen has its mean. Another has the one that is stated; else that of its state and action, or of its
    next state, if that alone decides the reward throughout the log.
    """

    def grouped(part: slice) -> dict[Move, list[float]]:
        found = defaultdict[Move, list[float]](list)
        for move, amount in zip(moves, logged.tolist(), strict=True):
            found[move[part]].append(amount)
        return found

    known = {move: amount for move, amount in stated.items() if not np.isnan(amount)}
    known |= {move: float(np.mean(amounts)) for move, amounts in grouped(slice(3)).items()}
    for part in (slice(2), slice(2, 3)):
        groups = grouped(part)
        if all(min(amounts) == max(amounts) for amounts in groups.values()):
            known = {move: groups[move[part]][0] for move in listed if move[part] in groups} | known
            break
    return np.array([known.get(move, worst) for move in listed]), sum(move not in known for move in listed)


def _untried(tried: list[Move], listed: set[Move], states: list[str]) -> list[str]:
    acting, actions, notes = {pair[0] for pair in listed}, {pair[1] for pair in listed}, []
    if unknown := len(listed) - len(tried):
        notes.append(f"{unknown:,} possible states and actions were never tried, and have the prior alone")
    if absent := len(acting) * len(actions) - len(listed):
        notes.append(f"an action is not available where it was never tried, which leaves out {absent:,} of the pairs")
    if ends := [state for state in dict.fromkeys(states) if state not in acting]:
        notes.append(
            f"the log never leaves {listing(ends)}; if the process can go on from there, "
            f"list its moves in {option('support', 'FILE')}"
        )
    return notes
