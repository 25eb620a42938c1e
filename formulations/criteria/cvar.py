"""The best conditional value at risk of the return, in either tail."""

from dataclasses import KW_ONLY, dataclass

from ...models.evaluation import QuantileLevel, Tail
from ...models.process import MDP
from ...models.process.transformations import require_horizon, with_horizon
from ...support import check_choice
from ..flows import WealthFlow
from ..measures.blends import Blend
from ..measures.cvar import LowerTail, UpperTail
from ..program import Program
from .criterion import Criterion, Then
from .expected import Expected
from .quantile import Quantile
from .spelling import OneMeasure


@dataclass(frozen=True)
class CVaR(OneMeasure):
    """Maximise the mean of one tail of the return.

    This is the conditional value at risk of the return X at the level τ. Both programs extend the LP of `Threshold`,
    where x is the chance of each time, state, wealth and action, and p[v] the chance of the return v.

    The lower tail is the mean of the worst τ share of returns, which is the maximum of u − E[(u − X)⁺] / τ over the
    numbers u. For each u that is an LP, and a search over u solves it. As one program it is a MILP that extends that of
    `Quantile`: with the possible returns numbered in increasing order, F[j] is the chance of falling below the return
    number j, and the binary z[j] is 1 up to the quantile. The variable g[j] is the part of the tail that reaches that
    return.

        maximise    v_0 + Σ_j (v_j − v_(j−1)) g[j]
        subject to  g[j] ≤ 1 − F[j] / τ + (1 / τ − 1)(1 − z[j]),  0 ≤ g[j] ≤ z[j]

    The upper tail is the mean of the best 1 − τ share (Li, Zhong and Brandeau, Definition 2). It is one LP, where q[v]
    is the part of p[v] that lies in the tail:

        maximise    Σ_v v q[v] / (1 − τ)
        subject to  0 ≤ q[v] ≤ p[v],  Σ_v q[v] = 1 − τ

    The lower tail is the best sure return at τ = 0 and the mean at τ = 1. The upper tail is the mean at τ = 0 and the
    best possible return at τ = 1.

    Args:
        tau: Where the tail begins, in [0, 1], counted from the bad end.
        tail: lower is the mean of the worst tau share, upper that of the best 1 - tau share.
        deterministic: For the upper tail, whose best policy may randomise: take one action for each time, state and
            wealth, by a MILP.
        then: What to maximise among the policies that are best: mean, or none, which is faster.

    Raises:
        InputError: If the level is outside [0, 1], or the tail is unknown.

    Examples:
        >>> fr.solve(fr.load("gamble"), fr.CVaR(0.5)).value
        -50.0
    """

    name = "cvar"

    tau: float
    tail: Tail = "lower"
    _: KW_ONLY
    deterministic: bool = False
    then: Then = "mean"

    def __post_init__(self) -> None:
        check_choice("then", self.then, ("mean", "none"))
        object.__setattr__(self, "tau", QuantileLevel(self.tau).tau)
        check_choice("tail", self.tail, ("lower", "upper"))

    @property
    def measure(self) -> LowerTail | UpperTail:
        return LowerTail(self.tau) if self.tail == "lower" else UpperTail(self.tau)

    @property
    def needs_programs(self) -> bool:
        return self.deterministic and self.tail == "upper"

    def reduce(self, mdp: MDP) -> tuple[MDP, Criterion]:
        """An empty tail has the program of a quantile, and a whole one without a horizon that of the mean."""
        share = self.measure.tail
        if mdp.scale is None and share == 0:
            return Quantile(self.tau, then=self.then).reduce(mdp)
        if mdp.indefinite and share == 1 and with_horizon(mdp).indefinite:
            return Expected().reduce(mdp)
        if self.needs_programs:
            mdp = require_horizon(mdp, "the MILP for a deterministic policy needs a bound on the visits to a state")
        return super().reduce(with_horizon(mdp))

    def program(self, flow: WealthFlow) -> Program:
        program = flow.program(f"the best {self}")
        if isinstance(self.measure, UpperTail):
            return self.measure.program(program, flow, self.deterministic)
        program.objective = self.measure.rows(program, flow, number="")
        return program

    def blend(self) -> Blend:
        return Blend.single(self.measure)

    def __str__(self) -> str:
        which = f"worst {100 * self.tau:.10g}%" if self.tail == "lower" else f"best {100 * (1 - self.tau):.10g}%"
        return f"mean of the {which} of returns"
