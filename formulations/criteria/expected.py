"""The mean: the classical criterion, and the baseline for the others."""

from dataclasses import dataclass

from ...models.policies import MeanPlan
from ..flows import Network, mean_of
from ..flows.wealth_flow import flow_program
from ..measures.blends import Blend
from ..measures.mean import Mean
from ..program import Program
from .spelling import OneMeasure


@dataclass(frozen=True)
class Expected(OneMeasure):
    """Maximise the expected return.

    Let μ be the start distribution, γ the discount, P the transition probability, and r(s,a) the expected reward of the
    action a in the state s. The variable x[s,a], an occupancy, is the expected discounted number of times that a is
    taken in s. Over an infinite horizon the program is the LP below, whose constraints are called the flow rows:

        maximise    Σ r(s,a) x[s,a]
        subject to  Σ_a x[s,a] = μ(s) + γ Σ P(s | s',a) x[s',a]    for each reachable s
                    x ≥ 0

    Over a finite horizon x and the rows also carry the time, and the discount moves into the objective. Over an
    indefinite horizon, a state that can stay for ever without rewards has one more column, to do so.

    Examples:
        >>> round(fr.solve(fr.load("driving", reward="speed"), fr.Expected()).value, 1)
        28.6
    """

    name = "expected"

    def program(self, plan: MeanPlan, network: Network) -> Program:
        program = flow_program(f"the best {self}", plan, network)
        return program.maximize(mean_of("r", plan.mdp), {program.variables["x"]: network.reward})

    def blend(self) -> Blend:
        return Blend.single(Mean())

    def __str__(self) -> str:
        return "expected return"
