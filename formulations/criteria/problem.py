"""A question stated freely: a weighted sum of measures, under constraints, and then further objectives."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, cast

from ...models.process.mdp import MDP
from ...support.errors import InputError, check_choice, check_number, check_sequence
from ..measures.blends import Blend, Constraint, Measure
from ..measures.expressions import parse_blend, parse_constraint
from ..measures.mean import Mean
from ..measures.posed import Statement
from ..measures.term import Term
from .criterion import Criterion
from .spelling import Spelling

Objectives = Sequence[Measure | str]
Limits = Sequence[Constraint | str]


@dataclass(frozen=True)
class Problem(Spelling):
    """Maximise a weighted sum of measures, subject to constraints, and then further objectives in order.

    The measures are the mean of any reward, and chances, shortfalls, quantiles and CVaRs of the return of one reward.
    With the occupancies x and the distribution p of `Threshold`, a mean is linear in x, and a chance or a shortfall in
    p:

        maximise    Σ_i w_i m_i(x, p)
        subject to  Σ_i w_(k,i) m_i(x, p) ≥ b_k,  and the rows of Threshold

    A limit on one quantile is a limit on a chance. Any other quantile or CVaR brings its binaries, and makes this a
    MILP. The best policy may randomise. The value is that of the first objective.

    Args:
        maximize: A sum such as "0.7*mean + 0.3*cvar(0.05)" of mean, chance(W), shortfall(W), quantile(T),
            upper_quantile(T), cvar(T) and ever(COND); or a sum of averages, such as "average - average(fuel)". A last
            argument names the reward, as in mean(cost), or counts a condition, as in mean([action = repair]). In
            Python, also `Expected() + CVaR(0.05)`.
        subject_to: A constraint such as "cvar(0.05) >= 40" or "mean(cost) <= 100". May be repeated.
        then: An objective to maximise as far as those before it allow. May be repeated.
        slack: How much of its optimum each objective may give up to those after it, in order. By default nothing.
        form: The program to show or export: that over the flow, or the last master LP of column generation.

    Raises:
        InputError: If a text cannot be read, or the measures cannot be combined. The message says why.

    Examples:
        >>> problem = fr.Problem(fr.Expected(), subject_to=[fr.CVaR(0.1) >= 66])
        >>> result = fr.solve(fr.load("workshop"), problem)
        >>> result.status, result.objectives
        ('optimal', ('mean', 'cvar(0.1)'))
    """

    name = "problem"

    maximize: Measure | str
    subject_to: Limits = ()
    then: Objectives = ()
    _: KW_ONLY
    slack: Sequence[float] = ()
    form: Literal["flow", "master"] = "flow"

    def __post_init__(self) -> None:
        slack = tuple(check_number("a slack", given, 0) for given in check_sequence("slack", self.slack))
        object.__setattr__(self, "maximize", as_objective(self.maximize))
        object.__setattr__(self, "then", tuple(map(as_objective, _listed("then", self.then))))
        object.__setattr__(self, "subject_to", tuple(map(_as_limit, _listed("subject_to", self.subject_to))))
        object.__setattr__(self, "slack", slack)
        if len(self.slack) > len(self.then):
            raise InputError(f"there are {len(self.slack)} slacks, and {len(self.then)} objectives that others follow")
        check_choice("form", self.form, ("flow", "master"))
        totals = [term for term in self._measures if not term.per_step]
        if totals and not self.has_return:
            raise InputError(
                f"{totals[0]} is of a run as a whole, and an average is of its long run alone, which the first steps "
                "leave as it is; so a problem has either averages or the other measures"
            )

    @property
    def _measures(self) -> list[Term]:
        return Statement(self.objectives, self.constraints).measures

    @property
    def has_return(self) -> bool:
        return not any(term.per_step for term in self._measures)

    @property
    def objectives(self) -> tuple[Blend, ...]:
        return cast(tuple[Blend, ...], (self.maximize, *self.then))

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        return cast(tuple[Constraint, ...], self.subject_to)

    def statement(self, mdp: MDP) -> Statement:
        return Statement(self.objectives, self.constraints, tuple(self.slack), form=self.form)

    def reduce(self, mdp: MDP) -> tuple[MDP, Criterion]:
        if mdp.scale is not None:
            raise InputError(
                "problem needs numbers, and this model's returns are labels; use quantile or multi-quantile"
            )
        return super().reduce(mdp)

    def parameters(self) -> dict[str, object]:
        texts = {name: [*map(str, getattr(self, name))] for name in ("subject_to", "then")}
        return super().parameters() | {"maximize": str(self.maximize), **texts}

    @classmethod
    def example(cls, mdp: MDP) -> Criterion:
        return cls(Blend.single(Mean(reward=mdp.reward_names[0])))

    @classmethod
    def with_parameter(cls, given: Mapping[str, Any], parameter: str, value: float) -> dict[str, Any]:
        """The limit of a constraint is named by its position, as in subject_to.2."""
        name, _, part = parameter.partition(".")
        if name != "subject_to":
            return super().with_parameter(given, parameter, value)
        limits = [*map(_as_limit, given.get(name, ()))]
        if not (part or "1").isdecimal() or not 1 <= (position := int(part or 1)) <= len(limits):
            raise InputError(f"{parameter!r} must name one of the {len(limits)} constraints, counted from 1")
        limits[position - 1] = replace(limits[position - 1], limit=check_number("a limit", value))
        return {**given, name: limits}

    def __str__(self) -> str:
        levels = [
            f"{objective} to within {slack:.12g}" if slack else str(objective)
            for objective, slack in itertools.zip_longest(self.objectives, self.slack)
        ]
        text = ", then ".join(levels)
        return f"{text} with {' and '.join(map(str, self.constraints))}" if self.constraints else text


def as_objective(given: object) -> Blend:
    blend = parse_blend(given) if isinstance(given, str) else given
    if not isinstance(blend, Measure) or not blend.blend().terms:
        raise InputError(f"an objective is a sum of Expected, Threshold, Quantile and CVaR, or its text; not {given!r}")
    return blend.blend()


def _listed(name: str, given: object) -> tuple[object, ...]:
    """One entry may stand for a list of one."""
    return (given,) if isinstance(given, str | Measure | Constraint) else check_sequence(name, given)


def _as_limit(given: object) -> Constraint:
    if not isinstance(given, str | Constraint):
        raise InputError(f"a constraint is a comparison such as CVaR(0.1) >= 5, or its text; not {given!r}")
    return parse_constraint(given) if isinstance(given, str) else given
