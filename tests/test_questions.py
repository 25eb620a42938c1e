"""Whole questions, in every spelling and by every solver, against exact brute force.

`FRACTILE_QUESTIONS=5000 make test` asks more of them.
"""

import os

import pytest
from questions.checking import faults


@pytest.mark.parametrize("seed", range(int(os.environ.get("FRACTILE_QUESTIONS", 140))))
def test_every_reply_is_true(seed, tmp_path):
    assert faults(seed, tmp_path) == []
