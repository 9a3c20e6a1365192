"""The store's file below SQL: its lock and its header."""

import os
import struct
from pathlib import Path
from typing import BinaryIO

from onboard.errors import FormatVersionError, StateError, StateInUse

FORMAT_VERSION = 2
APPLICATION_ID = 0x54575354  # "TWST"
PAGE_BYTES = 4096
STORE_NAME = "state.sqlite"
_MAGIC = b"SQLite format 3\0"
# Magic to journal mode; reserved bytes; payload fractions; pages; first free page; schema format to encoding;
# version; vacuum; application.
_HEADER = struct.Struct(">20sB3s4xII8x16sIII")
_FIXED_START = _MAGIC + struct.pack(">H5B", PAGE_BYTES, 1, 1, 64, 32, 32)
_FIXED_MIDDLE = struct.pack(">4I", 4, 0, 0, 1)


def lock_folder(folder: Path) -> int | None:
    """Hold the folder until the descriptor is closed or the process dies. Windows has SQLite's lock alone."""
    if os.name != "posix":
        return None
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise StateInUse(
            f"{folder}: is locked. Another process has it open: wait for that one, or use another --state."
        ) from None
    except OSError:  # some network file systems cannot lock a folder
        pass
    return descriptor


class Header:
    """Do not read it while this process has the file open in SQLite: closing the file would unlock it."""

    def __init__(self, file: BinaryIO) -> None:
        self.size_bytes = os.fstat(file.fileno()).st_size
        file.seek(0)
        header = _HEADER.unpack_from(file.read(_HEADER.size).ljust(_HEADER.size, b"\0"))
        start, self.reserved_bytes, fractions, pages, self.first_free_page, *rest = header
        middle, self.version, vacuum, self._application = rest
        start += fractions
        self._is_sqlite = start.startswith(_MAGIC)
        self.is_sound = (
            (start, middle, vacuum, self._application) == (_FIXED_START, _FIXED_MIDDLE, 0, APPLICATION_ID)
            and 1 <= self.version <= FORMAT_VERSION
            and pages * PAGE_BYTES == self.size_bytes
        )

    def refuse_if_not_ours(self, name: str, *, has_our_rows: bool) -> None:
        """Raise for a later release's file or another program's, as against a damaged one of ours."""
        if self._application == APPLICATION_ID and self.version > FORMAT_VERSION:
            one_bit_away = any(
                (self.version ^ ours).bit_count() == 1 for ours in range(1, FORMAT_VERSION + 1)
            )
            if not (one_bit_away and has_our_rows):
                raise FormatVersionError(f"{name}: the state", self.version, FORMAT_VERSION)
        if self._is_sqlite and self._application != APPLICATION_ID and not has_our_rows:
            raise StateError(f"{name}: its {STORE_NAME} is another program's database. Use another --state.")
