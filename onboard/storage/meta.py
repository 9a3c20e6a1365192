"""The rows that a store keeps twice: the snapshot of its settings and counters, and its note."""

import sqlite3

from onboard.storage.checksums import checksum
from onboard.storage.connection import StoreDamaged, stored_row

SNAPSHOT_KEY, NOTE_KEY = 0, 1
# Two tables, so that the copies lie on different pages.
META_TABLES = ("meta", "meta_copy")


class Meta:
    """Reads and writes inside the store's transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._schema: tuple[int, dict[str, int]] = -1, {}

    def create(self) -> None:
        for table in META_TABLES:
            self._connection.execute(
                f"CREATE TABLE {table} (key INTEGER PRIMARY KEY, checksum INTEGER, content BLOB)"
            )

    def load(self, key: int) -> bytes:
        first, second = (stored_row(self._connection, table, key) for table in META_TABLES)
        if first != second or checksum(key, first[1]) != first[0]:
            raise StoreDamaged("a copy of its settings is damaged")
        return first[1]

    def save(self, key: int, content: bytes) -> None:
        for table in META_TABLES:
            self._connection.execute(
                f"REPLACE INTO {table} VALUES (?, ?, ?)", (key, checksum(key, content), content)
            )

    def schema_seal(self) -> dict[str, int]:
        """For the snapshot: checksums of the schema, with and without the pages at which its tables start."""
        # Read anew only after a change, so that a bit which flips later is not sealed in as sound.
        (version,) = self._connection.execute("PRAGMA schema_version").fetchone()
        if version != self._schema[0]:
            rows = self._connection.execute("SELECT * FROM sqlite_master ORDER BY name").fetchall()
            parts = {"schema": rows, "tables": [row[:3] + row[4:] for row in rows]}
            self._schema = version, {name: checksum(0, repr(part).encode()) for name, part in parts.items()}
        return self._schema[1]
