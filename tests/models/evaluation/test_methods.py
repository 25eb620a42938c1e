"""Each method is chosen where it should be, agrees with a direct solve, and is logged once."""

import logging

import numpy as np
import pytest
from scipy import sparse

import fractile as fr
from fractile.models.evaluation.chains.backups import discounted_sum
from fractile.models.evaluation.scoring.simulation import trace


def mixing(size):
    return fr.load(f"garnet:states={size},actions=1").stages[0].matrix


def periodic(size):
    """Two halves that lead only to each other, so that sweeps gain no more than the discount."""
    half = mixing(size // 2)
    return sparse.csr_array(sparse.block_array([[None, half], [half, None]]))


def ring(size):
    return sparse.csr_array(np.roll(np.eye(size), 1, 1))


@pytest.mark.parametrize(
    ("chain", "size", "discount", "method"),
    [
        (mixing, 50, 0.9, "factorisation, since it is small"),
        (mixing, 50, 0.99999, "state elimination"),
        (mixing, 600, 0.999, "by sweeps"),
        (periodic, 600, 0.999, "by BiCGSTAB"),
        (ring, 900, 0.9999, "factorisation, since neither"),
    ],
)
def test_a_discounted_sum_names_its_solver(chain, size, discount, method):
    moves = chain(size)
    reward = np.random.default_rng(0).random(size)
    said = []
    found = discounted_sum(moves, reward, discount, log=said.append)
    assert found == pytest.approx(np.linalg.solve(np.eye(size) - discount * moves.toarray(), reward), rel=1e-9)
    assert len(said) == 1
    assert method in said[0]


def test_a_rounded_distribution_says_so_once(caplog):
    mdp = fr.load("garnet:states=15", horizon=np.inf, discount=0.9)
    policy = fr.solve(mdp, fr.Expected()).policy
    with caplog.at_level(logging.INFO, "fractile.models.evaluation"):
        fr.evaluate(mdp, policy, tolerance=0.1)
    (message,) = caplog.messages
    assert message.startswith("the return is rounded to steps of")


def test_a_trace_does_not_log_at_every_step(caplog):
    mdp = fr.load("workshop")
    policy = fr.solve(mdp, fr.Quantile(0.2)).policy
    with caplog.at_level(logging.INFO, "fractile.models.evaluation"):
        assert len(list(trace(mdp, policy))) > 1
    assert not caplog.messages
