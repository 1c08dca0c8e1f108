"""Samples per CPU-second beside the peers', and delay and memory."""

import os
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from bench import FULL, Row, heard, noise, receive, run, save, transmit

GNURADIO = f"/usr/bin/python3 {Path(__file__).with_name('gnuradio_ofdm.py')}"
GNURADIO_FADING = Path(__file__).parent.parent / "gnuradio_fading.py"
ROUNDS = 5
# Recordings are repeated to about this many samples, so that starting a process hardly counts.
SAMPLES = 60_000_000


def recording(samples: np.ndarray, path: str, length: int = SAMPLES) -> tuple[int, int]:
    """Returns its samples, and the copies of `samples` in it."""
    copies = round(length / len(samples))
    return save(samples, path, copies), copies


def our_receiver(name: str, mcs: str, snr_db: float, packets: int, arrive=(0.99, 1), flags: str = "", fades=False, sync="edge") -> Callable[[], float]:
    """`arrive` bounds the share of packets that must arrive, so that the right work is being timed."""
    sent = transmit(f"--channels {FULL} --mcs {mcs} --packets {packets} --sync {sync}")
    if fades:
        run(f"{GNURADIO_FADING} sent.cf32 faded.cf32 1e6")
        sent = np.fromfile("faded.cf32", np.complex64)
    samples, copies = recording(heard(sent, snr_db), name)

    def measure() -> float:
        result = receive(name, f"--sync {sync} {flags}")
        share = result.json["packets_ok"] / (copies * packets)
        assert arrive[0] <= share <= arrive[1], f"{name}: {share:.0%} of the packets arrived"
        return samples / result.cpu_seconds

    return measure


def our_receiver_on_noise(flags: str = "") -> Callable[[], float]:
    samples, _ = recording(noise(6_000_000, 0.01), "noise.cf32")
    return lambda: samples / receive("noise.cf32", flags).cpu_seconds


def our_transmitter() -> float:
    result = run(f"ncofdm-tx --radio file:/dev/null --channels {FULL} --packets 6000 --json")
    return result.json["samples"] / result.cpu_seconds


def liquid_receiver() -> Callable[[], float]:
    run("./liquid tx liquid.cf32 500")
    samples, copies = recording(heard(np.fromfile("liquid.cf32", np.complex64), 30), "liquid.cf32", SAMPLES // 4)

    def measure() -> float:
        result = run("./liquid rx liquid.cf32")
        assert int(result.output) > 0.9 * 500 * copies, f"liquid-dsp decoded {result.output}"
        return samples / result.cpu_seconds

    return measure


def liquid_transmitter() -> float:
    result = run("./liquid tx /dev/null 3000")
    return int(result.output) / result.cpu_seconds


def gnuradio_receiver() -> Callable[[], float]:
    run(f"{GNURADIO} tx gnuradio.cf32 1000")
    samples = save(heard(np.fromfile("gnuradio.cf32", np.complex64), 30), "gnuradio.cf32")

    def measure() -> float:
        packets, seconds = run(f"{GNURADIO} rx gnuradio.cf32").output.split()[-2:]
        assert int(packets) > 500, f"GNU Radio decoded {packets}"
        return samples / float(seconds)

    return measure


def gnuradio_transmitter() -> float:
    samples, seconds = run(f"{GNURADIO} tx /dev/null 3000").output.split()[-2:]
    return int(samples) / float(seconds)


def samples_per_packet() -> dict[str, float]:
    return {
        "ncofdm": len(transmit(f"--channels {FULL} --packets 300")) / 300,
        "liquid-dsp": int(run("./liquid tx /dev/null 300").output) / 300,
        "GNU Radio": int(run(f"{GNURADIO} tx /dev/null 300").output.split()[-2]) / 300,
    }


def speeds() -> Iterator[Row]:
    qpsk = our_receiver("qpsk.cf32", "qpsk-1/2", 20, 300)
    portable = our_receiver("qpsk.cf32", "qpsk-1/2", 20, 300, flags="--portable")
    # Each with the peer that it is set against, and the ratio required.
    contestants = {
        "liquid-dsp RX, uncoded QPSK": (liquid_receiver(), None, None),
        "liquid-dsp TX": (liquid_transmitter, None, None),
        "GNU Radio RX, uncoded QPSK": (gnuradio_receiver(), None, None),
        "GNU Radio TX": (gnuradio_transmitter, None, None),
        "RX, qpsk-1/2 at 20 dB": (qpsk, 0, 10),
        "RX, qpsk-1/2 at 20 dB under EVA at 70 Hz": (our_receiver("eva.cf32", "qpsk-1/2", 20, 300, (0.95, 1), fades=True), 0, 3),
        "RX, 64qam-3/4 at 30 dB": (our_receiver("qam.cf32", "64qam-3/4", 30, 1300), 0, 2),
        "RX, noise alone": (our_receiver_on_noise(), 0, 5),
        "RX, qpsk-1/2 at 1 dB, just above its threshold": (our_receiver("weak.cf32", "qpsk-1/2", 1, 300, (0.8, 1)), 0, 0.5),
        "RX, qpsk-3/4 at 1 dB, where decoding fails": (our_receiver("lost.cf32", "qpsk-3/4", 1, 450, (0, 0)), 0, 0.5),
        "RX, qpsk-1/2 at 20 dB, portable kernels": (portable, 0, None),
        "RX, in-band sync, qpsk-1/2 at 20 dB": (our_receiver("inband.cf32", "qpsk-1/2", 20, 300, sync="inband"), 0, 8),
        "RX, in-band sync, noise alone": (our_receiver_on_noise("--sync inband"), 0, 2),
        "TX, qpsk-1/2": (our_transmitter, 1, 4),
    }
    # Taking turns gives every contestant the same machine.
    rounds = [[measure() for measure, _, _ in contestants.values()] for _ in range(ROUNDS)]
    medians = [statistics.median(column) for column in zip(*rounds)]
    for (name, (_, peer, least)), speed in zip(contestants.items(), medians):
        ratio = None if peer is None else speed / medians[peer]
        measured = f"{speed / 1e6:.1f} MS/s" + (f", {ratio:.1f} times liquid-dsp" if ratio else "")
        yield Row(name, measured, f"{least} times" if least else "", ratio >= least if least else None)
    lengths, by_name = samples_per_packet(), dict(zip(contestants, medians))
    for end, names in [
        ("RX", ["RX, qpsk-1/2 at 20 dB", "liquid-dsp RX, uncoded QPSK", "GNU Radio RX, uncoded QPSK"]),
        ("TX", ["TX, qpsk-1/2", "liquid-dsp TX", "GNU Radio TX"]),
    ]:
        ours, liquid, gnuradio = (by_name[name] / length * 12_000 / 1e6 for name, length in zip(names, lengths.values()))
        measured = f"{ours:.1f} Mbit/s, {ours / liquid:.1f} times liquid-dsp ({liquid:.1f}); GNU Radio {gnuradio:.1f}"
        yield Row(f"{end}, qpsk-1/2, in payload bits", measured)


def delay() -> Iterator[Row]:
    """From writing a frame's last samples into a pipe to reading its packet from another."""
    frames = 200
    sent = transmit(f"--channels {FULL} --packets {frames}")
    length = (len(sent) - len(transmit(f"--channels {FULL} --packets 0"))) // frames
    samples = (sent + noise(len(sent), 4e-4)).tobytes()
    command = ["ncofdm-rx", "--radio", "file:-", "--output", "-"]
    receiver = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    delays, written = [], 0
    for frame in range(1, frames + 1):
        # A radio delivers about a millisecond at a time. The last 16 samples allow for a timing error.
        end = 8 * (frame * length + 16)
        for stop in (end - 8000, end):
            time.sleep(0.002)
            receiver.stdin.write(samples[written:stop])
            receiver.stdin.flush()
            written = stop
        started = time.perf_counter()
        receiver.stdout.read(1500)
        delays.append(1e3 * (time.perf_counter() - started))
    receiver.communicate()
    median, worst = np.percentile(delays, [50, 99])
    yield Row("Last sample to packet", f"{median:.2f} ms at the median, {worst:.2f} ms at the 99th percentile", "under 5 ms", worst < 5)


def stream(gigabytes: float) -> tuple[float, float, float]:
    """The receiver's CPU-seconds, and the peak resident megabytes of each end."""
    seconds = gigabytes * 1e9 / 8 / 1e6
    measured = "/usr/bin/time -f '%U %S %M' -o"
    line = f"{measured} tx.cost ncofdm-tx --radio file:- --channels {FULL} --duration {seconds} | {measured} rx.cost ncofdm-rx --radio file:- --strict"
    subprocess.run(line, shell=True, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    tx, rx = ([float(word) for word in Path(name).read_text().split()] for name in ("tx.cost", "rx.cost"))
    return rx[0] + rx[1], rx[2] / 1024, tx[2] / 1024


def scaling() -> Iterator[Row]:
    (short_seconds, *short), (long_seconds, *long) = stream(1), stream(10)
    for end, before, after in zip(["RX", "TX"], short, long):
        holds = after < 100 and after < before + 2
        yield Row(f"{end} memory on 1 GB and on 10 GB", f"{before:.1f} and {after:.1f} MB", "flat, under 100 MB", holds)
    ratio = long_seconds / short_seconds
    yield Row("RX time on ten times the input", f"{ratio:.1f} times", "linear", ratio < 12.5)


def repaired(megabytes: int) -> tuple[float, float, float]:
    """As `stream`, for a file with 25% repair of whose samples 14% are cut out, in bursts."""
    with open("sent.bin", "wb") as file:
        file.writelines(np.random.default_rng(part).bytes(1_000_000) for part in range(megabytes))
    measured, radio = "/usr/bin/time -f '%U %S %M' -o", "--radio file:- --format cs16"
    pipes = dict(shell=True, stderr=subprocess.DEVNULL)
    tx = subprocess.Popen(f"{measured} tx.cost ncofdm-tx {radio} --channels {FULL} --mcs 64qam-5/6 --repair 25 --input sent.bin", stdout=subprocess.PIPE, **pipes)
    rx = subprocess.Popen(f"{measured} rx.cost ncofdm-rx {radio} --strict --output - | cmp sent.bin", stdin=subprocess.PIPE, **pipes)
    for number, block in enumerate(iter(lambda: tx.stdout.read(1 << 20), b"")):
        if number % 50 >= 7:
            rx.stdin.write(block)
    rx.stdin.close()
    assert tx.wait() == 0 and rx.wait() == 0, "the file did not arrive whole"
    tx, rx = ([float(word) for word in Path(name).read_text().split()] for name in ("tx.cost", "rx.cost"))
    return sum(rx[:2] + tx[:2]), rx[2] / 1024, tx[2] / 1024


def repair() -> Iterator[Row]:
    (short_seconds, *short), (long_seconds, *long) = repaired(100), repaired(1000)
    for end, before, after in zip(["RX", "TX"], short, long):
        yield Row(f"{end} memory with repair, on files of 100 MB and 1 GB", f"{before:.0f} and {after:.0f} MB", "bounded", after < 1.2 * before)
    ratio = long_seconds / short_seconds
    yield Row("Both ends' time with repair, on ten times the file", f"{ratio:.1f} times", "linear", ratio < 12.5)


def real_time() -> Iterator[Row]:
    for name in ("paper-orbit", "paper-four"):
        result = run(f"ncofdm run {name} --out {name} --json")
        ratio = sum(phase["seconds"] for phase in result.json["phases"]) / result.wall_seconds
        yield Row(f"`ncofdm run {name}` on {len(os.sched_getaffinity(0))} cores", f"{ratio:.1f} times real time", "over 1", ratio > 1)
    wide = "--bandwidth 10e6 --rate 20e6"
    sent = run(f"ncofdm-tx --radio file:wide.cf32 {wide} --channels {FULL} --mcs 64qam-3/4 --duration 2 --json")
    got = receive("wide.cf32", wide)
    share = got.cpu_seconds / got.json["seconds"]
    holds = share < 1 and got.json["packets_ok"] == sent.json["packets"]
    yield Row("RX of a 10 MHz link at 20 MS/s, 64qam-3/4", f"{got.json['goodput_bps'] / 1e6:.1f} Mbit/s on {share:.2f} of a core", "real time", holds)
