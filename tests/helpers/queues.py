"""A queue whose truth is known, and logs of it."""

import numpy as np

import fractile as fr

SPEEDS = {"slow": (0.3, 0.0), "fast": (0.6, 2.0)}  # the chance of a departure, and the cost
ARRIVAL = 0.4


def queue(places, discount=0.95):
    """It earns 10 a step, less the cost of the speed and 0.5 for each customer."""

    def transition(length, speed):
        (leaving, cost), chances = SPEEDS[speed], {}
        for move, chance in ((1, ARRIVAL * (1 - leaving)), (-1, leaving * (1 - ARRIVAL)), (0, None)):
            target = min(max(length + move, 0), places)
            chances[target] = chances.get(target, 0) + (chance or 1 - sum(chances.values()))
        return [(target, chance, 10 - cost - 0.5 * length) for target, chance in chances.items()]

    return fr.MDP.from_function(transition, actions=SPEEDS, initial=0, discount=discount)


def write_logs(mdp, size, seed, folder):
    """A log of steps from states and speeds that are picked at random, and the table of possible moves."""
    stage, rng = mdp.stages[0], np.random.default_rng(seed)
    lines = [
        f"{mdp.states[source]},{mdp.actions[stage.action[pair]]},{mdp.states[target]},{reward}\n"
        for source, pair, target, reward in zip(stage.source, stage.pair, stage.target, stage.reward, strict=True)
    ]
    counts = rng.multinomial(size, stage.probability / len(stage.action))
    header = "state,action,next_state,reward\n"
    (folder / "log.csv").write_text(header + "".join(line * count for line, count in zip(lines, counts, strict=True)))
    (folder / "possible.csv").write_text(header + "".join(lines))
    return folder / "log.csv", folder / "possible.csv"
