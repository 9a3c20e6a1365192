"""The memory's rows in the store: each block under a checksum, and a catalogue for choosing among them.

The catalogue has no checksums. A flipped bit in it can only make a worse choice of what to give up.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from onboard.memory.keys import GENERATION_SHIFT
from onboard.storage.checksums import checksum
from onboard.storage.counters import Counter
from onboard.storage.store import Store, StoreDamaged
from onboard.storage.store_file import PAGE_BYTES

# The `frame` of a block that came from an archive or a patch, and has not been flown over yet.
NOT_FLOWN = 1 << 40
_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS memory (key INTEGER PRIMARY KEY, checksum INTEGER, content BLOB)",
    "CREATE TABLE IF NOT EXISTS memory_use (key INTEGER PRIMARY KEY, frame, day, worth, tiles, spare_views)",
    "CREATE INDEX IF NOT EXISTS memory_by_use ON memory_use (worth, frame)",
    "CREATE INDEX IF NOT EXISTS memory_by_views ON memory_use (spare_views DESC, worth) "
    "WHERE spare_views > 0",
)
_LISTING = (
    "SELECT key, ifnull(frame + 0, 0), day + 0, ifnull(worth + 0, 1), ifnull(CAST(tiles AS INTEGER), 0), "
    "ifnull(CAST(spare_views AS INTEGER), 0) FROM memory_use "
)
# No one row can take more new pages than its own and these.
_MOST_SPLIT_BYTES = 16 * PAGE_BYTES


class Listing(NamedTuple):
    """A block in the catalogue: when it was last noted as seen, its worth to the operator, and its size."""

    key: int
    frame: int
    day: float | None
    worth: float
    tiles: int = 0
    spare_views: int = 0


class BlockTable:
    """Reads and writes inside the store's transaction, and keeps count of the pages that that takes."""

    def __init__(self, store: Store) -> None:
        self._store = store
        for statement in _SCHEMA:
            store.connection.execute(statement)

    @contextmanager
    def _counting_pages(self) -> Iterator[None]:
        before_bytes = self._store.used_bytes
        yield
        self._store.count(Counter.MEMORY_BYTES, self._store.used_bytes - before_bytes)

    @property
    def used_bytes(self) -> int:
        """With the table's first page, which is there from the start."""
        store = self._store
        return (
            max(store.counted(Counter.MEMORY_BYTES), 0) + PAGE_BYTES
            if store.counted(Counter.MEMORY_BLOCKS)
            else 0
        )

    def set_used_bytes(self, used_bytes: int) -> None:
        """For blocks that were written before their pages were counted."""
        self._store.set_count(Counter.MEMORY_BYTES, used_bytes - PAGE_BYTES)

    def _listings(self, clause: str, *values: object) -> list[Listing]:
        return [Listing(*row) for row in self._store.connection.execute(_LISTING + clause, values)]

    def listing(self, key: int) -> Listing | None:
        return next(iter(self.between(key, key)), None)

    def between(self, first_key: int, last_key: int, most: int = -1) -> list[Listing]:
        return self._listings("WHERE key BETWEEN ? AND ? ORDER BY key LIMIT ?", first_key, last_key, most)

    def of_generation(self, generation: int, most: int = -1) -> list[Listing]:
        return self.between(generation << GENERATION_SHIFT, ((generation + 1) << GENERATION_SHIFT) - 1, most)

    def least_wanted(self) -> list[Listing]:
        """Among the blocks of least worth: the one seen longest ago, and the first that was never flown."""
        oldest = self._listings("ORDER BY worth, frame, key LIMIT 1")
        clause = "WHERE worth = ? AND frame = ? ORDER BY key LIMIT 1"
        return oldest and oldest + self._listings(clause, oldest[0].worth, NOT_FLOWN)

    def richest(self) -> Listing | None:
        """The block that has most views of one tile to spare."""
        clause = "WHERE spare_views > 0 ORDER BY spare_views DESC, worth, key LIMIT 1"
        return next(iter(self._listings(clause)), None)

    def read(self, key: int) -> bytes | None:
        """A block, or None. One flipped bit is corrected; a block with worse is dropped. Both are counted."""
        query = "SELECT checksum, CAST(content AS BLOB) FROM memory WHERE key = ?"
        if (row := self._store.connection.execute(query, (key,)).fetchone()) is None:
            if self.listing(key) is not None:
                raise StoreDamaged("a block of memory is missing")
            return None
        if isinstance(row[1], bytes) and checksum(key, row[1]) == row[0]:
            return row[1]
        if (content := self._store.read_row("memory", key)) is None:
            self.drop(key, Counter.MEMORY_DAMAGED)
        return content

    def _put(self, key: int, content: bytes) -> None:
        # An update in place leaves the pages that stay the same unwritten, as a replacement would not.
        self._store.connection.execute(
            "INSERT INTO memory VALUES (?1, ?2, ?3) "
            "ON CONFLICT (key) DO UPDATE SET checksum = ?2, content = ?3",
            (key, checksum(key, content), content),
        )

    def write(self, listing: Listing, content: bytes, limit_bytes: float) -> bool:
        """Add or replace a block, unless that would make the memory grow beyond the limit."""
        store, execute, before = self._store, self._store.connection.execute, self.listing(listing.key)
        (held_bytes,) = execute(
            "SELECT total(length(content)) FROM memory WHERE key = ?", (listing.key,)
        ).fetchone()
        if (before is None) != (held_bytes == 0):
            raise StoreDamaged("the memory and its catalogue disagree")
        limit_bytes = max(limit_bytes, self.used_bytes)
        spare_bytes = limit_bytes - self.used_bytes
        if len(content) - held_bytes > spare_bytes + PAGE_BYTES - 1:
            return False
        # Near the limit, only writing shows how many pages a row takes.
        on_trial, counters = spare_bytes < len(content) + _MOST_SPLIT_BYTES, dict(store.counters)
        if on_trial:
            execute("SAVEPOINT trial")
        with self._counting_pages():
            if len(content) < 0.8 * held_bytes:  # only a deletion makes SQLite pack the pages around it
                execute("DELETE FROM memory WHERE key = ?", (listing.key,))
            self._put(listing.key, content)
            if listing != before:
                execute("REPLACE INTO memory_use VALUES (?, ?, ?, ?, ?, ?)", listing)
        store.count(Counter.MEMORY_BLOCKS, before is None)
        store.count(Counter.MEMORY_TILES, listing.tiles - (before.tiles if before else 0))
        if not (fits := self.used_bytes <= limit_bytes):
            execute("ROLLBACK TO trial")
            store.counters.clear()
            store.counters.update(counters)
        if on_trial:
            execute("RELEASE trial")
        store.set_count(
            Counter.MEMORY_HIGH_WATER, max(store.counted(Counter.MEMORY_HIGH_WATER), self.used_bytes)
        )
        return fits

    def relist(self, listings: Sequence[Listing]) -> None:
        """Change what the catalogue says of blocks that are held."""
        if listings:
            with self._counting_pages():
                self._store.connection.executemany(
                    "REPLACE INTO memory_use VALUES (?, ?, ?, ?, ?, ?)", listings
                )

    def drop(self, key: int, fate: Counter | None) -> None:
        """Take a block out, and count it under its fate."""
        listing = self.listing(key)
        with self._counting_pages():
            for table in ("memory_use", "memory"):
                deleted = self._store.connection.execute(f"DELETE FROM {table} WHERE key = ?", (key,))
                if listing is None or deleted.rowcount != 1:
                    raise StoreDamaged("a block of memory is missing")
        self._store.count(Counter.MEMORY_BLOCKS, -1)
        self._store.count(Counter.MEMORY_TILES, -(listing.tiles if listing else 0))
        if fate is not None:
            self._store.count(fate)
