"""The heights under one frame, which are read at places in the frame's own CRS with no projection."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from onboard.frames.position import LONLAT, Coordinates, Position
from onboard.georef.heights import Heights, decode_heights, filled, samples_across
from onboard.georef.layout import CELL_COLUMNS, CELLS_PER_DEGREE, corner_of
from onboard.kernels.jit import inlined, kernel

Values = NDArray[np.float64]

MOST_SAMPLES = 8_000_000
PROJECTED_APART_M = 2500  # between such places the projection is linear to 0.2 m
MOST_PROJECTED = 20_000
PATCH_SAMPLES = 2
EASING = 0.04
SETTLED_M = 0.02
MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class Terrain:
    """Heights in metres, as they are stored: in equal steps of longitude and latitude, south first.

    `known` is None if all are known. The others are the nearest known. `lattice` holds the column and the row
    among the heights of each pixel corner of `grid`.
    """

    heights_m: Heights
    known: NDArray[np.bool_] | None
    grid: Position
    lattice: Values

    @cached_property
    def limits_m(self) -> tuple[float, float]:
        return float(self.heights_m.min()), float(self.heights_m.max())

    def samples_at(self, x: Any, y: Any) -> Coordinates:
        """The column and row among the heights of places in the grid's CRS. Whole numbers are samples."""
        columns, rows = bilinear(self.lattice, *self.grid.map_to_frame(x, y))
        return columns, rows

    @cached_property
    def _detail_m(self) -> Heights:
        return self.heights_m - _blurred(self.heights_m, 1)

    @cached_property
    def ridges_m(self) -> Heights:
        """The finest detail of the heights, averaged as by a keypoint's patch. Valleys are negative."""
        return _blurred(self._detail_m, PATCH_SAMPLES)

    @cached_property
    def rugged_m(self) -> Heights:
        """The root mean square of that detail, over twice as far."""
        return np.sqrt(_blurred(self._detail_m**2, 2 * PATCH_SAMPLES))

    @property
    def smoothness(self) -> float:
        """The share of that detail that a patch keeps: about 0.45 in mountains, more in a blurred model."""
        weights = self.rugged_m**2
        if self.known is not None:  # where heights were filled in, the edge is no landform
            weights *= cv2.erode(self.known.view(np.uint8), np.ones((7, 7), np.uint8))
        return math.sqrt(np.vdot(weights, self.ridges_m**2) / (np.vdot(weights, self._detail_m**2) + 1e-9))

    def height_m(self, x: Any, y: Any) -> Values:
        return self.read(self.heights_m, x, y)

    def read(self, raster: Heights, x: Any, y: Any) -> Values:
        """The values, at places, of a raster that is laid out as the heights are."""
        columns, rows = self.samples_at(x, y)
        return _read(raster, columns.ravel(), rows.ravel()).reshape(columns.shape)

    def is_known(self, x: Any, y: Any) -> NDArray[np.bool_]:
        if self.known is None:
            return np.ones(np.shape(x), bool)
        columns, rows = (
            np.rint(np.nan_to_num(at).clip(0, size - 1)).astype(int)
            for at, size in zip(self.samples_at(x, y), self.known.shape[::-1], strict=True)
        )
        return np.asarray(self.known[rows, columns])

    def met_by(self, lowest: Coordinates, highest: Coordinates) -> Values:
        """The height at which lines of sight meet the ground, from where they pass the two `limits_m`."""
        ends = (each.ravel() for end in (lowest, highest) for each in self.samples_at(*end))
        return _meetings(self.heights_m, *self.limits_m, *ends).reshape(lowest[0].shape)

    def cut_to(self, x: Values, y: Values) -> "Terrain":
        """The part that holds some places. A position may be kept for long, and needs no more."""
        (left, right), (top, bottom) = (
            (int(np.clip(at.min() - 2, 0, size - 2)), int(np.clip(at.max() + 4, 2, size)))
            for at, size in zip(self.samples_at(x, y), self.heights_m.shape[::-1], strict=True)
        )
        window = slice(top, max(bottom, top + 2)), slice(left, max(right, left + 2))
        known = None if self.known is None or self.known[window].all() else self.known[window].copy()
        return Terrain(self.heights_m[window].copy(), known, self.grid, self.lattice - (left, top))


def terrain_under(
    codes: Mapping[int, bytes], gsd_m: float, prior: Position, shape: tuple[int, int], margin_px: float
) -> Terrain | None:
    """The terrain of a frame and a margin round it, from the cells' codes. None if none of it is known."""
    if not codes:
        return None
    mosaic, west, south, per_degree = _mosaic(codes, gsd_m)
    extent_px = np.add(shape[::-1], 2 * margin_px)
    step_px = max(PROJECTED_APART_M / prior.pixel_size_m(shape), math.sqrt(extent_px.prod() / MOST_PROJECTED))
    a, b, _, d, e, _ = (step_px * number for number in prior.transform)
    x, y = map(float, prior.frame_to_map(-margin_px, -margin_px))
    grid = Position(prior.crs, (a, b, x, d, e, y))
    row, column = np.indices(np.ceil(extent_px[::-1] / step_px + 1).astype(int).tolist())
    lon, lat = grid.to_crs(LONLAT, column, row)
    middle_deg = mosaic.shape[1] / per_degree[0] / 2
    with np.errstate(invalid="ignore"):
        east_deg = (lon - west - middle_deg + 180) % 360 - 180 + middle_deg
    lattice = np.dstack([east_deg * per_degree[0], (lat - south) * per_degree[1]]) - 0.5
    lattice[~np.isfinite(lattice)] = -9
    terrain = Terrain(mosaic, None, grid, lattice).cut_to(*grid.frame_to_map(column, row))
    is_number = np.isfinite(terrain.heights_m)
    if is_number.all() or not is_number.any():
        return terrain if is_number.all() else None
    # One sample past the last known height is taken as known.
    known = cv2.dilate(is_number.view(np.uint8), np.ones((3, 3), np.uint8)).view(bool)
    return replace(terrain, heights_m=filled(terrain.heights_m), known=known)


def _mosaic(codes: Mapping[int, bytes], gsd_m: float) -> tuple[Heights, float, float, tuple[int, int]]:
    """The cells side by side, south first; its west and south; and its samples a degree, east and north.

    It has a rim of two unknown samples.
    """
    rows, columns = np.divmod(list(codes), CELL_COLUMNS)
    columns = (columns - columns[0] + CELL_COLUMNS // 2) % CELL_COLUMNS
    rows, columns = rows - rows.min(), columns - columns.min()
    cells = list(codes)
    west, south = corner_of(cells[columns.argmin()])[0], corner_of(cells[rows.argmin()])[1]
    side, counts = samples_across(gsd_m), (int(rows.max()) + 1, int(columns.max()) + 1)
    # Cells narrow towards the poles, and a very long strip must still fit in memory.
    narrowing = min(1.0, 2 * math.cos(math.radians(south)))
    height = min(side, int(math.sqrt(MOST_SAMPLES / (math.prod(counts) * narrowing))), 30_000 // counts[0])
    width = min(max(2, round(height * narrowing)), 30_000 // counts[1])
    mosaic = np.full((counts[0] * height + 4, counts[1] * width + 4), np.nan, np.float32)
    for top, left, code in zip(rows * height + 2, columns * width + 2, codes.values(), strict=True):
        heights = cv2.resize(decode_heights(code, gsd_m), (width, height), interpolation=cv2.INTER_AREA)
        mosaic[top : top + height, left : left + width] = heights
    per_degree = width * CELLS_PER_DEGREE, height * CELLS_PER_DEGREE
    return mosaic, west - 2 / per_degree[0], south - 2 / per_degree[1], per_degree


def _blurred(raster: Heights, sigma: int) -> Heights:
    return np.asarray(cv2.GaussianBlur(raster, (4 * sigma + 1,) * 2, sigma, borderType=cv2.BORDER_REPLICATE))


def bilinear(lattice: Values, column: Values, row: Values) -> Values:
    """The values of (row, column, value) between its nodes and beyond them, along a new first axis."""
    values = _bilinear(lattice, np.array(column).ravel(), np.array(row).ravel())
    return values.reshape(len(values), *np.shape(column))


@kernel
def _read(raster: Heights, columns: Values, rows: Values) -> Values:
    values = np.empty(len(columns))
    for i in range(len(values)):
        values[i] = _bicubic(raster, columns[i], rows[i])
    return values


@inlined
def _bicubic(raster: Heights, column: float, row: float) -> float:
    """Level past the raster's rim."""
    if np.isnan(column + row):
        return np.nan
    bottom, right = raster.shape[0] - 1, raster.shape[1] - 1
    x, y = min(max(column, 0.0), right), min(max(row, 0.0), bottom)
    left, top = int(x), int(y)
    # Unsigned indices spare the test for negative ones.
    a, b = np.uint64(max(left - 1, 0)), np.uint64(left)
    c, d = np.uint64(min(left + 1, right)), np.uint64(min(left + 2, right))
    across, down, value = _cubic_weights(x - left), _cubic_weights(y - top), 0.0
    for step in range(4):
        at = np.uint64(min(max(top + step - 1, 0), bottom))
        west = across[0] * raster[at, a] + across[1] * raster[at, b]
        value += down[step] * (west + (across[2] * raster[at, c] + across[3] * raster[at, d]))
    return value


@inlined
def _cubic_weights(share: float) -> tuple[float, float, float, float]:
    """Catmull and Rom's, eased by a second difference to soften the seams of the stored blocks."""
    rest, dip = 1 - share, -0.5 * share * (1 - share)
    before, after = EASING * rest, EASING * share
    return (
        dip * rest + before,
        rest + dip * (3 * share - 2) - 2 * before + after,
        share + dip * (3 * rest - 2) - 2 * after + before,
        dip * share + after,
    )


@kernel
def _bilinear(lattice: Values, columns: Values, rows: Values) -> Values:
    values = np.full((lattice.shape[2], len(columns)), np.nan)
    for i in range(len(columns)):
        if np.isfinite(columns[i] + rows[i]):
            left = np.uint32(min(max(columns[i], 0.0), lattice.shape[1] - 2))
            top = np.uint32(min(max(rows[i], 0.0), lattice.shape[0] - 2))
            right, bottom, x = left + np.uint32(1), top + np.uint32(1), columns[i] - left
            for k in range(len(values)):
                upper = lattice[top, left, k] + x * (lattice[top, right, k] - lattice[top, left, k])
                lower = lattice[bottom, left, k] + x * (lattice[bottom, right, k] - lattice[bottom, left, k])
                values[k, i] = upper + (rows[i] - top) * (lower - upper)
    return values


@kernel
def _meetings(
    raster: Heights, low_m: float, high_m: float, x: Values, y: Values, high_x: Values, high_y: Values
) -> Values:
    """By secants, and by halving wherever one leaves the bracket, as it may on a steep slope."""
    heights_m, span_m = np.empty(len(x)), max(high_m - low_m, 1e-3)
    for i in range(len(x)):
        under_m, over_m, at_m = low_m - 0.1 * span_m, high_m + 0.1 * span_m, (low_m + high_m) / 2
        last_m, last_gap_m = np.nan, np.nan
        for step in range(MOST_STEPS):
            up = (at_m - low_m) / span_m
            gap_m = _bicubic(raster, x[i] + up * (high_x[i] - x[i]), y[i] + up * (high_y[i] - y[i])) - at_m
            if not abs(gap_m) > SETTLED_M:
                break
            under_m, over_m = (at_m, over_m) if gap_m > 0 else (under_m, at_m)
            next_m = at_m + gap_m * ((at_m - last_m) / (last_gap_m - gap_m) if step else 1.0)
            last_m, last_gap_m = at_m, gap_m
            at_m = next_m if under_m < next_m < over_m else (under_m + over_m) / 2
        heights_m[i] = at_m
    return heights_m
