"""A raw frame as reflectance with aligned bands, worked out for each window that is read."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.camera.figures import Camera
from onboard.camera.sections import SECTION_ROWS, Sections
from onboard.frames.frame import Frame


@dataclass(frozen=True, eq=False)
class CorrectedFrame(Frame):
    """A frame as `correct` gives it. Use it as any other; only `correct` makes one."""

    # It shows the lines of `sections.raw` from `first_row` on.
    sections: Sections = field(kw_only=True)
    first_row: int = field(default=0, kw_only=True)

    @property
    def rows(self) -> range:
        return range(self.first_row, self.first_row + self.shape[0])

    @property
    def is_night(self) -> bool:
        """Whether the sun is too low over all of it."""
        return self.sections.is_night(self.rows)


def correct(raw: Frame, camera: Camera) -> CorrectedFrame:
    """A frame of raw counts as one that `Runtime.process` can score. No pixel is read until it is needed.

    The new counts are those of the same camera with even columns and aligned bands, and the new `scale` and
    `offset` make reflectance of them under the frame's sun. Where a band has not seen the ground, or it is
    night, they are 0 for no data.

    Args:
        raw: Counts as the camera gave them, with a time and a position. Its scale and offset are not used.
        camera: The camera's figures.

    Raises:
        InputError: The camera has other bands or another width, or the sun cannot be worked out.
    """
    if isinstance(raw, CorrectedFrame):
        raw.refuse("is corrected already. Give the raw frame.")
    return corrected_part(Sections(raw, camera), raw, range(raw.shape[0]), 0)


def corrected_part(sections: Sections, like: Frame, rows: range, lit_as_row: int) -> CorrectedFrame:
    """Some rows, with the scale that suits one of them. Time, position and mask are those of `like`."""
    light = sections.sunlight(lit_as_row // SECTION_ROWS)
    scales = sections.gains / light
    described: dict[str, Any] = {each.name: getattr(like, each.name) for each in fields(Frame)}
    described.update(
        counts=_Counts(sections, rows, light),
        scale=tuple(scales.tolist()),
        offset=tuple((-scales * sections.pedestals).tolist()),
        nodata=0,
    )
    return CorrectedFrame(**described, sections=sections, first_row=rows.start)


class _Counts:
    """Corrected counts, as an array that is worked out when it is sliced."""

    dtype = np.dtype(np.uint16)

    def __init__(self, sections: Sections, rows: range, light: float) -> None:
        self._sections, self._rows, self._light = sections, rows, light
        self.shape = (len(sections.gains), len(rows), sections.raw.shape[1])

    def __getitem__(self, key: Any) -> NDArray[np.uint16]:
        parts = key if isinstance(key, tuple) else (key,)
        band_key, row_key, column_key = parts + (slice(None),) * (3 - len(parts))
        bands = np.arange(self.shape[0])[band_key]
        (rows, then_rows), (columns, then_columns) = (
            _span(self._rows, row_key),
            _span(range(self.shape[2]), column_key),
        )
        window = self._window(bands.flatten(), rows, columns, None)
        return window[slice(None) if bands.ndim else 0, then_rows, then_columns]

    def only(self, boxes: NDArray[np.int64], rows: slice, columns: slice) -> NDArray[np.uint16]:
        """As `self[:, rows, columns]`, but undefined outside the boxes of (top, bottom, left, right)."""
        wanted = np.ascontiguousarray(np.add(boxes, [self._rows.start] * 2 + [0, 0]), np.int64)
        return self._window(np.arange(self.shape[0]), self._rows[rows], range(self.shape[2])[columns], wanted)

    def _window(
        self, bands: NDArray[np.int64], rows: range, columns: range, wanted: NDArray[np.int64] | None
    ) -> NDArray[np.uint16]:
        window = np.empty((len(bands), len(rows), len(columns)), np.uint16)
        if window.size:
            self._sections.fill(window, bands, (rows.start, columns.start), self._light, wanted)
        return window

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)


def _span(whole: range, key: slice | int) -> tuple[range, slice | int]:
    """The unbroken run that holds an index or a slice, and what to take from that run."""
    taken = whole[key]
    if isinstance(taken, int):
        return range(taken, taken + 1), 0
    ends = (taken[0], taken[-1]) if taken else (0, 0)
    return range(min(ends), max(ends) + bool(taken)), slice(None, None, taken.step)
