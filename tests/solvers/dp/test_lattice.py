"""The one kernel of the lattice, against its recurrence written out."""

import numpy as np
import pytest

from fractile.solvers.dp.wealth.choices import Choices
from fractile.solvers.dp.wealth.lattice import Rows, Table
from fractile.solvers.dp.wealth.payoffs import Lines

STATES, ACTIONS, WIDTH = 3, 4, 700


def falling_table(rng, objectives):
    """V falls in a few whole steps between two sloping lines, so that pairs tie exactly and often."""
    lines = [Lines(np.full(STATES, 9.0), -0.5, np.zeros(STATES), -0.25)] * objectives
    table = Table.empty(Rows(np.zeros(STATES, np.int64), np.full(STATES, WIDTH), lines))
    for values in table.values:
        for begin, end in zip(*table.spans, strict=True):
            values[begin:end] = -np.sort(-rng.integers(0, 9, WIDTH))
    table.draw_lines()
    return table


@pytest.mark.parametrize("objectives", [1, 2, 3])
def test_each_objective_decides_only_the_ties_of_those_before_it(objectives):
    rng = np.random.default_rng(objectives)
    following = falling_table(rng, objectives)
    pairs = np.arange(STATES * ACTIONS)
    target = rng.integers(0, STATES, (len(pairs), 2))
    gain = rng.integers(-90, 90, (len(pairs), 2))
    rewards = rng.integers(0, 5, (objectives, len(pairs))).astype(float)
    first_pair, first_outcome = np.arange(STATES + 1) * ACTIONS, np.arange(len(pairs) + 1) * 2
    choices = Choices.of(first_pair, pairs, first_outcome, target.ravel(), np.full(target.size, 0.5), gain.ravel())
    table = Table.empty(Rows(np.full(STATES, -200), np.full(STATES, WIDTH + 400), following.lines))
    table.fill(choices, following, lambda: None, rewards)

    needs = np.arange(-200, WIDTH + 200)
    for state, (begin, end) in enumerate(zip(*table.spans, strict=True)):
        options = pairs[state * ACTIONS : (state + 1) * ACTIONS]
        worth = np.empty((objectives, len(needs), ACTIONS))
        for objective in range(objectives):
            for action, pair in enumerate(options):
                after = [following.at(target[pair, i], needs - gain[pair, i], objective) for i in range(2)]
                worth[objective, :, action] = rewards[objective, pair] + np.mean(after, axis=0)
        best = np.lexsort(-worth[::-1])[:, 0]
        assert table.chosen[begin:end].tolist() == options[best].tolist()
        assert table.values[:, begin:end].tolist() == worth[:, np.arange(len(needs)), best].tolist()
