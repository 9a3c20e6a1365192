"""Rebuilding a state's file from the rows whose checksums hold."""

import json
import os
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import chain
from math import inf
from pathlib import Path
from typing import BinaryIO

from onboard.downlink.entries import ENTRY_KEYS, PIXEL_KEYS
from onboard.downlink.queue import TileQueue
from onboard.errors import FormatVersionError, StateError, TilewatchWarning
from onboard.files import sync_folder
from onboard.memory.blocks import Listing
from onboard.memory.frame_log import FRAMES_RECALLED, FrameLog
from onboard.memory.memory import Memory
from onboard.state.bundles import BUNDLE_KEYS, KeptBundles
from onboard.storage.checksums import checksum, mended
from onboard.storage.counters import Counter
from onboard.storage.meta import META_TABLES, NOTE_KEY, SNAPSHOT_KEY
from onboard.storage.pages import Pages, Row, is_sound
from onboard.storage.store import Store, StoreDamaged
from onboard.storage.store_file import FORMAT_VERSION, Header

REBUILT_NAME = "rebuilding.sqlite"
DAMAGED_NAME = "damaged.sqlite"
_TABLES = ("bundles", "frames", "memory", "queue", "queue_pixels")
_MOST_ROWS_MENDED = 8


def _rows_by_sql(path: Path, tables: tuple[str, ...], columns: str = "*") -> Iterator[Row]:
    """As far as SQLite can read. It knows layouts that `Pages` does not, such as another page size."""
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", timeout=0, uri=True)) as old,
    ):
        old.text_factory = bytes
        for table in tables:
            with suppress(sqlite3.Error, UnicodeDecodeError, MemoryError):
                for key, *values in old.execute(f"SELECT {columns} FROM {table}"):
                    if isinstance(key, int):
                        yield key, values


def _without_stale(rows: Iterator[Row], path: Path, store: Store) -> Iterator[Row]:
    """If the list of free pages is damaged, rows that were deleted are found too.

    Two tables that agree with each other and with the count show which rows those are.
    """

    def keys_of(table: str, first: int = 0) -> set[int]:
        return {key - first for key, _ in _rows_by_sql(path, (f"{table} NOT INDEXED",), "key")}

    tiles, blocks = keys_of("queue", ENTRY_KEYS.start), keys_of("memory")
    tile_count = store.settings.get("queue", {}).get("tiles")
    knows_tiles = len(tiles) == tile_count and tiles == keys_of("queue_pixels", PIXEL_KEYS.start)
    knows_blocks = len(blocks) == store.counted(Counter.MEMORY_BLOCKS) and blocks == keys_of("memory_use")

    def is_stale(key: int) -> bool:
        if key in ENTRY_KEYS:  # pixels without their entry are dropped later
            return knows_tiles and key - ENTRY_KEYS.start not in tiles
        return knows_blocks and key >= BUNDLE_KEYS.stop and key not in blocks

    return (row for row in rows if not is_stale(row[0]))


def _remove_journals(path: Path) -> None:
    for ending in ("journal", "wal", "shm"):
        Path(f"{path}-{ending}").unlink(missing_ok=True)


def discard_unfinished(folder: Path) -> None:
    """Remove what a rebuild that was cut short has left. The caller holds the folder's lock."""
    if (folder / REBUILT_NAME).exists():
        _remove_journals(folder / REBUILT_NAME)
        (folder / REBUILT_NAME).unlink()


def _latest_snapshot(snapshots: list[bytes]) -> bytes | None:
    # A page that was let go may hold an earlier one, and these counters only ever grow.
    def progress(snapshot: bytes) -> list[int]:
        counters = json.loads(snapshot).get("counters", {})
        return [
            counters.get(each.key, 0)
            for each in (
                Counter.FRAMES,
                Counter.QUEUE_OFFERED,
                Counter.MEMORY_WRITTEN,
                Counter.COMMANDS_CARRIED_OUT,
            )
        ]

    return max(reversed(snapshots), key=progress, default=None)


def _take_block(store: Store, memory: Memory, key: int, content: bytes) -> None:
    """Keep a sound block, unless it was forgotten or a later copy of it has been found."""
    if (shelf := memory.shelf_of(key)) is None:
        return
    with suppress(ValueError):
        census, known = shelf.rule.census(content), memory.table.listing(key)
        # Format version 1 had no generations to tell a forgotten memory by.
        first_frame = 0 if shelf.generation else store.settings.get("memory_cleared_after", -1) + 1
        if census.frame_number >= (known.frame if known else first_frame):
            day = store.settings.get("laps", {}).get("day")
            listing = Listing(key, census.frame_number, day, 1.0, len(census.places), census.spare_views)
            memory.table.write(listing, content, inf)


def _copy_rows(rows: Iterator[Row], store: Store, folder: Path) -> None:
    memory, bundles = Memory(store, lambda tiles: None), KeptBundles(store, folder)
    queue, frames, blocks_before = TileQueue(store), FrameLog(store), store.counted(Counter.MEMORY_BLOCKS)
    for level in (Counter.MEMORY_BLOCKS, Counter.MEMORY_BYTES, Counter.MEMORY_TILES):
        store.set_count(level, 0)
    high_water_bytes = store.counted(Counter.MEMORY_HIGH_WATER)
    taken, unsound = set(), list[tuple[int, int, bytes]]()

    def take(key: int, content: bytes) -> None:
        taken.add(key)
        if key in BUNDLE_KEYS:
            bundles.take_back(key, content)
        elif key in ENTRY_KEYS or key in PIXEL_KEYS:
            statement = f"REPLACE INTO {'queue' if key in ENTRY_KEYS else 'queue_pixels'} VALUES (?, ?, ?)"
            store.connection.execute(statement, (key, checksum(key, content), content))
        else:
            _take_block(store, memory, key, content)

    for key, values in rows:
        match values:
            case [int(fingerprint)] if 0 <= key < FRAMES_RECALLED:
                frames.add(fingerprint, key)
            case [int(stored), bytes(content)] if key > NOTE_KEY and checksum(key, content) == stored:
                take(key, content)
            case [int(stored), bytes(content)] if key > NOTE_KEY and len(unsound) < _MOST_ROWS_MENDED:
                unsound.append((key, stored, content))
    for key, stored, content in unsound:
        if key not in taken and (sound := mended(key, stored, content)) is not None:
            take(key, sound)
            store.count(Counter.BITS_CORRECTED)
    store.count(Counter.MEMORY_DAMAGED, max(blocks_before - store.counted(Counter.MEMORY_BLOCKS), 0))
    store.set_count(Counter.MEMORY_HIGH_WATER, high_water_bytes)
    # When a block was last written says nothing of when it was last seen, so all start as just seen.
    held = memory.table.between(0, 2**63 - 1)
    memory.table.relist([each._replace(frame=store.counted(Counter.FRAMES)) for each in held])
    store.settings["memory_weighed_by"] = None
    if held:
        memory.shrink_to_limit()
    queue.recount()
    queue.resize(queue.limit_bytes)


def _prove(folder: Path) -> dict[str, int]:
    """Read the new file from end to end, as a later opening will. Returns its counters, and its tiles."""
    try:
        with closing(Store(folder, name=REBUILT_NAME)) as store, store.transaction():
            before, queue = dict(store.counters), TileQueue(store)
            store.check_structure()
            Memory(store, lambda tiles: None).scrub()
            queue.waiting()
            if store.counters != before:
                raise StoreDamaged("a row does not read back")
            return before | {"tiles": queue.status()["tiles"]}
    except StateError as error:
        raise StateError(
            f"{folder}: a repaired copy did not read back ({error}), so the state is unchanged. "
            "Check the disk."
        ) from error


def _build(folder: Path, path: Path, file: BinaryIO, is_repair: bool) -> dict[str, int]:
    """Write the new file. Returns the old one's counters."""

    def sound_meta(rows: Iterator[Row]) -> list[tuple[int, int | bytes]]:
        return [(row[0], row[1][1]) for row in rows if row[0] <= NOTE_KEY and is_sound(row)]

    meta = sound_meta(_rows_by_sql(path, META_TABLES))
    if len(meta) < 2 * len(META_TABLES) - 1:  # with three of the four rows, none can be newer elsewhere
        meta = sound_meta(Pages(file).rows()) + meta
    snapshot = _latest_snapshot(
        [text for key, text in meta if key == SNAPSHOT_KEY and isinstance(text, bytes)]
    )
    notes = [content for key, content in meta if key == NOTE_KEY and isinstance(content, bytes)]
    if snapshot and (version := json.loads(snapshot)["format"]) > FORMAT_VERSION:
        raise FormatVersionError(f"{folder}: the state", version, FORMAT_VERSION)
    Header(file).refuse_if_not_ours(str(folder), has_our_rows=snapshot is not None)
    discard_unfinished(folder)
    with closing(Store(folder, name=REBUILT_NAME)) as store, store.transaction():
        before = store.restore(snapshot)["counters"] if snapshot else {}
        store.note = notes[-1] if notes else b""
        store.mark_migrated()
        rows = chain(Pages(file).rows(), _rows_by_sql(path, _TABLES))
        _copy_rows(_without_stale(rows, path, store), store, folder)
        store.count(Counter.STORE_REPAIRS, is_repair)
        store.count(Counter.SETTINGS_LOST, snapshot is None or not notes)
    return before


def rebuild(path: Path, damage: str | None) -> None:
    """Replace the store with a compact copy of what is sound in it.

    The old file stays until the copy has been read back, so a power cut or a failing disk leaves it in place.
    After a heavy loss it stays for good, under another name.
    """
    folder = path.parent
    try:
        with path.open("rb") as file:
            before = _build(folder, path, file, damage is not None)
        after = _prove(folder)
    except BaseException:
        discard_unfinished(folder)
        raise
    losses = (Counter.MEMORY_DAMAGED, Counter.QUEUE_DAMAGED, Counter.SETTINGS_LOST)
    blocks, tiles, settings = (after.get(each.key, 0) - before.get(each.key, 0) for each in losses)
    lost = f"Lost: {blocks} blocks of memory, which will be learned again, and {tiles} queued tiles."
    if not before and settings:
        lost = f"Its settings were lost, and with them the memory; {after['tiles']} queued tiles were kept."
    if settings:
        lost += " If the operator had set weights, set them again."
    if settings or blocks > after.get(Counter.MEMORY_BLOCKS.key, 0) or tiles > after["tiles"]:
        with suppress(OSError):  # a file system without links
            (folder / DAMAGED_NAME).unlink(missing_ok=True)
            os.link(path, folder / DAMAGED_NAME)
            lost += f" The old file is kept as {DAMAGED_NAME}; delete it to free its space."
    _remove_journals(path)
    (folder / REBUILT_NAME).replace(path)
    sync_folder(folder)
    if damage is not None:
        warnings.warn(f"{folder}: was damaged ({damage}) and has been repaired. {lost}", TilewatchWarning, 2)
