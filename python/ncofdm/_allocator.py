"""Rates to channel sets."""

import json
import operator
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _native


@dataclass(frozen=True)
class Allocation:
    """Who holds which channel. Links are in the order of their rows, and channels are numbered from 1."""

    channels: list[list[int]]
    rates: list[float]
    min_rate: float
    #: Whether ``min_rate`` is proven to reach ``upper_bound``, which no allocation exceeds.
    optimal: bool
    upper_bound: float
    guard_channels: list[int]
    #: Why a link has no channel, if one has none.
    shortfall: str | None


def allocate(
    rates: ArrayLike,
    span: int | Iterable[int] | None = None,
    guard: str = "joint",
    *,
    time_limit: float | None = None,
) -> Allocation:
    """Gives each channel to at most one link, so that the poorest link is as well off as it can be.

    ``rates`` has a row for each link and a column for each channel. ``span`` limits the channels from a link's
    lowest to its highest, for all links or for each. ``guard`` is ``"joint"``, ``"greedy"``, ``"paper"`` or
    ``"none"``. The search does about ten seconds of work at most, or stops after ``time_limit`` seconds.
    """
    matrix = np.asarray(rates)
    if matrix.dtype.kind not in "iuf":
        raise TypeError(f"rates must be real numbers, not of dtype {matrix.dtype}")
    if matrix.ndim != 2:
        raise ValueError(
            f"rates needs a row for each link and a column for each channel, not the shape {matrix.shape}"
        )
    limits = [] if span is None else list(span) if isinstance(span, Iterable) else [span] * len(matrix)
    if span is not None and len(limits) != len(matrix):
        raise ValueError(f"span gives {len(limits)} limits for {len(matrix)} links")
    spans = [min(max(operator.index(limit), 0), matrix.size) for limit in limits]
    return Allocation(**json.loads(_native.allocate(matrix.tolist(), spans, guard, time_limit)))
