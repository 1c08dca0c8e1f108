"""Experiments on the emulated air, with the built-in allocator or a policy of one's own."""

import json
import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from . import _native
from ._json import Channels, dumps

#: What the nodes have measured and reported, as ``GET /v1/state`` gives it.
State = dict[str, Any]
#: From the state to each link's channels, or to ``None`` to keep the masks.
Policy = Callable[[State], Mapping[str, Channels] | None]
Path = str | os.PathLike[str]


def start(
    experiment: Path,
    seed: int | None,
    settings: Mapping[str, object] | None,
    *,
    is_held: bool,
    out: Path | None = None,
    force: bool = False,
) -> _native.Simulation:
    request = {"experiment": experiment, "seed": seed, "is_held": is_held, "out": out, "force": force}
    return _native.Simulation(dumps({**request, "settings": list(dict(settings or {}).items())}))


def check_interval(interval: float) -> float:
    if not interval >= 0.02:
        raise ValueError(f"interval must be at least 0.02 s, which is one step of the air, and is {interval}")
    return interval


def run(
    experiment: Path,
    seed: int | None = None,
    policy: Policy | None = None,
    *,
    settings: Mapping[str, object] | None = None,
    interval: float = 0.1,
    out: Path | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Runs a built-in experiment or an experiment file, and returns what ``ncofdm run --json`` prints.

    ``policy`` takes the built-in allocator's place in every phase. It is called after every ``interval``
    seconds of air time, and its masks are handed over as safely as the allocator's own. Masks that overlap
    raise ``ValueError`` before anything is sent on them.

    ``settings`` gives keys of the file other values, as in ``{"air.path_loss.snr_db": 15}``. The run record
    goes to the folder ``out``, or to a new temporary one, and an earlier run there is replaced only with
    ``force``. If the policy raises, or at Ctrl-C, the record is closed as incomplete first.
    """
    if not (policy is None or callable(policy)):
        raise TypeError(f"policy must be callable, not {type(policy).__name__}")
    check_interval(interval)
    folder = tempfile.mkdtemp(prefix="ncofdm-") if out is None else out
    try:
        simulation = start(experiment, seed, settings, is_held=policy is not None, out=folder, force=force)
    except Exception:
        if out is None and not os.listdir(folder):
            os.rmdir(folder)
        raise
    try:
        while simulation.advance(interval):
            masks = None if policy is None else policy(json.loads(simulation.state()))
            if masks is None:
                continue
            if not isinstance(masks, Mapping):
                raise TypeError(f"a policy returns a dict such as {{'L1': [3, 4, 5]}} or None, not {masks!r}")
            simulation.set_masks(dumps(masks))
    except BaseException as error:
        if hasattr(error, "add_note"):
            error.add_note(f"the run's record so far is in {os.fspath(folder)}")
        raise
    finally:
        results = simulation.finish()
    return dict(json.loads(results or "{}"))


@dataclass(frozen=True)
class Run:
    """The arguments of one :func:`run`, which calling it makes. It can be pickled if its policy can."""

    experiment: Path
    seed: int | None = None
    policy: Policy | None = None
    settings: Mapping[str, object] = field(default_factory=dict)
    interval: float = 0.1
    out: Path | None = None
    force: bool = False

    def __call__(self) -> dict[str, Any]:
        return run(**vars(self))
