import json
import os
import pickle
import re
import signal
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import ncofdm

EXAMPLES = Path(__file__).parents[1] / "examples"
SHORT = {"phase.seconds": 0.4}


def python(*arguments, folder):
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, check=True, text=True, stdout=subprocess.PIPE
    ).stdout


def test_a_run_is_the_commands_and_can_be_pickled(tmp_path):
    printed = subprocess.check_output(
        ["ncofdm", "run", "loopback", "--seed", "4", "--json", "--out", tmp_path / "a"]
    )
    results = pickle.loads(pickle.dumps(ncofdm.Run("loopback", 4, out=tmp_path / "b")))()
    assert pickle.loads(pickle.dumps(results)) == json.loads(printed) | {"out": str(tmp_path / "b")}


def test_a_policy_sees_only_reports_and_its_swaps_are_handed_over_safely(tmp_path):
    states = []

    def swap(state):
        states.append(state)
        low, high = np.arange(2, 12), range(16, 28)
        return {0.2: {"L1": low, "L2": high}, 0.6: {"L1": "16-27", "L2": low}}.get(round(state["seconds"], 2))

    settings = {**SHORT, "air.interferer": []}
    results = ncofdm.run("paper-orbit", 1, swap, settings=settings, interval=0.02, out=tmp_path)
    assert set(states[0]) == {"version", "seconds", "rules", "links", "guards", "reallocations"}
    assert not any(set(s["links"]["L1"]["reserved"]) & set(s["links"]["L2"]["reserved"]) for s in states)
    last = results["phases"][-1]["links"]
    assert last["L1"]["channels"] == list(range(16, 28)) and last["L2"]["channels"] == list(range(2, 12))
    assert min(link["packets_ok"] for link in last.values()) > 4 and results["complete"]
    sinr = np.genfromtxt(tmp_path / "sinr.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert set(sinr["link"]) == {"L1", "L2"} and 18 < sinr["sinr_db_20"][-1] < 26


def test_a_policy_that_keeps_the_masks_takes_the_allocators_place():
    settings = {"phase": [{"name": "all", "seconds": 1.2}], "air.interferer.start_seconds": 0.6}
    moves = [
        len(ncofdm.run("paper-orbit", 1, policy, settings=settings)["reallocations"])
        for policy in (None, lambda _: None)
    ]
    assert moves[0] > moves[1] == 1


@pytest.mark.parametrize(
    ("policy", "error", "cause"),
    [
        (lambda state: 1 / 0, ZeroDivisionError, "division"),
        (lambda state: {"L1": "1-9", "L2": "9-12"}, ValueError, "overlap on channels 9"),
        (lambda state: {"L1": [3], "L5": [9]}, ValueError, "no link L5"),
        (lambda state: {"L1": [29]}, ValueError, "29"),
        (lambda state: [3, 4], TypeError, "dict"),
    ],
)
def test_a_policy_that_fails_leaves_a_record_that_opens(policy, error, cause, tmp_path):
    with pytest.raises(error, match=cause):
        ncofdm.run("paper-orbit", policy=policy, out=tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    assert not record["complete"] and all(move["cause"] != "operator" for move in record["reallocations"])
    subprocess.run(["ncofdm", "report", tmp_path], check=True, capture_output=True)


def test_unknown_names_are_refused():
    with pytest.raises(ValueError, match="paper-orbit"):
        ncofdm.run("nothing")
    with pytest.raises(ValueError, match="spam"):
        ncofdm.run("loopback", settings={"allocator.spam": 1})


def test_the_host_keeps_its_folder_logging_and_signal_handlers(tmp_path):
    (tmp_path / "config.toml").write_text('buffer_size = "many"')
    script = """
import logging, os, threading
caught = lambda: [line for line in open("/proc/self/status") if line.startswith(("SigCgt", "SigIgn"))]
folders, is_done = set(), threading.Event()
def watch():
    while not is_done.is_set():
        folders.add(os.getcwd())
threading.Thread(target=watch).start()
before = caught()
import ncofdm
try:
    ncofdm.run("loopback", settings={"phase.seconds": 0.1})
finally:
    is_done.set()
print(len(folders), caught() == before, logging.root.handlers, os.listdir())
"""
    assert python("-c", script, folder=tmp_path) == "1 True [] ['config.toml']\n"


@pytest.mark.parametrize(
    "call",
    [
        "run('loopback', settings={'phase.seconds': 9000}, interval=9000)",
        "receive('/dev/zero', format='cf32')",
        "allocate(numpy.random.default_rng(1).random((40, 900)), 30, time_limit=9000)",
    ],
)
def test_ctrl_c_ends_a_long_call(call):
    script = f"""
import ncofdm, numpy, os, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
ncofdm.{call}
"""
    ended = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120, check=False
    )
    assert ended.returncode == -signal.SIGINT and "KeyboardInterrupt" in ended.stderr


def test_the_environment_passes_gymnasiums_checks_and_one_seed_gives_one_trajectory():
    settings = {"phase.seconds": 0.2, "air.echoes": [], "air.fading": {"profile": "EVA", "doppler_hz": 5}}
    environment = gymnasium.make("ncofdm/Spectrum-v0", experiment="adaptive", settings=settings)
    check_env(environment.unwrapped)

    def trajectory(seed):
        environment.reset(seed=seed)
        steps = [
            environment.step(np.repeat([1, 0, 2], [9 + step // 5, 1, 18 - step // 5])) for step in range(9)
        ]
        assert [step[3] for step in steps] == [False] * 8 + [True]
        assert steps[-1][0]["masks"].sum(axis=1).tolist() == [10, 17] and max(step[1] for step in steps) > 0
        return pickle.dumps(steps)

    assert trajectory(1) == trajectory(1) != trajectory(2)
    environment.reset()
    with pytest.raises(ValueError, match="28 integers"):
        environment.step(np.full(28, 3))


def numbers(text):
    return [int(word) for word in re.findall(r"\d+", text)]


def test_the_channel_is_plotted(tmp_path):
    assert numbers(python(EXAMPLES / "plot_channel.py", folder=tmp_path)) == [20]
    assert os.path.getsize(tmp_path / "channel.png") > 10_000


def test_proportional_fairness_trades_the_weak_links_rate_for_the_sum(tmp_path):
    *max_min, max_min_sum, strong, weak, fair_sum = numbers(
        python(EXAMPLES / "proportional_fairness.py", folder=tmp_path)
    )
    assert fair_sum > max_min_sum and 0 < weak < min(max_min) < strong


def test_the_agent_and_the_allocator_both_deliver(tmp_path):
    agent, built_in = numbers(python(EXAMPLES / "learning_agent.py", "1", folder=tmp_path))
    assert agent > 0 and built_in > 0


def test_dask_spreads_a_sweep(tmp_path):
    slow, slow_rate, fast, fast_rate = numbers(python(EXAMPLES / "dask_sweep.py", folder=tmp_path))
    assert (slow, fast) == (5, 50) and min(slow_rate, fast_rate) > 100
