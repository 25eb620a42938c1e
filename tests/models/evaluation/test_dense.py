import numpy as np
import pytest
from scipy import sparse

from fractile.models.evaluation.chains import elimination
from fractile.models.evaluation.chains.elimination import FLOATS, Elimination


def chain(size, leak):
    moves = np.random.default_rng(size).random((size, size)) ** 8
    leaks = np.where(np.arange(size) % 7 == 3, leak, 0.0)
    return sparse.csr_array(moves * ((1 - leaks) / moves.sum(axis=1))[:, None]), leaks


@pytest.mark.parametrize("leak", [0.3, 1e-40])
@pytest.mark.parametrize("size", [100, 144, 151])
def test_panels_agree_with_single_states_however_rarely_the_chain_is_left(size, leak, monkeypatch):
    dense, given = Elimination(*chain(size, leak), FLOATS), np.linspace(0, 1, size)
    monkeypatch.setattr(elimination, "_DENSE_STATES", ())
    single = Elimination(*chain(size, leak), FLOATS)
    assert (dense._dense is not None, single._dense, dense.solved) == (True, None, True)
    assert dense.totals(given) == pytest.approx(single.totals(given), rel=1e-12)
    assert dense.visits(given) == pytest.approx(single.visits(given), rel=1e-12)


def test_a_dense_chain_that_is_never_left_is_not_solved():
    assert not Elimination(*chain(120, 0.0), FLOATS).solved
