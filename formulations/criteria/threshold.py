"""The best chance of reaching a target."""

from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real

from ...models.evaluation import Evaluation
from ...models.process import MDP
from ...support import check_number
from ...support.errors import check_choice
from ...support.tolerances import RESOLVED
from ..flows import WealthFlow
from ..program import Program
from .criterion import Criterion, ReturnCriterion, Then
from .measures import Blend, Measure, Term


@dataclass(frozen=True)
class Threshold(ReturnCriterion, Measure):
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
    takes_indefinite = "one sign"
    prefers_horizon = False
    unit = "chance"

    target: float | str
    _: KW_ONLY
    then: Then = "mean"

    def __post_init__(self) -> None:
        check_choice("then", self.then, ("mean", "none"))
        if isinstance(self.target, Real):
            object.__setattr__(self, "target", check_number("the target", self.target))

    @property
    def aim(self) -> float:
        return check_number("the target", self.target)

    def reduce(self, mdp: MDP) -> tuple[MDP, Criterion]:
        return mdp, replace(self, target=self.aim if mdp.scale is None else mdp.scale.value(self.target))

    def program(self, flow: WealthFlow) -> Program:
        reached = {flow.p: flow.reaching(self.aim)}
        return flow.program(f"the best {self}").maximize(f"Σ_(v ≥ {self.aim:.12g}) p[v]", reached)

    def blend(self) -> Blend:
        return Blend.single(Term("chance", self.aim))

    @classmethod
    def example(cls, mdp: MDP) -> Criterion:
        return cls(mdp.label(0.0))

    def score(self, evaluation: Evaluation) -> float:
        chance = evaluation.measured(lambda own: own.chance(self.aim))
        return chance if chance >= RESOLVED else 0.0

    def __str__(self) -> str:
        return (
            f"chance of a return of at least {f'{self.target:.12g}' if isinstance(self.target, float) else self.target}"
        )
