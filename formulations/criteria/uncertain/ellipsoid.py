"""Uncertain rewards with a covariance: the mean, less a number of standard deviations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ....models.evaluation import Evaluation, gaussian_moments
from ....models.policies import MeanPlan
from ....models.process import MDP, NO_ACTION
from ....models.uncertainty.kinds import uncertain_rewards
from ....support import offsets
from ...flows import Network, add_flow
from ...program import Axis, Program
from ...program.program import Cone
from ..criterion import Criterion


@dataclass(frozen=True)
class MeanLessDeviations(Criterion):
    """Theorem 1 of Delage and Mannor, for rewards with the covariance F Fᵀ and κ deviations:

    maximise    Σ r(s,a) x[s,a] − κ σ
    subject to  y = Fᵀ x,  ‖y‖ ≤ σ,  and the flow rows of `Expected`
    """

    name = "the SOCP"
    takes_indefinite = True
    uncertain = conic = True

    deviations: float
    title: str
    formulation: str

    def program(self, plan: MeanPlan, network: Network) -> Program:
        program, loading = Program(f"the best {self}"), arc_loading(plan.mdp, network)
        x = add_flow(program, plan.mdp, network)
        program.decode = lambda values: network.markov_policy(values[x.span], plan)
        sources = (Axis.of("source", np.arange(loading.shape[1])),)
        y = program.add_variables("y", sources, "the exposure to each independent source of uncertainty", lower=-np.inf)
        sigma = program.add_variables("sigma", (), "the standard deviation of the expected return")
        weight, place = ("", "s,a") if network.timeless else ("γ^t ", "t,s,a")
        program.add_constraints(
            "exposure",
            sources,
            "the rewards have the covariance F Fᵀ",
            f"y[k] = Σ {weight}F(s,a; k) x[{place}]",
            {y: y.identity, x: -loading.T},
            "==",
            0,
        )
        program.cones = (Cone(sigma, y),)
        mathematics = f"Σ {weight}r(s,a) x[{place}] − {self.deviations:.12g} sigma"
        return program.maximize(mathematics, {x: network.reward, sigma: -self.deviations})

    def score(self, evaluation: Evaluation) -> float:
        return self.value(*gaussian_moments(evaluation.mdp, evaluation.policy))

    def __str__(self) -> str:
        return self.title

    def value(self, mean: float, deviation: float) -> float:
        return mean - self.deviations * deviation


def arc_loading(mdp: MDP, network: Network) -> sparse.csr_array:
    """How each arc's discounted reward moves with each source of uncertainty."""
    known: Any = uncertain_rewards(mdp)
    time = network.time[network.node]
    weight = mdp.discount**time * (network.action != NO_ACTION)
    pair = (
        offsets(np.array([len(stage.action) for stage in mdp.stages]))[np.minimum(time, len(mdp.stages) - 1)]
        + network.pair
    )
    return sparse.csr_array(sparse.diags_array(weight) @ known.selection[pair] @ known.factor)
