import pickle
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest

import ncofdm

FORMATS = Path(__file__).parents[2] / "tests/data/formats"
PACKETS = [np.random.default_rng(number).bytes(700) for number in range(6)]


def payloads(frames):
    return [frame.payload for frame in frames]


def noisy(samples, snr_db, oversampling=1):
    deviation = np.sqrt(oversampling * np.mean(abs(samples) ** 2) / 2) * 10 ** (-snr_db / 20)
    return samples + np.random.default_rng(5).normal(0, deviation, (len(samples), 2)) @ [1, 1j]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"link": "L2", "rate": 2e6, "shaping": "deep"},
        {"link": "L5", "window": "5-11"},
        {"rate": 2.4e6, "offset": 3e5, "invert": True, "sync": "inband"},
    ],
)
def test_packets_come_back_from_an_array_a_stream_and_a_file(options, tmp_path):
    samples = ncofdm.transmit(PACKETS, channels=range(5, 11), mcs="16qam-1/2", **options)
    frames = ncofdm.receive(samples, **options)
    assert samples.dtype == np.complex64 and payloads(frames) == PACKETS
    assert (frames[1].channels, frames[1].mcs, frames[1].sequence) == ([5, 6, 7, 8, 9, 10], "16qam-1/2", 1)
    assert frames[1].start_seconds == pytest.approx(frames[0].seconds, abs=3e-4)
    assert payloads(ncofdm.receive(iter(np.array_split(samples, 77)), **options)) == PACKETS
    assert payloads(ncofdm.receive(np.repeat(samples, 2)[::2], **options)) == PACKETS
    samples.tofile(tmp_path / "air.cf32")
    assert payloads(ncofdm.receive(tmp_path / "air.cf32", **options)) == PACKETS
    assert payloads(pickle.loads(pickle.dumps(frames))) == PACKETS


def test_the_binaries_and_the_package_read_each_other(tmp_path):
    ncofdm.transmit(PACKETS, channels="5-10").tofile(tmp_path / "air.cf32")
    command = ["ncofdm-rx", "--radio", f"file:{tmp_path}/air.cf32", "--strict", "--output", "-"]
    assert subprocess.check_output(command) == b"".join(PACKETS)
    for name, link, count in [
        ("air-v1-L1.sigmf-meta", "L1", 8),
        ("air-v1-L1.wav", "L1", 1),
        ("air-v1-L2.sigmf", "L2", 1),
    ]:
        assert sum(frame.payload is not None for frame in ncofdm.receive(FORMATS / name, link)) == count
    assert ncofdm.receive(FORMATS / "link-layer-v1.cs8")[1].packets == [b"one", b"two", b"three"]


def test_a_damaged_frame_has_no_payload():
    frames = ncofdm.receive(noisy(ncofdm.transmit(PACKETS, mcs="64qam-5/6"), 8))
    assert payloads(frames) == [None] * 6 and 6 < frames[0].snr_db < 10


@pytest.mark.parametrize("seed", range(6))
def test_the_estimate_matches_three_taps_to_25_db_at_30_db(seed, tmp_path):
    random = np.random.default_rng(seed)
    link, channels = ["L1", "L2", "L3"][seed % 3], ["1-28", "5-10,15-20"][seed % 2]
    mcs, oversampling = ["qpsk-1/2", "64qam-3/4"][seed // 3], 1 + seed // 2 % 2
    taps = np.zeros(7, complex)
    taps[[0, *1 + random.permutation(3 * oversampling)[:2]]] = [1, 0.6, 0.3] * np.exp(
        2j * np.pi * random.random(3)
    )
    sent = ncofdm.transmit(PACKETS, link, channels, mcs, oversampling * 1e6)
    heard = noisy(np.convolve(sent, taps), 30, oversampling).astype(np.complex64)
    subcarriers = np.arange(-64, 64)
    truth = np.fft.fft(taps, 128 * oversampling)[subcarriers]
    frames = ncofdm.receive(heard, link, oversampling * 1e6)
    assert len(frames) == 6
    for frame in frames:
        used = np.isfinite(frame.csi)
        assert used.sum() == 4 * len(frame.channels) + (0 if link == "L3" else 8)
        assert (used == np.isfinite(frame.noise)).all() and used[4 * frame.channels[0] + 4]
        delayed = truth[used] * np.exp(
            2j * np.pi * np.outer(np.arange(-32, 32, 0.005), subcarriers[used]) / 128
        )
        match = abs(delayed.conj() @ frame.csi[used]).max() ** 2 / np.sum(abs(truth[used]) ** 2)
        power = np.sum(abs(frame.csi[used]) ** 2)
        assert 1 - match / power < 10**-2.5
        assert power / np.sum(abs(truth[used]) ** 2) == pytest.approx(1, abs=0.1)
        snr_db = 10 * np.log10(power / 128 / np.median(frame.noise[used]))
        assert 26 < snr_db < 31.5

    heard.tofile(tmp_path / "air.cf32")
    command = ["ncofdm", "inspect", "air.cf32", "--rate", f"{oversampling}M", "--csi", "csi.npy"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    rows = np.load(tmp_path / "csi.npy")[:6]
    assert set(rows["link"]) == {link} and set(rows["mcs"]) == {mcs} and rows["intact"].all()
    np.testing.assert_array_equal(rows["csi"], [frame.csi for frame in frames])
    np.testing.assert_array_equal(rows["noise"], [frame.noise for frame in frames])
    assert rows.dtype == np.load(FORMATS / "csi-v1.npy").dtype


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: ncofdm.receive(np.zeros(9, np.float32)), TypeError, "float32"),
        (lambda: ncofdm.receive([1j, 2j]), TypeError, "numpy array"),
        (lambda: ncofdm.receive(None), TypeError, "NoneType"),
        (lambda: ncofdm.receive(np.zeros((2, 9), np.complex64)), ValueError, "shape"),
        (lambda: ncofdm.receive(np.zeros(9, np.complex64), link="L9"), ValueError, "L9"),
        (lambda: ncofdm.receive(np.zeros(9, np.complex64), rate=5e5), ValueError, "cannot hold"),
        (lambda: ncofdm.receive(np.zeros(9, np.complex64), rate=float("nan")), ValueError, "finite"),
        (lambda: ncofdm.receive(np.zeros(9, np.complex64), rat=1e6), TypeError, "'rat'"),
        (lambda: ncofdm.receive("nowhere.cf32"), FileNotFoundError, "nowhere.cf32"),
        (lambda: ncofdm.transmit(b"one"), TypeError, "list"),
        (lambda: ncofdm.transmit(["text"]), TypeError, "bytes"),
        (lambda: ncofdm.transmit([bytes(4001)]), ValueError, "4000"),
        (lambda: ncofdm.transmit(PACKETS, mcs="qpsk"), ValueError, "qpsk-1/2"),
        (lambda: ncofdm.transmit(PACKETS, mcs="256qam-3/4"), ValueError, "in-band"),
        (lambda: ncofdm.transmit(PACKETS, channels="0-3"), ValueError, "28"),
        (lambda: ncofdm.transmit(PACKETS, channels=[]), ValueError, "channel"),
        (lambda: ncofdm.allocate([1, 2]), ValueError, "shape"),
        (lambda: ncofdm.allocate([["a"]]), TypeError, "real numbers"),
        (lambda: ncofdm.allocate([[1, -2]]), ValueError, "column 2"),
        (lambda: ncofdm.allocate([[1, 2]], span=-1), ValueError, "span"),
        (lambda: ncofdm.allocate([[1, 2]], guard="wide"), ValueError, "joint"),
    ],
)
def test_bad_input_is_named(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


def test_allocate_gives_the_optimum():
    allocation = ncofdm.allocate(np.array([[9, 8, 1, 1, 2], [1, 2, 3, 7, 8]]), span=2)
    assert (allocation.channels, allocation.rates, allocation.min_rate) == ([[1, 2], [4, 5]], [17, 15], 15)
    assert allocation.optimal and pickle.loads(pickle.dumps(allocation)) == allocation


def test_other_threads_run_during_a_long_call():
    hard = np.random.default_rng(1).random((12, 200))
    worker = threading.Thread(target=ncofdm.allocate, args=(hard, 30), kwargs={"time_limit": 0.5})
    worker.start()
    turns = 0
    while worker.is_alive():
        worker.join(0.001)
        turns += 1
    assert turns > 10
