"""The settings that each named reward may have for itself: its discount and its terminal reward."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ...support import InputError, check_number, listing

Discount = float | Mapping[str, float]
"""One factor for all rewards, or a factor by name."""

THE_REST = ""
"""Among discounts by name, that of every reward which is not named."""


def check_names(given: Collection[Any], known: Collection[str], what: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"{what} is given for the unknown reward {name!r}; there are {listing(list(known))}")


def merged_discounts(earlier: Mapping[str, float], given: Discount, known: Collection[str]) -> dict[str, float]:
    """The discount of the rest, and of each reward that differs from it. A new one for the rest replaces all."""
    if not isinstance(given, Mapping):
        return {THE_REST: check_number("the discount", given, 0, 1)}
    check_names([name for name in given if name != THE_REST], known, "a discount")
    merged = {} if THE_REST in given else dict(earlier)
    for name, factor in given.items():
        merged[name] = check_number("the discount" if name == THE_REST else f"the discount of {name!r}", factor, 0, 1)
    factors = {merged.get(name, merged[THE_REST]) for name in known}
    if len(factors) == 1 and THE_REST not in given:
        return {THE_REST: factors.pop()}
    return {name: factor for name, factor in merged.items() if name == THE_REST or factor != merged[THE_REST]}


def discounts_text(discounts: Mapping[str, float]) -> str:
    named = [f"{factor:g} for {name!r}" for name, factor in discounts.items() if name != THE_REST]
    return f"{', '.join(named)} and {discounts[THE_REST]:g} for the rest"


def terminal_by_name(given: object) -> Mapping[str, Any] | None:
    """The terminal rewards if they are given by the names of rewards; None if they are just one, by state."""
    if not isinstance(given, Mapping):
        return None
    nested = [key for key, value in given.items() if _covers_states(value)]
    if not nested:
        return None
    if plain := [key for key in given if key not in nested]:
        raise InputError(
            f"the terminal reward gives {nested[0]!r} an amount for each state, as for a named reward, but "
            f"{plain[0]!r} just {given[plain[0]]!r}; give all by state, or all by reward"
        )
    return given


def _covers_states(value: object) -> bool:
    if isinstance(value, str | bytes):
        return False
    return isinstance(value, Mapping | Sequence) or callable(value) or np.ndim(value) > 0  # type: ignore[arg-type]
