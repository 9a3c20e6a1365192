"""The bytes of a keypoint database: a header, the cells, then their index. See docs/georeferencing.md."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from xxhash import xxh3_64_intdigest as checksum

from onboard.errors import FormatVersionError, InputError

MAGIC = b"TWKEYDB\n"
VERSION = 2
KINDS = ("brief", "edges")
BRIEF_BYTES = 32
BY_ORIENTATION = 1  # in memory, the byte that follows a BRIEF descriptor of the second set of tests
BAND_NAME_BYTES = 16

CELLS_PER_DEGREE = 8
CELL_COLUMNS = 360 * CELLS_PER_DEGREE
STEPS_PER_CELL = 1 << 16  # 0.21 m at the equator

_HEADER = struct.Struct(f"<8sHHIQQdd{BAND_NAME_BYTES}s")
_ENTRY = struct.Struct("<IIQIQ")
_TRAILER = struct.Struct("<I")
HEADER_BYTES = _HEADER.size + 8
ENTRY_BYTES = _ENTRY.size + 4


class DatabaseError(InputError):
    """A keypoint database is damaged or cut off, or the file is not one."""


def damaged(name: object, cause: str) -> DatabaseError:
    return DatabaseError(f"{name}: the keypoint database is damaged: {cause}. Copy or build it again.")


@dataclass(frozen=True)
class Keypoints:
    """Places in WGS 84 degrees, and a row of bytes for each; shorter descriptors end in zeros.

    `heights` is the coded terrain of the cells that they came from, by cell number.
    """

    lon: NDArray[np.float64]
    lat: NDArray[np.float64]
    descriptors: NDArray[np.uint8]
    heights: Mapping[int, bytes] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lon)

    def __getitem__(self, chosen: NDArray[np.bool_] | NDArray[np.integer]) -> "Keypoints":
        return Keypoints(self.lon[chosen], self.lat[chosen], self.descriptors[chosen], self.heights)

    @staticmethod
    def join(parts: Sequence["Keypoints"]) -> "Keypoints":
        if not parts:
            return Keypoints.none({})
        width = max(part.descriptors.shape[1] for part in parts)
        descriptors = np.zeros((sum(map(len, parts)), width), np.uint8)
        start = 0
        for part in parts:
            descriptors[start : start + len(part), : part.descriptors.shape[1]] = part.descriptors
            start += len(part)
        return Keypoints(
            np.concatenate([part.lon for part in parts]),
            np.concatenate([part.lat for part in parts]),
            descriptors,
            {cell: code for part in parts for cell, code in part.heights.items()},
        )

    @staticmethod
    def none(heights: Mapping[int, bytes]) -> "Keypoints":
        return Keypoints(np.empty(0), np.empty(0), np.empty((0, BRIEF_BYTES), np.uint8), heights)


@dataclass(frozen=True)
class Recipe:
    """How the keypoints were made. `band` is empty where the references did not name it."""

    kind: str
    gsd_m: float
    density_per_km2: float
    band: str

    def __str__(self) -> str:
        return f"{self.kind} at {self.gsd_m:g} m in {self.band or 'an unnamed band'}"

    @property
    def is_possible(self) -> bool:
        return 1e-3 <= self.gsd_m <= 1e4 and 1e-6 <= self.density_per_km2 < math.inf

    def joined(self, other: "Recipe", name: object, other_name: object) -> "Recipe":
        """The recipe of a database with the keypoints of both. A band with no name goes with any other."""
        if (self.kind, self.gsd_m) != (other.kind, other.gsd_m) or len({self.band, other.band} - {""}) > 1:
            raise InputError(
                f"{other_name}: is {other}, and {name} is {self}, so they cannot be merged. "
                "Build both with the same --kind, --gsd and --band."
            )
        return Recipe(
            self.kind, self.gsd_m, max(self.density_per_km2, other.density_per_km2), self.band or other.band
        )


class Header(NamedTuple):
    recipe: Recipe
    cells: int
    keypoints: int
    index_offset: int
    version: int = VERSION

    def to_bytes(self) -> bytes:
        recipe = self.recipe
        counts = (KINDS.index(recipe.kind), self.cells, self.keypoints, self.index_offset)
        body = _HEADER.pack(
            MAGIC, self.version, *counts, recipe.gsd_m, recipe.density_per_km2, recipe.band.encode()
        )
        return body + checksum(body).to_bytes(8, "little")

    @staticmethod
    def parse(data: bytes, file_bytes: int, name: object) -> "Header":
        if not data or not MAGIC.startswith(data[: len(MAGIC)]):
            raise DatabaseError(
                f"{name}: is not a keypoint database, or its start is damaged. "
                "Build one with `tilewatch keypoints`."
            )
        if len(data) < HEADER_BYTES:
            raise damaged(name, f"it is cut off after {len(data)} bytes")
        _, version, kind, cells, keypoints, index_offset, gsd_m, density, band = _HEADER.unpack_from(data)
        if version > VERSION:
            raise FormatVersionError(f"the keypoint database {name}", version, VERSION)
        if checksum(data[: _HEADER.size]) != int.from_bytes(data[_HEADER.size : HEADER_BYTES], "little"):
            raise damaged(name, "its header fails its checksum")
        sane = version >= 1 and kind < len(KINDS) and index_offset >= max(HEADER_BYTES, 4 * keypoints)
        recipe = Recipe(KINDS[kind % len(KINDS)], gsd_m, density, band.rstrip(b"\0").decode(errors="replace"))
        if not (sane and recipe.is_possible):
            raise damaged(name, "its header holds impossible values")
        expected_bytes = index_offset + cells * ENTRY_BYTES
        if file_bytes != expected_bytes:
            fault = "cut off" if file_bytes < expected_bytes else "too long"
            raise damaged(name, f"it is {fault}, with {file_bytes} bytes of {expected_bytes}")
        return Header(recipe, cells, keypoints, index_offset, version)


class Entry(NamedTuple):
    """One line of the index. It has a checksum of its own, so a search can trust each line it visits."""

    cell: int
    keypoints: int
    offset: int
    size: int
    checksum: int

    def to_bytes(self, number: int) -> bytes:
        body = _ENTRY.pack(*self)
        return body + _entry_checksum(body, number)

    @staticmethod
    def parse(data: bytes, number: int, name: object) -> "Entry":
        body = data[: _ENTRY.size]
        if data[_ENTRY.size :] != _entry_checksum(body, number):
            raise damaged(name, f"entry {number} of its index fails its checksum")
        return Entry._make(_ENTRY.unpack(body))


def _entry_checksum(body: bytes, number: int) -> bytes:
    return checksum(body, number).to_bytes(8, "little")[:4]


def to_steps(lon: ArrayLike, lat: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Whole steps east of 180 degrees west, and north of the south pole."""
    per_degree = CELLS_PER_DEGREE * STEPS_PER_CELL
    east = np.floor((np.asarray(lon) + 180) * per_degree).astype(np.int64) % (360 * per_degree)
    north = np.floor((np.asarray(lat) + 90) * per_degree).astype(np.int64)
    return east, np.clip(north, 0, 180 * per_degree - 1)


def cell_of(lon: ArrayLike, lat: ArrayLike) -> NDArray[np.int64]:
    east, north = to_steps(lon, lat)
    return north // STEPS_PER_CELL * CELL_COLUMNS + east // STEPS_PER_CELL


def corner_of(cell: int) -> tuple[float, float]:
    """The longitude and latitude of a cell's south-west corner."""
    row, column = divmod(cell, CELL_COLUMNS)
    return column / CELLS_PER_DEGREE - 180, row / CELLS_PER_DEGREE - 90


def version_needed(keypoints: Keypoints, kind: str) -> int:
    """The first format version that can hold these keypoints."""
    return 2 if keypoints.heights or _oriented(keypoints, kind).any() else 1


def _oriented(keypoints: Keypoints, kind: str) -> NDArray[np.bool_]:
    return np.asarray(keypoints.descriptors[:, BRIEF_BYTES:].any(axis=1) & (kind == "brief"))


def pack_cell(keypoints: Keypoints, kind: str) -> bytes:
    """The keypoints and heights of one cell, in an order that depends only on what they are."""
    east, north = to_steps(keypoints.lon, keypoints.lat)
    oriented = _oriented(keypoints, kind)
    order = np.lexsort((east, north, oriented))
    data = (np.stack([east, north], axis=1)[order] % STEPS_PER_CELL).astype("<u2").tobytes()
    if kind == "brief":
        data += keypoints.descriptors[order, :BRIEF_BYTES].tobytes()
    else:
        codes = [row.tobytes().rstrip(b"\0") for row in keypoints.descriptors[order]]
        data += np.array(list(map(len, codes)), "<u2").tobytes() + b"".join(codes)
    if version_needed(keypoints, kind) > 1:
        data += _TRAILER.pack(int(oriented.sum())) + b"".join(keypoints.heights.values())
    return data


def unpack_cell(data: bytes, entry: Entry, kind: str, name: object) -> Keypoints:
    west, south = corner_of(entry.cell)
    cell = f"the cell at longitude {west:g}, latitude {south:g}"
    if len(data) != entry.size or checksum(data) != entry.checksum:
        raise damaged(name, f"{cell} fails its checksum")
    try:
        degrees = (np.frombuffer(data, "<u2", 2 * entry.keypoints) + 0.5) / (
            CELLS_PER_DEGREE * STEPS_PER_CELL
        )
        descriptors, heights = _unpack_descriptors(data[4 * entry.keypoints :], entry.keypoints, kind)
        if south >= 90 or not (entry.keypoints or heights):
            raise ValueError
    except (ValueError, struct.error):
        raise damaged(name, f"{cell} does not hold what the index says") from None
    return Keypoints(
        west + degrees[0::2], south + degrees[1::2], descriptors, {entry.cell: heights} if heights else {}
    )


def _unpack_descriptors(data: bytes, count: int, kind: str) -> tuple[NDArray[np.uint8], bytes]:
    """The descriptors, and the coded heights that follow them."""
    if kind == "brief":
        end = count * BRIEF_BYTES
        descriptors = np.frombuffer(data, np.uint8, end).reshape(count, BRIEF_BYTES)
    else:
        sizes = np.frombuffer(data, "<u2", count)
        end, width = 2 * count + int(sizes.sum()), int(sizes.max(initial=0))
        codes = np.frombuffer(data, np.uint8, end)[2 * count :]
        descriptors = np.zeros((count, width), np.uint8)
        descriptors[np.arange(width) < sizes[:, None]] = codes
    (oriented,) = _TRAILER.unpack_from(data, end) if len(data) > end else (0,)
    if oriented > (count if kind == "brief" else 0):
        raise ValueError
    if oriented:
        marks = np.zeros((count, 1), np.uint8)
        marks[count - oriented :] = BY_ORIENTATION
        descriptors = np.hstack([descriptors, marks])
    return descriptors, data[end + _TRAILER.size :]
