"""The rule that remembers what is normal: a few views that differ, and the change that was last queued."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.memory import lessons as taught
from onboard.memory.keys import BLOCK_TILES, Run
from onboard.memory.likeness import nearest_distances, worth_of_views
from onboard.memory.packing import (
    DARKEST_STEP,
    MARK_STEP,
    NORMAL,
    QUEUED,
    STAMP,
    Packing,
    Views,
    frame_number_of,
    in_steps,
    when_of,
)
from onboard.memory.rule import KNOWN, NO_TIME, Census, Looks, Moment, Recalled, Taught, Verdicts
from onboard.memory.view_loops import Now, apply_lessons, sort_out, views_by_tile
from onboard.storage.store_file import PAGE_BYTES

# The tiles of a block share this many bytes each for their normal views, at the default depth and four bits.
# A whole block then just fills two pages.
TILE_ALLOWANCE_BYTES, _AT_DEPTH = 135, 4
# A block at the edge of what is seen shares a page with others, and SQLite leaves such pages partly empty.
_NEARLY_WHOLE_TILES, _EDGE_SHARE = 48, 0.88
# Frames with no time are taken to come round as Sentinel-2's do.
_DAYS_PER_LAP = 5


def _now(moment: Moment) -> Now:
    when = when_of(None if moment.time_ms == NO_TIME else moment.time_ms, moment.number)
    return Now(int(when), _DAYS_PER_LAP / moment.lap_frames, taught.DOUBTFUL_DAYS)


def _census(views: Views, frame_number: int) -> Census:
    counts = np.bincount(views.stamps["place"])
    return Census(np.flatnonzero(counts), int(counts.max()) - 1, frame_number)


@dataclass(frozen=True)
class NormalViews:
    """See `Rule`. A tile has at most `depth` normal views, and one queued one."""

    packing: Packing
    depth: int

    @property
    def _step(self) -> int:
        return 1 << self.packing.latent_bits - 4

    @property
    def _tile_bytes(self) -> float:
        return TILE_ALLOWANCE_BYTES * max(self.depth / _AT_DEPTH, 1) * max(self.packing.view_bytes / 72, 1)

    @property
    def block_bytes(self) -> int:
        return int(BLOCK_TILES * self._tile_bytes) + PAGE_BYTES // 8

    def recall(
        self, rows: Sequence[bytes | None], run: Run, looks: Looks, moment: Moment, only_recent: bool
    ) -> Recalled:
        held, ends = self.packing.unpack_all(rows)
        tiles, known = (
            np.where(looks.usable, run.block * BLOCK_TILES + run.place, -1),
            np.empty(len(run.tiles), KNOWN),
        )
        views = views_by_tile(held.stamps, np.array(ends), tiles)
        normal_views, latest = sort_out(held.stamps, views, _now(moment), known)
        known["novelty"] = nearest_distances(looks.latents, held.latents, views)
        return Recalled(held.latents, latest if only_recent else views, normal_views, known)

    def lessons(self, known: NDArray[np.void], looks: Looks, verdicts: Verdicts) -> NDArray[np.void]:
        return taught.lessons_of(known, looks, verdicts, self._step)

    def taught(
        self,
        row: bytes | None,
        places: NDArray[np.int64],
        looks: Looks,
        lessons: NDArray[np.void],
        moment: Moment,
    ) -> Taught:
        actions, new = np.ascontiguousarray(lessons["action"]), np.empty(len(places), STAMP)
        queues = (actions == taught.RENEW_QUEUED) | (actions == taught.ADD_QUEUED)
        new["place"], new["darkest"] = places, in_steps(looks.darkest_reflectance, DARKEST_STEP)
        new["mark"] = in_steps(np.where(queues, lessons["score"], looks.cloud_share), MARK_STEP)
        views = self.packing.unpack(row) + Views(new, looks.latents)
        staying = apply_lessons(views.stamps, len(views) - len(new), actions, _now(moment))
        new_row, kept = self._within_allowance(views[staying], moment.number)
        return Taught(new_row, _census(kept, moment.number), 0)

    def _within_allowance(self, views: Views, frame_number: int) -> tuple[bytes, Views]:
        """Drop the views that add least, wherever in the block they are. Queued views come on top."""
        worth, rank = worth_of_views(views.stamps, views.latents)
        spare = np.flatnonzero((rank > 0) & (rank < self.depth))
        spare, keep = spare[np.argsort(worth[spare], kind="stable")], rank < self.depth
        tiles = np.count_nonzero(rank == 0)
        allowed_bytes = self._tile_bytes * tiles * (1 if tiles >= _NEARLY_WHOLE_TILES else _EDGE_SHARE)
        while True:
            row = self.packing.pack(kept := views[keep], frame_number)
            view_bytes = len(row) / max(len(kept), 1)
            excess = math.ceil(np.count_nonzero(keep & (rank >= 0)) - allowed_bytes / view_bytes)
            if excess <= 0 or not len(spare):
                return row, kept
            keep[spare[:excess]], spare = False, spare[excess:]

    def without_queued(self, row: bytes, places: NDArray[np.int64], frame_number: int) -> bytes | None:
        views = self.packing.unpack(row)
        goes = (views.stamps["kind"] == QUEUED) & np.isin(views.stamps["place"], places)
        if goes.all() or not goes.any():
            return None if goes.any() else row
        return self.packing.pack(views[~goes], frame_number)

    def thinned(self, row: bytes, spare_views: int) -> bytes:
        views = self.packing.unpack(row)
        _, rank = worth_of_views(views.stamps, views.latents)
        # A queued view goes ahead of all: without it, a lasting change would be sent on every pass.
        behind_queued = np.isin(views.stamps["place"], views.stamps["place"][rank < 0])
        return self.packing.pack(views[rank + behind_queued <= spare_views], frame_number_of(row))

    def census(self, row: bytes) -> Census:
        return _census(self.packing.unpack(row), frame_number_of(row))

    def normal_views(self, row: bytes) -> Views:
        views = self.packing.unpack(row)
        return views[views.stamps["kind"] == NORMAL]

    def merged(self, row: bytes | None, views: Views, frame_number: int) -> bytes | None:
        own = self.packing.unpack(row)
        held = views_by_tile(own.stamps, np.array([len(own)]), views.stamps["place"].astype(np.int64))
        # A view like a queued or doubtful one of ours is no news either, and must not make that normal.
        views = views[
            nearest_distances(views.latents, own.latents, held) > taught.NOVEL_DISTANCE * self._step
        ]
        if not len(views):
            return None
        views.stamps["when"][views.stamps["when"] <= 0] = -max(frame_number, 1)
        # Ours come last, so that they stay the best where both are clear.
        merged, _ = self._within_allowance((views + own).by_place(), frame_number)
        return None if row is not None and merged[4:] == row[4:] else merged
