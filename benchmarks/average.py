"""The long-run average beside mdpsolver and Storm. Each side is handed its model before the clock starts."""

import dataclasses
import math
import time
from collections.abc import Iterator
from pathlib import Path

import work
from measure import Measured, measure
from table import report

import fractile as fr

GARNETS = "garnet:states=100000,successors=5", "garnet:states=2000,actions=20,successors=100"
STORM_MODELS = "garnet:states=100000,successors=5", "garnet:states=20000,successors=1", "data-centre"
STORM_LIMIT = 150  # seconds


def beside_mdpsolver() -> None:
    """Against the fastest of its methods, both at our precision and at its default."""
    for source in GARNETS:
        ours = _ours(source)
        for tolerance in (1e-9, 1e-3):
            peer = min(_mdpsolver_runs(source, tolerance), key=lambda run: run.seconds)
            _agree(ours, peer, tolerance)
            report(f"long-run average of `{source}`; mdpsolver to {tolerance:g}", ours, peer, 1)


def beside_storm(scratch: Path) -> None:
    for source in STORM_MODELS:
        ours, peer = _ours(source), measure(storm_average, source, scratch / "m.drn", limit=STORM_LIMIT)
        _agree(ours, peer, 1e-4)
        report(f"long-run average of `{source}`; Storm", ours, peer, 1)


def mdpsolver_average(source: str, options: dict[str, object]) -> work.Work:
    """The seconds of the best solve so far, and the gain of its policy, which mdpsolver does not give.

    A model that has been solved starts from its solution, so each run builds another, which is not timed.
    """
    import mdpsolver

    from fractile.models.evaluation.scoring.long_run import LongRunEvaluation  # an earlier release lacks it

    mdp = fr.load(source, horizon=math.inf)
    stage, shape = mdp.stages[0], (len(mdp.states), len(mdp.actions), -1)
    lists = {
        "rewards": stage.mean_reward.reshape(shape[:2]).tolist(),
        "tranMatProbs": stage.probability.reshape(shape).tolist(),
        "tranMatColumns": stage.target.reshape(shape).tolist(),
    }

    times: list[float] = []

    def solve() -> tuple[float, float]:
        model = mdpsolver.model()
        model.mdp(**lists)
        started = time.perf_counter()
        model.solve(criterion="average", **options)
        chosen = model.getPolicy()
        times.append(time.perf_counter() - started)
        return min(times), LongRunEvaluation(mdp, fr.Policy.from_mapping(dict(enumerate(chosen)))).average()

    return solve


def storm_average(source: str, path: Path) -> work.Work:
    """The value alone, at Storm's default precision. It takes no negative rewards, so costs are minimised."""
    import stormpy

    mdp = fr.load(source, horizon=math.inf)
    (stage,), sign = mdp.stages, -1 if mdp.reward_values[-1] <= 0 else 1
    signed = dataclasses.replace(stage, rewards={"r": sign * stage.reward})
    fr.save(dataclasses.replace(mdp, stages=(signed,), discount=1.0), path, lossy=True)
    model = stormpy.build_model_from_drn(str(path))
    (query,) = stormpy.parse_properties(f"R{'max' if sign > 0 else 'min'}=? [LRA]")
    return lambda: sign * float(stormpy.model_checking(model, query)[model.initial_states[0]])


def _ours(source: str) -> Measured:
    run = measure(work.solve, source, {}, fr.Average(), {})
    if run.value[0] != run.value[1]:
        raise SystemExit(f"the long-run average of {source} was not proved optimal")
    return run


def _mdpsolver_runs(source: str, tolerance: float) -> Iterator[Measured]:
    for algorithm in ("vi", "mpi", "pi"):
        for parallel in (False, True):
            run = measure(
                mdpsolver_average, source, {"algorithm": algorithm, "parallel": parallel, "tolerance": tolerance}
            )
            yield run._replace(seconds=run.value[0], value=run.value[1])


def _agree(ours: Measured, peer: Measured, tolerance: float) -> None:
    if not peer.stopped and not math.isclose(ours.value[0], peer.value, rel_tol=tolerance, abs_tol=tolerance):
        raise SystemExit(f"the answers differ: ours is {ours.value[0]}, and the peer's is {peer.value}")
