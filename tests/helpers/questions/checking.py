"""What every reply to a question must agree with: the exact optimum, and what its own policy really achieves."""

import warnings
from collections import defaultdict
from functools import cached_property

from flint import fmpq as Q

import fractile as fr

from .drawing import draw_question
from .measures import Limit, Measure, Outcome, value
from .optimum import optimum
from .policies import LAYERS, from_start, has_one_recurrent_class, stationary_means
from .spellings import Spelling, name

_CLOSE = 1e-6  # of a figure's size
_GIVEN_UP = Q(1, 10**7)  # of an objective's size, to those after it
_COARSE = Q(1, 20)  # of a reward: with this much to spare, rounding must not hide a policy that keeps the limits
_MOST_ATOMS = 200


def faults(seed, folder):
    """Everything that is wrong with the replies to the question of this seed."""
    question = draw_question(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        truth, found = Truth(question), []
        for way, ask in Spelling(question, folder).ways().items():
            try:
                truth.check(ask())
            except (AssertionError, fr.InputError) as fault:
                found.append(f"{way}: {fault}")
    return found


class Truth:
    def __init__(self, question):
        self.question, self.model, self.policies = question, question.model, question.policies
        self.best = optimum(self.policies, question.objectives[0], question.limits)

    def check(self, reply):
        said = f"{reply.status} {reply.values} {reply.bounds} {reply.notes}, and the optimum is {_number(self.best)}"
        if reply.status == "infeasible":
            assert self.best is None, said
        elif reply.status == "limit":
            assert self._may_find_nothing, said
        else:
            assert reply.status in (("optimal", "bounded") if self._may_leave_a_gap else ("optimal",)), said
            assert self.best is not None or not self.policies.complete, said
            self._check_figures(reply, said)
        if reply.policy is not None:
            self._check_policy(reply, said)

    def _check_figures(self, reply, said):
        if self.best is None:
            return
        best, close = float(self.best), self._close(self.question.objectives[0], self.best)
        if reply.bounds.get(0) is not None:
            assert reply.bounds[0] >= best - close, f"the bound is wrong: {said}"
        if self.policies.complete and not self._has_a_far_cutoff:
            assert reply.values[0] <= best + close, f"the value is too good: {said}"
        if reply.status != "optimal":
            return
        assert reply.values[0] >= best - float(self.question.slack) - close, f"that is not optimal: {said}"
        if len(reply.values) > 1 and self.policies.complete:
            least, most = self._later
            close = self._close(self.question.objectives[1], most)
            assert least is None or reply.values[1] >= float(least) - close, f"{_number(least)} comes next: {said}"
            is_past_the_oracle = self.model.kind == "goal" and abs(most) >= (LAYERS - 1) * self.model.unit
            assert is_past_the_oracle or reply.values[1] <= float(most) + close, f"at most {_number(most)}: {said}"

    @cached_property
    def _has_a_far_cutoff(self):
        """Whether a cut-off may lie beyond the totals that the oracle tells apart. Its optimum may then be too low."""
        if self.model.kind != "goal" or not self.model.cyclic:
            return False
        levels = [measure.level for measure in self.question.objectives[0] if not measure.is_linear]
        cutoffs = [value({Measure("quantile", level): Q(1)}, self.policies.outcomes[0]) for level in levels]
        return any(abs(cutoff) >= (LAYERS - 1) * self.model.unit for cutoff in cutoffs)

    @cached_property
    def _later(self):
        """The second optimum with the first held exactly, if any policy attains that; and with it held to a hair."""
        question, (first, second) = self.question, self.question.objectives
        if question.shape == "ordered quantiles":
            reaching = {Measure("chance", self.best): Q(1)}
            exactly = optimum(self.policies, second, [Limit(reaching, optimum(self.policies, reaching))])
            return exactly, exactly
        floor, hair = self.best - question.slack, _GIVEN_UP * max(abs(self.best), self.model.unit)
        return [optimum(self.policies, second, [*question.limits, Limit(first, floor - less)]) for less in (0, hair)]

    def _check_policy(self, reply, said):
        outcome = self._followed(reply.policy)
        for blend, claimed in zip(self.question.objectives, reply.values, strict=True):
            achieved = self._generously(blend, outcome)
            assert achieved >= claimed - self._close(blend, claimed), f"the policy achieves {achieved}: {said}"
        for limit in self.question.limits:
            achieved = self._generously(limit.blend, outcome)
            assert achieved >= float(limit.floor) - self._close(limit.blend, limit.floor), f"{achieved} breaks: {said}"

    def _generously(self, blend, outcome):
        """A policy's shares are floats, so its returns and chances get the benefit of their last digits."""
        nudged = {}
        for measure, weight in blend.items():
            if measure.kind == "chance":
                measure = measure._replace(level=measure.level - self.model.unit / 10**9)
            elif measure.is_quantile:
                nudge = Q(-1, 10**14) if measure.kind == "quantile" and measure.level else Q(1, 10**11)
                measure = measure._replace(level=measure.level + nudge)
            nudged[measure] = weight
        return float(value(nudged, outcome))

    def _close(self, blend, figure):
        unit = sum(
            abs(weight) * (1 if m.kind in ("chance", "other") else self.model.unit) for m, weight in blend.items()
        )
        return _CLOSE * max(abs(float(figure)), float(unit))

    @cached_property
    def _splits_its_time(self):
        """Under limits on averages, of which a slack is one, the optimum may need a policy that is not stationary."""
        is_limited = self.question.limits or self.question.slack
        return self.model.kind == "average" and is_limited and not has_one_recurrent_class(self.model)

    @property
    def _may_leave_a_gap(self):
        return self.question.rounded or self._splits_its_time or self.model.kind == "long"

    @cached_property
    def _may_find_nothing(self):
        if self._splits_its_time and self.question.limits:
            return self.best is not None
        if not self.question.rounded or self.question.met_safely:
            return False
        return optimum(self.policies, {Measure("one"): Q(1)}, map(self._tightened, self.question.limits)) is None

    def _tightened(self, limit):
        """The limit that a policy keeps if it keeps this one with every return a little lower."""
        spare, blend, floor = _COARSE * self.model.unit, {}, limit.floor
        for measure, weight in limit.blend.items():
            if measure.kind == "chance":
                measure = measure._replace(level=measure.level + spare)
            floor += abs(weight) * (_COARSE / 50 if measure.kind in ("chance", "other") else spare)
            blend[measure] = weight
        return Limit(blend, floor)

    def _followed(self, policy):
        """What a policy achieves, by following it. Where it cannot be followed to the end, all then goes well."""
        model = self.model
        if model.kind in ("average", "discounted", "goal") and not self.question.risky and policy.horizon is None:
            shares = {state: self._shares(policy, state) for state in self._visited(policy)}
            return from_start(model, stationary_means(model, shares))
        mass = {(state, 0.0, 0.0): float(chance) for state, chance in model.start.items()}
        atoms, other, time, discount = defaultdict(float), 0.0, 0, float(model.discount)
        agent, other_discount = policy.start(), float(model.discounts[1])
        while mass and not self._far_enough(time, mass):
            following = defaultdict(float)
            for (state, kept, total), chance in mass.items():
                if state not in model.table:
                    atoms[total + discount ** (model.horizon or 0) * float(model.terminal.get(state, 0))] += chance
                    continue
                for action, share in self._choices(policy, state, time, kept).items():
                    for step in model.table[state][int(action[1:])]:
                        agent.time, agent.wealth = time, kept
                        agent.observe(float(step.reward))
                        moved = chance * share * float(step.chance)
                        reached = round(total + discount**time * float(step.reward), 12)
                        following[step.target, round(agent.wealth, 15), reached] += moved
                        other += moved * other_discount**time * float(step.other)
            mass, time = following, time + 1
        best_total = best_other = 0.0
        if model.kind == "discounted":
            best_total = float(max(step.reward for step in model.steps) / (1 - model.discount))
            best_other = float(max(step.other for step in model.steps) / (1 - model.discount))
        for (state, _, total), chance in mass.items():
            atoms[total + discount**time * (best_total + float(model.terminal.get(state, 0)))] += chance
            other += chance * discount**time * best_other
        exact = tuple((_exactly(total), _exactly(chance)) for total, chance in sorted(atoms.items()))
        return Outcome(exact, _exactly(sum(total * chance for total, chance in atoms.items())), _exactly(other))

    def _far_enough(self, time, mass):
        if self.model.horizon is not None:
            return time == self.model.horizon
        if self.model.kind == "goal":
            return sum(mass.values()) < 1e-12 or time > 300
        return len(mass) > _MOST_ATOMS or float(self.model.discount) ** time < 1e-9

    def _visited(self, policy):
        found, waiting = set(self.model.start), list(self.model.start)
        while waiting:
            state = waiting.pop()
            actions = self._shares(policy, state)
            targets = {step.target for action in actions for step in self.model.table[state][action]}
            waiting += (targets & set(self.model.table)) - found
            found |= targets & set(self.model.table)
        return found

    def _choices(self, policy, state, time, wealth):
        state, held = self.question.second.as_written(state)
        return policy.choices(name(state), time, wealth, held=held if policy.events else ())

    def _shares(self, policy, state):
        shares = {int(action[1:]): _exactly(share) for action, share in self._choices(policy, state, 0, 0.0).items()}
        return {action: share / sum(shares.values()) for action, share in shares.items()}


def _exactly(number):
    return Q(*float(number).as_integer_ratio())


def _number(exact):
    return None if exact is None else float(exact)
