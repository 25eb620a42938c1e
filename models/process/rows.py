"""Transitions as a flat list of rows, which is what every reader produces."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...support import Bools, Floats, Ints
from .labels import Labels

ANY_TIME = -1

SUM_TOLERANCE = 1e-6
"""How far from 1 a sum of probabilities may be. It admits single precision."""


@dataclass(frozen=True, eq=False)
class Rows:
    """One outcome per row, with states and actions as positions in their labels.

    A row of ANY_TIME holds whenever its state and action have no rows for that very time. `place` says
    where a row came from, as a prefix for error messages. `times` is the number of time steps, if the
    source states it. `layer` names a time in messages, since scenarios are layered in the same way. `typed` says
    that the probabilities were written out in decimals, and so may be rounded, and `tolerance` how far from 1
    their sums may be in any case. `barring` is the reward that bars an action: +∞ if the rewards are costs that are
    yet to be negated. `notes` are the reader's own.

    Rows of rates have `running`, even if it is empty: by name, what each row's state and action earn for each unit of
    time. Their `probability` is then a rate, except in the rows that are `instant`, which take no time.
    """

    states: Labels
    actions: Labels
    time: Ints
    state: Ints
    action: Ints
    target: Ints
    probability: Floats
    rewards: Mapping[str, Floats]
    place: Callable[[int], str] = lambda row: ""
    times: int | None = None
    layer: Callable[[int], str] = "at time {}".format
    typed: bool = False
    tolerance: float = SUM_TOLERANCE
    barring: float = -math.inf
    notes: tuple[str, ...] = ()
    running: Mapping[str, Floats] | None = None
    instant: Bools | None = None

    def describe(self, row: int) -> str:
        when = "" if self.time[row] == ANY_TIME else f" {self.layer(self.time[row])}"
        state, action = self.states[self.state[row]], self.actions[self.action[row]]
        return f"{self.place(row)}state {state!r}, action {action!r}{when}"
