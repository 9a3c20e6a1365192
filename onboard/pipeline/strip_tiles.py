"""The tiles of a strip that are under way, and which of them are ready to be committed.

A tile is encoded once, when its lines have come. It waits until every tile within the model's reach has been
encoded too. After its commit it stays for as long as a waiting tile is within reach of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from onboard.frames.grid import TILE_PX, TileSet
from onboard.frames.tiling import Tiling
from onboard.memory.keys import BLOCK_SIDE_TILES, block_keys
from onboard.model.encoder import Encoded
from onboard.model.model import REACH_TILES

# Resampling reads this far beyond a tile.
MARGIN_PX = 4
Table = TypeVar("Table")


def taken(table: Table, which: Any) -> Table:
    """Some tiles of a dataclass whose arrays have one element a tile."""
    if isinstance(table, np.ndarray):
        return table[which]  # type: ignore[no-any-return]
    if not is_dataclass(table) or isinstance(table, type):
        return table
    return replace(table, **{field.name: taken(getattr(table, field.name), which) for field in fields(table)})


def joined(tables: Sequence[Table]) -> Table:
    """All the tiles of several such."""
    first = tables[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(tables)  # type: ignore[return-value, arg-type]
    if not is_dataclass(first) or isinstance(first, type):
        return first
    return replace(
        first, **{f.name: joined([getattr(table, f.name) for table in tables]) for f in fields(first)}
    )


def names_of(tiles: TileSet) -> NDArray[np.int64]:
    """One number a tile, rising by zone, then row, then column."""
    return (tiles.zone << 54) + (tiles.row << 27) + tiles.column


def in_strip_rows(tiling: Tiling, first_row: int) -> Tiling:
    """The tiling of a frame that begins at this row of the strip."""
    tiles, axes = tiling.tiles, tiling.axes.copy()
    axes[:, 0, 1] += first_row
    return Tiling(
        replace(tiles, row=tiles.row + first_row) if tiles.gsd_m is None else tiles, axes, tiling.on_grid
    )


def lowest_row(tiling: Tiling, left: Any, right: Any, up: Any, down: Any) -> NDArray[np.float64]:
    """The row at which each tile's lines have come, with those of so many tiles on each side of it."""
    corner, east, south = tiling.axes[:, :3, 1].T
    across, along = np.maximum(-left * east, (right + 1) * east), np.maximum(-up * south, (down + 1) * south)
    return np.asarray(corner + TILE_PX * (across + along) + np.where(tiling.on_grid, -0.5, MARGIN_PX))


@dataclass(frozen=True, eq=False)
class StripTiles:
    """One element a tile. `alone` are the scores of those that are `done`, before their neighbours' say."""

    tiling: Tiling
    located: NDArray[np.bool_]
    encoded: Encoded
    alone: NDArray[np.float32]
    done: NDArray[np.bool_]

    def with_more(self, more: "StripTiles") -> "StripTiles":
        both = joined([self, more])
        return taken(both, np.argsort(names_of(both.tiling.tiles)))

    def ready(self, seen_rows: int, due_rows: float) -> NDArray[np.bool_]:
        """Whole blocks of the memory, which are then written once. Tiles above `due_rows` cannot wait."""
        keys, place = block_keys(self.tiling.tiles)
        down, across = np.divmod(place, BLOCK_SIDE_TILES)
        to_edges = across, BLOCK_SIDE_TILES - 1 - across, down, BLOCK_SIDE_TILES - 1 - down
        is_early = lowest_row(self.tiling, *(tiles + REACH_TILES for tiles in to_edges)) > seen_rows
        is_due = lowest_row(self.tiling, 0, 0, 0, 0) < due_rows
        is_due &= lowest_row(self.tiling, *[REACH_TILES] * 4) <= seen_rows
        return np.asarray(~self.done & (is_due | ~np.isin(keys, keys[is_early])))

    def next_to(self, own: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Waiting tiles that may be neighbours of these, and these."""
        last_row = lowest_row(taken(self.tiling, own), 1, 1, 1, 1).max()
        return np.asarray(~self.done & (lowest_row(self.tiling, 0, 0, 0, 0) <= last_row + TILE_PX))

    def first_waiting_row(self, otherwise: int) -> int:
        waiting = np.flatnonzero(~self.done)
        return int(self.tiling.bounds_px(waiting)[:, 0, 1].min(initial=otherwise))

    def within_reach_of(self, row: int) -> "StripTiles":
        """Without the tiles that matter to none from this row on."""
        return taken(self, ~self.done | (lowest_row(self.tiling, *[REACH_TILES + 1] * 4) >= row))
