"""Run the papers' experiments again, through the public API alone. docs/papers.md reads the results.

Usage: python benchmarks/papers [NAME ...] [--quick] [--output FOLDER]
"""

import argparse
import json
import time
from pathlib import Path

import delage_mannor
import gilbert_weng_xu
import li_zhong_brandeau

EXPERIMENTS = {
    f"{short}-{name.removeprefix('figure_')}": experiment
    for short, paper in (("gilbert", gilbert_weng_xu), ("li", li_zhong_brandeau), ("delage", delage_mannor))
    for name, experiment in vars(paper).items()
    if name.startswith("figure_")
}
"""Each takes `quick`, and gives a figure and its findings."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", help=f"of {', '.join(EXPERIMENTS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small sizes, which only show that everything runs")
    parser.add_argument("--output", type=Path, default=Path("papers-results"), help="the folder for the results")
    given = parser.parse_args()
    if unknown := set(given.names) - set(EXPERIMENTS):
        parser.error(f"there is no experiment {unknown.pop()}")
    given.output.mkdir(parents=True, exist_ok=True)
    for name in given.names or EXPERIMENTS:
        started = time.perf_counter()
        figure, findings = EXPERIMENTS[name](given.quick)
        picture, numbers = (given.output / f".{name}{suffix}" for suffix in (".png", ".json"))
        figure.savefig(picture, dpi=50 if given.quick else 100)
        numbers.write_text(json.dumps(findings, indent=1) + "\n")
        for part in (picture, numbers):
            part.replace(part.with_name(part.name[1:]))
        print(f"{name} ({time.perf_counter() - started:.0f} s): {json.dumps(findings, ensure_ascii=False)}", flush=True)


if __name__ == "__main__":
    main()
