"""Cutting tiles out of a window of a frame: bilinear for counts, nearest for a cloud mask."""

import numpy as np
from numpy.typing import NDArray

from onboard import simd
from onboard.grid import TILE_AREA_PX, TILE_PX
from onboard.jit import kernel

# Positions are rounded to this, so that a flipped or quarter-turned frame is copied exactly.
_STEPS_PER_PX = 256.0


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
    _, height, width = window.shape
    band_step, row_step = window.strides[0] // 2, window.strides[1] // 2
    lanes = np.arange(simd.LANES).astype(np.float32)
    places = np.empty(TILE_AREA_PX, np.int32)
    rights, belows = np.empty(TILE_AREA_PX, np.float32), np.empty(TILE_AREA_PX, np.float32)
    for tile in range(len(axes)):
        east_x, east_y, south_x, south_y = (
            axes[tile, 1, 0],
            axes[tile, 1, 1],
            axes[tile, 2, 0],
            axes[tile, 2, 1],
        )
        first_x = axes[tile, 0, 0] + (east_x + south_x - 1) / 2
        first_y = axes[tile, 0, 1] + (east_y + south_y - 1) / 2
        # Count from near the tile, where float32 is exact enough.
        left = min(max(int(first_x + TILE_PX * (min(east_x, 0) + min(south_x, 0))) - 1, 0), width - 2)
        top = min(max(int(first_y + TILE_PX * (min(east_y, 0) + min(south_y, 0))) - 1, 0), height - 2)
        for start in range(0, TILE_AREA_PX, simd.LANES):
            row, column = start // TILE_PX, start % TILE_PX
            along = simd.load(lanes, 0) + column
            x, right = _split(simd.multiply_add(along, east_x, first_x - left + row * south_x), width - left)
            y, below = _split(simd.multiply_add(along, east_y, first_y - top + row * south_y), height - top)
            simd.store(places, start, simd.multiply_add(y, row_step, x))
            simd.store(rights, start, right)
            simd.store(belows, start, below)
        # No hardware prefetcher follows a slanted walk, so ask for the next tile while this one is blended.
        following = min(tile + 1, len(axes) - 1)
        ahead = int(axes[following, 0, 1] - axes[tile, 0, 1]) * row_step
        ahead += int(axes[following, 0, 0] - axes[tile, 0, 0])
        for index in range(len(bands)):
            origin = bands[index] * band_step + top * row_step + left
            for start in range(0, TILE_AREA_PX, simd.LANES):
                simd.prefetch(window, origin + ahead + simd.item(places, start + simd.LANES - 1))
                simd.prefetch(window, origin + ahead + simd.item(places, start))
                a, b = simd.load_pairs(window, origin, places, start)
                c, d = simd.load_pairs(window, origin + row_step, places, start)
                right, below = simd.load(rights, start), simd.load(belows, start)
                count = _blend(_blend(a, b, right), _blend(c, d, right), below) + 0.5
                # Marks are blended as the counts are, so that one with no weight is harmless.
                upper = _blend(simd.where_equal(a, nodata, 1, 0), simd.where_equal(b, nodata, 1, 0), right)
                lower = _blend(simd.where_equal(c, nodata, 1, 0), simd.where_equal(d, nodata, 1, 0), right)
                count = simd.where_equal(_blend(upper, lower, below), 0, count, nodata)
                simd.store(tiles, (tile * len(bands) + index) * TILE_AREA_PX + start, count)


@kernel
def _split(place: simd.Lanes, size_px: int) -> tuple[simd.Lanes, simd.Lanes]:
    """The pixel before each place, and the weight of the pixel after."""
    place = simd.floor(simd.multiply_add(place, _STEPS_PER_PX, 0.5)) * (1 / _STEPS_PER_PX)
    place = simd.smaller(simd.larger(place, 0), size_px - 1)
    whole = simd.smaller(simd.floor(place), size_px - 2)
    return whole, place - whole


@kernel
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
