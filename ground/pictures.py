"""Turning frames into something to look at."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from onboard.frames.bands import find_band
from onboard.frames.frame import Frame

_COLOUR_BANDS = (("red", "green", "blue"), ("swir16", "nir", "green"), ("nir", "red", "green"))
_WINDOW_PX = (256, 4096)


def colour_bands(bands: Sequence[str]) -> tuple[str, ...]:
    """The bands to show as red, green and blue: true colour if possible, else false colour, else grey."""
    for choice in _COLOUR_BANDS:
        if all(find_band(band, bands) is not None for band in choice):
            return choice
    return tuple(bands[:3]) if len(bands) >= 3 else (bands[0],) * 3


def natural_colour(reflectance: NDArray[np.floating], bands: Sequence[str]) -> NDArray[np.uint8]:
    """(band, row, column) to (row, column, RGB), stretched to its own range. No data is black."""
    rgb = np.stack([reflectance[find_band(band, bands)] for band in colour_bands(bands)], axis=-1)
    known = rgb[np.isfinite(rgb)]
    low, high = np.percentile(known[:: 1 + known.size // 200_000], (1, 98)) if known.size else (0, 1)
    del known
    rgb -= np.float32(low)  # in place: a granule's picture is drawn beside its run
    rgb /= np.float32(max(high - low, 1e-6))
    np.fmin(np.fmax(rgb, 0, out=rgb), 1, out=rgb)
    rgb **= 0.7
    rgb *= 255
    return rgb.astype(np.uint8)


def thumbnail(frame: Frame, max_px: int = 1024) -> tuple[NDArray[np.uint8], int]:
    """The frame in colour, every `step`-th pixel of it, and that step. It is read by windows."""
    step, bands = math.ceil(max(frame.shape) / max_px), colour_bands(frame.bands)
    height, width = (math.ceil(size / step) * step for size in _WINDOW_PX)
    parts = [
        [
            frame.reflectance(bands, np.s_[top : top + height, left : left + width])[:, ::step, ::step].copy()
            for left in range(0, frame.shape[1], width)
        ]
        for top in range(0, frame.shape[0], height)
    ]
    return natural_colour(np.block(parts), bands), step
