#!/usr/bin/python3
"""Sends a file through ncofdm-tx, GNU Radio's channel model and ncofdm-rx, and checks that it arrives.

It runs under Debian's own python3, which has the gnuradio package, and takes the two binaries from PATH.
"""

import argparse
import filecmp
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from gnuradio import blocks, channels, gr

RATE_HZ = 2e6
BANDWIDTH_HZ = 1e6
TAPS = np.array([1.0, 0.35 - 0.2j, 0.15j])


def through_channel(sent: Path, heard: Path, options: argparse.Namespace) -> None:
    power = np.mean(np.abs(np.memmap(sent, np.complex64, "r")) ** 2)
    noise_power = power / 10 ** (options.snr / 10) * RATE_HZ / BANDWIDTH_HZ
    model = channels.channel_model(
        noise_voltage=float(np.sqrt(noise_power)),
        frequency_offset=options.offset / RATE_HZ,
        epsilon=1 + options.ppm * 1e-6,
        taps=list(TAPS / np.linalg.norm(TAPS)),
        noise_seed=options.seed,
    )
    graph = gr.top_block()
    source = blocks.file_source(gr.sizeof_gr_complex, str(sent))
    sink = blocks.file_sink(gr.sizeof_gr_complex, str(heard))
    graph.connect(source, model, sink)
    graph.run()
    sink.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("input", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--channels", default="5-10,15-20", help="the mask")
    parser.add_argument("--mcs", default="qpsk-1/2", help="the scheme")
    parser.add_argument("--snr", type=float, default=15, help="in dB, over 1 MHz")
    parser.add_argument("--offset", type=float, default=7500, help="the frequency offset, in Hz")
    parser.add_argument("--ppm", type=float, default=40, help="the clock offset")
    parser.add_argument("--seed", type=int, default=1, help="of the noise")
    options = parser.parse_args()
    if options.output.exists() and options.output.samefile(options.input):
        sys.exit("error: the output would overwrite the input")

    with tempfile.TemporaryDirectory() as folder:
        sent, heard = Path(folder, "sent.cf32"), Path(folder, "heard.cf32")
        link = ["--link", "L1", "--rate", str(RATE_HZ), "--radio"]
        frames = ["--channels", options.channels, "--mcs", options.mcs, "--seed", str(options.seed)]
        if code := subprocess.call(["ncofdm-tx", *link, f"file:{sent}", *frames, "--input", options.input]):
            sys.exit(code)
        through_channel(sent, heard, options)
        if code := subprocess.call(["ncofdm-rx", *link, f"file:{heard}", "--output", options.output, "--strict"]):
            sys.exit(code)
    if not filecmp.cmp(options.input, options.output, shallow=False):
        sys.exit("error: the output differs from the input")
    print("the file arrived identical")


if __name__ == "__main__":
    main()
