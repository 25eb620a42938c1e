"""Quantilal control: the best policy against an unknown penalty that a reference policy rarely meets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ...models.evaluation import Evaluation
from ...models.evaluation.following.visits import Visits
from ...models.policies import Policy
from ...models.process import MDP
from ...support import InputError, check_choice, check_number, check_sequence, option
from ..flows import Game, add_flow
from ..flows.blocks import arc_axes, node_axes
from ..program import Program
from .criterion import Criterion

Reference = Literal["uniform"] | Policy | Mapping[Any, float]

COST_ROOM = 1e-6  # by which, relatively, a solver's policy may exceed max_cost


@dataclass(frozen=True)
class Quantilal(Criterion):
    """Maximise the reward that is left after the worst penalty that the reference expects to be at most 1.

    The reward R may be a poor proxy for what is wanted, so an adversary chooses a penalty P[s] for each state s, which
    counts with the weight η. Let ζ be the share of its time that a trusted reference policy spends in each state, μ the
    start distribution, T the transition probability and γ the discount. Values are averages over time, with the weights
    (1 − γ) γ^t, and V[s] is the best penalised value from s. The best value, the quantilum, is the optimum of
    Proposition A.3 in "Quantilal control for finite MDPs":

        minimise    Σ μ(s) V[s]
        subject to  V[s] − γ Σ T(s' | s,a) V[s'] + η (1 − γ) P[s] ≥ (1 − γ) R(s,a)
                    Σ ζ(s) P[s] ≤ 1,  P ≥ 0

    Its dual gives the policy. There x[s,a] is the share of time spent taking the action a in the state s, and t is the
    greatest ratio of the policy's share of a state to the reference's:

        maximise    Σ R(s,a) x[s,a] − η t
        subject to  Σ_a x[s,a] = (1 − γ) μ(s) + γ Σ T(s | s',a) x[s',a]
                    Σ_a x[s,a] ≤ t ζ(s),  x ≥ 0

    The policy never goes where the reference does not. As η → 0 it has the best mean of those that do not.

    Args:
        eta: The weight of the penalty. Give this or a greatest cost.
        max_cost: In place of eta: maximise the mean reward, with the worst expected penalty at most this.
        reference: uniform, a policy, or a distribution over states; on the command line, a file of either.
        weights: The weight of each time step of a finite horizon. They are scaled to sum to 1, and take the place of
            the discount.
        penalty: What the adversary may penalise. With action, and a horizon of 1, this is the one-shot quantilizer.
        form: The LP to solve, show or export: Proposition A.3 in (V, P), or its dual over occupancies.
        exact: Also give the value as a fraction, proved optimal in exact arithmetic.

    Raises:
        InputError: Unless exactly one of `eta` and `max_cost` is given, or if an argument is out of its range.

    Examples:
        >>> operator = fr.load_policy("proxy-trap-operator")
        >>> round(fr.solve(fr.load("proxy-trap"), fr.Quantilal(0.5, reference=operator)).value, 3)
        1.849
    """

    name = "quantilal"
    about_the_return = False
    value_name = "value per step"

    eta: float | None = None
    _: KW_ONLY
    max_cost: float | None = None
    reference: Reference = "uniform"
    weights: Sequence[float] = ()
    penalty: Literal["state", "action"] = "state"
    form: Literal["primal", "dual"] = "primal"
    exact: bool = False

    def __post_init__(self) -> None:
        if (self.eta is None) == (self.max_cost is None):
            raise InputError(f"quantilal needs either {option('eta')} or {option('max_cost')}")
        given = "eta" if self.max_cost is None else "max_cost"
        object.__setattr__(self, given, check_number(given, getattr(self, given), 0))
        if self.eta == 0:
            raise InputError("eta must be positive; for no penalty at all, use expected")
        weights = tuple(check_number("a weight", weight, 0) for weight in check_sequence("weights", self.weights))
        if weights and not any(weights):
            raise InputError("at least one weight must be positive")
        object.__setattr__(self, "weights", weights)
        check_choice("penalty", self.penalty, ("state", "action"))
        check_choice("form", self.form, ("primal", "dual"))
        if not isinstance(self.reference, Policy | Mapping) and not (
            isinstance(self.reference, str) and self.reference == "uniform"
        ):
            raise InputError(
                f"the reference must be 'uniform', a Policy or a mapping of states, not {self.reference!r}"
            )

    def reduce(self, mdp: MDP) -> tuple[MDP, Criterion]:
        if self.weights and mdp.horizon not in (None, len(self.weights)):
            raise InputError(f"there are {len(self.weights)} weights for a horizon of {mdp.horizon}")
        mdp = mdp.replace(horizon=len(self.weights) or None)
        if mdp.indefinite:
            raise InputError(
                f"quantilal averages over time, so it needs "
                f"a {option('discount')} below 1, a {option('horizon')}, or {option('weights')}"
            )
        if mdp.terminal_reward.any():
            raise InputError("quantilal takes no terminal rewards; make them the reward of one more step")
        return super().reduce(mdp)

    def program(self, game: Game) -> Program:
        return self._primal(game) if self.form == "primal" else self._dual(game)

    @classmethod
    def example(cls, mdp: MDP) -> Criterion:
        return cls(eta=1.0)

    def score(self, evaluation: Evaluation) -> float:
        """Proposition 1: the mean reward, less η exp D_∞(Z_π ‖ ζ). A policy above `max_cost` is worth −∞."""
        visits = self.visits(evaluation.mdp)
        mean, ratio = visits.against(evaluation.controller, visits.of_reference(self.reference))
        if self.eta is not None:
            return mean - self.eta * ratio
        return mean if ratio <= (self.max_cost or 0) * (1 + COST_ROOM) else -math.inf

    def __str__(self) -> str:
        if self.eta is None:
            return f"mean reward at a worst penalty of at most {self.max_cost:.12g}"
        return f"quantilum value at η = {self.eta:.12g}"

    def visits(self, mdp: MDP) -> Visits:
        return Visits(mdp, self.weights, by_action=self.penalty == "action")

    def _primal(self, game: Game) -> Program:
        program, network, mdp = Program(f"the best {self}"), game.network, game.mdp
        nodes = node_axes(mdp, network)
        v = program.add_variables("V", nodes, "the best penalised value from there", lower=-np.inf)
        p = program.add_variables("P", game.cell_axes, "the adversary's penalty")
        cell, eta, scale = game.subscript, "" if self.eta is None else "η ", game.start_weight
        program.add_constraints(
            "bellman",
            arc_axes(mdp, network, nodes),
            "no action does better than V",
            f"V[s] − γ Σ T(s' | s,a) V[s'] + {eta}(1 − γ) P[{cell}] ≥ (1 − γ) R(s,a)"
            if network.timeless
            else f"V[n,s] − Σ T(s' | s,a) V[n+1,s'] + {eta}w(n) P[{cell}] ≥ w(n) R(s,a)",
            {v: network.leaving.T - network.moves, p: (self.eta or 1) * scale * game.charges.T},
            ">=",
            scale * game.reward,
        )
        start = "Σ μ(s) V[s]" if network.timeless else "Σ μ(s) V[0,s]"
        if self.max_cost is None:
            budget = "the reference expects a penalty of at most 1"
            program.add_constraints(
                "budget", (), budget, f"Σ ζ({cell}) P[{cell}] ≤ 1", {p: game.zeta[None, :]}, "<=", 1
            )
            return program.minimize(start, {v: network.start})
        terms = {v: network.start, p: self.max_cost * game.zeta}
        return program.minimize(f"{start} + {self.max_cost:.12g} Σ ζ({cell}) P[{cell}]", terms)

    def _dual(self, game: Game) -> Program:
        program, network, cell = Program(f"the best {self}"), game.network, game.subscript
        starting = replace(network, start=game.start_weight * network.start)
        x = add_flow(program, game.mdp, starting, start="(1 − γ) μ" if network.timeless else "μ")
        program.decode = lambda values: network.markov_policy(values[x.span], game.plan)
        share = "x[s,a]" if network.timeless else "w(t) x[t,s,a]"
        meaning = "no place is visited more than so many times as often as under the reference"
        if self.eta is None:
            mathematics = f"Σ {share} ≤ {self.max_cost:.12g} ζ({cell})"
            limit = (self.max_cost or 0.0) * game.zeta
            program.add_constraints("cap", game.cell_axes, meaning, mathematics, {x: game.charges}, "<=", limit)
            return program.maximize(f"Σ R(s,a) {share}", {x: game.reward})
        ratio = program.add_variables("ratio", (), "the worst expected penalty, exp D_∞")
        terms = {x: game.charges, ratio: sparse.csr_array(-game.zeta[:, None])}
        program.add_constraints("cap", game.cell_axes, meaning, f"Σ {share} ≤ ratio · ζ({cell})", terms, "<=", 0)
        return program.maximize(f"Σ R(s,a) {share} − η ratio", {x: game.reward, ratio: -self.eta})
