"""Cutting tiles out of a window of a frame: bilinear for counts, nearest for a cloud mask."""

import numpy as np
from numpy.typing import NDArray

from onboard.frames.grid import MESH_NODES, MESH_PX, TILE_AREA_PX, TILE_PX
from onboard.kernels import pairs, patches, simd
from onboard.kernels.jit import inlined, kernel

# Positions are rounded to this, so that a flipped or quarter-turned frame is copied exactly.
_STEPS_PER_PX = pairs.WEIGHT_STEPS
PATCH_PX = 4
_ACROSS = TILE_PX // PATCH_PX
PATCHES = _ACROSS**2
_LANE_ROWS, _LANE_COLUMNS = np.divmod(np.arange(simd.LANES, dtype=np.float32), PATCH_PX)
# For each pixel of a tile, patch by patch: its place or that of its run, its choice within that run, the
# weights of its left and right counts, and the weight of the row below.
Plan = tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32], NDArray[np.float32]]
Span = tuple[int, int, int]


@kernel
def crop_tiles(
    window: NDArray[np.uint16], bands: NDArray[np.int64], axes: NDArray[np.float64], tiles: NDArray[np.uint16]
) -> None:
    """As `resample_tiles`, for tiles that are plain crops of a contiguous window."""
    (_, height, width), counts, crops = window.shape, window.reshape(-1), tiles.reshape(-1)
    for tile in range(len(axes)):
        for index in range(len(bands)):
            start = (bands[index] * height + int(axes[tile, 0, 1])) * width + int(axes[tile, 0, 0])
            target = (tile * len(bands) + index) * TILE_AREA_PX
            for row in range(TILE_PX):
                for column in range(TILE_PX):
                    crops[np.uint64(target + row * TILE_PX + column)] = counts[
                        np.uint64(start + row * width + column)
                    ]


@kernel
def resample_tiles(
    window: NDArray[np.uint16],
    bands: NDArray[np.int64],
    axes: NDArray[np.float64],
    nodata: int,
    tiles: NDArray[np.uint16],
) -> None:
    """Fill `tiles` (tile, band, 32, 32). A pixel that any no-data count would weigh on is no-data itself.

    `window` has adjacent columns and at least 2 x 2 px. `nodata` is -1 where there is none. `axes` are those
    of a `Tiling`, with or without a mesh.
    """
    plan = empty_plan()
    for tile in range(len(axes)):
        origin, in_runs = plan_tile(window, axes, tile, plan)
        ahead = next_tile_span(window, axes, tile)
        for index in range(len(bands)):
            start, target = bands[index] * window.strides[0] // 2, (tile * len(bands) + index) * TILE_AREA_PX
            for patch in range(PATCHES):
                counts = sample_patch(window, start, plan, origin, in_runs, ahead, patch, nodata)
                at = patch // _ACROSS * PATCH_PX * TILE_PX + patch % _ACROSS * PATCH_PX
                patches.store_patch(tiles, target + at, TILE_PX, counts)


@kernel
def empty_plan() -> Plan:
    wholes = np.empty((3, TILE_AREA_PX), np.int32)
    return wholes[0], wholes[1], wholes[2], np.empty(TILE_AREA_PX, np.float32)


@inlined
def next_tile_span(window: NDArray[np.uint16], axes: NDArray[np.float64], tile: int) -> Span:
    """The first item, the columns and the rows that the following tile reads."""
    tile = min(tile + 1, len(axes) - 1)
    east_x, east_y, south_x, south_y = axes[tile, 1, 0], axes[tile, 1, 1], axes[tile, 2, 0], axes[tile, 2, 1]
    left = int(axes[tile, 0, 0] + TILE_PX * (min(east_x, 0) + min(south_x, 0))) - 1
    top = int(axes[tile, 0, 1] + TILE_PX * (min(east_y, 0) + min(south_y, 0))) - 1
    return (
        top * window.strides[1] // 2 + left,
        int(TILE_PX * (abs(east_x) + abs(south_x))) + pairs.RUN_PX,
        int(TILE_PX * (abs(east_y) + abs(south_y))) + 2 + pairs.RUN_ROWS,
    )


@inlined
def sample_patch(
    window: NDArray[np.uint16],
    band_start: int,
    plan: Plan,
    origin: int,
    in_runs: bool,
    ahead: Span,
    patch: int,
    nodata: int,
) -> simd.Lanes:
    """The 4 x 4 counts of a patch, which are numbered in reading order."""
    places, choices, across, down = plan
    row_step, first = window.strides[1] // 2, patch * simd.LANES
    # No hardware prefetcher follows a slanted walk, so each patch asks for a row of the next tile.
    if patch < ahead[2]:
        row = band_start + ahead[0] + patch * row_step
        simd.prefetch(window, row)
        simd.prefetch(window, row + ahead[1] // 2)
        simd.prefetch(window, row + ahead[1])
    if in_runs:
        upper, lower = pairs.pick(window, band_start + origin, row_step, places, choices, first)
    else:
        upper = pairs.gather(window, band_start + origin, places, first)
        lower = pairs.gather(window, band_start + origin + row_step, places, first)
    below = simd.load(down, first)
    blended = _blend(pairs.blend(upper, across, first), pairs.blend(lower, across, first), below)
    counts = simd.floor(simd.multiply_add(blended, 1 / _STEPS_PER_PX, pairs.MIDDLE_COUNT + 0.5))
    if nodata >= 0 and pairs.hold((upper, lower), nodata):
        # Marks are blended as the counts are, so that one with no weight is harmless.
        upper, lower = pairs.marks(upper, nodata), pairs.marks(lower, nodata)
        blended = _blend(pairs.blend(upper, across, first), pairs.blend(lower, across, first), below)
        counts = simd.where_equal(blended, 0, counts, nodata)
    return counts


@inlined
def plan_tile(
    window: NDArray[np.uint16], all_axes: NDArray[np.float64], tile: int, plan: Plan
) -> tuple[int, bool]:
    """Fill the plan. Returns the item that its places count from, and whether they are those of runs."""
    places, choices, across, down = plan
    (_, height, width), row_step, axes = window.shape, window.strides[1] // 2, all_axes[tile]
    east_x, east_y, south_x, south_y = axes[1, 0], axes[1, 1], axes[2, 0], axes[2, 1]
    first_x, first_y = axes[0, 0] + (east_x + south_x - 1) / 2, axes[0, 1] + (east_y + south_y - 1) / 2
    # A patch's row lies in one run up to 19 degrees off north or south, as a polar orbit mostly heads.
    in_runs = pairs.can_pick() and height >= pairs.RUN_ROWS and width >= pairs.RUN_PX
    in_runs &= (PATCH_PX - 1) * abs(east_x) < pairs.RUN_PX - 2.01
    in_runs &= (PATCH_PX - 1) * abs(east_y) < pairs.RUN_ROWS - 2.01
    meshed, bulge_px = len(axes) > 3, 0.0
    in_runs &= not meshed
    for node in range(3, len(axes)):
        bulge_px = max(bulge_px, abs(axes[node, 0]), abs(axes[node, 1]))
    # Count from near the tile, where float32 is exact enough.
    left = min(max(int(first_x - bulge_px + TILE_PX * (min(east_x, 0) + min(south_x, 0))) - 1, 0), width - 2)
    top = min(max(int(first_y - bulge_px + TILE_PX * (min(east_y, 0) + min(south_y, 0))) - 1, 0), height - 2)
    for patch in range(PATCHES):
        column = simd.load(_LANE_COLUMNS, 0) + patch % _ACROSS * PATCH_PX
        row = simd.load(_LANE_ROWS, 0) + patch // _ACROSS * PATCH_PX
        x = simd.multiply_add(column, east_x, simd.multiply_add(row, south_x, first_x - left))
        y = simd.multiply_add(column, east_y, simd.multiply_add(row, south_y, first_y - top))
        if meshed:
            x, y = x + _mesh_shift(axes, 0, patch, column, row), y + _mesh_shift(axes, 1, patch, column, row)
        (x, right), (y, below), at = _split(x, width - left), _split(y, height - top), patch * simd.LANES
        if in_runs:
            run_x = simd.smaller(simd.least_of_fours(x), width - left - pairs.RUN_PX)
            run_y = simd.smaller(simd.least_of_fours(y), height - top - pairs.RUN_ROWS)
            pairs.store_sums(
                choices, at, pairs.FIRST_PAIR, x - run_x, pairs.NEXT_PAIR, y - run_y, pairs.NEXT_ROW
            )
            x, y = run_x, run_y
        pairs.store_sums(places, at, 0, x, 1, y, row_step)
        steps = right * _STEPS_PER_PX
        pairs.store_sums(across, at, _STEPS_PER_PX, steps, -1, steps, 1 << 16)
        simd.store(down, at, below)
    return top * row_step + left, in_runs


@inlined
def _mesh_shift(
    axes: NDArray[np.float64], axis: int, patch: int, column: simd.Lanes, row: simd.Lanes
) -> simd.Lanes:
    """The shift of a patch's pixels, between the four nodes of the mesh that lie round it."""
    left, top = patch % _ACROSS * PATCH_PX // MESH_PX, patch // _ACROSS * PATCH_PX // MESH_PX
    right, below = (column + 0.5) * (1 / MESH_PX) - left, (row + 0.5) * (1 / MESH_PX) - top
    node = 3 + top * MESH_NODES + left
    upper = simd.multiply_add(right, axes[node + 1, axis] - axes[node, axis], axes[node, axis])
    node += MESH_NODES
    lower = simd.multiply_add(right, axes[node + 1, axis] - axes[node, axis], axes[node, axis])
    return _blend(upper, lower, below)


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
