from dataclasses import replace

import numpy as np
import oracle
import pytest

import fractile as fr


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda program, x: program.add_variables("x", (), ""), "already has a block named 'x'"),
        (lambda program, x: program.add_constraints("flow", (), "", "", {}, "<=", 1), "already has a block"),
        (lambda program, x: program.add_constraints("c", (), "", "", {x: x.identity}, "<=", 1), r"shape \(1, \d+\)"),
        (lambda program, x: program.add_constraints("c", x.axes, "", "", {x: x.identity}, "<=", [1]), "one bound"),
        (lambda program, x: program.maximize("", {x: np.ones(x.size + 1)}), "in the objective"),
        (lambda program, x: program.maximize("", {replace(x): np.ones(x.size)}), "another program"),
    ],
)
def test_a_program_refuses_a_block_that_does_not_fit(build, message):
    program = fr.formulate(fr.load("gamble"), fr.Expected())
    with pytest.raises(fr.InputError, match=message):
        build(program, program.variables["x"])


def test_a_block_of_no_binaries_makes_no_milp():
    assert fr.formulate(oracle.lottery([(1, 1)]), fr.Quantile(0.5)).kind == "LP"
