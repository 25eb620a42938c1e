"""The percentile over Dirichlet transitions: the best of some candidate policies, on draws of the parameters.

It is not on the engine, since the percentile is over a continuum of models, and can only be estimated from draws.
"""

import logging
from functools import partial
from typing import Any, NamedTuple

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
from ..notes import Note
from ..searches.ascent import ascend
from .route import route

_LOG = logging.getLogger(__name__)
_CAUTIONS = (0.125, 0.25, 0.5, 1.0, 2.0)  # times the normal quantile at ε
_LEAST_QUANTILE = 0.5  # stands for that quantile where ε is so large that the candidates would not be cautious
_LARGEST_BOX = 5000  # outcomes
_BOX_DRAWS = 500  # that the confidence box is fitted to
_ROBUST_ROUNDS = 8  # for a cautious policy, which is only a candidate, and so need not have converged
_FEWEST_TRIAL_DRAWS = 100  # on which candidates are compared, if there are as many draws
_MOST_OPTIMA = 2000  # draws that are solved for the upper bound
_OPTIMA_IN_TAIL = 5  # that are expected below the percentile, however many draws that takes
_STEPS = 5000  # of the ascent, when its policy is the one asked for
_STEPS_AS_CANDIDATE = 200
_STEPS_IF_LARGE = 30


class _Ascended(NamedTuple):
    """How the ascent of the second-order mean F ended, with F of its policy and of the nominal one."""

    converged: bool
    mean: float
    nominal_mean: float


class _Samples(NamedTuple):
    """A policy's mean return in each drawn model, and a confidence bound on what any policy's percentile can be."""

    means: Floats
    upper_bound: float


@route(SampledPercentile, "gradient")
def by_sampling(criterion: SampledPercentile, mdp: MDP, settings: Settings) -> Answer:
    clock = settings.clock
    candidates = _Candidates(criterion, best_mean(mdp, clock), clock)
    draws = criterion.draws(mdp)
    finished = candidates.gather()
    if not candidates.policies:
        raise OutOfTimeError
    trial_draws = max(draws // 4, min(draws, _FEWEST_TRIAL_DRAWS))
    winner, percentile_by_name = _winner(criterion, mdp, candidates.policies, trial_draws, clock)
    _LOG.info("taking the %s policy, and estimating its value from %d draws", winner, draws)
    policy = candidates.policies[winner]

    samples = _sample(criterion, mdp, policy, draws, clock)
    value = criterion.of_sample(samples.means)
    low, high = percentile_interval(samples.means, criterion.epsilon)

    formulation = f"the {winner} policy"
    if len(percentile_by_name) > 1:
        formulation += f", the best of {len(percentile_by_name)} on other draws"
    details: dict[str, object] = {"formulation": formulation}
    ascended = candidates.ascended
    if ascended is not None:
        details["second_order_converged"] = ascended.converged
        details["second_order_mean"] = ascended.mean
        details["nominal_second_order_mean"] = ascended.nominal_mean
    details["sampled_mean"] = float(samples.means.mean())
    details["confidence_low"] = low
    details["confidence_high"] = high
    details["upper_bound"] = samples.upper_bound
    if percentile_by_name:
        details["candidate"] = percentile_by_name

    notes = [Note.ESTIMATED(draws=draws, width=high - low), Note.LIKELY_BOUND(gap=samples.upper_bound - value)]
    if criterion.method == "second-order" and ascended is not None:
        if ascended.converged:
            notes.append(Note.ASCENT_CONVERGED())
        else:
            notes.append(Note.ASCENT_STOPPED(limit="cap of steps" if finished else "time limit"))
        if len(mdp.states) > EXACT_STATES:
            notes.append(Note.EARLY_RETURNS_ONLY())
    evaluation = Evaluation(mdp, policy)
    return Answer(evaluation, value, None, 0.0, tuple(notes), finished, details=details, local=True, value=value)


class _Candidates:
    """The `policies` that the criterion's method asks for, by name. `ascended` is set once the ascent has run."""

    def __init__(self, criterion: SampledPercentile, plan: MeanPlan, clock: Clock) -> None:
        self._criterion, self._plan, self._clock = criterion, plan, clock
        self._mdp = plan.mdp
        self.policies: dict[str, Policy] = {}
        self.ascended: _Ascended | None = None

    def gather(self) -> bool:
        """Find as many as time allows, and say whether that was all of them."""
        method = self._criterion.method
        is_discounted_for_ever = self._mdp.horizon is None and self._mdp.discount < 1
        if method == "second-order" and not is_discounted_for_ever:
            raise InputError(f"the second-order policy needs an infinite horizon, with a {option('discount')} below 1")
        if method in ("best", "nominal"):
            self.policies["nominal"] = self._plan.policy
        try:
            if method in ("best", "risk-adjusted"):
                self._add_cautious()
            if method in ("best", "second-order") and is_discounted_for_ever:
                self._add_second_order(_STEPS_AS_CANDIDATE if method == "best" else _STEPS)
        except OutOfTimeError:
            _LOG.info("time ran out, so the choice is among the %d candidates so far", len(self.policies))
            return False
        return self._clock.remaining > 0

    def _add_cautious(self) -> None:
        for name, nature in self._natures().items():
            try:
                self.policies[name] = best_against(self._mdp, nature, self._clock, rounds=_ROBUST_ROUNDS).policy
            except InputError:  # without a horizon, nature may keep such a policy from ending
                if self._criterion.method != "best":
                    raise
                _LOG.info("leaving out the %s policy, since its worst case cannot be worked out", name)

    def _natures(self) -> dict[str, Nature]:
        """The adversaries that the cautious policies are best against, by the name of the policy."""
        from scipy.special import ndtri

        mdp, criterion = self._mdp, self._criterion
        counts: Any
        _, counts = parts(mdp.uncertainty)
        natures = {}
        quantile = max(-ndtri(criterion.epsilon), _LEAST_QUANTILE)
        for deviations in quantile * np.array(_CAUTIONS):
            # Under a Dirichlet, a mean over the outcomes has their variance, divided by the total count plus 1.
            radii = by_stage(mdp, deviations / np.sqrt(counts.total + 1))
            choices: list[Choice] = [Deviations(radius) for radius in radii]
            natures[f"risk-adjusted ({deviations:.3g} deviations)"] = Nature(choices, reward_losses(mdp, deviations))
        if sum(len(stage.target) for stage in mdp.stages) <= _LARGEST_BOX:
            box = confidence_box(mdp, counts, 1 - criterion.epsilon, _BOX_DRAWS, criterion.seed)
            natures["robust"] = Nature(boxes(mdp, box), reward_losses(mdp, 0.0))
        else:
            _LOG.info("leaving out the robust policy, since the model is too large for a confidence box")
        return natures

    def _add_second_order(self, steps: int) -> None:
        mdp = self._mdp
        stage = mdp.stages[0]
        nominal_pairs = self._plan.pairs[0]
        returns = None
        if len(mdp.states) > EXACT_STATES:
            _LOG.info("the model is large, so the ascent is short and counts only early returns to a state")
            returns = early_returns(mdp, nominal_pairs)
            steps = _STEPS_IF_LARGE
        objective = partial(second_order, returns=returns)
        nominal_shares = np.bincount(nominal_pairs, minlength=len(stage.action)).astype(float)
        shares, converged = ascend(mdp, objective, nominal_shares, self._clock, steps)
        mean, _ = objective(mdp, shares)
        nominal_mean, _ = objective(mdp, nominal_shares)
        self.ascended = _Ascended(converged, mean, nominal_mean)
        (used,) = np.nonzero(shares)
        rules = Rules.collect(len(mdp.states), stage.state[used], np.zeros(len(used)), stage.action[used], shares[used])
        self.policies["second-order"] = policy_for(mdp, [rules])


def _winner(
    criterion: SampledPercentile, mdp: MDP, candidates: dict[str, Policy], draws: int, clock: Clock
) -> tuple[str, dict[str, float]]:
    """The name of the best by the percentile over the same draws, and that percentile of each distinct candidate."""
    name_by_content: dict[bytes, str] = {}
    for name, policy in candidates.items():
        content = b"".join(rules.choice.tobytes() + rules.probability.tobytes() for rules in policy.stages)
        name_by_content.setdefault(content, name)
    names = list(name_by_content.values())
    if len(names) == 1:
        return names[0], {}
    controllers = [Controller(mdp, candidates[name]) for name in names]
    batches = []
    for stack in Stack.of_draws(mdp, draws, np.random.default_rng([criterion.seed, 1])):
        batches.append([stack.means(controller) for controller in controllers])
        if not clock.remaining:
            break
    samples = np.concatenate(batches, axis=1)
    percentile_by_name = {name: criterion.of_sample(sample) for name, sample in zip(names, samples, strict=True)}
    return max(names, key=percentile_by_name.__getitem__), percentile_by_name


def _sample(criterion: SampledPercentile, mdp: MDP, policy: Policy, draws: int, clock: Clock) -> _Samples:
    """The draws are not those that the policy was chosen on, which would flatter it."""
    controller = Controller(mdp, policy)
    optima_wanted = max(min(draws // 2, _MOST_OPTIMA), _OPTIMA_IN_TAIL / criterion.epsilon)
    means = []
    optima: list[Floats] = []
    for stack in Stack.of_draws(mdp, draws, np.random.default_rng(criterion.seed)):
        means.append(stack.means(controller))
        if sum(map(len, optima)) < optima_wanted:
            try:
                optima.append(_optima(stack, clock))
            except OutOfTimeError:
                _LOG.info("time ran out, so the upper bound rests on fewer draws")
                optima_wanted = 0
    upper_bound = np.inf
    if optima:
        # In each draw a policy gets at most that draw's optimum, so no percentile exceeds that of the optima.
        _, upper_bound = percentile_interval(np.concatenate(optima), criterion.epsilon)
    return _Samples(np.concatenate(means), upper_bound)


def _optima(stack: Stack, clock: Clock) -> Floats:
    """The best mean return in each of the drawn models."""
    clock.tick("the optimum of each draw", 0.0)

    def backup(later: Floats) -> Floats:
        now, _ = mean_backup(stack.whole, 0, later)
        return now

    values = None if stack.mdp.horizon else stack.fixed_point(backup)
    if values is None:
        values = best_mean(stack.whole, clock).values[0]
    return stack.from_start(values)
