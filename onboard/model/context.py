"""What the rest of a frame says about a tile: whether cloud is near, and what its neighbours show.

A tile's result depends only on the tiles within reach of it, to the last bit: cloud is counted in whole
cells, and neighbours are added in a fixed order.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from onboard.frames.grid import TILE_PX, UNPLACED_ZONE, TileSet
from onboard.kernels.jit import kernel
from onboard.model.rules import CELLS_PER_TILE, Rules


def sky_of_shares(near: NDArray, far: NDArray, rules: Rules) -> NDArray[np.float32]:
    """From 0 under a clear sky to 1 among clouds, given the cloudy shares of the near and the far square."""
    halves = np.minimum(near / rules.near_cloud_share, 1), np.minimum(far / rules.far_cloud_share, 1)
    return ((halves[0] + halves[1]) / 2).astype(np.float32)


def cloudy_sky(
    tiles: TileSet, cloudy_cells: NDArray[np.integer], seen: NDArray[np.bool_], rules: Rules
) -> NDArray[np.float32]:
    """For each tile, how likely it is that a cloud could shade it. Tiles that were not `seen` say nothing."""
    sky = np.zeros(len(tiles), np.float32)
    if not (cloudy_cells := cloudy_cells * seen).any():
        return sky
    for which, rows, columns, shape in _grids(tiles, rules.far_tiles + 1):
        counts, reaches = (
            (cloudy_cells[which].astype(np.int64), seen[which]),
            (rules.near_tiles, rules.far_tiles),
        )
        sky[which] = sky_of_shares(*_cloudy_shares(rows, columns, shape, *counts, reaches), rules)
    return sky


@kernel
def _cloudy_shares(
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    shape: tuple[int, int],
    cloudy_cells: NDArray[np.int64],
    seen: NDArray[np.bool_],
    reaches: tuple[int, int],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The cloudy share of the cells seen in each of two squares round each tile."""
    sums, shares = np.zeros((*shape, 2), np.int64), np.empty((2, len(rows)))
    for tile in range(len(rows)):
        sums[rows[tile], columns[tile], 0] = cloudy_cells[tile]
        sums[rows[tile], columns[tile], 1] = CELLS_PER_TILE * seen[tile]
    for y in range(1, shape[0]):
        for x in range(1, shape[1]):
            for part in range(2):
                sums[y, x, part] += sums[y - 1, x, part] + sums[y, x - 1, part] - sums[y - 1, x - 1, part]
    for square, reach in enumerate(reaches):
        for tile in range(len(rows)):
            top, bottom = rows[tile] - reach - 1, rows[tile] + reach
            left, right = columns[tile] - reach - 1, columns[tile] + reach
            cloudy = sums[bottom, right, 0] - sums[bottom, left, 0] - sums[top, right, 0] + sums[top, left, 0]
            total = sums[bottom, right, 1] - sums[bottom, left, 1] - sums[top, right, 1] + sums[top, left, 1]
            shares[square, tile] = cloudy / max(total, 1)
    return shares[0], shares[1]


def with_neighbours(tiles: TileSet, scores: NDArray[np.float32], rules: Rules) -> NDArray[np.float32]:
    """Scores (tile, hazard), raised where the eight neighbours changed too. NaN is unscored, and stays so.

    No score falls, a score of 0 stays 0, and more change in any tile never lowers a score.
    """
    around = np.zeros_like(scores)
    for which, rows, columns, shape in _grids(tiles, 1):
        _mean_of_neighbours(which, rows, columns, shape, scores, around)
    return scores + np.float32(rules.neighbour_gain) * (1 - scores) * np.sqrt(scores * around)


@kernel
def _mean_of_neighbours(
    which: NDArray[np.int64],
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    shape: tuple[int, int],
    scores: NDArray[np.float32],
    means: NDArray[np.float32],
) -> None:
    """Fill in `means` for these tiles, over those of the eight around each that have scores."""
    hazards = scores.shape[1]
    grid = np.zeros((hazards + 1, *shape), np.float32)  # the last plane counts the tiles
    for index, tile in enumerate(which):
        for plane in range(0 if np.isnan(scores[tile, 0]) else hazards + 1):
            grid[plane, rows[index], columns[index]] = scores[tile, plane] if plane < hazards else 1
    sums = np.zeros_like(grid)
    for plane in range(hazards + 1):
        for y in range(1, shape[0] - 1):
            above, beside, below, row = (
                grid[plane, y - 1],
                grid[plane, y],
                grid[plane, y + 1],
                sums[plane, y, 1:],
            )
            for x in range(shape[1] - 2):
                ends = (above[x] + above[x + 1] + above[x + 2]) + (below[x] + below[x + 1] + below[x + 2])
                row[x] = ends + beside[x] + beside[x + 2]
    for index, tile in enumerate(which):
        count = max(sums[hazards, rows[index], columns[index]], np.float32(1))
        for hazard in range(hazards):
            means[tile, hazard] = sums[hazard, rows[index], columns[index]] / count


def _grids(tiles: TileSet, margin: int) -> Iterator[tuple[NDArray, NDArray, NDArray, tuple[int, int]]]:
    """For each zone: its tiles, their rows and columns in a grid with a margin, and that grid's shape."""
    for zone in np.flatnonzero(np.bincount(tiles.zone)).tolist():
        which = np.flatnonzero(tiles.zone == zone)
        places = np.stack([tiles.row[which], tiles.column[which]])
        if zone == UNPLACED_ZONE:  # in pixels, with a last row and column that overlap the ones before
            places = -(-places // TILE_PX)
        rows, columns = places - places.min(axis=1, keepdims=True) + margin
        yield which, rows, columns, (int(rows.max()) + margin + 1, int(columns.max()) + margin + 1)
