"""The status of a state that another process has open."""

import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from onboard.errors import StateError
from onboard.state.bundles import stored_bytes
from onboard.state.state import State
from onboard.storage.checksums import checksum
from onboard.storage.meta import META_TABLES, NOTE_KEY, SNAPSHOT_KEY
from onboard.storage.store_file import STORE_NAME

_TRIES, _PAUSE_S = 100, 0.05


def _saved(path: Path) -> tuple[bytes, bytes, int] | None:
    """The snapshot, the note and the bundles' size. None while a commit is half written."""
    # `immutable` reads without locks, so checksums and the second copy have to show that all is well.
    address = f"{path.resolve().as_uri()}?immutable=1"
    with suppress(sqlite3.Error, UnicodeDecodeError), closing(sqlite3.connect(address, uri=True)) as file:
        rows, copies = (file.execute(f"SELECT * FROM {table}").fetchall() for table in META_TABLES)
        sound = {
            key: text
            for key, stored, text in rows
            if isinstance(text, bytes) and checksum(key, text) == stored
        }
        if rows == copies and sound.keys() == {SNAPSHOT_KEY, NOTE_KEY}:
            return sound[SNAPSHOT_KEY], sound[NOTE_KEY], stored_bytes(file)
    return None


def peek_status(folder: Path) -> dict[str, Any]:
    """As of the last commit. It takes no lock and writes nothing, so the other process is not held up."""
    path = folder / STORE_NAME
    for _ in range(_TRIES):
        if (saved := _saved(path)) is not None:
            with State.open(None) as copy:
                copy.store.restore(saved[0])
                copy.store.note = saved[1]
                status = copy.status()
            return status | {
                "file_bytes": path.stat().st_size,
                "file_limit_bytes": status["file_limit_bytes"] + saved[2],
            }
        time.sleep(_PAUSE_S)
    raise StateError(
        f"{folder}: another process has it open, and is in the middle of a long commit. Try again."
    )
