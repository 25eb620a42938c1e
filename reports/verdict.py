"""A result in a sentence, and beside the policy with the best mean."""

from contextlib import suppress
from functools import cached_property
from typing import Any

from ..formulations.quantile import Quantile
from ..models.bellman import best_mean
from ..models.distribution import Distribution
from ..models.errors import InputError
from ..models.evaluation import Evaluation
from ..models.limits import Clock, OutOfTimeError, memory_capped
from ..models.mdp import MDP
from ..models.scale import labelled
from ..models.simulation import ranked_returns
from ..solvers.problem import check_problem
from ..solvers.result import Result
from .plot.returns import distribution_of, mean_policy_name, over_parameters
from .text import Table, brief, number, return_name

_PATIENCE = 10.0  # seconds
_SIDE_BYTES = 3e8
_EPISODES = 10_000


def answer_sentence(result: Result) -> str:
    criterion, notes = result.criterion, "; ".join(result.notes)
    if result.policy is None:
        return f"{'The request is infeasible' if result.status == 'infeasible' else 'No policy was found'}: {notes}."
    shown = number if criterion.ordinal or result.status == "bounded" else brief  # a guarantee is not rounded
    value = shown(result.value)
    if result.values is not None and result.objectives is not None:
        value = " and ".join(
            f"{shown(own)} for {name}" for name, own in zip(result.objectives, result.values, strict=True)
        )
    if result.status in ("optimal", "unbounded"):
        sentence = (
            f"Optimising the {criterion} gives {value}." if result.values else f"The optimal {criterion} is {value}."
        )
    elif result.status == "local":
        sentence = f"For the {criterion}, a locally optimal policy achieves about {value}."
    else:
        limit = "nothing is proved of the optimum" if result.bound is None else f"none exceeds {shown(result.bound)}"
        sentence = f"For the {criterion}, this policy achieves {value}, and {limit}."
    if isinstance(criterion, Quantile) and criterion.tau < 1:
        chance = f"with a chance of at least {100 * (1 - criterion.tau):.10g}%" if criterion.tau else "for certain"
        sentence += f" The policy ends with {value} or better {chance}."
    return sentence


def evaluated_model(result: Result) -> MDP:
    """The model with the one reward that the result's value is about."""
    return result.mdp if result._evaluation is None else result._evaluation.mdp


class Baseline:
    """The policy with the best mean, beside a result that has a policy."""

    def __init__(self, result: Result) -> None:
        assert result._evaluation is not None
        self._result, self.mdp = result, evaluated_model(result)
        self._criterion = check_problem(result.mdp, result.criterion, None)[1]
        self._evaluations = result._evaluation, Evaluation(self.mdp, best_mean(self.mdp, Clock()).policy)
        several = len(result.mdp.reward_names) > 1 and result.mdp.scale is None
        self.name = mean_policy_name(self.mdp) + (f" of {self.mdp.reward_names[0]} alone" if several else "")
        self.policies = {"this policy": result._evaluation.policy, self.name: self._evaluations[1].policy}

    def sentence(self) -> str:
        ours, theirs = self._scores
        if self._result.values is not None:
            return f"Here it is beside {self.name}."
        opening = self.name.capitalize()
        if brief(ours) == brief(theirs):
            return f"{opening} does as well by this criterion."
        said = f"{opening} achieves {brief(theirs)} by this criterion, against {brief(ours)} for this policy."
        if self.mdp.scale is not None:
            return said
        if theirs > ours:
            return f"{said} So the search stopped short of it; a smaller tolerance or more time may close the gap."
        return f"{said} Its expected return is {' against '.join(brief(own.mean) for own in self._evaluations[::-1])}."

    @cached_property
    def distributions(self) -> dict[str, Distribution]:
        """By the policy's name, which says if it had to be simulated."""
        found = {}
        for name, policy in self.policies.items():
            try:
                with memory_capped(_SIDE_BYTES):
                    found[name] = distribution_of(self.mdp, policy, Clock.allowing(_PATIENCE))
            except (InputError, OutOfTimeError):
                found[f"{name}, from {_EPISODES:,} episodes"] = Distribution.of_sample(
                    ranked_returns(self.mdp, policy, _EPISODES, 0)
                )
        return found

    def table(self) -> Table:
        result, mdp, rows = self._result, self.mdp, dict[str, Any]()
        if result.objectives is None or self._criterion.ordinal:
            rows[str(result.criterion)] = self._scores
        else:
            for name in result.objectives:
                model = result.mdp.replace(reward=name)
                rows[f"expected {name}"] = [Evaluation(model, policy).mean for policy in self.policies.values()]
        if mdp.scale is None and result.objectives is None:
            rows["expected return"] = [own.mean for own in self._evaluations]
        with suppress(InputError):
            rows |= self._risks()
        shown = [
            [name, *(float(f"{own:.6g}") if isinstance(own, float) else own for own in row)]
            for name, row in rows.items()
        ]
        return Table(["", *self.policies], shown)

    @cached_property
    def _scores(self) -> list[Any]:
        score = self._criterion.score(self._evaluations[1])
        return [self._result.value, self.mdp.label(score) if self._criterion.ordinal else float(score)]

    def _risks(self) -> dict[str, Any]:
        mdp, drawn = self.mdp, list(self.distributions.values())
        what = f"expected {return_name(mdp)}, over the parameters" if over_parameters(mdp) else return_name(mdp)
        what += f" (up to {max(own.error for own in drawn):.2g} too low)" if any(own.error for own in drawn) else ""
        what += ", simulated" * (self.distributions.keys() != self.policies.keys())
        levels = sorted({0.05, 0.5, 0.95, *getattr(self._criterion, "taus", ())})
        rows = {
            f"{tau:g}-quantile of the {what}": [labelled(own, mdp.scale).quantile(tau) for own in drawn]
            for tau in levels
        }
        return rows | ({"mean of its worst 5%": [own.cvar(0.05) for own in drawn]} if mdp.scale is None else {})
