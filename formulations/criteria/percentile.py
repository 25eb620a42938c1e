"""The percentile of the expected return over uncertain parameters."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal, get_args

from ...models.process import MDP
from ...models.uncertainty import DirichletTransitions, GaussianRewards, Scenarios
from ...models.uncertainty.kinds import parts, uncertain_rewards
from ...support import InputError, check_choice, check_integer, check_number
from .criterion import Criterion, UncertainCriterion
from .uncertain.ellipsoid import MeanLessDeviations
from .uncertain.scenarios import ScenarioPercentile
from .uncertain.second_order import Method, SampledPercentile

Family = Literal["gaussian", "student", "uniform", "moments"]


@dataclass(frozen=True)
class Percentile(UncertainCriterion):
    """Maximise the expected return that is reached with probability 1 - epsilon over the uncertain parameters.

    The model's parameters are drawn once, and a policy has an expected return under each draw. The value y is the most
    that this expected return reaches, except with the chance ε:

        maximise    y
        subject to  P(E[return | parameters] ≥ y) ≥ 1 − ε

    This is Problem 2 of Delage and Mannor. Gaussian rewards make it an SOCP, and scenarios a MILP. For Dirichlet
    transitions, several policies are tried on draws of the parameters, and the best one is kept.

    Args:
        epsilon: The accepted chance of doing worse.
        family: For rewards with a covariance: their distribution, or moments for the worst that has that covariance.
        freedom: The degrees of freedom of the family student, above 2. By default 5.
        samples: For Dirichlet transitions: how many draws estimate the percentile. A large model takes fewer.
        seed: The random seed for those draws.
        floor: For scenarios: look only for a value of at least this, which can be much faster.
        method: For Dirichlet transitions: the kind of policy to try. best tries all, second-order the paper's.

    Raises:
        InputError: If `epsilon` is outside [0, 1), or another argument is out of its range.

    Examples:
        >>> round(fr.solve(fr.load("machine-ring"), fr.Percentile(0.01)).value, 2)
        -13.84
    """

    name = "percentile"

    epsilon: float
    family: Family = "gaussian"
    _: KW_ONLY
    freedom: float | None = None
    samples: int = 10_000
    seed: int = 0
    floor: float | None = None
    method: Method = "best"

    def __post_init__(self) -> None:
        object.__setattr__(self, "epsilon", check_number("epsilon", self.epsilon, 0, 1))
        check_choice("family", self.family, ("gaussian", "student", "uniform", "moments"))
        check_choice("method", self.method, get_args(Method))
        if self.epsilon == 1:
            raise InputError("epsilon must be below 1")
        if self.freedom is not None and check_number("the degrees of freedom", self.freedom) <= 2:
            raise InputError("the degrees of freedom must be above 2")
        if self.freedom is not None and self.family != "student":
            raise InputError(f"degrees of freedom are for the family student, not {self.family}")
        check_integer("samples", self.samples, 2)
        check_integer("the seed", self.seed, 0)
        if self.floor is not None:
            object.__setattr__(self, "floor", check_number("the floor", self.floor))

    def for_uncertainty(self, mdp: MDP) -> Criterion:
        rewards, moves = uncertain_rewards(mdp), parts(mdp.uncertainty)[1]
        known = mdp.uncertainty if isinstance(mdp.uncertainty, Scenarios) else moves or rewards
        if known is not None and self.method != "best" and not isinstance(known, DirichletTransitions):
            raise InputError(f"a method is for Dirichlet transitions, and this model has {known}")
        if known is not None and self.family != "gaussian" and not isinstance(known, GaussianRewards):
            raise InputError(f"a family describes rewards with a covariance, and this model has {known}")
        if known is not None and self.floor is not None and not isinstance(known, Scenarios):
            raise InputError(f"a floor is for scenarios, and this model has {known}")
        if isinstance(known, GaussianRewards):
            source = "Corollary 2" if self.family == "moments" else "Theorem 1"
            return MeanLessDeviations(
                self.deviations(known), str(self), f"the SOCP of {source}, for the family {self.family}"
            )
        if isinstance(known, Scenarios):
            return ScenarioPercentile(self.epsilon, self.floor, str(self))
        if isinstance(known, DirichletTransitions):
            if self.epsilon == 0:
                raise InputError("epsilon must be positive, since draws cannot show the worst case")
            return SampledPercentile(self.epsilon, self.samples, self.seed, self.method, str(self))
        if known is not None:
            raise InputError("intervals have no distribution, and so no percentile; use robust")
        raise InputError("percentile needs uncertain parameters: a column reward_variance, count or scenario")

    def deviations(self, known: GaussianRewards) -> float:
        """How many standard deviations the ε-percentile lies below the mean."""
        from scipy import special

        epsilon, rank = self.epsilon, known.factor.shape[1]
        if epsilon == 0 and self.family != "uniform":
            raise InputError(f"epsilon must be positive, since the family {self.family} has no worst case")
        if self.family == "moments":
            return math.sqrt((1 - epsilon) / epsilon)
        if epsilon > 0.5:
            raise InputError(f"above an epsilon of 0.5 the problem is not convex; give at most that, not {epsilon}")
        if self.family == "student":
            freedom = self.freedom or 5.0
            return -special.stdtrit(freedom, epsilon) * math.sqrt(1 - 2 / freedom) + 0.0
        if self.family == "uniform":  # in a ball of radius √(rank + 2), a coordinate's square has a beta distribution
            return math.sqrt((rank + 2) * special.betainccinv(0.5, (rank + 1) / 2, 2 * epsilon))
        return -special.ndtri(epsilon) + 0.0

    def __str__(self) -> str:
        return self.words("return", is_cost=False)

    def words(self, total: str, is_cost: bool) -> str:
        verb = "not exceeded" if is_cost else "reached"
        return f"expected {total} {verb} with probability {1 - self.epsilon:.12g}"
