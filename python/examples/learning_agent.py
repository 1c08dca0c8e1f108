"""Q-learning against the built-in allocator, under a hopper: learning_agent.py [EPISODES]

The agent sees which quarter of the band is jammed. It chooses one quarter to avoid, or none, and the links share
the rest. Both are then measured on seeds that it has not trained on.
"""

import sys

import gymnasium
import numpy as np
from numpy.typing import NDArray

import ncofdm

SETTINGS = {
    "air.interferer": [{"signal": "hopper", "hop_channels": 5, "dwell_seconds": 1.0}],
    "phase": [{"name": "all", "seconds": 6}],
}
QUARTERS, TEST_SEEDS = 4, (1001, 1002)
LEARNING_RATE, DISCOUNT, EXPLORATION = 0.2, 0.5, 0.25


def owners(avoided: int) -> NDArray[np.int64]:
    # The edge channels touch the sync bands, and one channel in the middle is the guardband.
    usable = [index for index in range(1, 27) if index // 7 != avoided]
    action = np.zeros(28, np.int64)
    action[usable[: len(usable) // 2]], action[usable[len(usable) // 2 + 1 :]] = 1, 2
    return action


def jammed_quarter(sinr_db: NDArray[np.float32]) -> int:
    jammed = (sinr_db.min(axis=0) < 5).reshape(QUARTERS, -1).sum(axis=1)
    return int(jammed.argmax()) if jammed.any() else QUARTERS


def episode(seed: int, learns: bool) -> float:
    """Returns the worse link's mean goodput, in kbit/s."""
    observation, _ = environment.reset(seed=seed)
    state, goodputs, is_over = jammed_quarter(observation["sinr_db"]), [], False
    while not is_over:
        explores = learns and random.random() < EXPLORATION
        choice = int(random.integers(QUARTERS + 1) if explores else values[state].argmax())
        observation, reward, _, is_over, _ = environment.step(owners(choice))
        after = jammed_quarter(observation["sinr_db"])
        if learns:
            target = float(reward) + DISCOUNT * values[after].max()
            values[state, choice] += LEARNING_RATE * (target - values[state, choice])
        state = after
        goodputs.append(observation["goodput_mbps"])
    return 1e3 * float(np.mean(goodputs, axis=0).min())


def built_in(seed: int) -> float:
    links = ncofdm.run("adaptive", seed, settings=SETTINGS)["phases"][0]["links"]
    return float(min(link["goodput_bps"] for link in links.values())) / 1e3


environment = gymnasium.make("ncofdm/Spectrum-v0", experiment="adaptive", interval=0.2, settings=SETTINGS)
random, values = np.random.default_rng(1), np.full((QUARTERS + 1, QUARTERS + 1), 1.5)
for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 20):
    episode(seed, learns=True)
print(f"agent: {np.mean([episode(seed, learns=False) for seed in TEST_SEEDS]):.0f} kbit/s for the worse link")
print(f"built-in allocator: {np.mean([built_in(seed) for seed in TEST_SEEDS]):.0f} kbit/s")
