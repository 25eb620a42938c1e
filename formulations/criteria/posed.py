"""A `Problem` for one model, in the form that is solved: more of every measure is better, and each limit is a floor."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import Any, Self, cast

import numpy as np

from ...models.evaluation.evaluation import Evaluation
from ...models.evaluation.level import QuantileLevel
from ...models.policies.grid import Grid
from ...models.process.mdp import MDP
from ...models.process.stage import main_reward
from ...models.process.stopping import restless_note
from ...models.process.transformations import with_reward
from ...support.arrays import Floats
from ...support.errors import InputError, listing
from ...support.tolerances import KEPT
from ..flows.mean_flow import Bound
from ..flows.ranks import add_ranks
from ..flows.wealth_flow import WealthFlow
from ..program.program import Program, Variables
from .criterion import Criterion
from .cvar import CVaR
from .measures import Blend, Constraint, Term
from .quantile import Quantile


@dataclass(frozen=True, eq=False)
class PosedProblem(Criterion):
    """The problem with its rewards looked up. If it wants less of the risky reward, that reward is negated.

    Attributes:
        mdp: The model under the reward whose chances, quantiles and CVaRs are measured, if any are.
        negated: Whether that is the negative of the user's.
        means: The model under each reward whose mean is measured, by its name and the sign of its weight.
        asked: The user's own objectives, and then the constraints.
    """

    name = "problem"
    takes_indefinite = "any"

    mdp: MDP
    negated: bool
    means: Mapping[tuple[str | None, bool], MDP]
    objectives: tuple[Blend, ...]
    constraints: tuple[Constraint, ...]
    slack: tuple[float, ...]
    asked: tuple[Blend | Constraint, ...]
    title: str = ""
    form: str = "flow"
    has_tail: bool = False  # whether any term that was asked for is a CVaR

    @classmethod
    def of(
        cls, mdp: MDP, objectives: Sequence[Blend], constraints: Sequence[Constraint], slack: tuple[float, ...]
    ) -> Self:
        blends = [_simplified(own, mdp) for own in (*objectives, *(own.sign * own.blend for own in constraints))]
        terms = [entry for own in blends for entry in own.terms]
        risky = {(term.reward, weight < 0) for term, weight in terms if term.kind != "mean"}
        if len(names := sorted({str(name) for name, _ in risky})) > 1:
            raise InputError(
                f"chances, quantiles and CVaRs must all be of one reward, since a policy keeps one wealth, and these "
                f"are of {listing(names)}; the means of the others may be used freely"
            )
        if len(risky) > 1:
            raise InputError(
                f"the problem wants one chance, quantile or CVaR of {names[0]!r} high and another low, so no way of "
                "rounding is safe for both; let them all point the same way"
            )
        name, negated = next(iter(risky), (terms[0][0].reward if terms else None, False))
        model = with_reward(mdp, name, -1.0 if negated else 1.0)
        blends = [_checked(_mirrored(own, model) if negated else own) for own in blends]
        keys = dict.fromkeys((term.reward, weight < 0) for term, weight in terms if term.kind == "mean")
        means = {(name, negative): with_reward(mdp, name, -1.0 if negative else 1.0) for name, negative in keys}
        floors = [
            Constraint(blend, ">=", own.sign * own.limit)
            for blend, own in zip(blends[len(objectives) :], constraints, strict=True)
        ]
        asked: tuple[Blend | Constraint, ...] = *objectives, *constraints
        tail = any(term.kind.endswith("cvar") for term, _ in terms)
        return cls(model, negated, means, tuple(blends[: len(objectives)]), tuple(floors), slack, asked, has_tail=tail)

    @property
    def risky(self) -> list[Term]:
        """The terms that are not means."""
        blends = *self.objectives, *(own.blend for own in self.constraints)
        return [term for own in blends for term, _ in own.terms if term.kind != "mean"]

    @property
    def models(self) -> list[MDP]:
        """Those of the `means`. Without a horizon, a CVaR needs the mean of its own reward too."""
        return [*self.means.values(), *[self.mdp] * (self.mdp.indefinite and self.has_tail)]

    @property
    def levels(self) -> list[float]:
        chances = [chance[1] for own in self.constraints if (chance := self.as_chance(own)) and 0 <= chance[1] < 1]
        return [*(term.level for term in self.risky if term.kind != "chance"), *chances]

    def caveats(self, mdp: MDP) -> list[str]:
        if not mdp.indefinite or not self.models:
            return []
        return restless_note([*self.models, *[self.mdp] * bool(self.risky)], self.first_alone().models)

    def first_alone(self) -> Self:
        """The problem without its later objectives, and without the means that only they need."""
        terms = [entry for own in (self.objectives[0], *(c.blend for c in self.constraints)) for entry in own.terms]
        used = {(term.reward, weight < 0) for term, weight in terms if term.kind == "mean"}
        return replace(
            self,
            means={key: own for key, own in self.means.items() if key in used},
            objectives=self.objectives[:1],
            slack=(0.0,),
            asked=(self.asked[0], *self.asked[len(self.objectives) :]),
            has_tail=any(term.kind == "cvar" for term, _ in terms),
        )

    def mean_of(self, term: Term, weight: float) -> int:
        """The position among `means` of the one that this weighted term is a positive multiple of."""
        return list(self.means).index((term.reward, weight < 0))

    def as_chance(self, constraint: Constraint) -> tuple[float, float, bool] | None:
        """For a limit on one chance or quantile: a return, the most chance of falling below it, and whether the
        chance must be strictly less than that."""
        if len(constraint.blend.terms) != 1 or constraint.blend.terms[0][0].kind in ("mean", "cvar"):
            return None
        ((term, weight),) = constraint.blend.terms
        limit = (constraint.limit - constraint.blend.constant) / weight
        if term.kind == "chance":
            return term.level, 1 - limit, False
        return limit, term.level, QuantileLevel(term.level, term.side).strict

    def searched(self, objective: Blend, constraints: Sequence[Constraint]) -> list[Term]:
        """The quantiles and CVaRs that are not linear in the flow."""
        blends = objective, *(own.blend for own in constraints if self.as_chance(own) is None)
        return list(
            dict.fromkeys(term for own in blends for term, _ in own.terms if term.kind not in ("mean", "chance"))
        )

    def size(self, blend: Blend, limit: float = 0.0) -> float:
        """The scale against which an error in the blend counts as small."""

        def unit(term: Term, weight: float) -> float:
            model = self.means[term.reward, weight < 0] if term.kind == "mean" else self.mdp
            return abs(weight) * (1.0 if term.kind == "chance" else model.typical_reward)

        return max(abs(limit), 0.01 * sum(itertools.starmap(unit, blend.terms))) or 1.0

    def values(self, evaluation: Evaluation) -> list[float]:
        """What a policy achieves on each objective, and then on the left side of each constraint."""
        own = evaluation if evaluation.mdp is self.mdp else Evaluation(self.mdp, evaluation.policy)

        @cache
        def measure(term: Term) -> float:
            if term.kind != "mean":
                return term.of(own.distribution)
            if term.reward == self.mdp.reward_names[0]:
                return -own.mean if self.negated else own.mean
            negative = (term.reward, False) not in self.means
            return (-1 if negative else 1) * Evaluation(self.means[term.reward, negative], own.policy).mean

        return [blend.value(measure) for blend in (*self.objectives, *(own.blend for own in self.constraints))]

    def broken(self, values: Sequence[float]) -> list[int]:
        """The positions of the constraints that these values break."""
        pairs = enumerate(zip(self.constraints, values[len(self.objectives) :], strict=True))
        return [n for n, (own, value) in pairs if value < own.limit - KEPT * self.size(own.blend, own.limit)]

    def named(self, values: Sequence[float]) -> dict[str, float]:
        """The values in the user's terms."""
        return {
            str(own if isinstance(own, Blend) else own.blend): value
            if isinstance(own, Blend)
            else own.sign * value + 0.0
            for own, value in zip(self.asked, values, strict=True)
        }

    def score(self, evaluation: Evaluation) -> float:
        """The first objective; −∞ for a policy that breaks a constraint."""
        return -math.inf if self.broken(values := self.values(evaluation)) else values[0]

    def measures(self, mdp: MDP) -> dict[str, Blend]:
        return {str(blend): blend for blend in (own if isinstance(own, Blend) else own.blend for own in self.asked)}

    def limits(self) -> list[Bound]:
        return [Bound(str(own.blend), own.sense, own.limit) for own in self.asked if isinstance(own, Constraint)]

    def figures(self, mdp: MDP, evaluation: Evaluation) -> dict[str, float]:
        return self.named(self.values(evaluation))

    def program(
        self,
        program: Program,
        flow: WealthFlow | None,
        arc_means: Floats,
        objective: Blend,
        constraints: Sequence[Constraint],
    ) -> Program:
        """Extend the program of a flow. `arc_means` says what each arc adds to each of the `means`."""
        x, own = program.variables["x"], cast(WealthFlow, flow)
        parts: dict[Term, tuple[str, dict[Variables, Floats], float]] = {}
        for number, term in enumerate(self.searched(objective, constraints), start=1):
            ranks = add_ranks(program, own, str(number))
            if term.kind == "cvar":
                reached = CVaR(term.level).add_tail(ranks)
            else:
                reached = Quantile(term.level, term.side).add_level(
                    ranks, _cap(term.level, QuantileLevel(term.level, term.side).strict, 1e-5, program)
                )
            parts[term] = ranks.value(reached, term.level * (term.kind == "cvar"))

        def linear(blend: Blend) -> tuple[str, dict[Variables, Floats], float]:
            texts, costs, constant = [], dict[Variables, Floats](), blend.constant
            for term, weight in blend.terms:
                if term.kind == "mean":
                    number, weight = self.mean_of(term, weight), abs(weight)
                    text, terms, shift = f"Σ r_({number + 1}) x", {x: arc_means[number]}, 0.0
                elif term.kind == "chance":
                    text, terms, shift = f"Σ_(v ≥ {term.level:.12g}) p[v]", {own.p: own.reaching(term.level)}, 0.0
                else:
                    text, terms, shift = parts[term]
                texts.append(text if weight == 1 else f"{weight:.12g} ({text})")
                costs |= {block: costs.get(block, 0.0) + weight * cost for block, cost in terms.items()}
                constant += weight * shift
            return " + ".join(texts + [f"{blend.constant:.12g}"] * bool(blend.constant or not texts)), costs, constant

        for number, constraint in enumerate(constraints, start=1):
            meaning = (
                str(self.asked[len(self.objectives) + number - 1])
                if number <= len(self.constraints)
                else "an earlier objective keeps its value"
            )
            if (chance := self.as_chance(constraint)) is not None:
                most, below = _cap(*chance[1:], 1e-8, program), {own.p: 1 - own.reaching(chance[0])[None, :]}
                program.add_constraints(
                    f"limit{number}", (), meaning, f"Σ_(v < {chance[0]:.12g}) p[v] ≤ {most:.12g}", below, "<=", most
                )
            else:
                text, costs, constant = linear(constraint.blend)
                row = {x: np.zeros((1, x.size))} | {block: cost[None, :] for block, cost in costs.items()}
                program.add_constraints(
                    f"limit{number}",
                    (),
                    meaning,
                    f"{text} ≥ {constraint.limit:.12g}",
                    row,
                    ">=",
                    constraint.limit - constant,
                )
        program.notes += [
            f"r_{n} is the expected {'negative ' * sign}{name}" for n, (name, sign) in enumerate(self.means, start=1)
        ]
        return program.maximize(*linear(objective))

    def __str__(self) -> str:
        return self.title


def _cap(most: float, strict: bool, margin: float, program: Program) -> float:
    """What stands for a chance of at most, or of less than, `most`."""
    if strict:
        program.notes.append(
            f"a chance below {most:.12g} is written as one of at most {most - min(margin, most / 2):.12g}"
        )
    return most - min(margin, most / 2) * strict


def _simplified(blend: Blend, mdp: MDP) -> Blend:
    """With every reward named, and the tails that are whole or empty as a mean or a quantile."""

    def simple(term: Term) -> Term:
        name = term.reward or main_reward(list(mdp.reward_names))
        if term.kind.endswith("cvar") and term.level == (term.kind == "cvar"):
            return Term("mean", 0.0, name)
        at_the_end = term.kind not in ("mean", "chance") and term.level in (0, 1)
        return Term("quantile" if at_the_end else term.kind, term.level, name)

    return Blend.sum([(simple(term), weight) for term, weight in blend.terms], blend.constant)


def _mirrored(blend: Blend, negated: MDP) -> Blend:
    """The same value, with its chances, quantiles and CVaRs in terms of the negated return."""
    terms, constant, grid = [], blend.constant, Grid.exact_for(negated)
    for term, weight in blend.terms:
        if term.kind == "mean":
            terms.append((term, weight))
        elif term.kind == "chance":  # P(X ≥ w) = 1 − P(−X > −w), and "above" is "at least a hair more"
            hair = 1e-12 * max(abs(term.level), negated.typical_reward) + (3 * grid.resolution if grid else 0.0)
            terms, constant = [*terms, (term._replace(level=hair - term.level), -weight)], constant + weight
        else:
            kind: Any = term.kind.removeprefix("upper_") if term.side == "upper" else f"upper_{term.kind}"
            terms.append((Term(kind, float(1 - Fraction(repr(term.level))), term.reward), -weight))
    return Blend.sum(terms, constant)


def _checked(blend: Blend) -> Blend:
    for term, _ in blend.terms:
        if term.kind == "upper_cvar":
            raise InputError(
                "a problem takes the CVaR of the unwanted tail only: the lower one of a reward that is to be high, "
                "or the upper one of a cost that is to be low. For the other tail, solve cvar on its own"
            )
        if term.kind.endswith("quantile") and term.level == 1:
            raise InputError(
                "a problem cannot use the best possible return, since any policy may take it with next to no chance"
            )
    return blend
