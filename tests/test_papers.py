import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fractile as fr

ROOT = Path(__file__).resolve().parents[1]
PAPERS = ROOT / "benchmarks" / "papers"


def test_the_quick_experiments_run_and_keep_their_known_answers(tmp_path):
    subprocess.run([sys.executable, PAPERS, "--quick", "--output", tmp_path], check=True, capture_output=True)
    found = {path.stem: json.loads(path.read_text()) for path in tmp_path.glob("*.json")}
    documented = set(re.findall(r"figures/([\w-]+)\.png", (ROOT / "docs" / "papers.md").read_text("utf-8")))
    assert set(found) == documented == {path.stem for path in tmp_path.glob("*.png")}
    assert found["li-3"]["0.4"] == [30, "small", "large"]
    assert found["li-7"]["least shortfall"] == found["li-8"]["least shortfall"] == 0
    assert found["gilbert-3"]["best 0.1-quantile"]["0.1-quantile"] > found["gilbert-3"]["best mean"]["0.1-quantile"]
    assert found["delage-2"]["percentile"]["chance of a repair"]["50"] == pytest.approx(0.8978)


def test_the_experiments_use_only_the_public_api():
    source = "".join(path.read_text("utf-8") for path in PAPERS.glob("*.py"))
    assert set(re.findall(r"\bfr\.(\w+)", source)) <= set(fr.__all__)
    assert not re.search(r"from fractile|import fractile\.|\w\._[a-z]", source)
