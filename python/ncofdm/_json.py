"""Arguments as the JSON that the native part takes."""

import json
import os
from collections.abc import Iterable, Mapping

import numpy as np

#: Channels from 1 to 28, as ``"5-10,15-20"`` or as their numbers.
Channels = str | Iterable[int]


def dumps(value: object) -> str:
    try:
        return json.dumps(value, default=_plain, allow_nan=False)
    except ValueError as error:
        raise ValueError(f"every number must be finite, in {value!r}") from error


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Iterable) and not isinstance(value, bytes | bytearray):
        return list(value)
    raise TypeError(f"{value!r} is neither a name, a number nor a list")
