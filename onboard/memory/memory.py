"""The memory: blocks of views in the store, within a hard size.

When a block needs room, stale ground goes first, then views until each tile has one, then ground that is
worth less to the operator. After that the block is refused: what is held stays held, and so is scored.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.frames.grid import TILE_PX, TileSet
from onboard.memory.blocks import NOT_FLOWN, BlockTable, Listing
from onboard.memory.keys import BLOCK_TILES, GENERATION_SHIFT, Run, is_placed, runs_of, tiles_of
from onboard.memory.laps import Laps
from onboard.memory.packing import Views
from onboard.memory.rule import NO_TIME, Census, Looks, Moment, Taught
from onboard.memory.shelf import Shelf, block_key
from onboard.storage.checksums import checksum
from onboard.storage.counters import Counter
from onboard.storage.store import Store, StoreDamaged

# Without an urgent lesson, a block is written only if this share of its clear tiles have something to learn.
_SHARE_WORTH_WRITING = 0.25
_MS_PER_DAY = 86_400_000
_BLOCKS_WEIGHED_AT_ONCE = 2048


class _Pupils(NamedTuple):
    """A block, and those of a frame's tiles in it that have something to learn."""

    key: int
    row: bytes | None
    tiles: NDArray[np.intp]
    places: NDArray[np.int64]


class Memory:
    """Everything here runs inside the store's transaction.

    `weigh` gives the operator's weight of each tile, or None if all ground is alike. It may change only with
    the store's note.
    """

    def __init__(self, store: Store, weigh: Callable[[TileSet], NDArray[np.float64] | None]) -> None:
        self._store, self._weigh, self.table = store, weigh, BlockTable(store)

    @property
    def shelf(self) -> Shelf:
        return Shelf.of(self._store.settings)

    @property
    def earlier_shelf(self) -> Shelf | None:
        """That of the encoder before this one, as long as it holds anything."""
        settings = self._store.settings.get("previous")
        held = settings and self.table.of_generation(settings.get("generation", 0), most=1)
        return Shelf.of(settings) if settings and held else None

    def shelf_of(self, stored_key: int) -> Shelf | None:
        """None for a block of a memory that has been forgotten."""
        for settings in (self._store.settings, self._store.settings.get("previous") or {}):
            if "depth" in settings and settings.get("generation", 0) == stored_key >> GENERATION_SHIFT:
                return Shelf.of(settings)
        return None

    @property
    def _laps(self) -> Laps:
        return Laps(self._store.settings.get("laps", {}))

    @property
    def _frame_number(self) -> int:
        return self._store.counted(Counter.FRAMES)

    def read(self, shelf: Shelf, keys: Iterable[int]) -> list[bytes | None]:
        return [self.table.read(shelf.stored_key(key)) for key in keys]

    def cover(self, runs: Sequence[Run], time_ms: int) -> Moment:
        """Note that the present frame covers these blocks."""
        number, laps = self._frame_number, Laps(self._store.settings.setdefault("laps", {}))
        day = None if time_ms == NO_TIME else round(time_ms / _MS_PER_DAY, 2)
        laps.observe([key for run in runs for key in run.keys], number, day)
        due = [
            held._replace(frame=number, day=laps.day)
            for shelf in filter(None, (self.shelf, self.earlier_shelf))
            for run in runs
            for held in self.table.between(shelf.stored_key(run.keys[0]), shelf.stored_key(run.keys[-1]))
            if held.frame > number or laps.is_due(number - held.frame, held.day)
        ]
        self.table.relist(due)
        return Moment(time_ms, number, laps.frames or 1)

    def learn(
        self,
        runs: Sequence[Run],
        looks: Looks,
        lessons: NDArray[np.void],
        moment: Moment,
        spread: Callable[[Callable[[_Pupils], Taught], Iterable[_Pupils]], Iterable[tuple[_Pupils, Taught]]]
        | None = None,
    ) -> tuple[int, int]:
        """Teach the blocks. Returns the views declined as too old, and the blocks that found no room.

        `spread` gives each job with its outcome, in order, and may work ahead on other threads.
        """
        shelf, earlier, declined, refused = self.shelf, self.earlier_shelf, 0, 0

        def teach(job: _Pupils) -> Taught:
            return shelf.rule.taught(job.row, job.places, looks[job.tiles], lessons[job.tiles], moment)

        jobs, lost_before = self._pupils(shelf, runs, looks, lessons), self._room_made
        for job, taught in spread(teach, jobs) if spread else ((job, teach(job)) for job in jobs):
            if (
                self._room_made != lost_before
                and (row := self.table.read(shelf.stored_key(job.key))) != job.row
            ):
                job = job._replace(row=row)  # it was thinned or evicted after it was read
                taught = teach(job)
            declined += taught.declined
            refused += taught.row != job.row and not self._keep(
                shelf, job.key, taught.row, earlier, taught.census
            )
        return declined, refused

    @property
    def _room_made(self) -> int:
        return self._store.counted(Counter.MEMORY_THINNED) + self._store.counted(Counter.MEMORY_EVICTED)

    def _pupils(
        self, shelf: Shelf, runs: Sequence[Run], looks: Looks, lessons: NDArray[np.void]
    ) -> Iterator[_Pupils]:
        all_learn = lessons["action"] > 0
        for run in runs:
            learns, usable = all_learn[run.tiles], looks.usable[run.tiles]
            if not learns.any():
                continue
            wanting, clear = (
                np.bincount(run.block[mask], minlength=len(run.keys)) for mask in (learns, usable)
            )
            worth_writing = (wanting > 0) & (wanting >= _SHARE_WORTH_WRITING * clear)
            worth_writing[run.block[lessons["is_urgent"][run.tiles]]] = True
            for index in np.flatnonzero(worth_writing).tolist():
                here, key = learns & (run.block == index), run.keys[index]
                yield _Pupils(key, self.table.read(shelf.stored_key(key)), run.tiles[here], run.place[here])

    def merge(self, key: int, views: Views) -> bool | None:
        """Take in another memory's views of a block. False if it has no room; None if they add nothing."""
        shelf = self.shelf
        row = shelf.rule.merged(self.table.read(shelf.stored_key(key)), views, self._frame_number)
        return None if row is None else self._keep(shelf, key, row, self.earlier_shelf)

    def give_another_chance(self, tiles: TileSet) -> None:
        """The changes of these tiles will not reach the ground after all, so let them alarm again."""
        for shelf in filter(None, (self.shelf, self.earlier_shelf)):
            for run in runs_of(tiles):
                for index, key in enumerate(run.keys):
                    if (row := self.table.read(shelf.stored_key(key))) is None:
                        continue
                    new_row = shelf.rule.without_queued(
                        row, run.place[run.block == index], self._frame_number
                    )
                    if new_row is None:
                        self.table.drop(shelf.stored_key(key), None)
                    elif new_row != row:
                        self._keep(shelf, key, new_row, None)

    def worth(self, keys: Sequence[int]) -> list[float]:
        """Of each block: the greatest weight of any tile in it."""
        worths, gsd_m = np.ones(len(keys)), self._store.settings.get("gsd_m") or 0
        placed = [index for index, key in enumerate(keys) if gsd_m and is_placed(key)]
        for start in range(0, len(placed) if self._store.note else 0, _BLOCKS_WEIGHED_AT_ONCE):
            some = placed[start : start + _BLOCKS_WEIGHED_AT_ONCE]
            if (weights := self._weigh(tiles_of([keys[index] for index in some], gsd_m))) is not None:
                worths[some] = weights.reshape(-1, BLOCK_TILES).max(axis=1)
        return worths.tolist()

    def _reweigh(self) -> None:
        """Bring the catalogue up to date with the operator's weights. Only making room needs that."""
        settings, weights_id = self._store.settings, checksum(0, self._store.note)
        if settings.get("memory_weighed_by", checksum(0, b"")) != weights_id:
            held = self.table.between(0, 2**63 - 1)
            worths = zip(held, self.worth([block_key(each.key) for each in held]), strict=True)
            self.table.relist([each._replace(worth=worth) for each, worth in worths if worth != each.worth])
            settings["memory_weighed_by"] = weights_id

    def _keep(
        self, shelf: Shelf, key: int, row: bytes, earlier: Shelf | None, flown: Census | None = None
    ) -> bool:
        """Write a block, making room for it if need be. An `earlier` shelf lets go of what that replaces.

        A block that the present frame taught comes with its census, as `flown`.
        """
        census, limit_bytes = flown or shelf.rule.census(row), self._store.settings["memory_bytes"]
        listing = self.table.listing(shelf.stored_key(key)) or Listing(
            shelf.stored_key(key),
            self._frame_number if flown else NOT_FLOWN,
            self._laps.day,
            self.worth([key])[0],
        )
        old_row = earlier and self.table.read(earlier.stored_key(key))
        if earlier and old_row and np.isin(earlier.rule.census(old_row).places, census.places).all():
            self.table.drop(earlier.stored_key(key), None)
        listing = listing._replace(tiles=len(census.places), spare_views=census.spare_views)
        while not self.table.write(listing, row, limit_bytes):
            self._reweigh()
            listing = listing._replace(worth=self.worth([key])[0])
            if self._evict(listing, stale_only=True) or self._thin_another(listing):
                continue
            if listing.spare_views:
                listing = listing._replace(spare_views=listing.spare_views - 1)
                row = shelf.rule.thinned(row, listing.spare_views)
                self._store.count(Counter.MEMORY_THINNED)
            elif earlier and self.table.listing(earlier.stored_key(key)):
                self.table.drop(earlier.stored_key(key), Counter.MEMORY_EVICTED)
            elif not self._evict(listing, stale_only=False):
                self._store.count(Counter.MEMORY_REFUSED)
                return False
        self._store.count(Counter.MEMORY_WRITTEN, len(row))
        return True

    def _evict(self, newcomer: Listing, stale_only: bool) -> bool:
        for held in self.table.least_wanted():
            is_stale = held.worth <= newcomer.worth and self._laps.is_stale(
                self._frame_number - held.frame, held.day
            )
            if held.key != newcomer.key and (is_stale or (not stale_only and held.worth < newcomer.worth)):
                self.table.drop(held.key, Counter.MEMORY_EVICTED)
                return True
        return False

    def _thin_another(self, newcomer: Listing | None) -> bool:
        """Take a view a tile from the block that has most, if it has more than the newcomer."""
        held = self.table.richest()
        if held is None or held.spare_views <= (newcomer.spare_views if newcomer else 0):
            return False
        if (shelf := self.shelf_of(held.key)) is None:
            raise StoreDamaged("a block of memory belongs to no encoder")
        if (row := self.table.read(held.key)) is not None:
            spare_views = max(min(held.spare_views, shelf.rule.census(row).spare_views) - 1, 0)
            row = shelf.rule.thinned(row, spare_views)
            if self.table.write(
                held._replace(spare_views=spare_views), row, self._store.settings["memory_bytes"]
            ):
                self._store.count(Counter.MEMORY_THINNED)
                self._store.count(Counter.MEMORY_WRITTEN, len(row))
            else:  # a shorter row can keep more of itself on a page that is full
                self.table.relist([held._replace(spare_views=0)])
        return True

    def shrink_to_limit(self) -> None:
        """After the limit was lowered: give up views, and then the ground that is least wanted."""
        while self.table.used_bytes > self._store.settings["memory_bytes"]:
            self._reweigh()
            if not self._thin_another(None):
                if not (least_wanted := self.table.least_wanted()):
                    raise StoreDamaged("blocks of memory are missing")
                self.table.drop(least_wanted[0].key, Counter.MEMORY_EVICTED)

    def clear(self, generation: int) -> int:
        """Forget one shelf, and return how many blocks that was."""
        held = self.table.of_generation(generation)
        for listing in held:
            self.table.drop(listing.key, None)
        return len(held)

    def scrub(self) -> None:
        """Check every block. Correct what can be corrected, and drop the rest."""
        held = self.table.between(-(2**63), 2**63 - 1)
        if len(held) != self._store.counted(Counter.MEMORY_BLOCKS):
            raise StoreDamaged("blocks of memory are missing")
        for listing in held:
            self.table.read(listing.key)

    def status(self) -> dict[str, Any]:
        """Size, use, high water and what was lost. `tiles` counts every place in the blocks held."""
        store, settings, rule = self._store, self._store.settings, self.shelf.rule
        blocks, held_tiles = store.counted(Counter.MEMORY_BLOCKS), store.counted(Counter.MEMORY_TILES)
        tile_km2 = (TILE_PX * settings["gsd_m"] / 1000) ** 2 if settings.get("gsd_m") else None
        fitting_tiles = max(settings["memory_bytes"] // rule.block_bytes * BLOCK_TILES, held_tiles)
        return {
            "limit_bytes": settings["memory_bytes"],
            "used_bytes": self.table.used_bytes,
            "high_water_bytes": store.counted(Counter.MEMORY_HIGH_WATER),
            "rule": settings.get("memory_rule", "last"),
            "depth": settings["depth"],
            "blocks": blocks,
            "tiles": blocks * BLOCK_TILES,
            "held_tiles": held_tiles,
            "held_km2": tile_km2 and round(held_tiles * tile_km2, 1),
            "capacity_km2": tile_km2 and round(fitting_tiles * tile_km2, 1),
            "bytes_per_tile": -(-rule.block_bytes // BLOCK_TILES),
            "written_bytes_per_tile_seen": store.counted(Counter.MEMORY_WRITTEN)
            / max(store.counted(Counter.TILES_SEEN), 1),
            "evicted_blocks": store.counted(Counter.MEMORY_EVICTED),
            "thinned_blocks": store.counted(Counter.MEMORY_THINNED),
            "refused_blocks": store.counted(Counter.MEMORY_REFUSED),
            "damaged_blocks": store.counted(Counter.MEMORY_DAMAGED),
        }
