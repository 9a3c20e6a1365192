"""The transactional store: one SQLite file, held by one process, whose rows carry checksums."""

import json
import os
import sqlite3
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

from onboard.errors import FormatVersionError, StateError
from onboard.storage.checksums import checksum, mended
from onboard.storage.connection import PRAGMAS, StoreDamaged, connect, explained, is_blank, stored_row
from onboard.storage.counters import Counter
from onboard.storage.meta import NOTE_KEY, SNAPSHOT_KEY, Meta
from onboard.storage.store_file import APPLICATION_ID, FORMAT_VERSION, PAGE_BYTES, STORE_NAME, lock_folder

# A flipped bit can end a row's stored length early, which SQLite does not notice. At most this much is left.
_MOST_STUMP_BYTES = 512
Outcome = TypeVar("Outcome")


class _Repaired(StateError):
    """The work was rolled back for a repair, and can be done again."""


class _Rehearsed(Exception):
    """Rolls back a rehearsal."""


class Store:
    """SQL, settings and counters that change together, in a transaction, or not at all.

    `settings` and `counters` are plain dictionaries, saved by the transaction in which they change, and so
    is `note`: bytes that are large and seldom change. `rebuild(path, cause)` replaces a damaged file.
    """

    def __init__(
        self,
        folder: Path | None,
        rebuild: Callable[[Path, str | None], None] | None = None,
        name: str = STORE_NAME,
    ) -> None:
        self.name = "the state in memory" if folder is None else str(folder)
        self.path = None if folder is None else folder / name
        self.settings: dict[str, Any] = {}
        self.counters: dict[str, int] = {}
        self.note = b""
        self.version = FORMAT_VERSION
        self._rebuild = rebuild
        self._steps_stand_alone = False
        self._lock: int | None = None
        self._connection: sqlite3.Connection | None = None
        try:
            with explained(self.name):
                # A store that is being built beside the state's is under the state's lock.
                self._lock = lock_folder(folder) if folder is not None and name == STORE_NAME else None
            try:
                self._connect()
            except StoreDamaged as damage:
                self.rebuild(str(damage))
        except BaseException:
            self.close()
            raise

    @property
    def connection(self) -> sqlite3.Connection:
        if self._connection is None:
            raise StateError(f"{self.name}: is closed. Open it again.")
        return self._connection

    def _connect(self) -> None:
        with explained(self.name, opening=True):
            is_new = is_blank(self.path, self.name)
            self._connection = connect(self.path)
            self._meta, execute = Meta(self.connection), self.connection.execute
            for pragma in PRAGMAS:
                execute(f"PRAGMA {pragma}")
            if is_new:
                execute("PRAGMA auto_vacuum = NONE")
            execute("BEGIN EXCLUSIVE")
            if is_new:
                execute(f"PRAGMA application_id = {APPLICATION_ID}")
                execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                self._meta.create()
                self._meta.save(NOTE_KEY, self.note)
                self._meta.save(SNAPSHOT_KEY, self._snapshot())
            snapshot, self.note = self._meta.load(SNAPSHOT_KEY), self._meta.load(NOTE_KEY)
            saved, seal = self.restore(snapshot), self._meta.schema_seal()
            if saved["schema"] != seal["schema"]:
                if saved.get("tables") != seal["tables"]:
                    raise StoreDamaged("its tables are not as they were made")
                self.check_structure()  # a VACUUM moves the tables' first pages, and so does a flipped bit
                self._meta.save(SNAPSHOT_KEY, self._snapshot())
            execute("COMMIT")

    def read_row(self, table: str, key: int) -> bytes | None:
        """A row's content, or None if it is damaged. One flipped bit is corrected. The row must be there."""
        stored, content = stored_row(self.connection, table, key)
        if checksum(key, content) == stored:
            return content
        if any(checksum(key ^ 1 << bit, content) == stored for bit in range(64)):
            raise StoreDamaged(f"a row of {table} has another's key")
        if (sound := mended(key, stored, content)) is not None:
            statement = f"UPDATE {table} SET checksum = ?, content = ? WHERE key = ?"
            self.connection.execute(statement, (checksum(key, sound), sound, key))
            self.count(Counter.BITS_CORRECTED)
        elif len(content) <= _MOST_STUMP_BYTES:
            raise StoreDamaged(f"a row of {table} seems cut short")
        return sound

    def _snapshot(self) -> bytes:
        seal = {"format": self.version, **self._meta.schema_seal()}
        parts = {**seal, "settings": self.settings, "counters": self.counters}
        return json.dumps(parts, separators=(",", ":")).encode()

    def restore(self, snapshot: bytes) -> dict[str, Any]:
        """Take the settings and counters of a saved snapshot, and return all of it."""
        saved = json.loads(snapshot)
        if saved["format"] > FORMAT_VERSION:
            raise FormatVersionError(f"{self.name}: the state", saved["format"], FORMAT_VERSION)
        self.version = saved["format"]
        for live, name in ((self.settings, "settings"), (self.counters, "counters")):
            live.clear()
            live.update(saved[name])
        return saved

    def _damage_counted(self) -> int:
        return sum(self.counted(counter) for counter in Counter if counter.kind == "loss")

    def check_structure(self) -> None:
        """Inside a transaction: have SQLite go through every page and index."""
        if self.connection.execute("PRAGMA integrity_check(1)").fetchone() != (b"ok",):
            raise StoreDamaged("its pages or indexes contradict each other")

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Commit on leaving, or roll back on any exception. One inside another joins it."""
        if self.connection.in_transaction:
            with self._savepoint() if self._steps_stand_alone else nullcontext():
                yield self.connection
            return
        try:
            with explained(self.name), self._outermost_transaction():
                yield self.connection
        except StoreDamaged as damage:
            # A cursor that the failed work left half read would keep the old file open and locked.
            for error in filter(None, (damage, damage.__cause__)):
                traceback.clear_frames(error.__traceback__)
            self.rebuild(str(damage))
            raise _Repaired(
                f"{self.name}: was damaged ({damage}) and has been repaired. Try again."
            ) from damage

    @contextmanager
    def _outermost_transaction(self) -> Iterator[None]:
        before, note_before, damage_before = self._snapshot(), self.note, self._damage_counted()
        committing = False
        try:
            self.connection.execute("BEGIN EXCLUSIVE")
            yield
            # A bad row may come of a bad pointer, and freeing its pages would then spread the damage.
            if self._damage_counted() > damage_before:
                self.check_structure()
            if self.note != note_before:
                self._meta.save(NOTE_KEY, self.note)
            if (after := self._snapshot()) != before:
                self._meta.save(SNAPSHOT_KEY, after)
            committing = True
            self.connection.execute("COMMIT")
        except BaseException:
            try:
                if self.connection.in_transaction:
                    self.connection.execute("ROLLBACK")
                elif committing:
                    # A signal's exception arrives when COMMIT has returned, so only the file knows.
                    with suppress(sqlite3.Error, StoreDamaged):
                        before, note_before = self._meta.load(SNAPSHOT_KEY), self._meta.load(NOTE_KEY)
            finally:
                self.restore(before)
                self.note = note_before
            raise

    @contextmanager
    def rehearsal(self) -> Iterator[None]:
        """A transaction that is rolled back however it ends."""
        with suppress(_Rehearsed), self.transaction():
            yield
            raise _Rehearsed

    def run(self, work: Callable[[], Outcome]) -> Outcome:
        """Do `work` in one transaction; if the store has to be repaired first, again from the start."""
        with suppress(_Repaired), self.transaction():
            return work()
        with self.transaction():
            return work()

    def run_together(self, work: Callable[[], Outcome]) -> Outcome:
        """As `run`, but each transaction that `work` makes still rolls back alone, as it would outside."""

        def steps() -> Outcome:
            self._steps_stand_alone = True
            try:
                return work()
            finally:
                self._steps_stand_alone = False

        return self.run(steps)

    @contextmanager
    def _savepoint(self) -> Iterator[None]:
        before, note_before = self._snapshot(), self.note
        self.connection.execute("SAVEPOINT step")
        self._steps_stand_alone = False
        try:
            yield
        except BaseException:
            if self.connection.in_transaction:
                self.connection.execute("ROLLBACK TO step")
            self.restore(before)
            self.note = note_before
            raise
        finally:
            self._steps_stand_alone = True
            if self.connection.in_transaction:
                self.connection.execute("RELEASE step")

    def rebuild(self, damage: str | None = None) -> None:
        """Outside a transaction: copy every sound row to a new file, which then takes this one's place."""
        if self._rebuild is None or self.path is None:
            raise StateError(f"{self.name}: is damaged ({damage}). Open it as a State to have it repaired.")
        self._disconnect()
        try:
            self._rebuild(self.path, damage)
        except StateError:
            try:  # such as no room for the copy: go on with what still works
                self._connect()
            except (StoreDamaged, StateError):
                self._disconnect()
            raise
        try:
            self._connect()
        except StoreDamaged as error:
            raise StateError(
                f"{self.name}: is damaged again after a repair ({error}). Check the disk."
            ) from error

    def mark_migrated(self) -> None:
        """Inside the transaction that brought the tables up to date: give the file today's version."""
        self.connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        self.version = FORMAT_VERSION

    @property
    def used_bytes(self) -> int:
        """The pages that hold anything."""
        pages, free = (
            self.connection.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count")
        )
        return (pages - free) * PAGE_BYTES

    def count(self, counter: Counter, amount: int = 1) -> None:
        """Add to a counter."""
        if amount:
            self.counters[counter.key] = self.counted(counter) + int(amount)

    def set_count(self, counter: Counter, value: int) -> None:
        """Set a level."""
        self.count(counter, value - self.counted(counter))

    def counted(self, counter: Counter) -> int:
        """A counter's value."""
        return self.counters.get(counter.key, 0)

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def close(self) -> None:
        """Let go of the file."""
        self._disconnect()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
