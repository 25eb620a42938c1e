"""The best quantile of the return."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from ...models.evaluation import Side
from ...support import check_choice
from ..measures.blends import Blend
from ..measures.quantile import LowerQuantile, quantile
from .criterion import Then
from .spelling import OneMeasure


@dataclass(frozen=True)
class Quantile(OneMeasure):
    """Maximise the τ-quantile of the return.

    The lower τ-quantile is the least w with P(return ≤ w) ≥ τ, and the upper one is the greatest w with P(return ≥ w) ≥
    1 − τ. So at τ = 0.1, either is a return that the policy reaches at least nine times in ten.

    Let G(w) be the best chance of a return of at least w, which is the optimum of `Threshold(w)`. The best lower
    quantile is the largest w with G(w) > 1 − τ, and the best upper quantile the largest with G(w) ≥ 1 − τ (Gilbert,
    Weng and Xu 2016, Lemmas 1 and 2). So a bisection over those LPs finds it.

    It is also one MILP, which keeps the variables and rows of that LP: x is the chance of each time, state, wealth and
    action, and p[v] the chance of the return v. Number the possible returns from 0 in increasing order. F[j] is the
    chance of falling below the return number j, and z[j] is 1 if the quantile reaches that return. The constant c is τ
    for the upper quantile, and just below τ for the lower.

        maximise    v_0 + Σ_j (v_j − v_(j−1)) z[j]
        subject to  F[j] = F[j−1] + p[v_(j−1)]
                    F[j] ≤ c + (1 − c)(1 − z[j])
                    z[j] ≤ z[j−1],  z binary

    Args:
        tau: The level, in [0, 1], counted from the bad end. 0 is the best sure return, 1 the best possible.
        side: Which quantile to take where the distribution is flat at τ.
        form: How a solver of programs is asked: by a bisection over LPs, or by the one MILP.
        then: mean spends the slack: the policy keeps the best quantile, and has a good mean. none gives the policy
            with the best chance of reaching the quantile, as the papers do, which is faster.

    Raises:
        InputError: If the level is outside [0, 1], or the side or the form is unknown.

    Examples:
        >>> fr.solve(fr.load("workshop"), fr.Quantile(0.1)).value
        90.0
    """

    name = "quantile"
    ordinal = True

    tau: float
    side: Side = "lower"
    _: KW_ONLY
    form: Literal["bisection", "milp"] = "bisection"
    then: Then = "mean"

    def __post_init__(self) -> None:
        check_choice("then", self.then, ("mean", "none"))
        object.__setattr__(self, "tau", self.measure.level)
        check_choice("form", self.form, ("bisection", "milp"))

    @property
    def measure(self) -> LowerQuantile:
        return quantile(self.tau, self.side)

    @property
    def needs_programs(self) -> bool:
        return self.form == "milp"

    def blend(self) -> Blend:
        return Blend.single(self.measure)

    def __str__(self) -> str:
        return f"{self.side} {self.tau:.12g}-quantile of the return"
