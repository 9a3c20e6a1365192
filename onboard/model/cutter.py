"""Reading a frame one window at a time, and giving that window's tiles on the ground grid."""

import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.frames.frame import Frame, Pixels
from onboard.frames.grid import TILE_PX
from onboard.frames.tiling import Tiling
from onboard.kernels.jit import kernel, read_only
from onboard.kernels.resample import crop_tiles, masked_share, resample_tiles


@dataclass(frozen=True, eq=False)
class Window:
    """Part of a frame, and the `axes` of some tiles in its pixels."""

    counts: NDArray[np.uint16]
    cloud: NDArray[np.uint8] | None
    axes: NDArray[np.float64]
    on_grid: bool
    nodata: int

    def pixels(
        self,
        bands: NDArray[np.int64],
        which: slice | NDArray[np.intp] = slice(None),
        out: NDArray[np.uint16] | None = None,
    ) -> NDArray[np.uint16]:
        """Counts as (tile, band, 32, 32)."""
        axes = self.axes[which]
        tiles = np.empty((len(axes), len(bands), TILE_PX, TILE_PX), np.uint16) if out is None else out
        if self.on_grid:
            crop_tiles(self.counts, bands, axes, tiles)
        else:
            resample_tiles(self.counts, bands, axes, self.nodata, tiles)
        return tiles

    def cloud_share(self) -> NDArray[np.float32] | None:
        """The share of each tile under the frame's mask, if it has one."""
        return None if self.cloud is None else masked_share(self.cloud, self.axes)

    def masked_cells(self) -> NDArray[np.bool_] | None:
        """(tile, cell): whether half of the cell is under the frame's mask, judged at every other pixel."""
        return None if self.cloud is None else _masked_cells(self.cloud, self.axes)


@kernel
def _masked_cells(mask: NDArray[np.uint8], axes: NDArray[np.float64]) -> NDArray[np.bool_]:
    height, width = mask.shape
    cells = np.empty((len(axes), 16), np.bool_)
    for tile in range(len(axes)):
        for cell in range(16):
            masked = 0
            for sample in range(16):
                column, row = cell % 4 * 8 + sample % 4 * 2 + 0.5, cell // 4 * 8 + sample // 4 * 2 + 0.5
                x = int(axes[tile, 0, 0] + column * axes[tile, 1, 0] + row * axes[tile, 2, 0])
                y = int(axes[tile, 0, 1] + column * axes[tile, 1, 1] + row * axes[tile, 2, 1])
                masked += mask[min(max(y, 0), height - 1), min(max(x, 0), width - 1)] != 0
            cells[tile, cell] = masked >= 8
    return cells


def _usable_in_place(pixels: Pixels | None, dtype: type) -> bool:
    return pixels is None or (
        isinstance(pixels, np.ndarray) and pixels.dtype == dtype and pixels.flags.c_contiguous
    )


class Cutter:
    """Gives windows of one frame. An array is used where it lies; anything else is read as needed."""

    def __init__(self, frame: Frame, tiling: Tiling, with_cloud: bool) -> None:
        self._counts, self._tiling = frame.counts, tiling
        self._cloud = frame.cloud if with_cloud else None
        self._nodata = -1 if frame.nodata is None else int(frame.nodata)
        self._size_px = frame.shape[::-1]
        self.in_place = _usable_in_place(self._counts, np.uint16) and _usable_in_place(self._cloud, np.bool_)
        self._reading = threading.Lock()

    def window(self, which: NDArray[np.intp]) -> Window:
        """A window that holds the given tiles."""
        axes, on_grid = self._tiling.axes[which], bool(self._tiling.on_grid[which].all())
        rows = columns = slice(None)
        if on_grid:
            axes[:, 1:] = np.eye(2)
        boxes = None
        if not self.in_place:
            margin_px = 0 if on_grid else 2
            bounds = (
                np.rint(self._tiling.bounds_px(which)).astype(np.int64) + np.array([[-1], [1]]) * margin_px
            )
            left, top = np.maximum(bounds[:, 0].min(axis=0), 0).tolist()
            right, bottom = np.minimum(bounds[:, 1].max(axis=0), self._size_px).tolist()
            columns, rows = slice(left, right), slice(top, bottom)
            boxes = bounds[:, :, ::-1].transpose(0, 2, 1).reshape(-1, 4)  # top, bottom, left, right
            axes[:, 0] -= left, top
        # A raw frame is corrected only under the tiles, and needs no lock.
        only = None if boxes is None else getattr(self._counts, "only", None)
        counts = only and only(boxes, rows, columns)
        with self._reading:
            counts = np.ascontiguousarray(
                self._counts[:, rows, columns] if only is None else counts, np.uint16
            )
            cloud = (
                None if self._cloud is None else np.ascontiguousarray(self._cloud[rows, columns], np.bool_)
            )
        mask = None if cloud is None else read_only(cloud.view(np.uint8))
        return Window(read_only(counts), mask, axes, on_grid, self._nodata)
