"""The bundles that a state keeps: the one that it flies, and the one before."""

import sqlite3
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from onboard.model.bundle import Bundle
from onboard.storage.checksums import checksum
from onboard.storage.counters import Counter
from onboard.storage.store import Store
from onboard.storage.store_file import PAGE_BYTES

BUNDLE_KEYS = range(3 << 40, 4 << 40)
# Short rows, so that a flipped bit is quickly found. The checksum of the whole says where their keys start.
_ROW_BYTES, _MOST_ROWS = 4000, 1 << 16


def bundle_checksum(content: bytes) -> int:
    """What a state's settings know a bundle's file by."""
    return checksum(0, content)


def _keys_of(named: int) -> range:
    first = BUNDLE_KEYS.start + named * _MOST_ROWS % len(BUNDLE_KEYS)
    return range(first, first + _MOST_ROWS)


class KeptBundles:
    """Rows of the store, so that a bundle changes in the same commit as the memory that it made."""

    def __init__(self, store: Store, folder: Path | None) -> None:
        self._store, self._folder = store, folder
        store.connection.execute(
            "CREATE TABLE IF NOT EXISTS bundles (key INTEGER PRIMARY KEY, checksum INTEGER, content BLOB)"
        )

    def _named(self) -> set[int]:
        shelves = self._store.settings, self._store.settings.get("previous") or {}
        return {each["bundle_checksum"] for each in shelves if "bundle_checksum" in each}

    def _held_keys(self) -> list[int]:
        return [key for (key,) in self._store.connection.execute("SELECT key FROM bundles ORDER BY key")]

    def _content(self, named: int) -> bytes | None:
        """Of a bundle that the settings name. If it is damaged beyond correction, that is counted."""
        # Every row is read, since a flipped bit in a key can take a row out of its bundle.
        rows = [(key, self._store.read_row("bundles", key)) for key in self._held_keys()]
        content = b"".join(row or b"" for key, row in rows if key in _keys_of(named))
        if bundle_checksum(content) == named:
            return content
        self._store.count(Counter.BUNDLES_DAMAGED)
        return None

    def scrub(self) -> None:
        for named in self._named():
            self._content(named)

    def keep(self, bundle: Bundle) -> None:
        """Make this the present bundle, in place of any that the earlier shelf does not need."""
        named = bundle_checksum(content := bundle.to_bytes())
        is_held = named in self._named() and self._content(named) is not None
        self._store.settings["bundle_checksum"] = named
        wanted = [_keys_of(each) for each in self._named() if is_held or each != named]
        unwanted = [(key,) for key in self._held_keys() if not any(key in keys for keys in wanted)]
        self._store.connection.executemany("DELETE FROM bundles WHERE key = ?", unwanted)
        if not is_held:
            for key, start in zip(_keys_of(named), range(0, len(content), _ROW_BYTES), strict=False):
                self._put(key, content[start : start + _ROW_BYTES])

    def _put(self, key: int, content: bytes) -> None:
        self._store.connection.execute(
            "REPLACE INTO bundles VALUES (?, ?, ?)", (key, checksum(key, content), content)
        )

    def take_back(self, key: int, content: bytes) -> None:
        """In salvage: keep a sound row if the settings still name its bundle."""
        if any(key in _keys_of(named) for named in self._named()):
            self._put(key, content)

    def of(self, settings: Mapping[str, Any]) -> Bundle | None:
        """The bundle of the shelf with these settings, if it is here."""
        if "bundle_checksum" in settings and (content := self._content(settings["bundle_checksum"])):
            return Bundle.from_bytes(content, f"{self._store.name}: its bundle {settings['bundle_name']}")
        # Format version 1 kept the default bundle beside the store, and no other.
        beside = self._folder and self._folder / f"{settings.get('encoder_id')}.bundle"
        return Bundle.load(beside) if beside and beside.exists() else None

    @property
    def size_bytes(self) -> int:
        return stored_bytes(self._store.connection)


def stored_bytes(connection: sqlite3.Connection) -> int:
    """What the bundles take of a store's file: a page for each row, and their share of the tree above."""
    return connection.execute("SELECT count(*) FROM bundles").fetchone()[0] * (PAGE_BYTES + 32)
