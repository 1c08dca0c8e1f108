"""Plots the channel of each frame in a recording: plot_channel.py [RECORDING [PICTURE]]

With no recording, it makes one through three echoes.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import ncofdm

if len(sys.argv) > 1:
    frames = ncofdm.receive(sys.argv[1])
else:
    sent = ncofdm.transmit([bytes(1500)] * 20, channels="1-10,15-28")
    noise = np.random.default_rng(1).normal(0, 0.005, (len(sent), 2)) @ [1, 1j]
    frames = ncofdm.receive(np.convolve(sent, [1, 0.5j, -0.3])[: len(sent)] + noise)

figure, subcarriers = Figure(), np.arange(-64, 64)
axes = figure.subplots()
for frame in frames:
    axes.plot(subcarriers, 20 * np.log10(abs(frame.csi)), "C0", alpha=0.3)
    axes.plot(subcarriers, 10 * np.log10(frame.noise), "C1", alpha=0.3)
axes.set(xlabel="Subcarrier", ylabel="Level (dB)")
axes.legend(["Channel", "Noise"])
picture = sys.argv[2] if len(sys.argv) > 2 else "channel.png"
figure.savefig(picture)
print(f"{len(frames)} frames are in {picture}")
