"""An NC-OFDM transceiver, a max-min spectrum allocator, and emulated experiments with both.

>>> import ncofdm
>>> samples = ncofdm.transmit([b"hello"], channels="5-10")
>>> [frame.payload for frame in ncofdm.receive(samples)]
[b'hello']

Long calls release the GIL and end at Ctrl-C. Importing this registers the Gymnasium environment
``ncofdm/Spectrum-v0``.
"""

import gymnasium

from ._allocator import Allocation, allocate
from ._environment import SpectrumEnv
from ._experiment import Policy, Run, State, run
from ._json import Channels
from ._link import Frame, LinkOptions, Receiver, receive, stream, transmit

__all__ = [
    "Allocation",
    "Channels",
    "Frame",
    "LinkOptions",
    "Policy",
    "Receiver",
    "Run",
    "SpectrumEnv",
    "State",
    "allocate",
    "receive",
    "run",
    "stream",
    "transmit",
]

gymnasium.register("ncofdm/Spectrum-v0", entry_point="ncofdm:SpectrumEnv")
