"""The rows of the benchmarks' table."""

import math

from measure import Measured


def report(name: str, ours: Measured, peer: Measured, target: float) -> None:
    """`target` is how many times faster we aim to be. A peer that was stopped gives a lower bound."""
    ratio = peer.seconds / ours.seconds
    least = "over " if peer.stopped else ""
    sides = (f"{run.seconds:.3g} s, {run.megabytes:.0f} MB" for run in (ours, peer))
    cells = next(sides), least + next(sides), f"{least}{ratio:,.3g}" if ratio < 100 else f"{least}{ratio:,.0f}"
    row(name, *cells, f"{target:g}" if target >= 1 else f"1/{1 / target:.3g}", met=ratio >= target)


def row(*cells: str, met: bool) -> None:
    print(f"| {' | '.join(cells)} | {'met' if met else '**missed**'} |", flush=True)


def agree(ours: float, peer: Measured, tolerance: float = 1e-6) -> None:
    if not peer.stopped and not math.isclose(ours, peer.value, rel_tol=tolerance):
        raise SystemExit(f"the answers differ: ours is {ours}, and the peer's is {peer.value}")
