"""A hospital ward that admits or defers elective patients, with invented figures."""

from typing import NamedTuple

import numpy as np

from ...models.process import ANY_TIME, MAIN_REWARD, MDP, Labels, Rows
from ...models.process.rates import TIME
from ...support import check_integer, require_memory

_ACTIONS = ("admit", "defer")
_USUAL_BEDS = 40
_EMERGENCIES, _ELECTIVES = 4.5, 4.0  # arrivals a day, with the usual beds
_EMERGENCY_STAY, _ELECTIVE_STAY = 5.5, 3.5  # days
_TURNING_AWAY, _DEFERRING, _BED_DAY = 5.0, 3.0, 0.4  # the cost of each


class Patients(NamedTuple):
    emergency: int
    elective: int

    def __repr__(self) -> str:
        return f"emergency={self.emergency},elective={self.elective}"


def ward(beds: int = _USUAL_BEDS) -> MDP:
    """Admissions to a hospital ward, by rates. The reward is the negative cost, and the figures are invented.

    The state is the number of `emergency` and of `elective` patients, from none. With 40 beds, 4.5 emergencies and 4
    electives arrive a day, and more beds draw more in proportion. They stay 5.5 and 3.5 days on average. Electives are
    admitted or deferred, and a full ward defers. It costs 3 to defer one, 5 to turn an emergency away, and 0.4 a day to
    keep a patient.
    """
    check_integer("beds", beds, 1)
    require_memory(1000.0 * beds**2, f"a ward of {beds:,} beds")
    counts = np.arange(beds + 1)
    fits = np.add.outer(counts, counts) <= beds
    states = Labels(map(Patients._make, np.argwhere(fits).tolist()))
    code = np.cumsum(fits).reshape(fits.shape) - 1

    # Each state with each action that it allows.
    emergency, elective = np.nonzero(fits)
    has_room = emergency + elective < beds
    state, action = np.nonzero(np.column_stack([has_room, np.ones_like(has_room)]))
    emergency, elective, has_room = emergency[state], elective[state], has_room[state]
    admits = action == _ACTIONS.index("admit")

    emergencies, electives = _EMERGENCIES * beds / _USUAL_BEDS, _ELECTIVES * beds / _USUAL_BEDS
    daily_cost = _BED_DAY * (emergency + elective)
    daily_cost += np.where(has_room, 0.0, _TURNING_AWAY * emergencies)
    daily_cost += np.where(admits, 0.0, _DEFERRING * electives)
    rate_by_change = {
        Patients(-1, 0): emergency / _EMERGENCY_STAY,
        Patients(0, -1): elective / _ELECTIVE_STAY,
        Patients(0, 1): np.where(admits, electives, 0.0),
        Patients(1, 0): np.where(has_room, emergencies, 0.0),
    }
    rates = np.column_stack(list(rate_by_change.values()))
    pair, change = np.nonzero(rates)
    more_emergency, more_elective = np.array(list(rate_by_change))[change].T
    rows = Rows(
        states,
        Labels(_ACTIONS),
        time=np.full(len(pair), ANY_TIME),
        state=state[pair],
        action=action[pair],
        target=code[emergency[pair] + more_emergency, elective[pair] + more_elective],
        probability=rates[pair, change],
        rewards={},
        running={MAIN_REWARD: 0.0 - daily_cost[pair]},
    )
    return MDP.from_rows(rows).replace(unit={TIME: "day"})
