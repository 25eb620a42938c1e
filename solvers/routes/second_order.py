"""The percentile over Dirichlet transitions: the best of some candidate policies, on draws of the parameters."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ...formulations.criteria.uncertain.second_order import EXACT_STATES, SampledPercentile, early_returns, second_order
from ...formulations.criteria.uncertain.sets import boxes, confidence_box, reward_losses
from ...models.evaluation import Evaluation
from ...models.evaluation.following.means import mean_backup
from ...models.evaluation.parameters.nature import Choice, Deviations, Nature
from ...models.evaluation.parameters.parameter_risk import percentile_interval
from ...models.evaluation.parameters.stacks import Stack
from ...models.policies import Controller, MeanPlan, Policy, Rules, policy_for
from ...models.process import MDP
from ...models.uncertainty.kinds import by_stage, parts
from ...support import Clock, Floats, InputError, OutOfTimeError, option
from ..answer import Answer, Settings
from ..dp import best_mean
from ..dp.robust import best_against
from ..searches.ascent import ascend
from .route import route

_CAUTIONS = (0.125, 0.25, 0.5, 1.0, 2.0)  # times the normal quantile at ε
_LARGEST_BOX = 5000  # outcomes
_MOST_OPTIMA = 2000
_STEPS = 5000  # of the ascent, when its policy is the one asked for
_STEPS_AS_CANDIDATE = 200
_STEPS_IF_LARGE = 30


@route(SampledPercentile, "gradient")
def by_sampling(criterion: SampledPercentile, mdp: MDP, settings: Settings) -> Answer:
    clock, plan, draws = settings.clock, best_mean(mdp, settings.clock), criterion.draws(mdp)
    details: dict[str, Any] = {}
    candidates = {"nominal": plan.policy} if criterion.method in ("best", "nominal") else {}
    finished = False
    with suppress(OutOfTimeError):
        candidates.update(_candidates(criterion, plan, clock, details))
        finished = clock.remaining > 0
    if not candidates:
        raise OutOfTimeError
    name, by_name = _winner(criterion, mdp, candidates, max(draws // 4, min(draws, 100)), clock)
    controller, samples, optima = Controller(mdp, candidates[name]), [], list[Floats]()
    for stack in Stack.of_draws(mdp, draws, np.random.default_rng(criterion.seed)):  # not those that it was chosen on
        samples.append(stack.means(controller))
        with suppress(OutOfTimeError):
            if sum(map(len, optima)) < max(min(draws // 2, _MOST_OPTIMA), 5 / criterion.epsilon):
                optima.append(_optima(stack, clock))
    sample = np.concatenate(samples)
    value, (low, high) = criterion.of_sample(sample), percentile_interval(sample, criterion.epsilon)
    most = percentile_interval(np.concatenate(optima), criterion.epsilon)[1] if optima else np.inf
    details = {
        "formulation": f"the {name} policy" + f", the best of {len(by_name)} on other draws" * (len(by_name) > 1),
        **details,
    }
    details |= {
        "sampled_mean": float(sample.mean()),
        "confidence_low": low,
        "confidence_high": high,
        "upper_bound": most,
    }
    notes = [
        f"the value is an estimate from {draws:,} draws, and its 95% confidence interval is {high - low:.2g} wide",
        f"with a confidence of 97.5%, no policy is better by more than {most - value:.3g}, "
        "even if it knew the parameters",
    ]
    if criterion.method == "second-order":
        if details["second_order_converged"]:
            notes.append("the policy is a local optimum of F, which epsilon does not affect")
        else:
            limit = "cap of steps" if finished else "time limit"
            notes.append(f"the ascent of F, which epsilon does not affect, stopped at its {limit} before it converged")
        if len(mdp.states) > EXACT_STATES:
            notes.append("at this size F counts only returns to a state within two steps")
    details |= {"candidate": by_name} if by_name else {}
    evaluation = Evaluation(mdp, candidates[name])
    return Answer(evaluation, value, None, 0.0, tuple(notes), finished, details=details, local=True, value=value)


def _candidates(
    criterion: SampledPercentile, plan: MeanPlan, clock: Clock, details: dict[str, Any]
) -> Iterator[tuple[str, Policy]]:
    from scipy.special import ndtri

    mdp, method = plan.mdp, criterion.method
    known: Any = parts(mdp.uncertainty)[1]
    if method in ("best", "risk-adjusted"):
        sets: dict[str, tuple[list[Any], float]] = {}
        for deviations in max(-ndtri(criterion.epsilon), 0.5) * np.array(_CAUTIONS):
            choices: list[Choice] = list(map(Deviations, by_stage(mdp, deviations / np.sqrt(known.total + 1))))
            sets[f"risk-adjusted ({deviations:.3g} deviations)"] = choices, deviations
        if sum(len(stage.target) for stage in mdp.stages) <= _LARGEST_BOX:
            sets["robust"] = boxes(mdp, confidence_box(mdp, known, 1 - criterion.epsilon, 500, criterion.seed)), 0.0
        for name, (choices, deviations) in sets.items():
            try:
                yield name, best_against(mdp, Nature(choices, reward_losses(mdp, deviations)), clock, rounds=8).policy
            except InputError:  # without a horizon, nature may keep such a policy from ending
                if method != "best":
                    raise
    if method in ("best", "second-order") and mdp.horizon is None and mdp.discount < 1:
        yield "second-order", _second_order(plan, clock, _STEPS_AS_CANDIDATE if method == "best" else _STEPS, details)
    elif method == "second-order":
        raise InputError(f"the second-order policy needs an infinite horizon, with a {option('discount')} below 1")


def _second_order(plan: MeanPlan, clock: Clock, steps: int, details: dict[str, Any]) -> Policy:
    mdp, stage, exact = plan.mdp, plan.mdp.stages[0], len(plan.mdp.states) <= EXACT_STATES
    objective = partial(second_order, returns=None if exact else early_returns(mdp, plan.pairs[0]))
    nominal = np.bincount(plan.pairs[0], minlength=len(stage.action)).astype(float)
    shares, converged = ascend(mdp, objective, nominal, clock, steps if exact else _STEPS_IF_LARGE)
    details["second_order_converged"] = converged
    details |= {"second_order_mean": objective(mdp, shares)[0], "nominal_second_order_mean": objective(mdp, nominal)[0]}
    (used,) = np.nonzero(shares)
    return policy_for(
        mdp, [Rules.collect(len(mdp.states), stage.state[used], np.zeros(len(used)), stage.action[used], shares[used])]
    )


def _winner(
    criterion: SampledPercentile, mdp: MDP, candidates: dict[str, Policy], draws: int, clock: Clock
) -> tuple[str, dict[str, float]]:
    """The best by the percentile over the same draws, and that of each distinct candidate."""
    distinct: dict[bytes, str] = {}
    for name, policy in candidates.items():
        content = b"".join(rules.choice.tobytes() + rules.probability.tobytes() for rules in policy.stages)
        distinct.setdefault(content, name)
    if len(distinct) == 1:
        return next(iter(candidates)), {}
    controllers, found = [Controller(mdp, candidates[name]) for name in distinct.values()], []
    for stack in Stack.of_draws(mdp, draws, np.random.default_rng([criterion.seed, 1])):
        found.append([stack.means(controller) for controller in controllers])
        if not clock.remaining:
            break
    samples = np.concatenate(found, axis=1)
    by_name = {name: criterion.of_sample(sample) for name, sample in zip(distinct.values(), samples, strict=True)}
    return max(by_name, key=by_name.__getitem__), by_name


def _optima(stack: Stack, clock: Clock) -> Floats:
    clock.tick("the optimum of each draw", 0.0)
    quick = None if stack.mdp.horizon else stack.fixed_point(lambda values: mean_backup(stack.whole, 0, values)[0])
    return stack.from_start(best_mean(stack.whole, clock).values[0] if quick is None else quick)
