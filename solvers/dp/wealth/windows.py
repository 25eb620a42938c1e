"""The needs at which an `Induction` has to work out V. At all others V lies on a line, or is never asked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....support import FAR, Floats, Ints, first_maximum, owners
from .choices import LANES
from .cuts import Allowances, narrowed
from .lattice import Rows, Table
from .payoffs import Lines, Payoff
from .steps import START, Steps


@dataclass(frozen=True, eq=False)
class Window:
    """The needs of each state whose fate is open and can matter, and the greatest need each pair surely meets."""

    low: Ints
    high: Ints
    sure_by_pair: Ints

    @cached_property
    def width(self) -> Ints:
        return np.maximum(self.high - self.low + 1, 0)

    @property
    def cells(self) -> float:
        """The size of its table."""
        return float(self.width.sum(dtype=float) + 2 * LANES * len(self.low))


class Windows:
    """The window of each time, for all goals within `targets`. Each rests on that of one step later.

    Attributes:
        decided: By time, each state's greatest need that counts as met, and the greatest that does not count as missed.
        means: By time, each state's best mean in steps. Only a ramp needs them, and has them.
    """

    def __init__(
        self, steps: Steps, depth: int, closing: Ints, payoff: Payoff, targets: tuple[int, int] | None
    ) -> None:
        self._steps = steps
        self._closing = closing
        self._payoff = payoff
        self._targets = targets
        self.by_time: dict[int, Window] = {}
        self.decided = {depth: (closing, closing)}
        self.means = {depth: closing.astype(float)}
        self._best_mean_pairs: dict[int, Ints] = {}
        self._worst = closing

    def __getitem__(self, time: int) -> Window:
        return self.by_time[time]

    def lines(self, time: int) -> Lines:
        """What V is outside the windows of this time."""
        if self._payoff.ramp:
            return self._payoff.lines(self.means[time])
        sure, _ = self.decided[time]
        return self._payoff.lines(np.zeros(len(sure)))

    def open(self, time: int) -> None:
        """Go back one more time, without any cut."""
        if self._payoff.ramp:
            step = self._steps[time]
            pair_means = step.means(self.means[time + 1])
            best_pairs = first_maximum(step.choices.first_pair, pair_means)
            self._best_mean_pairs[time] = best_pairs
            self.means[time] = pair_means[best_pairs]
        self._worst = self._set_window(time, self._worst)

    def inherit_cuts(self, time: int) -> None:
        """Set the window again, now that cuts have decided more needs one step later."""
        # Only the upper ramp reads the worst totals, and it is never cut, so any will do.
        self._set_window(time, self._closing)

    def narrow(self, time: int, following: Table, mixes: Rows | None, allowances: Allowances) -> Rows | None:
        """Cut off the needs at which V is within the allowances of its lines. Give what is left of the `mixes`."""
        step = self._steps[time]
        window = self.by_time[time]

        # 1. Find where the value of each pair, or of each shared mix, leaves its lines.
        if step.sharing is not None and mixes is not None:
            probed = step.sharing.mixes
            low, width = mixes.low, mixes.width
        else:
            probed = step.choices
            state = owners(step.choices.first_pair)
            low, width = window.low[state], window.width[state]
        high = low + width - 1
        lines = self._payoff.lines(self._probed_means(time, len(low), shared=mixes is not None))
        least, most = narrowed(probed, following, lines, low, high, allowances)

        # 2. An end that has not moved was never seen to be close to its line, so it decides nothing.
        met_up_to = np.where(least > low, least - 1, -FAR)
        open_up_to = np.where(most < high, most, FAR)
        if step.sharing is None or mixes is None:
            self._decide(time, met_up_to, open_up_to)
            return None

        # 3. A pair's value is that of its mix, at the need less the pair's shift.
        mix, shift = step.sharing.mix, step.sharing.shift
        self._decide(time, met_up_to[mix] + shift, open_up_to[mix] + shift)
        return Rows(least, np.maximum(most - least + 1, 0), [lines])

    def _probed_means(self, time: int, count: int, shared: bool) -> Floats:
        """The mean total of each pair, or of each mix if they are `shared`, as far as the lines depend on it."""
        if not self._payoff.ramp:
            return np.zeros(count)
        step = self._steps[time]
        if shared and step.sharing is not None:
            return step.sharing.mixes.means(self.means[time + 1])
        return step.means(self.means[time + 1])

    def _decide(self, time: int, met_up_to: Ints, open_up_to: Ints) -> None:
        """Narrow each state's window, given the needs of each pair that count as met, and that are not missed."""
        first_pairs = self._steps[time].choices.first_pair[:-1]
        window = self.by_time[time]
        sure, possible = self.decided[time]

        # No value is above the line below, so one pair that comes close to it brings the state's V as close.
        sure = np.maximum(sure, np.maximum.reduceat(met_up_to, first_pairs))
        if self._payoff.ramp:
            # −E(z − X)⁺ ≤ E X − z, so no value is above the line of the best mean. Where the pair with that mean
            # comes close to its line, V lies between the two.
            furthest = open_up_to[self._best_mean_pairs[time]]
        else:
            # A need is missed only if every pair misses it.
            furthest = np.maximum.reduceat(open_up_to, first_pairs)
        possible = np.maximum(np.minimum(possible, furthest), sure)

        self.decided[time] = sure, possible
        self.by_time[time] = Window(
            low=np.maximum(window.low, sure + 1),
            high=np.minimum(window.high, possible),
            sure_by_pair=np.maximum(window.sure_by_pair, met_up_to),
        )

    def _set_window(self, time: int, next_worst: Ints) -> Ints:
        """Set the window from what is decided one step later, and give each state's worst possible total."""
        step = self._steps[time]
        next_sure, next_possible = self.decided[time + 1]
        sure, possible, worst, sure_by_pair = step.prospects(next_sure, next_possible, next_worst)
        self.decided[time] = sure, possible

        if self._payoff.ramp == "upper":
            # Risk raises the mean excess, so V is the best mean's line only at a need that every policy meets.
            low, high = worst, possible - 1
            sure_by_pair = np.repeat(worst - 1, np.diff(step.choices.first_pair))
        else:
            # Some policy meets a need up to `sure` on every path, and none meets one beyond `possible` on any.
            low, high = sure + 1, possible

        if self._targets is not None:
            # The need is the goal less the wealth so far, and only the wealth that can arise is ever asked for.
            least_goal, greatest_goal = self._targets
            poorest, richest = (0, 0) if time == START else self._steps.ranges(time)
            reachable = np.less_equal(poorest, richest)
            low = np.maximum(low, least_goal - richest)
            high = np.where(reachable, np.minimum(high, greatest_goal - poorest), low - 1)

        self.by_time[time] = Window(low, high, sure_by_pair)
        return worst
