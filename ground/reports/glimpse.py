"""A thumbnail gathered from the windows that the runtime reads, so that a granule is not decoded for it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ground.pictures import colour_bands, natural_colour, thumbnail
from onboard.frames.frame import Frame

PICTURE_PX = 1024
_LEAST_SHARE_SEEN = 0.9


class Glimpse:
    """Stands in for a frame's counts, and keeps every `step`-th pixel of what is read."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self.shape, self.dtype = frame.counts.shape, frame.counts.dtype
        self._step = math.ceil(max(frame.shape) / PICTURE_PX)
        self._seen = np.zeros([math.ceil(size / self._step) for size in frame.shape], bool)
        self._kept = np.zeros((len(frame.bands), *self._seen.shape), self.dtype)

    def __getitem__(self, window: Any) -> Any:
        counts = self._frame.counts[window]
        top, left = (part.start or 0 for part in window[1:])
        sample = counts[:, -top % self._step :: self._step, -left % self._step :: self._step]
        top, left = math.ceil(top / self._step), math.ceil(left / self._step)
        rows, columns = slice(top, top + sample.shape[1]), slice(left, left + sample.shape[2])
        if not self._seen[rows, columns].all():
            self._kept[:, rows, columns], self._seen[rows, columns] = sample, True
        return counts

    def thumbnail(self) -> tuple[NDArray[np.uint8], int]:
        """As `ground.pictures.thumbnail`. A frame that is small, or was hardly read, is read anew."""
        if self._step <= 2 or self._seen.mean() < _LEAST_SHARE_SEEN:
            return thumbnail(self._frame, PICTURE_PX)
        bands = colour_bands(self._frame.bands)
        reflectance = replace(self._frame, counts=self._kept, cloud=None).reflectance(bands)
        reflectance[:, ~self._seen] = np.nan
        return natural_colour(reflectance, bands), self._step
