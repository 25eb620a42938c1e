"""Dirichlet transitions: the percentile over draws, and the second-order mean F of Delage and Mannor, Section 4.3."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ....models.evaluation import Distribution, Evaluation
from ....models.evaluation.chains.backups import discounted_sum
from ....models.evaluation.parameters.parameter_risk import sampled_values
from ....models.process import MDP
from ....models.uncertainty.kinds import parts
from ....support import Floats
from ..criterion import Criterion, NoProgramError

Method = Literal["best", "second-order", "nominal", "risk-adjusted"]

EXACT_STATES = 300
"""Beyond this, F counts only the returns to a state within two steps, under the nominal policy."""

_AFFORDABLE_DRAWS = 6e7  # times the outcomes


def second_order(mdp: MDP, shares: Floats, returns: Floats | None = None) -> tuple[float, Floats]:
    """F and its gradient, for the stationary policy that takes each pair with its share.

    With X = (I − γ P_π)⁻¹, v = X r_π, d = μᵀ X, and the covariance over a pair's outcomes (s', r),

        F(π) = μ·v + γ Σ d(s) π(s,a)² Cov[X(s',s), r + γ v(s')] / (count(s,a) + 1).

    That is Definition 1 if rewards depend on the state alone. The gradient runs the same steps backwards. `returns`
    stands for each outcome's X(s',s), which else takes a sparse solve for each state.
    """
    known: Any = parts(mdp.uncertainty)[1]
    stage, discount, size = mdp.stages[0], mdp.discount, len(mdp.states)
    state, pair, target, p = stage.state, stage.pair, stage.target, stage.probability
    choices = sparse.csr_array((shares, np.arange(len(shares)), stage.first_pair))
    moves = sparse.csr_array(choices @ stage.matrix)
    if exact := returns is None:
        factors = sparse.linalg.splu(sparse.csc_array(sparse.eye_array(size) - discount * moves))
        forward, backward = factors.solve, partial(factors.solve, trans="T")
        returns = forward(np.eye(size))[target, state[pair]]
    else:
        forward, backward = (partial(discounted_sum, matrix, discount=discount) for matrix in (moves, moves.T.tocsr()))
    values, visits = forward(choices @ stage.mean_reward), backward(mdp.initial)

    def centred(by_outcome: Any) -> Floats:
        return by_outcome - np.bincount(pair, p * by_outcome)[pair]

    returning, worth = centred(returns), centred(stage.reward + discount * values[target])
    bias = discount * np.bincount(pair, p * returning * worth) / (known.total + 1)
    objective = (mdp.initial * values).sum() + (visits[state] * shares**2 * bias).sum()

    weight = (discount * visits[state] * shares**2 / (known.total + 1))[pair] * p
    by_reward = backward(mdp.initial + discount * np.bincount(target, weight * returning, size))
    biases = forward(np.bincount(state, shares**2 * bias, size))
    by_moves = by_reward[state[pair]] * values[target] + visits[state[pair]] * biases[target]
    if exact:
        by_returns = sparse.csr_array((weight * worth, (target, state[pair])), (size, size)).toarray()
        by_moves += forward(backward(by_returns).T)[target, state[pair]]
    gradient = 2 * visits[state] * shares * bias + by_reward[state] * stage.mean_reward
    return float(objective), gradient + discount * np.bincount(pair, p * by_moves)


def early_returns(mdp: MDP, pairs: Any) -> Floats:
    """For each outcome, the first three terms of the series for X(s',s), under the policy that takes these pairs."""
    stage = mdp.stages[0]
    step = mdp.discount * stage.matrix[pairs]
    return (stage.target == stage.source) + sparse.csr_array(step + step @ step)[stage.target, stage.source]


@dataclass(frozen=True)
class SampledPercentile(Criterion):
    """The policy is the best of some candidates, and its percentile is estimated by Monte Carlo."""

    name = "percentile"
    takes_indefinite = True
    uncertain = True

    epsilon: float
    samples: int
    seed: int
    method: Method
    title: str

    def draws(self, mdp: MDP) -> int:
        """As many of the samples as are affordable, but enough for ten to lie below the percentile."""
        affordable = _AFFORDABLE_DRAWS / max(
            sum(len(stage.target) for stage in mdp.stages), len(mdp.stages[0].target) * (mdp.horizon or 0) / 20
        )
        return min(self.samples, math.ceil(max(affordable, 10 / self.epsilon, 100)))

    def no_program(self) -> NoProgramError:
        return NoProgramError(
            "percentile has no program for Dirichlet transitions: its approximation F is not concave in the policy",
            [
                "maximise F(π) = μ·v + γ Σ d(s) π(s,a)² Cov[X(s',s), r + γ v(s')] / (count(s,a) + 1)",
                "where X = (I − γ P_π)⁻¹,  v = X r_π,  d = μᵀ X",
            ],
        )

    def score(self, evaluation: Evaluation) -> float:
        return self.of_sample(sampled_values(evaluation.mdp, evaluation.policy, self.draws(evaluation.mdp), self.seed))

    def of_sample(self, sample: Floats) -> float:
        return Distribution.of_sample(sample).quantile(self.epsilon, "upper")

    def __str__(self) -> str:
        return self.title
