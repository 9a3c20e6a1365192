"""How commands from the ground bear on an open runtime."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from onboard.errors import InputError, TilewatchWarning
from onboard.model.bundle import Bundle
from onboard.model.model import Model
from onboard.pipeline.setup import Setup
from onboard.state.orders import Means
from onboard.state.state import State


def means_of(setup: Setup, load: Callable[[Bundle], Model], key: bytes | Sequence[bytes] | None) -> Means:
    """Commands test a bundle on the runtime's back end, and patch the keypoints that it uses."""
    keys = [key] if isinstance(key, bytes | bytearray | str) else list(key or ())
    return Means(
        keys=keys, load=load, keypoints=None if setup.keypoints is None else Path(setup.keypoints.path)
    )


def commanded_rate(setup: Setup, state: State, bands: Sequence[str]) -> float | None:
    """The rate of false alarms that the ground has asked for, if the model can promise it for these bands."""
    if (rate := state.store.settings.get("false_alarms")) is not None:
        try:
            setup.model.alarm_score(bands, setup.hazard, rate)
        except InputError as error:  # refusing every frame would be worse
            warnings.warn(f"the commanded rate is set aside: {error}", TilewatchWarning, 4)
            return None
    return rate
