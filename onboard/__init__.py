"""Flight code: locate, tile, encode, compare, remember, queue and packetise.

`__all__` is the public interface; anything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from onboard.errors import (
    BundleError,
    FormatVersionError,
    InputError,
    NoAnswer,
    StateError,
    TilewatchError,
    TilewatchWarning,
)
from onboard.frames.frame import Frame
from onboard.frames.position import Position
from onboard.model.bundle import Bundle
from onboard.model.cloud_classifier import CloudClassifier
from onboard.pipeline.budget import Budget
from onboard.pipeline.result import Result

if TYPE_CHECKING:
    from onboard.pipeline.runtime import Runtime
    from onboard.pipeline.strip import Strip

# These load numba, which `--help` and the ground commands should not wait for.
_LAZY_MODULES = {"Runtime": "pipeline.runtime", "Strip": "pipeline.strip"}

__all__ = [
    "Budget",
    "Bundle",
    "BundleError",
    "CloudClassifier",
    "FormatVersionError",
    "Frame",
    "InputError",
    "NoAnswer",
    "Position",
    "Result",
    "Runtime",
    "StateError",
    "Strip",
    "TilewatchError",
    "TilewatchWarning",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module 'onboard' has no attribute {name!r}")
    try:
        module = importlib.import_module(f"onboard.{_LAZY_MODULES[name]}")
    except AttributeError as error:  # Python would report only that the name is missing
        raise ImportError(f"onboard.{name} does not load: {error}") from error
    return getattr(module, name)
