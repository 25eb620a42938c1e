"""The best chance of reaching a target."""

from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real

from ...models.process import MDP
from ...support import check_number
from ...support.errors import check_choice
from ..flows import WealthFlow
from ..measures.blends import Blend
from ..measures.chance import Chance
from ..program import Program
from .criterion import Criterion, Then
from .spelling import OneMeasure


@dataclass(frozen=True)
class Threshold(OneMeasure):
    """Maximise the chance that the return is at least a target.

    The wealth is the discounted sum of the rewards so far. The variable x[t,s,w,a] is the chance of being in the state
    s with the wealth w at the time t, and taking the action a. The variable p[v] is the chance that the return is v.
    Let W be the target, T the horizon, μ the start distribution, and P the chance of a step's next state and gain in
    wealth. The program is an LP over the times, states and wealths that can be reached:

        maximise    Σ_(v ≥ W) p[v]
        subject to  Σ_a x[t,s,w,a] = μ(t,s,w) + Σ P(s, w − w' | s',a) x[t−1,s',w',a]
                    p[v] = Σ P(v − w | s,a) x[T−1,s,w,a]
                    x, p ≥ 0

    Its optimum is G*(W) of Gilbert, Weng and Xu (2016), Lemma 2.

    Args:
        target: The return to reach, or the label in a preference-based model.
        then: What to maximise among the policies that are best: mean, or none, which is faster.

    Raises:
        InputError: If the target is infinite or NaN.

    Examples:
        >>> fr.solve(fr.load("gamble"), fr.Threshold(30)).value
        0.75
    """

    name = "threshold"

    target: float | str
    _: KW_ONLY
    then: Then = "mean"

    def __post_init__(self) -> None:
        check_choice("then", self.then, ("mean", "none"))
        if isinstance(self.target, Real):
            object.__setattr__(self, "target", check_number("the target", self.target))

    @property
    def measure(self) -> Chance:
        return Chance(check_number("the target", self.target))

    def reduce(self, mdp: MDP) -> tuple[MDP, Criterion]:
        """A label becomes its rank."""
        numeric = self if mdp.scale is None else replace(self, target=mdp.scale.value(self.target))
        return numeric.with_its_horizon(mdp), numeric

    def program(self, flow: WealthFlow) -> Program:
        reached = {flow.p: flow.reaching(self.measure.level)}
        return flow.program(f"the best {self}").maximize(self.measure.mathematics, reached)

    def blend(self) -> Blend:
        return Blend.single(self.measure)

    @classmethod
    def example(cls, mdp: MDP) -> Criterion:
        return cls(mdp.label(0.0))

    def __str__(self) -> str:
        target = f"{self.target:.12g}" if isinstance(self.target, float) else self.target
        return f"chance of a return of at least {target}"
