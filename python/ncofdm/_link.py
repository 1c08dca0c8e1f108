"""Packets to samples and back."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._json import Channels, dumps

if TYPE_CHECKING:
    from typing_extensions import Unpack

Samples = NDArray[np.complexfloating[Any, Any]]
Source = Samples | str | os.PathLike[str] | Iterable[Samples]

# Samples that are decoded between two looks for Ctrl-C.
_CHUNK = 1 << 18


class LinkOptions(TypedDict, total=False):
    """The further keywords of both ends of a link. They mean what the commands' flags do."""

    #: ``"edge"`` or ``"inband"``. The default is edge for L1 and L2, and inband for the others.
    sync: str | None
    #: ``"standard"`` or ``"deep"``.
    shaping: str
    #: With inband, the run of channels that the samples cover.
    window: Channels | None
    #: The width of the 128 subcarriers, in hertz. The default is 1e6.
    bandwidth: float
    #: How far above the samples' centre the signal lies, in hertz.
    offset: float
    #: Whether the spectrum is mirrored, as it is when I and Q are swapped.
    invert: bool


_DEFAULTS = LinkOptions(sync=None, shaping="standard", window=None, bandwidth=1e6, offset=0.0, invert=False)


def _settings(options: LinkOptions, **others: object) -> str:
    if unknown := options.keys() - _DEFAULTS.keys():
        raise TypeError(f"unknown keyword {min(unknown)!r}: choose from {', '.join([*others, *_DEFAULTS])}")
    return dumps({**_DEFAULTS, **options, **others})


@dataclass(frozen=True, eq=False)
class Frame:
    """A frame that carries packets, or is damaged."""

    #: Several if small datagrams shared the frame, and none if it is damaged.
    packets: list[bytes] = field(repr=False)
    #: How many packets were sent before it. ``None`` if it is damaged.
    sequence: int | None
    #: Its start, counted from the first sample, and its length.
    start_seconds: float
    seconds: float
    channels: list[int]
    mcs: str
    #: All the link's power over the noise in the bandwidth.
    snr_db: float
    #: How far above its nominal frequency it arrived.
    cfo_hz: float
    #: The channel's response in the middle of the frame, on subcarriers -64 to 63. It is NaN outside the mask
    #: and the sync band. Its phase holds the carrier's phase and the receiver's timing.
    csi: NDArray[np.complex64] = field(repr=False)
    #: The variance of noise and interference there, so that ``abs(csi) ** 2 / noise`` is the SINR.
    noise: NDArray[np.float32] = field(repr=False)

    @property
    def payload(self) -> bytes | None:
        """Its packets, joined. ``None`` if it is damaged."""
        return b"".join(self.packets) if self.packets else None


def transmit(
    packets: Iterable[bytes],
    link: str = "L1",
    channels: Channels | None = None,
    mcs: str = "qpsk-1/2",
    rate: float | None = None,
    *,
    seed: int = 0,
    **options: Unpack[LinkOptions],
) -> NDArray[np.complex64]:
    """Returns a frame for each packet, back to back, and then the frame that ends the stream.

    A packet has at most 4000 bytes. The default ``channels`` are all of them, and the default ``rate`` is the
    bandwidth. ``seed`` numbers the stream. See :class:`LinkOptions` for the further keywords.
    """
    if isinstance(packets, bytes | bytearray | memoryview | str):
        raise TypeError("packets must be a list of bytes; put a single packet in a list")
    payloads = list(packets)
    for packet in payloads:
        if not isinstance(packet, bytes | bytearray | memoryview):
            raise TypeError(f"a packet must be bytes, not {type(packet).__name__}")
    settings = _settings(options, link=link, channels=channels, mcs=mcs, rate=rate, seed=seed)
    return _native.transmit([bytes(packet) for packet in payloads], settings)


class Receiver:
    """Decodes a stream of samples as it comes. What it finds does not depend on how the stream is cut."""

    def __init__(self, link: str = "L1", rate: float | None = None, **options: Unpack[LinkOptions]) -> None:
        self._native = _native.Receiver(_settings(options, link=link, rate=rate), None, None)

    def push(self, samples: Samples) -> list[Frame]:
        """Takes the next samples, and returns the frames that they complete."""
        if not isinstance(samples, np.ndarray) or samples.dtype.kind != "c":
            found = samples.dtype if isinstance(samples, np.ndarray) else type(samples).__name__
            raise TypeError(f"samples must be a numpy array of dtype complex64, not {found}")
        if samples.ndim != 1:
            raise ValueError(f"samples must have one dimension, not the shape {samples.shape}")
        frames = []
        for start in range(0, len(samples), _CHUNK):
            chunk = np.require(samples[start : start + _CHUNK], np.complex64, ["C", "A", "E"])
            frames += [Frame(*frame) for frame in self._native.push(chunk)]
        return frames

    def finish(self) -> list[Frame]:
        """Ends the stream, and returns the frames that were still under way."""
        self._native.end_input()
        return list(_drain(self._native))


def _drain(receiver: _native.Receiver) -> Iterator[Frame]:
    while not receiver.has_finished:
        yield from (Frame(*frame) for frame in receiver.advance())


def stream(
    samples: Source,
    link: str = "L1",
    rate: float | None = None,
    *,
    format: str | None = None,
    **options: Unpack[LinkOptions],
) -> Iterator[Frame]:
    """As :func:`receive`, but yields each frame as it is found, so that memory does not grow."""
    if isinstance(samples, str | os.PathLike):
        yield from _drain(_native.Receiver(_settings(options, link=link, rate=rate), samples, format))
        return
    if format is not None:
        raise TypeError("format is for the path of a recording")
    receiver = Receiver(link, rate, **options)
    for block in (
        samples if isinstance(samples, Iterable) and not isinstance(samples, np.ndarray) else [samples]
    ):
        yield from receiver.push(block)
    yield from receiver.finish()


def receive(
    samples: Source,
    link: str = "L1",
    rate: float | None = None,
    *,
    format: str | None = None,
    **options: Unpack[LinkOptions],
) -> list[Frame]:
    """Returns the frames of one link. It needs neither their channels nor their MCS.

    ``samples`` is a complex array, an iterable of them, or the path of any recording that ``ncofdm-rx``
    reads. ``rate`` and ``format`` override a recording's own, and the default rate is the bandwidth. Frames
    that carry no packet, such as the end of a stream, are left out. See :class:`LinkOptions` for the further
    keywords.
    """
    return list(stream(samples, link, rate, format=format, **options))
