"""This checkout beside an earlier release on the same solves, and each named criterion beside its `Problem`."""

import math
from pathlib import Path

import goals
import work
from commands import CENTS
from measure import measure
from table import agree, report

import fractile as fr

_ALLOWED = 1 / 1.15
_QUANTILE = fr.Quantile(0.1, then="none")
_GARNET = "garnet:states=100000,successors=5"
_PROGRAM = "garnet:states=100,successors=7,max_reward=10", {"horizon": 10}, fr.Threshold(70, then="none")
_SOLVES = [
    ("garnet:states=250,max_reward=100", {}, _QUANTILE, {}),
    ("garnet:states=2250,max_reward=100", {}, _QUANTILE, {}),
    ("data-centre:servers=10", {}, _QUANTILE, {}),
    ("chain", {}, _QUANTILE, {}),
    ("inventory", {}, fr.Quantile(0.05, then="none"), {"tolerance": 0}),
    ("inventory", {}, fr.CVaR(0.05, then="none"), {"tolerance": 0}),
    (CENTS, {}, fr.Quantile(0.05, then="none"), {"tolerance": 5}),
    ("workshop", {"horizon": math.inf, "discount": 0.999}, _QUANTILE, {"tolerance": 78}),
    ("garnet:states=2000,successors=8", {}, _QUANTILE, {"tolerance": 0.001}),
    (_GARNET, {"horizon": 50, "discount": 0.95}, fr.Expected(), {}),
    (_GARNET, {"horizon": math.inf, "discount": 0.95}, fr.Expected(), {}),
    (_GARNET, {}, fr.Average(), {}),
    ("garnet:states=2000,actions=20,successors=100", {}, fr.Average(), {}),
    ("garnet:states=20000,successors=1", {}, fr.Average(), {}),
    ("data-centre", {}, fr.Average(), {}),
    (*_PROGRAM, {"solver": "highs"}),
]


def beside_release(before: Path, qvbs: Path | None) -> None:
    for source, settings, criterion, options in _SOLVES:
        ours, earlier = (measure(work.solve, source, settings, criterion, options, release=at) for at in (None, before))
        agree(ours.value[0], earlier._replace(value=earlier.value[0]), 0.01)
        report(f"{criterion} of `{source}`; before", ours, earlier, _ALLOWED)
    report(
        "building an LP; before", *(measure(work.build, *_PROGRAM, None, release=at) for at in (None, before)), _ALLOWED
    )
    for case in goals.CASES if qvbs else ():
        for name, criterion in goals.CRITERIA.items():
            ours, earlier = (measure(goals.solve, qvbs, case, criterion, release=at) for at in (None, before))
            agree(ours.value, earlier)
            report(f"{name} of {case.name}; before", ours, earlier, _ALLOWED)


def spellings(scratch: Path) -> None:
    source, settings = "garnet:states=250,max_reward=100", {"horizon": 20}
    for named in (fr.Expected(), fr.Threshold(1600), fr.Quantile(0.1), fr.CVaR(0.1)):
        problem = fr.Problem(str(named.blend()))
        ours, peer = (measure(work.solve, source, settings, criterion, {}) for criterion in (problem, named))
        agree(ours.value[0], peer._replace(value=peer.value[0]), 0)
        report(f"`Problem` of {problem}; the named criterion", ours, peer, 1 / 1.2)
