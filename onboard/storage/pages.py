"""Reading rows straight from the pages of a damaged store, and undoing a flipped bit in what links them.

Pages are read as "Database File Format" at sqlite.org describes them, without SQLite, which gives up on a
whole table, or the whole file, for one bad pointer.
"""

import struct
from collections.abc import Iterator
from itertools import pairwise
from typing import BinaryIO, NamedTuple

from onboard.storage.checksums import checksum
from onboard.storage.store_file import PAGE_BYTES, Header

_TABLE_LEAF = 0x0D
# Type, first free block, cells, start of the cells, stray bytes. The pointers to the cells follow.
_LEAF = struct.Struct(">BHHHB")
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)
_MOST_ROW_BYTES = 65 << 20
_CELL_HEAD_BYTES = 20  # size, key and the types of the columns
# A search tries up to some thousands of bits, so a wrecked file gets only this many of each kind.
_MOST_SEARCHES = 16
_MOST_LINKS_TRIED = 32
Row = tuple[int, list[int | bytes]]


def is_sound(row: Row | None) -> bool:
    """Whether it is a row with a checksum, and that holds."""
    match row:
        case key, [int(stored), bytes(content)]:
            return checksum(key, content) == stored
    return False


class _Cell(NamedTuple):
    key: int
    size_bytes: int
    start: int  # of the part of its record that lies on the page
    local_bytes: int


class Pages:
    """A view of the file's bytes. Do not make one while this process has the file open in SQLite."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.header = file, Header(file)
        self._usable_bytes, self._reserve_is_proven = PAGE_BYTES - self.header.reserved_bytes, False
        self._flipped_bit = -1  # of the file: the one that is read inverted, on trial
        self._pages_searched = self._cells_searched = 0

    def _page(self, number: int) -> bytes:
        self._file.seek(max(number - 1, 0) * PAGE_BYTES)
        page = self._file.read(PAGE_BYTES).ljust(PAGE_BYTES, b"\0")
        index, bit = divmod(self._flipped_bit, 8 * PAGE_BYTES)
        return _flipped(page, bit) if index == number - 1 else page

    def _free_pages(self) -> set[int]:
        free: set[int] = set()
        trunk = self.header.first_free_page
        while trunk and trunk not in free:
            following, count, *leaves = struct.unpack(f">{PAGE_BYTES // 4}I", self._page(trunk))
            if max(following, *leaves[:count], 0) * PAGE_BYTES > self.header.size_bytes:
                break
            if count > len(leaves):
                break
            free.update([trunk, *leaves[:count]])
            trunk = following
        return free

    def rows(self) -> Iterator[Row]:
        """Key and values of every row that can be read, of whatever table. The caller checks them."""
        free = self._free_pages()
        for number in range(2, self.header.size_bytes // PAGE_BYTES + 1):
            if number not in free:
                for start in self._cell_starts(self._page(number)):
                    if (row := self._likeliest_row(number, start)) is not None:
                        yield row

    def _cell_starts(self, page: bytes) -> list[int]:
        """Of a table's leaf. If its cells do not fill it as it says, a flip that makes them is undone."""
        if page[0] != _TABLE_LEAF:
            is_leaf = (page[0] ^ _TABLE_LEAF).bit_count() == 1 and self._adds_up(page)
            return _pointers(page) if is_leaf else []
        if not self._adds_up(page) and self._pages_searched < _MOST_SEARCHES:
            self._pages_searched += 1
            places = (3, 4, *range(_LEAF.size, _LEAF.size + 2 * len(_pointers(page))))
            guesses = (_flipped(page, 8 * place + bit) for place in places for bit in range(8))
            page = next(filter(self._adds_up, guesses), page)
        return sorted(set(_pointers(page)))

    def _adds_up(self, page: bytes) -> bool:
        _, free, count, first, stray_bytes = _LEAF.unpack_from(page)
        try:
            spans = []
            for start in _pointers(page):
                cell = _cell(page, start, self._usable_bytes)
                spans.append(
                    (start, cell.start + cell.local_bytes + 4 * (cell.local_bytes < cell.size_bytes))
                )
            while free and len(spans) <= 2 * count:
                following, size_bytes = struct.unpack_from(">HH", page, free)
                spans.append((free, free + size_bytes))
                free = following
        except (IndexError, struct.error):
            return False
        edges = [(0, first), *sorted(spans), (self._usable_bytes, 0)]
        gaps = [later[0] - earlier[1] for earlier, later in pairwise(edges)]
        return min(gaps) >= 0 and sum(gaps) == stray_bytes

    def _likeliest_row(self, number: int, start: int) -> Row | None:
        row, links = self._row(number, start, self._usable_bytes)
        if is_sound(row):
            self._reserve_is_proven |= bool(links)
            return row
        if row and not links and _is_of_a_catalogue(row, self._page(number)[start]):
            return row
        if links and not self._reserve_is_proven:
            # Some builds reserve the end of each page. The header says how much, but may be what is damaged.
            for usable_bytes in range(PAGE_BYTES, PAGE_BYTES - 256, -1):
                if is_sound(other := self._row(number, start, usable_bytes)[0]):
                    self._usable_bytes, self._reserve_is_proven = usable_bytes, True
                    return other
        if self._cells_searched >= _MOST_SEARCHES:
            return row
        self._cells_searched += 1
        head = (number - 1) * PAGE_BYTES + start
        suspects = [(head, _CELL_HEAD_BYTES), *((link, 4) for link in links[:_MOST_LINKS_TRIED])]
        try:
            for place, size_bytes in suspects:
                for bit in range(8 * place, 8 * (place + size_bytes)):
                    self._flipped_bit = bit
                    if is_sound(other := self._row(number, start, self._usable_bytes)[0]):
                        return other
        finally:
            self._flipped_bit = -1
        return row

    def _row(self, number: int, start: int, usable_bytes: int) -> tuple[Row | None, list[int]]:
        """The row, if it can be read, and where in the file the links to its further pages lie."""
        page, links = self._page(number), list[int]()
        try:
            cell = _cell(page, start, usable_bytes)
            if cell.size_bytes > min(self.header.size_bytes, _MOST_ROW_BYTES):
                return None, links
            link = cell.start + cell.local_bytes
            record = bytearray(page[cell.start : link])
            while len(record) < cell.size_bytes:
                links.append((number - 1) * PAGE_BYTES + link)
                if not (number := int.from_bytes(page[link : link + 4], "big")):
                    raise ValueError("a row's pages end early")
                page, link = self._page(number), 0
                record += page[4:usable_bytes]
            return (cell.key, _values(bytes(record))), links
        except (IndexError, ValueError):
            return None, links


def _flipped(page: bytes, bit: int) -> bytes:
    return page[: bit // 8] + bytes([page[bit // 8] ^ 1 << bit % 8]) + page[bit // 8 + 1 :]


def _pointers(page: bytes) -> list[int]:
    count = min(_LEAF.unpack_from(page)[2], (PAGE_BYTES - _LEAF.size) // 2)
    return list(struct.unpack_from(f">{count}H", page, _LEAF.size))


def _is_of_a_catalogue(row: Row, size_bytes: int) -> bool:
    """Such rows are a few numbers with no checksum, so no search could confirm anything in them."""
    return size_bytes < 48 and len(row[1]) > 0 and all(isinstance(value, int) for value in row[1])


def _cell(page: bytes, cursor: int, usable_bytes: int) -> _Cell:
    size_bytes, cursor = _varint(page, cursor)
    key, cursor = _varint(page, cursor)
    most_bytes, least_bytes = usable_bytes - 35, (usable_bytes - 12) * 32 // 255 - 23
    local_bytes = size_bytes
    if size_bytes > most_bytes:
        local_bytes = least_bytes + (size_bytes - least_bytes) % (usable_bytes - 4)
        local_bytes = least_bytes if local_bytes > most_bytes else local_bytes
    return _Cell(key, size_bytes, cursor, local_bytes)


def _varint(content: bytes, cursor: int) -> tuple[int, int]:
    number = 0
    for place in range(cursor, cursor + 8):
        number = number << 7 | content[place] & 0x7F
        if content[place] < 0x80:
            return number, place + 1
    return number << 8 | content[cursor + 8], cursor + 9


def _values(record: bytes) -> list[int | bytes]:
    """Integers and blobs. The key's column is stored as NULL, and is left out."""
    header_bytes, cursor = _varint(record, 0)
    if header_bytes > 32:
        raise ValueError("no table has that many columns")
    values: list[int | bytes] = []
    start = header_bytes
    while cursor < header_bytes:
        kind, cursor = _varint(record, cursor)
        size_bytes = (kind - 12) // 2 if kind >= 12 else _INTEGER_BYTES[kind]
        content, start = record[start : start + size_bytes], start + size_bytes
        if kind:
            values.append(
                content if kind >= 12 else int.from_bytes(content, "big", signed=True) + (kind == 9)
            )
    return values
