"""The look-up pass of a binned model: from counts to the codes of their 2 x 2 means, touching each once.

A tile off the grid is never resampled in full. Each of its 16 x 16 means is read where it lies in the frame.
"""

import numpy as np
from numpy.typing import NDArray

from onboard.frames.grid import MESH_NODES, MESH_PX, TILE_PX
from onboard.kernels import boxes, pairs, patches, simd
from onboard.kernels.jit import inlined, kernel
from onboard.kernels.lookup import Curve, codes_of
from onboard.kernels.resample import PATCHES, next_tile_span

_LANES = _SIDE = simd.LANES
_ROW_TILES = 64  # four lines of so many tiles stay in the first cache
_CENTRES_PX = np.arange(1, TILE_PX, 2, dtype=np.float32)
# The share that each column of a mesh's nodes has in each column of boxes.
_NODE_SHARES = np.maximum(1 - np.abs(_CENTRES_PX / MESH_PX - np.arange(MESH_NODES)[:, None]), 0).astype("f4")
# A box of the frame's own pixels stands for one of the grid's only if they are about as large.
_MOST_SCALE_ERROR = 0.125
Plan = tuple[NDArray[np.int32], NDArray[np.int16]]


@kernel
def has_grid_scale(axes: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which tiles `look_up_boxes` suits."""
    suits = np.ones(len(axes), np.bool_)
    for tile in range(len(axes)):
        for step in (1, 2):
            suits[tile] &= (
                abs(np.sqrt(axes[tile, step, 0] ** 2 + axes[tile, step, 1] ** 2) - 1) <= _MOST_SCALE_ERROR
            )
    return suits


@inlined
def _store_codes(
    codes: NDArray[np.uint8], at: int, sums: NDArray[np.float32], first: int, curve: Curve
) -> simd.Lanes:
    """Two rows of boxes as eight patches, of which the first goes to `at`. Returns their lower sums."""
    upper, lower = simd.load(sums, first), simd.load(sums, first + _LANES)
    patches.store_binned_rows(
        codes, at, codes.shape[1] // PATCHES, codes_of(upper, curve), codes_of(lower, curve)
    )
    return simd.smaller(upper, lower)


@inlined
def _place_of_row(codes: NDArray[np.uint8], band_place: int, row: int) -> int:
    """Where in a tile's codes an even row of boxes begins."""
    return (row // 4 * 16 + row % 4) * (codes.shape[1] // PATCHES) + 4 * band_place


@inlined
def _curve_of_sums(curves: NDArray[np.float32], band: int, weight: int) -> Curve:
    _, scale, shifted, lowest, gain, cube, square, linear, constant = curves[band]
    scale /= np.float32(weight)
    return scale, shifted, lowest, gain, cube, square, linear, constant


@kernel
def look_up_binned(
    counts: NDArray[np.uint16],
    band_starts: NDArray[np.int64],
    tile_starts: NDArray[np.int64],
    row_step: int,
    curves: NDArray[np.float32],
    inputs: NDArray[np.int64],
    nodata: int,
    codes: NDArray[np.uint8],
    has_gap: NDArray[np.bool_],
    darkest: NDArray[np.float32],
) -> None:
    """As `look_up`, but the codes and the darkest reflectance are those of means of 2 x 2 px."""
    bands, sums = len(band_starts), np.empty(_ROW_TILES * 2 * _LANES, np.float32)
    lows = np.full(len(codes) * _LANES, np.inf, np.float32)
    has_gap[:] = False
    # Along the rows, as the counts lie in memory.
    for left in range(0, len(codes), _ROW_TILES):
        right = min(left + _ROW_TILES, len(codes))
        for step in range(_SIDE // 2 * bands):
            row, band = step // bands * 2, step % bands
            first, curve = band_starts[band] + 2 * row * row_step, _curve_of_sums(curves, band, 4)
            for tile in range(left, right):
                start, slot = first + simd.item(tile_starts, tile), 2 * (tile - left) * _LANES
                upper, upper_gap = boxes.side_by_side(counts, start, row_step, nodata)
                lower, lower_gap = boxes.side_by_side(counts, start + 2 * row_step, row_step, nodata)
                simd.store(sums, slot, upper)
                simd.store(sums, slot + _LANES, lower)
                if (upper_gap | lower_gap) and nodata >= 0:
                    has_gap[tile] = True
            # A loop of its own, which leaves memory free to fetch the next rows.
            ahead = band_starts[(step + 1) % bands] + (step + 1) // bands * 4 * row_step
            at, offset = _place_of_row(codes, inputs[band], row), curves[band, 0]
            for tile in range(left, right):
                for line in range(4):
                    simd.prefetch(counts, ahead + simd.item(tile_starts, tile) + line * row_step)
                low = _store_codes(codes, at + tile * codes.shape[1], sums, 2 * (tile - left) * _LANES, curve)
                low = simd.smaller(simd.multiply_add(low, curve[0], offset), simd.load(lows, tile * _LANES))
                simd.store(lows, tile * _LANES, low)
    for tile in range(len(codes)):
        darkest[tile] = simd.least(simd.load(lows, tile * _LANES))


@inlined
def _mesh_shifts(axes: NDArray[np.float64], axis: int, node_row: int) -> simd.Lanes:
    shifts = simd.splat(0)
    for node in range(MESH_NODES if len(axes) > 3 else 0):
        shift = axes[3 + node_row * MESH_NODES + node, axis]
        shifts = simd.multiply_add(simd.load(_NODE_SHARES, node * _LANES), shift, shifts)
    return shifts


@inlined
def _first_pixel(centres: simd.Lanes, low: int, size_px: int, read_px: int) -> tuple[simd.Lanes, simd.Lanes]:
    """The first pixel to read for each box, and how many steps into it the box begins, from `low`."""
    steps = simd.floor(simd.multiply_add(centres, boxes.STEPS_PER_PX, 0.5 - boxes.STEPS_PER_PX))
    steps = simd.smaller(
        simd.larger(steps, -low * boxes.STEPS_PER_PX), (size_px - low - 2) * boxes.STEPS_PER_PX
    )
    first = simd.smaller(simd.floor(steps * (1 / boxes.STEPS_PER_PX)), size_px - low - read_px)
    return first, simd.multiply_add(first, -boxes.STEPS_PER_PX, steps)


@inlined
def _plan_tile(window: NDArray[np.uint16], axes: NDArray[np.float64], plan: Plan) -> int:
    """Fill in each box's place and weights. Returns the item that the places count from."""
    _, height, width = window.shape
    left, top = int(np.floor(axes[0, 0])), int(np.floor(axes[0, 1]))  # so that float32 is exact enough
    first_x = simd.multiply_add(simd.load(_CENTRES_PX, 0), axes[1, 0], axes[0, 0] - left)
    first_y = simd.multiply_add(simd.load(_CENTRES_PX, 0), axes[1, 1], axes[0, 1] - top)
    for node_row in range(MESH_NODES - 1):
        above_x, below_x = _mesh_shifts(axes, 0, node_row), _mesh_shifts(axes, 0, node_row + 1)
        above_y, below_y = _mesh_shifts(axes, 1, node_row), _mesh_shifts(axes, 1, node_row + 1)
        for row in range(node_row * MESH_PX // 2, (node_row + 1) * MESH_PX // 2):
            down_px, share = 2 * row + 1, (2 * row + 1) / MESH_PX - node_row
            x = first_x + down_px * axes[2, 0] + simd.multiply_add(below_x - above_x, share, above_x)
            y = first_y + down_px * axes[2, 1] + simd.multiply_add(below_y - above_y, share, above_y)
            x, across = _first_pixel(x, left, width, boxes.COLUMNS)
            y, down = _first_pixel(y, top, height, boxes.ROWS)
            pairs.store_sums(plan[0], row * _LANES, 0, x, 1, y, width)
            boxes.store_weights(plan[1], row * boxes.WEIGHTS, across, down)
    return top * width + left


@inlined
def _weighs_on(window: NDArray[np.uint16], start: int, plan: Plan, row: int, count: int) -> bool:
    """Whether a pixel with this count has any weight in a row of boxes."""
    for at in range(boxes.WEIGHTS):
        line, lane, column = at // (_LANES * boxes.COLUMNS), at // boxes.COLUMNS % _LANES, at % boxes.COLUMNS
        place = start + plan[0][row * _LANES + lane] + line * window.shape[2] + column
        if plan[1][row * boxes.WEIGHTS + at] and simd.item(window, place) == count:
            return True
    return False


@kernel
def look_up_boxes(
    window: NDArray[np.uint16],
    band_starts: NDArray[np.int64],
    axes: NDArray[np.float64],
    curves: NDArray[np.float32],
    inputs: NDArray[np.int64],
    nodata: int,
    codes: NDArray[np.uint8],
    has_gap: NDArray[np.bool_],
    darkest: NDArray[np.float32],
) -> None:
    """As `look_up_binned`, for tiles at any heading in a contiguous window of at least 4 x 4 px."""
    plan = np.empty(_SIDE * _LANES, np.int32), np.empty(_SIDE * boxes.WEIGHTS, np.int16)
    sums, width = np.empty(_SIDE * _LANES, np.float32), window.shape[2]
    for tile in range(len(axes)):
        origin = _plan_tile(window, axes[tile], plan)
        ahead, ahead_columns, ahead_rows = next_tile_span(window, axes, tile)
        gap, darkest[tile] = False, np.inf
        for band in range(len(band_starts)):
            curve = _curve_of_sums(curves, band, boxes.WHOLE_WEIGHT)
            start, low = band_starts[band], simd.splat(np.inf)
            for row in range(_SIDE):
                # No hardware prefetcher follows a slanted walk, so ask for the next tile.
                for line in range(3 * row, 3 * row + 3):
                    if line < ahead_rows:
                        simd.prefetch(window, start + ahead + line * width)
                        simd.prefetch(window, start + ahead + line * width + ahead_columns)
                found, is_near_gap = boxes.anywhere(
                    window, start + origin, width, plan[0], row * _LANES, plan[1], row * boxes.WEIGHTS, nodata
                )
                simd.store(sums, row * _LANES, found)
                if is_near_gap and nodata >= 0 and not gap:
                    gap = _weighs_on(window, start + origin, plan, row, nodata)
            # A loop of its own: two short chains of dependent steps overlap better than one long one.
            for row in range(0, _SIDE, 2):
                at = tile * codes.shape[1] + _place_of_row(codes, inputs[band], row)
                low = simd.smaller(_store_codes(codes, at, sums, row * _LANES, curve), low)
            darkest[tile] = min(darkest[tile], simd.least(simd.multiply_add(low, curve[0], curves[band, 0])))
        has_gap[tile] = gap
