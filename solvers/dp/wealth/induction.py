"""One backward pass over step functions of the need, which yields every target and every quantile at once.

`LatticePricer` takes the same steps with the same kernel, and stays apart for its windows. It weighs means and several
goals, so it can only bound them beforehand, by an absolute chance. Here there is one payoff, whose V tells the fate
of a need. So windows are cut as the pass goes, relative to a tail however small, and the policy is kept for every goal.
"""

import itertools
import logging
import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ....formulations.flows import DiscretisedMDP
from ....models.evaluation import QuantileLevel
from ....models.policies import Policy, Rules
from ....support import FAR, Clock, Floats, TooLargeError, option, owners, require_memory
from ....support.arrays import Scratch
from ....support.limits import FEW_TOTALS
from ....support.tolerances import STEP_TIE
from .breakpoints import Breakpoints
from .choices import LANES, Choices
from .cuts import Allowances, Cut
from .lattice import Rows, Table
from .payoffs import Payoff
from .runs import Runs
from .steps import START, Steps
from .windows import Windows

_LOG = logging.getLogger(__name__)

# Work is counted in multiply-adds on the lattice.
_PER_SECOND = 4e9
_AFFORDABLE_WORK = 1e11  # well under a minute
_TRIFLING_WORK = 1e7  # done before another method could be tried
_WORTH_CUTTING = 2e7  # less is done before the cuts would repay their probes
_STEP_OVERHEAD = 1e6  # what a time step costs in Python
_MERGE_COST = 1500  # for each breakpoint: they are tried for about a tenth of the time that the lattice would take
_SUMS_PER_BREAKPOINT = 20  # so many additions cost what sorting one breakpoint does
_WORTH_PROBING = 200  # needs in a window: a narrower one is filled as quickly as it is probed
_NO_CUT = Cut()

Layer = Table | Breakpoints


class _Layers(NamedTuple):
    """V at time 0, and before the first state is drawn."""

    by_state: Layer
    from_start: Layer


class Induction:
    """The pass for all targets from `targets[0]` to `targets[1]`, from the start.

    Without `targets` it covers every need of every state, and keeps no policy, unless that is wanted `by_level`.
    A `thorough` pass cuts however small it is, and keeps to the grid's gains, so that a program can rely on it.

    Attributes:
        work, whole_work: About how many multiply-adds the lattice takes, and would take without any cut.
        extremes: The best sure total, and the best possible one.
        cut: What may have been cut off by probability. A small pass cuts nothing.
        loose: Whether some gains were rounded further than the grid does, so that a policy may beat its claim.
        decided: By time, each state's greatest need that counts as met, and the greatest that does not count as missed.
    """

    def __init__(
        self,
        discretised: DiscretisedMDP,
        payoff: Payoff,
        targets: tuple[int, int] | None,
        effort: float,
        clock: Clock,
        by_level: bool = False,
        cut: Cut = _NO_CUT,
        thorough: bool = False,
    ) -> None:
        mdp, grid = discretised.mdp, discretised.grid
        self._discretised = discretised
        self._payoff = payoff
        self._effort = effort
        self._clock = clock
        self._thorough = thorough
        self._times = range(grid.depth - 1, START - 1, -1)
        # A grid that rounds up gives only a bound.
        self._keeps_policy = by_level or (targets is not None and grid.rounding != "up")
        self._keeps_levels = by_level
        self._runs: dict[int, Runs] = {}
        self._levels: dict[int, Rules] = {}

        bytes_per_time = 8.0 * (9 * len(mdp.states) + len(mdp.stages[0].action))
        require_memory(len(self._times) * bytes_per_time, f"a pass over {grid.depth:,} time steps")
        self._steps = Steps(discretised, loose=bool(cut.chance) and not thorough)
        self._windows = Windows(self._steps, grid.depth, discretised.closing, payoff, targets)
        self.whole_work = self._open_windows()
        self.decided = self._windows.decided
        sure, possible = self.decided[START]
        self.extremes = int(sure.item()), int(possible.item())

        # The cuts are proved for a V that lies under its lines or between them, and the upper ramp lies over them.
        if cut.chance and payoff.ramp != "upper" and (thorough or self.whole_work > _WORTH_CUTTING):
            self.cut = cut
            self.work, self._cells = self._forecast(cut)
        else:
            self.cut = _NO_CUT
            self.work = self.whole_work
            self._cells = max(self._windows[time].cells for time in self._times)

    @property
    def by_state(self) -> Layer:
        return self._layers.by_state

    @property
    def from_start(self) -> Layer:
        return self._layers.from_start

    def mean(self, time: int) -> Floats:
        """Each state's best mean on this grid, in steps. It is known only if the payoff is a ramp."""
        return self._windows.means[time]

    @property
    def loose(self) -> bool:
        return self._steps.loose

    @property
    def effort(self) -> float:
        """The work, with what each time step costs in any case."""
        return self.work + _STEP_OVERHEAD * len(self._times)

    @property
    def ramp_error(self) -> float:
        """The most by which the cuts have raised a ramp, in steps."""
        sure, possible = self.extremes
        return self.cut.chance * (possible - sure)

    def check_size(self) -> None:
        """Refuse a lattice that is too large."""
        self._require(self._cells, self.work)

    def quantile(self, level: QuantileLevel) -> tuple[int, int]:
        """The best quantile in steps: what a policy surely achieves, and what none exceeds, whatever was cut off."""
        needs, scores = self.from_start.steps(0)
        surely_met = self.from_start.low[0] - 1
        for_guarantee, for_bound = self.cut.margins(scores, level.miss)
        achieved = needs[level.passes(scores - for_guarantee)].max(initial=surely_met)
        bound = needs[level.passes(scores + for_bound)].max(initial=surely_met)
        return int(achieved), int(bound)

    def policy(self, goal: int, target: float | None) -> Policy:
        """The policy that is best for reaching `goal` steps, with rules only for wealth that can arise."""
        _ = self._layers  # the pass keeps the runs
        mdp, grid = self._discretised.mdp, self._discretised.grid
        stages = []
        for time in range(grid.depth):
            poorest, richest = self._discretised.wealth_ranges[time]
            state, wealth, pair = self._runs[time].entries(goal, poorest, richest)
            stages.append(Rules.collect(len(mdp.states), state, grid.amount(wealth), mdp.stage(time).action[pair]))
        return self._discretised.policy(stages, target)

    def by_level(self, time: int) -> Rules:
        """The best pairs for a fresh start at this time. Each holds from a chance of falling short, not a wealth."""
        _ = self._layers  # the pass keeps the levels
        return self._levels[time]

    def _open_windows(self) -> float:
        """Find the windows without any cut, and give the work on them."""
        work = 0.0
        for time in self._times:
            self._tick("finding the wealth that matters", time)
            self._windows.open(time)
            work += self._steps[time].work(self._windows[time].width)
        return work

    def _forecast(self, cut: Cut) -> tuple[float, float]:
        """The work and the most cells after the cuts, if the rest of the return is about normal."""
        # A normal tail falls to the chance ε within √(2 log(1/ε)) deviations, on either side.
        spread = 2 * math.sqrt(-2 * math.log(cut.chance)) * self._discretised.deviations
        work = 0.0
        cells = 0.0
        for time in self._times[:-1]:
            width = np.minimum(self._windows[time].width, spread[time] + LANES)
            work += self._steps[time].work(width)
            cells = max(cells, width.sum())
        return work, cells

    def _require(self, cells: float, work: float) -> None:
        require_memory(20 * cells, "the table of values")  # two values and a pair for each
        if work > _AFFORDABLE_WORK * self._effort:
            raise TooLargeError(
                f"it would take {work:.1g} operations, more than is spent without a {option('tolerance')}"
            )
        self._clock.forewarn(work / _PER_SECOND)

    @cached_property
    def _layers(self) -> _Layers:
        """Run the pass: over breakpoints if the lattice is large and they turn out few, and else on the lattice."""
        # A ramp has no level stretches to merge, and a thorough pass is run for its cuts.
        can_merge = not self._payoff.ramp and not self._thorough
        # Rounded rewards seldom leave few totals, so there a merge is only the last resort.
        worth_merging = _TRIFLING_WORK if self._discretised.grid.exact else _AFFORDABLE_WORK
        most_breakpoints = FEW_TOTALS * math.sqrt(self._effort)
        first_budget = min(self.work / _MERGE_COST, most_breakpoints)
        last_budget = min(self.whole_work / _MERGE_COST, most_breakpoints)

        if can_merge and self.work > worth_merging:
            layers = self._try_breakpoints(first_budget)
            if layers is not None:
                return layers

        uncut_windows = self._windows.by_time.copy()
        try:
            self.check_size()
            return self._on_lattice()
        except TooLargeError as error:
            # The first budget went by the forecast for the cuts, which may have been too low.
            if not can_merge or self.whole_work <= worth_merging or last_budget <= first_budget:
                raise
            _LOG.info("trying breakpoints with a larger budget, since the lattice is too large: %s", error)
            self._windows.by_time = uncut_windows
            self.cut = _NO_CUT
            layers = self._try_breakpoints(last_budget)
            if layers is None:
                raise
            return layers

    def _try_breakpoints(self, budget: float) -> _Layers | None:
        try:
            layers = self._by_breakpoints(budget)
        except TooLargeError as error:
            _LOG.info("gave up the pass over breakpoints, with a budget of %.1g of them: %s", budget, error)
            return None
        _LOG.info("passed over breakpoints, since they are few and the lattice takes %.1g operations", self.work)
        self.cut = _NO_CUT
        return layers

    def _by_breakpoints(self, budget: float) -> _Layers:
        """Run the pass over breakpoints alone, of which there may be at most `budget`."""
        layer = Breakpoints.empty(self._discretised.closing + 1)
        for time in self._times:
            self._tick("backward induction", time)
            following = layer
            window = self._windows[time]
            choices = self._ordered_choices(time)

            # A state's V can drop only where the V of some outcome does.
            drops = np.diff(following.first)[choices.target] + 1
            first_outcomes = choices.first_outcome[choices.first_pair[:-1]]
            candidates = np.where(window.width > 0, np.add.reduceat(drops, first_outcomes), 0)
            room = np.minimum(candidates + 1, window.width)
            budget -= candidates.sum() + room.astype(float) @ choices.outcomes() / _SUMS_PER_BREAKPOINT
            if budget < 0:
                raise TooLargeError("there are too many totals")
            require_memory(48.0 * room.sum() + 24.0 * candidates.max(), "the list of totals")

            layer = Breakpoints.empty(window.low, int(room.sum()))
            layer.fill(choices, following, window.high, self._payoff)
            self._keep(time, choices, layer)
        return _Layers(following, layer)

    def _on_lattice(self) -> _Layers:
        _LOG.info(
            "passing over the lattice, since its %.1g operations are affordable; it cuts off a chance of %.1g",
            self.work,
            self.cut.chance,
        )
        # At the end a need is met up to the closing gain. The upper ramp's kink lies up to one step before that.
        closing = self._discretised.closing
        first_missed = closing if self._payoff.ramp == "upper" else closing + 1
        table = Table.of_lines(first_missed, self._windows.lines(self._discretised.grid.depth))
        # Each table is made from the one before alone, so two rooms take turns.
        value_rooms = itertools.cycle([Scratch(), Scratch()])
        pair_room = Scratch(np.int32)
        work_done = 0.0
        for time in self._times:
            following = table
            step = self._steps[time]
            choices = self._ordered_choices(time)
            tick = partial(self._tick, "backward induction", time)
            tick()

            mix_rows = self._plan_step(time, following)
            window = self._windows[time]
            work = step.work(window.width)
            work_done += work
            if self.cut.chance:
                # The forecast may be far off. Give up once even half of what the pass now promises is too much.
                work_ahead = work * min(time, len(self._times) - time)
                self._require(window.cells, (work_done + work_ahead) / 2)

            mixes = None if mix_rows is None else Table.empty(mix_rows, next(value_rooms), pair_room)
            rows = Rows(window.low, window.width, [self._windows.lines(time)])
            table = Table.empty(rows, next(value_rooms), pair_room)
            step.fill(table, choices, following, mixes, tick, limits=self._payoff.limits)
            self._keep(time, choices, table)
        self.work = work_done
        return _Layers(following.copy(), table.copy())  # or they would hold on to all the room

    def _plan_step(self, time: int, following: Table) -> Rows | None:
        """Cut this time's windows. If the mixes are to be shared, give the rows of their table."""
        cutting = bool(self.cut.chance)
        if cutting:
            self._windows.inherit_cuts(time)
        window = self._windows[time]
        mix_rows = self._steps[time].mix_rows(window.low, window.width, will_narrow=cutting)
        # Nothing is built on the start's table, so a cut there would save nothing.
        if not cutting or time == START:
            return mix_rows
        if not self._thorough and window.width.mean() < _WORTH_PROBING:
            return mix_rows
        return self._windows.narrow(time, following, mix_rows, self._allowances)

    @cached_property
    def _allowances(self) -> Allowances:
        """What one step may cut. The errors of the steps add up, so each has an equal part of the whole."""
        steps = len(self._times)
        if self._payoff.ramp:
            # The line above is a mean, which is summed in another order than V and so is rounded differently.
            return Allowances(below=self.ramp_error / steps, above=self.ramp_error / steps, above_share=STEP_TIE)
        # Where the small tail is nearly empty, dropping it loses that chance outright. Where it is nearly certain,
        # making it certain changes it only by a share, and so changes the answer by no more than that share.
        nearly_empty = self.cut.chance / steps
        nearly_certain = self.cut.share / steps
        if self._payoff.miss:  # the small tail is that of falling short, which is empty below the window
            return Allowances(below=nearly_empty, above=nearly_certain)
        return Allowances(below=nearly_certain, above=nearly_empty)

    def _ordered_choices(self, time: int) -> Choices:
        """The choices at this time, ordered so that of equally good pairs the one with the better mean wins."""
        step = self._steps[time]
        if time == START or not self._keeps_policy:
            return step.choices
        if self._payoff.ramp:  # its line is the best mean on the grid, which the first pair must then achieve
            return step.choices.preferring(step.means(self.mean(time + 1)))
        return step.choices.preferring(self._discretised.plan.scores(time))

    def _keep(self, time: int, choices: Choices, layer: Layer) -> None:
        """Keep what a policy needs of a layer, whose room is about to be used again."""
        if not self._keeps_policy:
            return
        runs = Runs.of(layer, choices, self._windows[time].sure_by_pair)
        if not self._keeps_levels:
            self._runs[time] = runs
            return
        # A run begins one need after the run before it. A state's first follows the endless run of another state.
        state = owners(runs.first)
        first_need = np.roll(runs.last_need, 1) + 1
        first_need[first_need > FAR] = -FAR
        shortfall = -layer.at(state, first_need)
        possible = runs.last_need < FAR
        self._levels[time] = Rules.collect(len(layer.low), state[possible], shortfall[possible], runs.pair[possible])

    def _tick(self, task: str, time: int) -> None:
        self._clock.tick(task, 1 - (time + 2) / len(self._times))
