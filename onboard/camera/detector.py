"""A camera's rows of detectors over some raw lines: which pixels a window needs, and how they become it."""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.camera.figures import Camera
from onboard.camera.lines import LineBuffer
from onboard.frames.frame import Pixels
from onboard.kernels.detector import STEPS_A_PX, TAPS, boxes_over, correct_boxes, count_levels
from onboard.kernels.jit import read_only
from onboard.kernels.simd import LANES

# Dead columns are bridged, and a band's edge is repeated, by up to this many pixels. The rest is no data.
MAX_FILL_PX = 4
_MAX_BRIDGE_PX, _EDGE_PX = 2 * MAX_FILL_PX, MAX_FILL_PX + TAPS // 2
# An aligned pixel depends on no raw one further than this from where its offset points.
SUPPORT_PX = TAPS + _MAX_BRIDGE_PX
Box = tuple[int, int, int, int]  # top, bottom, left, right


class Held(NamedTuple):
    """Raw lines as the kernels take them: see `correct_boxes`."""

    lines: NDArray[np.uint16]
    line_of: NDArray[np.int32]
    corner: tuple[int, int]


class Detectors:
    """Aligns windows of `counts`. Offsets are (band, rows or columns), in steps: see `in_steps`."""

    def __init__(self, camera: Camera, bands: tuple[str, ...], counts: Pixels, nodata: int | None) -> None:
        self._counts, self._nodata = counts, -1 if nodata is None else int(nodata)
        self._figures, self._mends, self.pedestals = _tables(camera, bands, counts.shape[2])
        self._saturation = camera.saturation or 1 << 16
        in_place = isinstance(counts, np.ndarray) and counts.dtype == np.uint16 and counts.flags.c_contiguous
        self._whole = _held(np.asarray(counts), (0, 0)) if in_place else None
        self._reading = threading.Lock()

    def hold(self, box: Box, offsets: NDArray[np.int64]) -> Held:
        """Lines that include all that a box of the aligned frame depends on."""
        counts = self._counts
        if self._whole is not None:
            return self._whole
        if isinstance(counts, LineBuffer):
            return Held(read_only(counts.lines), counts.line_of, (counts.first_row, 0))
        whole_px, size = offsets // STEPS_A_PX, np.array(counts.shape[1:])
        top, left = np.clip(whole_px.min(axis=0) + box[::2] - SUPPORT_PX, 0, size - 1).tolist()
        bottom, right = np.clip(whole_px.max(axis=0) + box[1::2] + SUPPORT_PX, 1, size).tolist()
        with self._reading:  # a file is decoded for all its bands at once
            return _held(counts[:, top:bottom, left:right], (top, left))

    def align(
        self,
        held: Held,
        box: Box,
        wanted: NDArray[np.int64] | None,
        bands: NDArray[np.int64],
        offsets: NDArray[np.int64],
        brighten: float,
        out: NDArray[np.uint16],
        out_corner: tuple[int, int],
    ) -> None:
        """Fill a box of `out`, or only what the `wanted` boxes cover of it."""
        boxes = boxes_over(np.array([box]) if wanted is None else wanted, box)
        camera = self._nodata, self._figures, self._mends, self.pedestals, _EDGE_PX
        correct_boxes(*(*held, *camera), bands, offsets, brighten, boxes, out_corner, out)

    def patch(
        self, box: Box, side_px: int, whole_px: NDArray[np.int64], tally: NDArray[np.int64]
    ) -> NDArray[np.uint16]:
        """All bands of a box at whole offsets, padded to a square. Its raw counts go to `count_levels`."""
        offsets, patch = whole_px * STEPS_A_PX, np.zeros((len(whole_px), side_px, side_px), np.uint16)
        held = self.hold(box, offsets)
        self.align(held, box, None, np.arange(len(patch)), offsets, 1.0, patch, box[::2])
        corners = whole_px + np.subtract(box[::2], held.corner)
        size_px = min(box[1] - box[0], box[3] - box[2])
        count_levels(held.lines, held.line_of, corners, size_px, self._nodata, self._saturation, tally)
        return patch


def in_steps(offsets_px: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.rint(offsets_px * STEPS_A_PX).astype(np.int64)


def _held(counts: NDArray[np.integer], corner: tuple[int, int]) -> Held:
    lines = np.ascontiguousarray(counts, np.uint16).reshape(-1, counts.shape[2])
    return Held(read_only(lines), np.arange(len(lines), dtype=np.int32).reshape(len(counts), -1), corner)


@lru_cache(maxsize=4)
def _tables(
    camera: Camera, bands: tuple[str, ...], columns: int
) -> tuple[NDArray[np.float32], NDArray[np.int64], NDArray[np.int64]]:
    """The figures, mends and pedestals of `correct_boxes`."""
    table, mends = np.full((len(bands), 2, columns + LANES), np.nan, np.float32), []
    for index, figures in enumerate(camera.bands[band] for band in bands):
        dead = np.unique(np.asarray(figures.dead_columns, np.int64))
        flat = np.ones(columns) if figures.flat is None else np.array(figures.flat, np.float64)
        flat[dead] = np.nan
        table[index, 0, :columns], table[index, 1, :columns] = -np.asarray(figures.dark) / flat, 1 / flat
        mends.append(np.insert(_mends(dead, columns), 0, index, axis=1))
    pedestals = np.array([round(camera.bands[band].mean_dark) for band in bands], np.int64)
    return table, np.ascontiguousarray(np.concatenate(mends)), pedestals


def _mends(dead: NDArray[np.int64], columns: int) -> NDArray[np.int64]:
    """Rows of (column to fill, live column before, live column after)."""
    live = np.delete(np.arange(columns), dead)
    missing = np.concatenate([np.arange(-_EDGE_PX, 0), dead, np.arange(columns, columns + _EDGE_PX)])
    following = np.searchsorted(live, missing)
    before, after = live[(following - 1).clip(0)], live[following.clip(max=len(live) - 1)]
    near = np.where(before == after, abs(missing - before) <= _EDGE_PX, after - before <= _MAX_BRIDGE_PX + 1)
    return np.asarray(np.stack([missing, before, after], axis=1)[near], np.int64)
