"""The papers' rule: a tile's last `depth` views, whatever they show.

A block is bytes as (slot, tile, view), and a view is 16 bytes and then the latent. Slot comes before tile so
that a frame changes few of a block's pages, and only those are written. Whatever the clock does:
- A frame is compared with the views that are not later than it or, if there are none, with all of them.
- A new view replaces the one that arrived first, so views with a wrong time are soon gone.
- A view older than all of a full tile's is declined, but not twice running: then the clock was set back.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.kernels.jit import kernel
from onboard.memory import packing
from onboard.memory.keys import BLOCK_TILES, Run
from onboard.memory.packing import Views
from onboard.memory.rule import KNOWN, LESSON, NO_TIME, Census, Looks, Moment, Recalled, Taught, Verdicts
from onboard.storage.store_file import PAGE_BYTES

_DARKEST_SCALE = 10_000
# `arrival` is the state's frame number, and 0 for an empty slot. `darkest` is reflectance x 10,000.
STAMP = np.dtype([("time_ms", "<i8"), ("arrival", "<u4"), ("darkest", "<i2"), ("declined", "<u2")])


@dataclass(frozen=True)
class LastViews:
    """See `Rule`. To stay exact, it gives up no view and knows nothing of the queue."""

    latent_bytes: int
    depth: int

    @property
    def _row_bytes(self) -> int:
        return self.depth * BLOCK_TILES * (STAMP.itemsize + self.latent_bytes)

    @property
    def block_bytes(self) -> int:
        return -(-(self._row_bytes + 32) // (PAGE_BYTES - 4)) * PAGE_BYTES + 128

    def _open(
        self, rows: Sequence[bytes | None]
    ) -> tuple[NDArray[np.int8], NDArray[np.void], NDArray[np.int8]]:
        """A copy of the blocks' bytes, and the stamps and latents in it."""
        content = np.zeros((len(rows), self._row_bytes), np.int8)
        for block, row in zip(content, rows, strict=True):
            if row is not None:
                block[:] = np.frombuffer(row, np.int8).reshape(self._row_bytes)
        views = content.reshape(-1, STAMP.itemsize + self.latent_bytes)
        return content, views[:, : STAMP.itemsize].view(STAMP)[:, 0], views[:, STAMP.itemsize :]

    def recall(
        self, rows: Sequence[bytes | None], run: Run, looks: Looks, moment: Moment, only_recent: bool
    ) -> Recalled:
        _, stamps, latents = self._open(rows)
        firsts = np.where(looks.usable, run.block * (self.depth * BLOCK_TILES) + run.place, -1)
        views, recent, is_late = _choose_views(stamps, firsts, self.depth, moment.time_ms, only_recent)
        known = np.zeros(len(firsts), KNOWN)
        known["darkest_reflectance"] = stamps["darkest"][recent] / _DARKEST_SCALE
        known["is_late"], known["is_held"], known["queued_score"] = is_late, recent >= 0, np.nan
        return Recalled(latents, views, np.full((len(firsts), 1), -1), known)

    def lessons(self, known: NDArray[np.void], looks: Looks, verdicts: Verdicts) -> NDArray[np.void]:
        lessons = np.zeros(len(known), LESSON)
        lessons["action"] = lessons["is_urgent"] = looks.usable
        return lessons

    def taught(
        self,
        row: bytes | None,
        places: NDArray[np.int64],
        looks: Looks,
        lessons: NDArray[np.void],
        moment: Moment,
    ) -> Taught:
        content, stamps, latents = self._open([row])
        darkest = np.clip(looks.darkest_reflectance * _DARKEST_SCALE, -32768, 32767).astype(np.int16)
        declined = _remember(
            stamps, latents, places, self.depth, looks.latents, darkest, moment.time_ms, moment.number
        )
        return Taught(row := content.tobytes(), self.census(row), declined)

    def without_queued(self, row: bytes, places: NDArray[np.int64], frame_number: int) -> bytes | None:
        return row

    def thinned(self, row: bytes, spare_views: int) -> bytes:
        return row

    def census(self, row: bytes) -> Census:
        views = np.frombuffer(row, np.int8).reshape(
            self.depth, BLOCK_TILES, STAMP.itemsize + self.latent_bytes
        )
        arrivals = views[..., : STAMP.itemsize].view(STAMP)[..., 0]["arrival"]
        return Census(np.flatnonzero(arrivals.any(axis=0)), 0, int(arrivals.max()))

    def normal_views(self, row: bytes) -> Views:
        _, stamps, latents = self._open([row])
        held = np.argsort(stamps["arrival"], kind="stable")[np.count_nonzero(stamps["arrival"] == 0) :]
        given = np.zeros(len(held), packing.STAMP)
        given["place"] = held % BLOCK_TILES
        given["when"] = [
            packing.when_of(None if ms == NO_TIME else ms, 1) for ms in stamps["time_ms"][held].tolist()
        ]
        given["darkest"] = packing.in_steps(stamps["darkest"][held] / _DARKEST_SCALE, packing.DARKEST_STEP)
        return Views(given, latents[held]).by_place()

    def merged(self, row: bytes | None, views: Views, frame_number: int) -> bytes | None:
        """Another memory's views go only to tiles that have none, and are the first to be replaced."""
        content, stamps, latents = self._open([row])
        views = views[
            ~stamps["arrival"].reshape(self.depth, -1)[:, views.stamps["place"]].any(axis=0)
        ].by_place()
        places = views.stamps["place"].astype(np.int64)
        slots = np.arange(len(views)) - np.searchsorted(places, places)
        views, at = views[slots < self.depth], (slots * BLOCK_TILES + places)[slots < self.depth]
        minutes = views.stamps["when"].astype(np.int64)
        stamps["time_ms"][at] = np.where(minutes > 0, minutes * 60_000, NO_TIME)
        stamps["darkest"][at] = views.stamps["darkest"] * (packing.DARKEST_STEP * _DARKEST_SCALE)
        stamps["arrival"][at], latents[at] = max(frame_number, 1), views.latents
        return content.tobytes() if len(views) else None


@kernel
def _choose_views(
    stamps: NDArray[np.void], firsts: NDArray[np.int64], depth: int, time_ms: int, only_recent: bool
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.bool_]]:
    """For tiles whose first views are at `firsts` (-1 to skip one): which views to compare with.

    Returns those as (tile, depth) with -1 for none, the most recent of them, and which tiles hold a
    view from after `time_ms`.
    """
    views, recent = np.full((len(firsts), depth), -1), np.full(len(firsts), -1)
    is_late = np.zeros(len(firsts), np.bool_)
    for tile in range(len(firsts)):
        if firsts[tile] < 0:
            continue
        earlier = later = 0
        for slot in range(depth):
            stamp = stamps[firsts[tile] + slot * BLOCK_TILES]
            if stamp["arrival"]:
                is_later = time_ms != NO_TIME and stamp["time_ms"] > time_ms
                later += is_later
                earlier += not is_later
        is_late[tile] = later > 0
        best = (NO_TIME, np.int64(0))
        for slot in range(depth):
            view = firsts[tile] + slot * BLOCK_TILES
            stamp = stamps[view]
            if stamp["arrival"] and not (earlier and later and stamp["time_ms"] > time_ms):
                views[tile, slot] = -1 if only_recent else view
                order = (NO_TIME if time_ms == NO_TIME else stamp["time_ms"], np.int64(stamp["arrival"]))
                if order > best:
                    best, recent[tile] = order, view
        if only_recent:
            views[tile, 0] = recent[tile]
    return views, recent, is_late


@kernel
def _remember(
    stamps: NDArray[np.void],
    remembered: NDArray[np.int8],
    firsts: NDArray[np.int64],
    depth: int,
    latents: NDArray[np.int8],
    darkest: NDArray[np.int16],
    time_ms: int,
    arrival: int,
) -> int:
    """Add each tile's new view, and return how many were declined as too old."""
    declined = 0
    for tile in range(len(firsts)):
        first = target = firsts[tile]
        too_old, held = time_ms != NO_TIME, False
        for view in range(first, first + depth * BLOCK_TILES, BLOCK_TILES):
            stamp = stamps[view]
            too_old &= stamp["arrival"] > 0 and stamp["time_ms"] > time_ms
            if stamp["arrival"] and time_ms != NO_TIME and stamp["time_ms"] == time_ms:
                held |= _same(remembered, view, latents, tile)
            if stamp["arrival"] < stamps[target]["arrival"]:
                target = view
        stamp = stamps[target]
        if too_old and not stamp["declined"]:
            stamp["declined"] = 1
            declined += 1
        elif not held:
            stamp["time_ms"], stamp["arrival"] = time_ms, arrival
            stamp["darkest"], stamp["declined"] = darkest[tile], 0
            for index in range(latents.shape[1]):
                remembered[np.uint64(target), np.uint64(index)] = latents[tile, index]
    return declined


@kernel
def _same(remembered: NDArray[np.int8], view: int, latents: NDArray[np.int8], tile: int) -> bool:
    differences = 0
    for index in range(latents.shape[1]):
        differences += remembered[view, index] != latents[tile, index]
    return differences == 0
