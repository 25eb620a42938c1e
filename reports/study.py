"""The summary of a study: shifted geometric means, and the performance profile of Dolan and Moré."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..solvers.compare import rules_out
from ..solvers.study.run import Row
from ..support import Floats, Ints, csv_text, replacing, write_text
from .plot.profile import profile
from .plot.style import save_figure

_COLUMNS = (
    *("instance", "criterion", "solver", "repeat", "status", "solved", "value", "bound", "gap", "seconds"),
    *("build_seconds", "solve_seconds", "iterations", "residual", "notes", "finished_at", "machine", "versions"),
    "programs",
)


@dataclass(frozen=True, eq=False)
class Timings:
    """`seconds[problem, solver]` is the median over the repeats. A run that did not solve its problem took for ever,
    and one whose solver does not take the problem has no time, but NaN."""

    solvers: list[str]
    seconds: Floats

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Timings":
        times = defaultdict[tuple[str, str], defaultdict[str, list[float]]](lambda: defaultdict(list))
        for row in rows:
            seconds = row["seconds"] if row["solved"] else np.nan if row["status"] == "not applicable" else np.inf
            times[row["instance"], row["criterion"]][row["solver"]].append(seconds)
        solvers = list(dict.fromkeys(row["solver"] for row in rows))
        return cls(
            solvers, np.array([[np.median(by_solver[solver]) for solver in solvers] for by_solver in times.values()])
        )

    def summary(self, shift: float, time_limit: float) -> list[dict[str, Any]]:
        """Summarise each solver's times over the problems that it takes. An unsolved one counts as the limit."""
        logs, taken = np.log(np.where(np.isinf(self.seconds), time_limit, self.seconds) + shift), self._taken
        means = [
            float(np.exp(np.nanmean(column)) - shift) if n else None for column, n in zip(logs.T, taken, strict=True)
        ]
        least = min((mean for mean in means if mean is not None), default=1.0)
        return [
            {
                "solver": solver,
                "solved": int(np.isfinite(self.seconds[:, column]).sum()),
                "problems": int(taken[column]),
                "fastest": int((self._ratios()[:, column] == 1).sum()),
                "shifted_geometric_mean": mean,
                "relative": None if mean is None else mean / least,
                "not_applicable": len(self.seconds) - int(taken[column]),
            }
            for column, (solver, mean) in enumerate(zip(self.solvers, means, strict=True))
        ]

    def profile(self) -> tuple[Floats, Floats]:
        """The performance profile: the factors at which it steps, and each solver's share of its problems at each.

        A problem counts if it was solved within that factor of the fastest time.
        """
        ratios = self._ratios()
        factors = np.union1d(1.0, ratios[np.isfinite(ratios)])
        return factors, (ratios[None, :, :] <= factors[:, None, None]).sum(axis=1) / np.maximum(self._taken, 1)

    @property
    def _taken(self) -> Ints:
        return (~np.isnan(self.seconds)).sum(axis=0)

    def _ratios(self) -> Floats:
        solved, fastest = np.isfinite(self.seconds), np.fmin.reduce(self.seconds, axis=1, keepdims=True)
        return np.divide(self.seconds, fastest, out=np.full_like(self.seconds, np.inf), where=solved)


def contradictions(rows: Sequence[Row]) -> list[str]:
    """A sentence for each run that another run of the same problem proves wrong."""
    reached = defaultdict[tuple[str, str], list[Row]](list)
    for row in rows:
        reached[row["instance"], row["criterion"]] += [row] if row.get("value") is not None else []
    found = []
    for row in rows:
        for other in reached[row["instance"], row["criterion"]]:
            if rules_out(row["status"], row.get("bound"), other["value"]):
                found.append(
                    f"{row['instance']}, {row['criterion']}: {other['solver']} achieves {other['value']}, "
                    f"which {row['solver']} rules out"
                )
    return list(dict.fromkeys(found))


def write_study(folder: Path, rows: Sequence[Row], timings: Timings, summary: list[dict[str, Any]]) -> None:
    factors, shares = timings.profile()
    tables = {
        "runs.csv": (_COLUMNS, [[row.get(column) for column in _COLUMNS] for row in rows]),
        "summary.csv": (list(summary[0]), [list(line.values()) for line in summary]),
        "profile.csv": (["factor", *timings.solvers], np.column_stack([factors, shares]).tolist()),
    }
    for name, (headers, body) in tables.items():
        with replacing(folder / name) as scratch:
            write_text(scratch, csv_text(headers, body))
    save_figure(profile(timings.solvers, factors, shares), folder / "profile.png")
