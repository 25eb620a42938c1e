"""Notes on the labels of a table that may be slips."""

import difflib
import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np

from ...models.process import MDP
from ...support import listing

_MISSING = {"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", r"\N"}
_CLOSE = 0.8  # difflib's ratio: one stray character in a name of two, or one wrong among five
_MOST_STRAYS, _MOST_COMPARED = 20, 10_000  # so that a large table is not slowed


def label_notes(mdp: MDP) -> list[str]:
    notes = []
    texts: Any = mdp.states + mdp.actions
    if "\n" in (joined := "".join(texts)) or "\r" in joined:
        broken = [label for label in texts if "\n" in label or "\r" in label]
        notes.append(f"the label {broken[0][:40]!r} spans lines; if it should not, look for a stray quote")
    for kind, labels in (("state", mdp.states), ("action", mdp.actions)):
        if twins := _case_twins(labels):
            notes.append(f"the {kind}s {listing(twins)} differ only in letter case, and are kept apart")
        for marker in sorted(_MISSING.intersection(labels)):
            notes.append(f"the {kind} {marker!r} is read as a name; if it marks a missing value, remove those rows")
    if mdp.running:
        notes += _split_action_notes(mdp)
    return notes + _stray_notes(mdp)


def _split_action_notes(mdp: MDP) -> list[str]:
    """Name the first actions that are spelled almost alike. Rates have no sum that would betray such a slip."""
    alike = defaultdict[str, list[str]](list)
    for action in map(str, mdp.actions):
        alike[unicodedata.normalize("NFKC", action).casefold().strip(".,;: ")].append(action)
    for twins in alike.values():
        if len({action.casefold() for action in twins}) > 1:
            return [f"the actions {listing(twins)} are spelled almost alike, and are kept apart"]
    return []


def _case_twins(labels: Any) -> list[str]:
    """The first labels that differ only in letter case, if any do."""
    joined = "\0".join(labels)
    if (folded := joined.casefold()) == joined or len(set(folded.split("\0"))) == len(labels):
        return []
    alike = defaultdict[str, list[str]](list)
    for label in labels:
        alike[label.casefold()].append(label)
    return next((twins for twins in alike.values() if len(twins) > 1), [])


def _stray_notes(mdp: MDP) -> list[str]:
    """Name the states that no other leads to, and whose names are close to that of one that is entered.

    Names with other numbers in them, such as stock10 and stock11, are not close.
    """
    entered = np.zeros(len(mdp.states), bool)
    for stage in mdp.stages:
        entered[stage.target[stage.target != stage.source]] = True
    if entered.all():
        return []
    by_numbers = defaultdict[tuple[str, ...], list[str]](list)
    for code in np.flatnonzero(entered)[:_MOST_COMPARED].tolist():
        by_numbers[_numbers(name := str(mdp.states[code]))].append(name)
    notes = []
    for code in np.flatnonzero(~entered)[:_MOST_STRAYS].tolist():
        name = str(mdp.states[code])
        for close in difflib.get_close_matches(name, by_numbers[_numbers(name)], 1, _CLOSE):
            notes.append(f"no other state leads to {name!r}, and its name is close to {close!r}; they are kept apart")
    return notes


def _numbers(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"-?\d+", name))
