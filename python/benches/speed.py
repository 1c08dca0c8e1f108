"""`receive` beside ncofdm-rx, and the environment beside real time. `scripts/python-bench.sh` runs it."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import gymnasium
import numpy as np

import ncofdm

PACKETS, ROUNDS = 3000, 5


def seconds(work: Callable[[], int]) -> float:
    start = time.perf_counter()
    assert work() == PACKETS
    return time.perf_counter() - start


def receiver_shares(path: Path) -> dict[str, float]:
    random = np.random.default_rng(1)
    samples = ncofdm.transmit([random.bytes(1500) for _ in range(PACKETS)])
    samples += 0.014 * random.standard_normal(2 * len(samples), np.float32).view(np.complex64)
    samples.tofile(path)
    command = ["ncofdm-rx", "--radio", f"file:{path}", "--json"]
    contestants: dict[str, Callable[[], int]] = {
        "binary": lambda: int(json.loads(subprocess.check_output(command))["packets_ok"]),
        "an array": lambda: sum(frame.payload is not None for frame in ncofdm.receive(samples)),
        "a file": lambda: sum(frame.payload is not None for frame in ncofdm.receive(path)),
    }
    rounds = [{name: seconds(work) for name, work in contestants.items()} for _ in range(ROUNDS)]
    return {
        name: statistics.median(turn["binary"] / turn[name] for turn in rounds)
        for name in ("an array", "a file")
    }


def times_real_time(experiment: str) -> float:
    environment = gymnasium.make("ncofdm/Spectrum-v0", experiment=experiment)
    start, is_over = time.perf_counter(), False
    environment.reset(seed=1)
    while not is_over:
        *_, is_over, info = environment.step(np.repeat([1, 0, 2], [13, 1, 14]))
    return float(info["state"]["seconds"]) / (time.perf_counter() - start)


with tempfile.TemporaryDirectory() as folder:
    shares = receiver_shares(Path(folder, "air.cf32"))
speeds = {
    name: statistics.median(times_real_time(name) for _ in range(3)) for name in ("paper-orbit", "adaptive")
}
for name, share in shares.items():
    print(f"receive on {name}: {share:.0%} of the binary's speed (target 90%)")
for name, speed in speeds.items():
    print(f"the environment on {name}: {speed:.1f} times real time (target 10)")
sys.exit("error: a target was missed" if min(shares.values()) < 0.9 or min(speeds.values()) < 10 else 0)
