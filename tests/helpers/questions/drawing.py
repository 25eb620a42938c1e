"""A whole question from a seed: a model, objectives, limits, and the way in which the model is written down."""

import random
from dataclasses import dataclass, replace

from flint import fmpq as Q

from .measures import MEAN, OTHER, Limit, Measure, value
from .models import Model, draw_bets, draw_model
from .optimum import optimum
from .policies import LAYERS, policies_of
from .seconds import Second, may_never_end, with_a_second

KINDS = ("finite", "goal", "discounted", "finite", "goal", "average", "long")
_SHAPES = ("one measure", "limited means", "ordered means", "ordered quantiles", "free", "free", "free", "free", "free")
_LEVELS = [Q(1, 10), Q(1, 4), Q(3, 10), Q(1, 2), Q(3, 5), Q(4, 5)]


@dataclass(frozen=True)
class Question:
    """
    Attributes:
        shape: Which named criterion can spell it, if any.
        met_safely: Whether the safe action alone keeps the limits.
        written: "rewards"; "costs", in a column of that name; or "negated", where less of the reward is better.
        other: 1 or −1, by which the second reward is multiplied in the table; 0 if the table has none.
        waits: Whether each action may first lead round a cycle that pays nothing.
        is_cold: Whether HiGHS must do the whole search, without a start from dp.
    """

    model: Model
    second: Second
    policies: object
    shape: str
    objectives: list
    limits: list
    slack: Q
    met_safely: bool
    written: str
    other: int
    waits: bool
    is_cold: bool

    @property
    def blends(self):
        return [*self.objectives, *(limit.blend for limit in self.limits)]

    @property
    def risky(self):
        return any(not measure.is_mean for blend in self.blends for measure in blend)

    @property
    def rounded(self):
        """Whether the totals cannot be counted exactly."""
        model = self.model
        endless = model.kind == "discounted" or (model.kind == "goal" and model.cyclic and model.numbers == "real")
        return self.risky and endless


def draw_question(seed):
    rng, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    if kind == "long" and seed % 3 == 0:
        return _a_sure_thing(rng)
    shape = rng.choice(_SHAPES)
    if kind == "average":
        shape = rng.choice(["limited means", "limited means", "ordered means"])
    elif kind == "long":
        shape = "free"
    policies = None
    while not policies:
        model, second = with_a_second(rng, draw_model(rng, kind, risky=not shape.endswith("means")))
        policies = policies_of(model, risky=not shape.endswith("means"))
    return _Drawing(rng, model, policies).question(shape, second)


def _a_sure_thing(rng):
    """The best mean of many bets, under a limit on a thin tail that never betting just meets."""
    model = draw_bets(rng)
    policies = policies_of(model, risky=True)
    tail = {Measure("cvar", rng.choice([Q(1, 100), Q(1, 20), Q(1, 10)])): Q(1)}
    asked = [{MEAN: Q(1)}], [Limit(tail, Q(0))], Q(0)
    how = {"met_safely": True, "written": "rewards", "other": 0, "waits": False, "is_cold": False}
    return Question(model, Second("column", model), policies, "free", *asked, **how)


class _Drawing:
    def __init__(self, rng, model, policies):
        self.rng, self.model, self.policies = rng, model, policies
        self.searched = [self.searched_measure() for _ in range(1 if model.kind == "long" else 2)]
        self.met_safely = model.safe and rng.random() < 0.7

    def question(self, shape, second):
        rng = self.rng
        objectives, limited = self.asked(shape)
        if self.model.kind == "goal" and all(set(blend) == {OTHER} for blend in (*objectives, *limited)):
            objectives = [{OTHER: Q(1), MEAN: Q(1, 2)}]  # or a policy need not end, and the oracle's all do
        if self.model.kind == "goal" and set(objectives[0]) == {OTHER} and may_never_end(self.model):
            objectives.reverse()  # for the same reason
        limits = [self.limit(blend) for blend in limited]
        slack = rng.choice([Q(0), Q(0), Q(1, 4)]) if objectives[1:] and shape != "ordered quantiles" else Q(0)
        uses_other = any(OTHER in blend for blend in (*objectives, *limited))
        other = rng.choice([1, -1] if uses_other else [0, 0, 1])
        written = rng.choice(["rewards", "rewards", "costs", "negated"])
        if shape != "free" and written == "negated":
            written = "rewards"
        if shape == "ordered means":
            other = 1
        measures = [measure for blend in (*objectives, *limited) for measure in blend]
        if written == "negated" and not all(measure.has_a_mirror_image for measure in measures):
            written = "rewards"
        if second.kind != "column":
            other = 1
        waits = second.kind == "column" and self.model.kind == "goal" and self.model.cyclic and rng.random() < 0.3
        asked = objectives, limits, slack, self.met_safely
        question = Question(self.model, second, self.policies, shape, *asked, written, other, waits, is_cold=False)
        cutoffs = {measure for measure in measures if not measure.is_linear}
        return replace(question, is_cold=len(cutoffs) < 2 and not question.rounded and rng.random() < 0.5)

    def asked(self, shape):
        """The objectives, and what is limited."""
        rng = self.rng
        if shape == "one measure":
            return [{rng.choice([MEAN, self.chance(), *self.searched]): Q(1)}], []
        if shape == "limited means":
            return [{MEAN: Q(1)}], rng.choice([[], [{OTHER: Q(1)}], [{OTHER: Q(1)}], [{OTHER: Q(1)}, {MEAN: Q(1)}]])
        if shape == "ordered means":
            return rng.sample([{MEAN: Q(1)}, {OTHER: Q(1)}], 2), []
        if shape == "ordered quantiles":
            return [{Measure("quantile", tau): Q(1)} for tau in sorted(rng.sample(_LEVELS, 2))], []
        objectives = [self.blend()]
        if rng.random() < 0.25 and self.policies.complete and (later := self.blend()) != objectives[0]:
            objectives.append(later)
        return objectives, [self.blend() for _ in range(rng.choice([0, 1, 1, 1, 2]))]

    def searched_measure(self):
        if self.model.kind == "finite" and self.rng.random() < 0.1:
            return Measure("quantile", Q(0))
        levels = [Q(1, 100), *_LEVELS] if self.model.kind == "long" else _LEVELS
        return Measure(self.rng.choice(["quantile", "upper_quantile", "cvar", "cvar"]), self.rng.choice(levels))

    def total(self):
        """A return that some policy has."""
        outcome = self.policies.outcomes[0] if self.met_safely else self.rng.choice(self.policies.outcomes)
        totals = [total for total, _ in outcome.atoms]
        if self.model.kind == "goal" and self.model.cyclic:
            totals = self.policies.totals[: LAYERS // 2]
        return self.rng.choice(totals)

    def chance(self):
        return Measure("chance", self.total())

    def shortfall(self):
        """Its target may lie between two totals."""
        return Measure("shortfall", self.total() + self.rng.choice([0, 0, self.model.unit / 3]))

    def blend(self):
        rng = self.rng
        options = [MEAN, OTHER, self.chance(), self.shortfall(), self.searched[0], self.searched[0], self.searched[-1]]
        if len(self.policies.totals) > 16:
            options[-1] = self.searched[0]
        measures = rng.sample(options, rng.choice([1, 1, 1, 2]))
        if len(set(measures)) == 1:
            return {measures[0]: measures[0].direction}
        weights = {measure: measure.direction * rng.choice([Q(1), Q(1, 2), Q(2)]) for measure in measures}
        if MEAN in weights and self.model.kind == "finite" and rng.random() < 0.3:
            weights[MEAN] *= -1
        return weights

    def limit(self, blend):
        """Exactly on what some policy achieves, which is often the best that any does; or just past it, or short."""
        rng = self.rng
        if self.met_safely:
            return Limit(blend, value(blend, self.policies.outcomes[0]))
        floor = value(blend, rng.choice(self.policies.outcomes))
        single = len(blend) == 1
        if single and rng.random() < 0.5:
            floor = optimum(self.policies, blend)
        size = max(abs(floor), Q(1) if single and next(iter(blend)).kind == "chance" else self.model.unit)
        return Limit(blend, floor + size * rng.choice([0, 0, 0, Q(1, 10**5), Q(1, 20), Q(-1, 20), Q(-1, 5)]))
