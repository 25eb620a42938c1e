"""Whole questions, in every spelling and by every solver, against exact brute force.

`FRACTILE_QUESTIONS=5000 make test` asks more of them.
"""

import os

import pytest
from questions.checking import faults

RARE = [
    3981,  # a later average that no stationary policy achieves
    4663,  # a cost at the very end of the layers that are searched
]


@pytest.mark.parametrize("seed", sorted({*range(int(os.environ.get("FRACTILE_QUESTIONS", 140))), *RARE}))
def test_every_reply_is_true(seed, tmp_path):
    assert faults(seed, tmp_path) == []
