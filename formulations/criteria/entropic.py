"""Exponential utility: a baseline whose best policy needs no wealth."""

import math
from dataclasses import dataclass

import numpy as np

from ...models.evaluation import Evaluation
from ...models.evaluation.following.means import policy_means
from ...models.process import MDP
from ...support import Floats, Ints, check_number
from .criterion import NoProgramError
from .recursive import Recursive


@dataclass(frozen=True)
class Entropic(Recursive):
    """Maximise the certainty equivalent of an exponential utility.

    For the return X and the aversion A, that is −log E[exp(−A X)] / A: the sure amount that is as good as X (Howard and
    Matheson 1972). Let V be the value of a state s at a time t, T the horizon, g the terminal reward and γ the
    discount. The action a brings a random reward r and next state s':

        V_T(s) = g(s),  V_t(s) = max_a −log E[exp(−A γ^t (r + γ V_(t+1)(s'))) | s, a] / (A γ^t)

    Under discounting the aversion fades with time, so the policy depends on time even without a horizon.

    Args:
        aversion: The aversion to risk, per unit of reward. Positive avoids risk, negative seeks it, and 0 gives the
            mean.

    Raises:
        InputError: If the aversion is not a number between −1e100 and 1e100.

    Examples:
        >>> round(fr.solve(fr.load("gamble"), fr.Entropic(0.01)).value, 2)
        -14.0
    """

    name = "entropic"

    aversion: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "aversion", check_number("the aversion", self.aversion, -1e100, 1e100))

    def measure(self, first: Ints, values: Floats, probability: Floats, weight: float) -> Floats:
        aversion, starts = self.aversion * weight, first[:-1]
        if abs(aversion) < 1e-200:
            return np.add.reduceat(probability * values, starts)
        # Measured from the outcome that weighs most, no exponent is positive, so nothing overflows.
        anchor = (np.minimum if aversion > 0 else np.maximum).reduceat(values, starts)
        exponent = -aversion * (values - np.repeat(anchor, np.diff(first)))
        mean = np.add.reduceat(probability * np.exp(exponent), starts)
        less_one = np.add.reduceat(probability * np.expm1(exponent), starts)  # precise for a faint aversion
        return anchor - np.where(mean < 0.5, np.log(mean), np.log1p(np.maximum(less_one, -0.75))) / aversion

    def score(self, evaluation: Evaluation) -> float:
        return self.follow(evaluation.controller, policy_means(evaluation.controller, self.depth(evaluation.mdp)))

    def no_program(self) -> NoProgramError:
        return NoProgramError(
            "entropic has no program to write: the certainty equivalent is not linear, and the LP for the utility "
            "has the coefficients exp(−A r), which soon leave the range that solvers and their files can hold",
            [
                "V_T(s) = g(s)",
                f"V_t(s) = max_a −log E[exp(−A γ^t (r + γ V_(t+1)(s'))) | s, a] / (A γ^t),  A = {self.aversion:.12g}",
            ],
        )

    def __str__(self) -> str:
        return f"certainty equivalent at the aversion {self.aversion:.12g}"

    def depth(self, mdp: MDP) -> int:
        """The horizon; or the steps after which the mean equals the certainty equivalent, but for noise.

        By Hoeffding's lemma the two differ by at most |A| w² / 8 on returns within a range w.
        """
        if mdp.horizon is not None:
            return mdp.horizon
        gap = abs(self.aversion) * (np.ptp(mdp.reward_values) / (1 - mdp.discount)) ** 2 / 8
        excess = gap / (1e-13 * mdp.typical_reward)
        return math.ceil(math.log(excess) / (-2 * math.log(mdp.discount))) if excess > 1 and mdp.discount else 1
