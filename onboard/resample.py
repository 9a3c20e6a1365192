"""Cutting tiles out of a window of a frame: bilinear for counts, nearest for a cloud mask."""

import numpy as np
from numpy.typing import NDArray

from onboard import shuffles, simd
from onboard.grid import TILE_AREA_PX, TILE_PX
from onboard.jit import inlined, kernel

# Positions are rounded to this, so that a flipped or quarter-turned frame is copied exactly.
_STEPS_PER_PX = 256.0
PATCH_PX, _BLOCK_PX = 4, 8
_ACROSS = TILE_PX // PATCH_PX
PATCHES = _ACROSS**2
_LANE_ROWS, _LANE_COLUMNS = np.divmod(np.arange(simd.LANES, dtype=np.float32), PATCH_PX)
# Where a tile's pixels come from: each patch's corner in the band, each pixel's place from that corner,
# and the weights of the pixels to the right and then of those below.
Plan = tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.float32]]
Span = tuple[int, int, int]


@kernel
def resample_tiles(
    window: NDArray[np.uint16],
    bands: NDArray[np.int64],
    axes: NDArray[np.float64],
    nodata: int,
    tiles: NDArray[np.uint16],
) -> None:
    """Fill `tiles` (tile, band, 32, 32). A pixel that any no-data count would weigh on is no-data itself.

    `window` has adjacent columns and at least 2 x 2 px. `nodata` is -1 where there is none.
    """
    plan = empty_plan()
    for tile in range(len(axes)):
        in_blocks = plan_tile(window, axes, tile, plan)
        ahead = next_tile_span(window, axes, tile)
        for index in range(len(bands)):
            start, target = bands[index] * window.strides[0] // 2, (tile * len(bands) + index) * TILE_AREA_PX
            for patch in range(PATCHES):
                counts = sample_patch(window, start, plan, in_blocks, ahead, patch, nodata)
                at = patch // _ACROSS * PATCH_PX * TILE_PX + patch % _ACROSS * PATCH_PX
                shuffles.store_patch(tiles, target + at, TILE_PX, counts)


@kernel
def empty_plan() -> Plan:
    return (
        np.empty(PATCHES, np.int64),
        np.empty(TILE_AREA_PX, np.int32),
        np.empty(2 * TILE_AREA_PX, np.float32),
    )


@inlined
def next_tile_span(window: NDArray[np.uint16], axes: NDArray[np.float64], tile: int) -> Span:
    """The first item, the columns and the rows that the following tile reads."""
    tile = min(tile + 1, len(axes) - 1)
    east_x, east_y, south_x, south_y = axes[tile, 1, 0], axes[tile, 1, 1], axes[tile, 2, 0], axes[tile, 2, 1]
    left = int(axes[tile, 0, 0] + TILE_PX * (min(east_x, 0) + min(south_x, 0))) - 1
    top = int(axes[tile, 0, 1] + TILE_PX * (min(east_y, 0) + min(south_y, 0))) - 1
    return (
        top * window.strides[1] // 2 + left,
        int(TILE_PX * (abs(east_x) + abs(south_x))) + _BLOCK_PX - 2,
        int(TILE_PX * (abs(east_y) + abs(south_y))) + _BLOCK_PX - 2,
    )


@inlined
def sample_patch(
    window: NDArray[np.uint16],
    band_start: int,
    plan: Plan,
    in_blocks: bool,
    ahead: Span,
    patch: int,
    nodata: int,
) -> simd.Lanes:
    """The 4 x 4 counts of a patch, which are numbered in reading order."""
    corners, places, weights = plan
    row_step, first = window.strides[1] // 2, patch * simd.LANES
    # No hardware prefetcher follows a slanted walk, so each patch asks for a row of the next tile.
    if patch < ahead[2]:
        row = band_start + ahead[0] + patch * row_step
        simd.prefetch(window, row)
        simd.prefetch(window, row + ahead[1] // 2)
        simd.prefetch(window, row + ahead[1])
    corner = band_start + simd.item(corners, patch)
    if simd.has_avx512() and in_blocks:
        a, b, c, d = shuffles.pick_squares(window, corner, row_step, places, first)
    else:
        a, b = shuffles.load_pairs(window, corner, places, first)
        c, d = shuffles.load_pairs(window, corner + row_step, places, first)
    right, below = simd.load(weights, first), simd.load(weights, TILE_AREA_PX + first)
    counts = simd.floor(_blend(_blend(a, b, right), _blend(c, d, right), below) + 0.5)
    if simd.any_equal((a, b, c, d), nodata):
        # Marks are blended as the counts are, so that one with no weight is harmless.
        upper = _blend(_mark(a, nodata), _mark(b, nodata), right)
        lower = _blend(_mark(c, nodata), _mark(d, nodata), right)
        counts = simd.where_equal(_blend(upper, lower, below), 0, counts, nodata)
    return counts


@inlined
def plan_tile(window: NDArray[np.uint16], all_axes: NDArray[np.float64], tile: int, plan: Plan) -> bool:
    """Fill the plan, and say whether each patch lies in a block of 8 x 8 px, whose places then count."""
    corners, places, weights = plan
    (_, height, width), row_step, axes = window.shape, window.strides[1] // 2, all_axes[tile]
    east_x, east_y, south_x, south_y = axes[1, 0], axes[1, 1], axes[2, 0], axes[2, 1]
    first_x, first_y = axes[0, 0] + (east_x + south_x - 1) / 2, axes[0, 1] + (east_y + south_y - 1) / 2
    reach_px = (PATCH_PX - 1) * max(abs(east_x) + abs(south_x), abs(east_y) + abs(south_y))
    in_blocks = simd.has_avx512() and reach_px < _BLOCK_PX - 2.1 and min(height, width) >= _BLOCK_PX
    # Count from near the tile, where float32 is exact enough.
    left = min(max(int(first_x + TILE_PX * (min(east_x, 0) + min(south_x, 0))) - 1, 0), width - 2)
    top = min(max(int(first_y + TILE_PX * (min(east_y, 0) + min(south_y, 0))) - 1, 0), height - 2)
    for patch in range(PATCHES):
        column = simd.load(_LANE_COLUMNS, 0) + patch % _ACROSS * PATCH_PX
        row = simd.load(_LANE_ROWS, 0) + patch // _ACROSS * PATCH_PX
        x = simd.multiply_add(column, east_x, simd.multiply_add(row, south_x, first_x - left))
        y = simd.multiply_add(column, east_y, simd.multiply_add(row, south_y, first_y - top))
        (x, right), (y, below) = _split(x, width - left), _split(y, height - top)
        corner_x, corner_y = simd.least(x), simd.least(y)
        if in_blocks:
            corner_x = min(corner_x, np.float32(width - left - _BLOCK_PX))
            corner_y = min(corner_y, np.float32(height - top - _BLOCK_PX))
        corners[patch] = (top + int(corner_y)) * row_step + left + int(corner_x)
        place = simd.multiply_add(y - corner_y, _BLOCK_PX if in_blocks else row_step, x - corner_x)
        simd.store(places, patch * simd.LANES, place)
        simd.store(weights, patch * simd.LANES, right)
        simd.store(weights, TILE_AREA_PX + patch * simd.LANES, below)
    return in_blocks


@inlined
def _mark(counts: simd.Lanes, nodata: int) -> simd.Lanes:
    return simd.where_equal(counts, nodata, 1, 0)


@inlined
def _split(place: simd.Lanes, size_px: int) -> tuple[simd.Lanes, simd.Lanes]:
    """The pixel before each place, and the weight of the pixel after."""
    place = simd.floor(simd.multiply_add(place, _STEPS_PER_PX, 0.5)) * (1 / _STEPS_PER_PX)
    place = simd.smaller(simd.larger(place, 0), size_px - 1)
    whole = simd.smaller(simd.floor(place), size_px - 2)
    return whole, place - whole


@inlined
def _blend(first: simd.Lanes, second: simd.Lanes, weight: simd.Lanes) -> simd.Lanes:
    return simd.multiply_add(second - first, weight, first)


@kernel
def masked_share(mask: NDArray[np.uint8], axes: NDArray[np.float64]) -> NDArray[np.float32]:
    """The share of each tile's pixels that lie under the mask."""
    height, width = mask.shape
    shares = np.empty(len(axes), np.float32)
    for tile in range(len(axes)):
        left, top = axes[tile, 0, 0], axes[tile, 0, 1]
        east_x, east_y, south_x, south_y = (
            axes[tile, 1, 0],
            axes[tile, 1, 1],
            axes[tile, 2, 0],
            axes[tile, 2, 1],
        )
        masked = 0
        if east_x == 1 and south_y == 1 and east_y == 0 and south_x == 0:
            first_row = min(max(int(top + 0.5), 0), height - TILE_PX)
            first_column = min(max(int(left + 0.5), 0), width - TILE_PX)
            for row in range(TILE_PX):
                for column in range(TILE_PX):
                    masked += simd.item(mask, (first_row + row) * width + first_column + column) != 0
        else:
            for row in range(TILE_PX):
                for column in range(TILE_PX):
                    x = int(left + (column + 0.5) * east_x + (row + 0.5) * south_x)
                    y = int(top + (column + 0.5) * east_y + (row + 0.5) * south_y)
                    masked += (
                        simd.item(mask, min(max(y, 0), height - 1) * width + min(max(x, 0), width - 1)) != 0
                    )
        shares[tile] = masked / TILE_AREA_PX
    return shares
