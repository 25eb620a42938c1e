"""How often each promise is kept, over many simulated logs of a queue whose truth is known.

Usage: python benchmarks/promises.py [LOGS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import fractile as fr

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from queues import queue, write_logs

CRITERIA = {
    "expected": fr.Expected(),
    "robust --confidence 0.9": fr.Robust(0.9, samples=300),
    "robust --ball l1 --confidence 0.9": fr.Robust(0.9, ball="l1"),
}


def main(logs: int = 200) -> None:
    truth, found = queue(60), {name: [] for name in CRITERIA}
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(logs):
            log, possible = write_logs(truth, 20_000, seed, Path(folder))
            mdp = fr.load(log, prior=0.1, support=possible, discount=truth.discount, initial="0")
            for name, criterion in CRITERIA.items():
                result = fr.solve(mdp, criterion)
                found[name].append((result.value, fr.uncertain.worst_case(truth, result.policy, fr.Robust(radius=0))))
    print(f"the true optimum is {fr.solve(truth, fr.Expected()).value:.1f}")
    print("| criterion | promise | true value | promise kept |\n|---|---|---|---|")
    for name, runs in found.items():
        promise, value = np.transpose(runs)
        print(f"| `{name}` | {promise.mean():.1f} | {value.mean():.1f} | {(value >= promise).sum()} of {logs} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
