"""Opening the store's file in SQLite, and what SQLite's errors mean."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from onboard.errors import StateError, StateInUse
from onboard.storage.store_file import PAGE_BYTES, Header

# A commit that outgrows the cache has to flush its journal once more each time that it does.
_CACHE_BYTES = 12 << 20
_KEPT_JOURNAL_BYTES = 16 << 20  # between commits; writing over it is faster than growing it anew
PRAGMAS = (
    "locking_mode = EXCLUSIVE",
    "synchronous = FULL",
    "secure_delete = OFF",
    "temp_store = MEMORY",
    f"page_size = {PAGE_BYTES}",
    "cell_size_check = ON",
    f"journal_size_limit = {_KEPT_JOURNAL_BYTES}",
    f"cache_size = {_CACHE_BYTES // PAGE_BYTES}",
)
# Python 3.10 gives no error codes. Damage has classes of its own, and other causes go by SQLite's words.
_DAMAGE_ERRORS = (sqlite3.DatabaseError, sqlite3.IntegrityError, sqlite3.DataError)
_CHECK_THE_DISK = "Check the folder, its permissions and the disk."
_REMEDIES = {
    "is locked": "Another process has it open: wait for that one, or use another --state.",
    "disk is full": "Free some space and try again; the state is unchanged.",
    "disk I/O error": "The disk is full or failing. Free space and try again; the state is unchanged.",
    **dict.fromkeys(("unable to open", "readonly", "permission denied", "locking protocol"), _CHECK_THE_DISK),
}


class StoreDamaged(Exception):
    """Raised inside a transaction when the rows contradict each other. The store then rebuilds itself."""


@contextmanager
def explained(name: str, *, opening: bool = False) -> Iterator[None]:
    """Turn SQLite's errors into `StoreDamaged`, or into a `StateError` with a remedy."""
    try:
        yield
    except sqlite3.Error as error:
        remedy = next((remedy for words, remedy in _REMEDIES.items() if words in str(error)), None)
        if type(error) in _DAMAGE_ERRORS or (opening and remedy is None):
            raise StoreDamaged(str(error)) from error
        kind = StateInUse if "is locked" in str(error) else StateError
        raise kind(f"{name}: {error}. {remedy or _CHECK_THE_DISK}") from error
    except UnicodeDecodeError as error:  # SQLite's message quotes the damaged schema
        if not opening:
            raise
        raise StoreDamaged("its schema is not text") from error


def is_blank(path: Path | None, name: str) -> bool:
    """Whether there is no store yet. If there is one, its header is checked."""
    if path is None or not path.exists():
        return True
    if Path(f"{path}-journal").exists():  # the first read rolls back what a power cut left
        connection = sqlite3.connect(path, timeout=0)
        with closing(connection), suppress(StoreDamaged), explained(name, opening=True):
            connection.execute("PRAGMA schema_version")
    with path.open("rb") as file:
        header = Header(file)
    if header.size_bytes and not header.is_sound:
        header.refuse_if_not_ours(name, has_our_rows=True)
        raise StoreDamaged("its header is not as tilewatch writes it")
    return not header.size_bytes


def connect(path: Path | None) -> sqlite3.Connection:
    """A connection that has not yet touched the file, and begins no transaction by itself."""
    connection = sqlite3.connect(path or ":memory:", timeout=0, isolation_level=None, check_same_thread=False)
    connection.text_factory = bytes  # a flipped bit can turn any value into text
    return connection


def stored_row(connection: sqlite3.Connection, table: str, key: int) -> tuple[int, bytes]:
    """The checksum and content of a row that must be there, unchecked."""
    query = f"SELECT checksum, CAST(content AS BLOB) FROM {table} WHERE key = ?"
    match connection.execute(query, (key,)).fetchone():
        case int(stored), bytes(content):
            return stored, content
    raise StoreDamaged(f"a row of {table} is missing or has lost its shape")
