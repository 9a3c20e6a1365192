"""The rules of the queue: what a tile is worth, whom it replaces, and who must go."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xxhash
from numpy.typing import NDArray

from onboard.downlink.batch import TileBatch
from onboard.downlink.entries import IN_ORDER, RANKS_PER_HALVING, Entry, ranks_of, tile_disk_bytes
from onboard.downlink.weights import Weights
from onboard.frames.grid import TileSet
from onboard.link import wire
from onboard.link.acknowledgement import Receipt
from onboard.link.description import Radiometry, View, in_utc
from onboard.link.payloads import LOT_BYTES, TILES_PER_LOT
from onboard.storage.store import StoreDamaged


def _view_of(batch: TileBatch, zone: int) -> View:
    time = batch.time and in_utc(batch.time)
    return View(int(batch.frame_number), time, zone, batch.gsd_m if zone else None)


def _radiometry_of(batch: TileBatch, zone: int) -> Radiometry:
    scales, offsets = (
        tuple(np.broadcast_to(np.asarray(values, np.float64), len(batch.bands)).tolist())
        for values in (batch.scale, batch.offset)
    )
    shape = (0, 0) if zone else batch.frame_shape
    return Radiometry(tuple(batch.bands), scales, offsets, batch.nodata, batch.level, shape)


def split_into_lots(batch: TileBatch) -> Iterator[tuple[View, NDArray[np.intp]]]:
    """Runs of tiles of one zone, few enough for one byte to number them."""
    for zone in sorted(set(batch.zone.tolist())):
        members = np.flatnonzero(batch.zone == zone)
        for start in range(0, len(members), TILES_PER_LOT):
            yield _view_of(batch, zone), members[start : start + TILES_PER_LOT]


def make_entries(
    batch: TileBatch,
    view: View,
    members: NDArray[np.intp],
    weights: Weights,
    first_key: int,
    day: float,
    source: int,
) -> list[Entry]:
    """Entries for one lot."""
    tiles = replace(batch.tiles[members], gsd_m=view.gsd_m)
    scores = np.asarray(batch.scores, np.float32)[members]
    codes = [0] * len(members) if batch.hazard is None else batch.hazard[members].tolist()
    hazards = [batch.hazards[code] for code in codes]
    shared = view.to_bytes() + _radiometry_of(batch, view.zone).to_bytes()
    descriptions = {hazard: wire.name(hazard) + shared for hazard in set(hazards)}
    # A lot is named by its content, not by a counter: a state restored from a copy would use a count again,
    # and the ground would then acknowledge tiles that it has never seen.
    content = (tiles.column, tiles.row, scores, batch.pixels[members, 0, 0])
    lot = xxhash.xxh3_64_intdigest(shared + b"".join(a.tobytes() for a in content), source << 32 ^ first_key)
    lot %= 1 << 8 * LOT_BYTES
    ranks, disk_bytes = (
        ranks_of(weights.priorities(tiles, scores, hazards, day)),
        tile_disk_bytes(len(batch.bands)),
    )
    columns = zip(hazards, ranks, tiles.column.tolist(), tiles.row.tolist(), scores.tolist(), strict=True)
    return [
        Entry(first_key + n, descriptions[hazard], rank, view.zone, x, y, lot, n, score, 0.0, day, disk_bytes)
        for n, (hazard, rank, x, y, score) in enumerate(columns)
    ]


def reweigh(waiting: Sequence[Entry], weights: Weights) -> Iterator[Entry]:
    """The entries with the ranks that other weights give them."""
    by_gsd: dict[float | None, list[Entry]] = {}
    for entry in waiting:
        by_gsd.setdefault(entry.view.gsd_m, []).append(entry)
    for gsd_m, entries in by_gsd.items():
        zone, column, row = np.transpose([entry.place for entry in entries])
        score, day, inherited = np.transpose([(e.score, e.queued_day, e.inherited) for e in entries])
        own = weights.priorities(TileSet(zone, column, row, gsd_m), score, [e.hazard for e in entries], day)
        yield from (e._replace(rank=rank) for e, rank in zip(entries, ranks_of(own + inherited), strict=True))


def apply_receipts(waiting: Sequence[Entry], lots: Mapping[int, Receipt]) -> tuple[list[Entry], list[Entry]]:
    """The entries that the ground holds whole, and, brought up to date, those of which it holds more."""
    done, progressed = [], []
    for entry in waiting:
        if (receipt := lots.get(entry.lot)) is None:
            continue
        index = entry.index_in_lot
        held_crc, held_bytes = receipt.parts.get(index, (0, 0))
        alerted = entry.alerted | receipt.alerts >> index & 1
        if receipt.tiles >> index & 1:
            done.append(entry)
        elif (alerted, held_crc, held_bytes) != (entry.alerted, entry.held_crc, entry.held_bytes):
            progressed.append(entry._replace(alerted=alerted, held_crc=held_crc, held_bytes=held_bytes))
    return done, progressed


def pair_by_place(new: Sequence[Entry], waiting: Sequence[Entry]) -> list[tuple[Entry, Entry]]:
    """Each waiting entry, after the new one of its place."""
    new_at = {entry.place: entry for entry in new}
    try:
        return [(new_at[old.place], old) for old in waiting]
    except KeyError:
        raise StoreDamaged("the queue's index of places is wrong") from None


def supersedes(new: Entry, old: Entry) -> bool:
    """Whether a view replaces a waiting one of its place.

    Both stay if the waiting one is worth over twice as much, since it may be the only picture of the event,
    or if part of it is on the ground already.
    """
    view, old_view = new.view, old.view
    is_later = view.time is not None and old_view.time is not None and old_view.time > view.time
    is_worth_more = new.rank - old.rank > RANKS_PER_HALVING
    return not (is_later or old.held_bytes or is_worth_more or old_view.gsd_m != view.gsd_m)


def inherit(entry: Entry, rank: int) -> Entry:
    """The entry with the value of `rank`, if that is higher than its own."""
    if rank >= entry.rank:
        return entry
    return entry._replace(rank=rank, inherited=entry.inherited + (entry.rank - rank) / RANKS_PER_HALVING)


def urge(entry: Entry, weights: Weights, day: float) -> Entry:
    """A requested tile is worth twice its own value, and at least twice that of an unweighted score of 1."""
    (rank_of_one,) = ranks_of(np.array([day / (weights.half_life_days or np.inf)]))
    return inherit(entry, min(entry.rank, rank_of_one) - RANKS_PER_HALVING)


def postdate(entry: Entry, days: float, half_life_days: float | None) -> Entry:
    """The entry as if it had been queued so many days later."""
    doublings = days / half_life_days if half_life_days else 0.0
    return entry._replace(
        queued_day=entry.queued_day + days,
        rank=entry.rank - round(max(doublings - entry.inherited, 0) * RANKS_PER_HALVING),
        inherited=max(entry.inherited - doublings, 0.0),
    )


def make_room(
    new: list[Entry], worst_first: Iterator[Entry], excess_bytes: int
) -> tuple[list[Entry], list[Entry]]:
    """Give up the least valuable, new or waiting; among equals, the last to come.

    Returns the new entries that stay, and the waiting ones that go.
    """
    leaving = {}
    for entry in heapq.merge(
        sorted(new, key=IN_ORDER, reverse=True), worst_first, key=IN_ORDER, reverse=True
    ):
        leaving[entry.key] = entry
        excess_bytes -= entry.disk_bytes
        if excess_bytes <= 0:
            admitted = [entry for entry in new if leaving.pop(entry.key, None) is None]
            return admitted, list(leaving.values())
    raise StoreDamaged("the queue holds less than its total says")
