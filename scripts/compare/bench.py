"""What the measurements share: running a command for its cost, and making recordings."""

import json
import os
import shlex
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

FULL, SPLIT = "1-28", "5-10,15-20"
BANDWIDTH_HZ = 1e6


@dataclass
class Run:
    output: str
    cpu_seconds: float
    wall_seconds: float

    @property
    def json(self) -> dict:
        return json.loads(self.output)


@dataclass
class Row:
    """A line of the table. `holds` is None for a figure that has no target."""

    figure: str
    measured: str
    required: str = ""
    holds: bool | None = None


def run(command: str, codes: tuple[int, ...] = (0,)) -> Run:
    """CPU time is user plus system, over all threads."""
    started = time.perf_counter()
    process = subprocess.Popen(shlex.split(command), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in codes:
        raise SystemExit(f"error: this failed: {command}")
    return Run(output, usage.ru_utime + usage.ru_stime, time.perf_counter() - started)


def transmit(flags: str) -> np.ndarray:
    run(f"ncofdm-tx --radio file:sent.cf32 --seed 1 {flags}")
    return np.fromfile("sent.cf32", np.complex64)


def receive(path: str, flags: str = "") -> Run:
    return run(f"ncofdm-rx --radio file:{path} --json {flags}", codes=(0, 1))


def power(samples: np.ndarray) -> float:
    return float(np.mean(samples.real**2 + samples.imag**2, dtype=np.float64))


def shifted(samples: np.ndarray, cycles_per_sample: float) -> np.ndarray:
    turns = (np.arange(len(samples)) * cycles_per_sample % 1).astype(np.float32)
    return samples * np.exp(np.complex64(2j * np.pi) * turns)


def noise(count: int, noise_power: float) -> np.ndarray:
    parts = np.random.default_rng(1).standard_normal(2 * count, np.float32)
    return parts.view(np.complex64) * np.float32(np.sqrt(noise_power / 2))


def heard(sent: np.ndarray, snr_db: float, rate_hz: float = BANDWIDTH_HZ) -> np.ndarray:
    """With an unknown delay, a frequency offset of 0.3 subcarriers, and white noise."""
    delayed = np.pad(sent, (777, 2000))
    noise_power = power(sent) / 10 ** (snr_db / 10) * rate_hz / BANDWIDTH_HZ
    return shifted(delayed, 0.3 * BANDWIDTH_HZ / 128 / rate_hz) + noise(len(delayed), noise_power)


def save(samples: np.ndarray, path: str, copies: int = 1) -> int:
    """Returns the number of samples in the file."""
    with Path(path).open("wb") as file:
        for _ in range(copies):
            samples.astype(np.complex64, copy=False).tofile(file)
    return copies * len(samples)
