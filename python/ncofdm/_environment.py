"""A Gymnasium environment whose actions are the links' masks, with real frames underneath."""

import json
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from . import _native
from ._experiment import Path, State, check_interval, start
from ._json import dumps

CHANNELS = 28
SINR_RANGE_DB = (-60.0, 90.0)
MOST_MBPS = 1000.0

Observation = dict[str, NDArray[Any]]
Action = NDArray[np.integer[Any]]


class SpectrumEnv(gymnasium.Env[Observation, Action]):
    """One episode is one run of an experiment, and one step is ``interval`` seconds of its air time.

    The action gives each of the 28 channels an owner: 0 for none, or ``n`` for the ``n``th of ``links``. So masks
    cannot overlap. A link gets no channel outside its window. An action that leaves a link with no channel
    changes nothing, so all zeros keeps the masks.

    The observation has a row for each link. ``sinr_db`` is its receiver's estimate for every channel, ``masks``
    the channels that it has been granted, and ``goodput_mbps`` what it delivered in the step. The reward is the
    least of those goodputs. ``info["state"]`` is all that a policy of :func:`run` would see.
    """

    def __init__(
        self,
        experiment: Path = "adaptive",
        interval: float = 0.1,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        self._experiment, self._interval, self._settings = experiment, check_interval(interval), settings
        trial = start(experiment, None, settings, is_held=True)
        self._windows = dict(trial.windows)
        trial.finish()
        #: The links' names, in the order of the experiment's file.
        self.links = list(self._windows)
        self._simulation: _native.Simulation | None = None
        self._seconds, self._bytes = 0.0, np.zeros(len(self.links))
        self.action_space = spaces.MultiDiscrete([len(self.links) + 1] * CHANNELS)
        observation_space: Any = spaces.Dict(
            sinr_db=spaces.Box(*SINR_RANGE_DB, (len(self.links), CHANNELS), np.float32),
            masks=spaces.MultiBinary((len(self.links), CHANNELS)),
            goodput_mbps=spaces.Box(0.0, MOST_MBPS, (len(self.links),), np.float32),
        )
        self.observation_space = observation_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Starts a run with that seed, or with the next of the environment's own, and lets the links join."""
        super().reset(seed=seed)
        self.close()
        drawn = int(self.np_random.integers(1 << 63))
        self._simulation = start(
            self._experiment, drawn if seed is None else seed, self._settings, is_held=True
        )
        self._seconds, self._bytes = 0.0, np.zeros(len(self.links))
        self._simulation.advance(self._interval)
        return self._observe(self._simulation)

    def step(self, action: Action) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._simulation is None:
            raise gymnasium.error.ResetNeeded("call reset() before step(), and after an episode's end")
        if not self.action_space.contains(np.asarray(action)):
            raise ValueError(f"an action is {CHANNELS} integers from 0 to {len(self.links)}, not {action!r}")
        masks = {
            link: [channel for channel in window if action[channel - 1] == owner]
            for owner, (link, window) in enumerate(self._windows.items(), 1)
        }
        if all(masks.values()):
            self._simulation.set_masks(dumps(masks))
        is_over = not self._simulation.advance(self._interval)
        observation, info = self._observe(self._simulation)
        if is_over:
            self.close()
        return observation, float(observation["goodput_mbps"].min()), False, is_over, info

    def close(self) -> None:
        if self._simulation is not None:
            self._simulation.finish()
        self._simulation = None

    def _observe(self, simulation: _native.Simulation) -> tuple[Observation, dict[str, Any]]:
        state: State = json.loads(simulation.state())
        sinr_db = np.zeros((len(self.links), CHANNELS), np.float32)
        masks, delivered = np.zeros(sinr_db.shape, np.int8), np.zeros(len(self.links))
        for row, name in enumerate(self.links):
            if link := state["links"].get(name):
                sinr_db[row] = link["sinr_db"] or 0.0
                masks[row, [channel - 1 for channel in link["channels"]]] = 1
                delivered[row] = link["counters"]["bytes"]
        goodput = 8e-6 * (delivered - self._bytes) / max(state["seconds"] - self._seconds, 1e-9)
        self._seconds, self._bytes = state["seconds"], delivered
        observation = {
            "sinr_db": sinr_db.clip(*SINR_RANGE_DB),
            "masks": masks,
            "goodput_mbps": goodput.astype(np.float32),
        }
        return observation, {"state": state}
