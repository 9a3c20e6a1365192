"""Views of a block's tiles as compact bytes, for the store and for patches.

The bytes are a frame number and a count of views (`<IH`), and then one Zstandard frame. That holds the
stamps, byte by byte down the views, and then the latents view by view, two values a byte if they have four
bits.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.kernels.jit import kernel
from onboard.memory.keys import BLOCK_TILES

NORMAL, DOUBTFUL, QUEUED = range(3)
# `when` is minutes since 1970 or, for a frame with no time, minus its number. `darkest` is reflectance and
# `mark` a share, each in steps. The mark of a queued view is its score, and that of any other its cloud.
STAMP = np.dtype([("place", "u1"), ("kind", "u1"), ("when", "<i4"), ("darkest", "u1"), ("mark", "u1")])
DARKEST_STEP, MARK_STEP = 1 / 250, 1 / 250
MOST_VIEWS = BLOCK_TILES * 66
_STAMP_BYTES = STAMP.itemsize
_HEADER = struct.Struct("<IH")


@dataclass(frozen=True, eq=False)
class Views:
    """One stamp and one latent a view."""

    stamps: NDArray[np.void]
    latents: NDArray[np.int8]

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, which: Any) -> "Views":
        return Views(self.stamps.view(np.uint64)[which].view(STAMP), self.latents[which])

    def __add__(self, other: "Views") -> "Views":
        return joined([self, other])

    def by_place(self) -> "Views":
        """In the order of their tiles, and within a tile as they came."""
        return self[np.argsort(self.stamps["place"], kind="stable")]


def joined(parts: Sequence[Views]) -> Views:
    """One after another."""
    # As plain words: numpy takes longer over matching the fields than over copying.
    stamps = np.concatenate([part.stamps.view(np.uint64) for part in parts]).view(STAMP)
    return Views(stamps, np.concatenate([part.latents for part in parts]))


@kernel
def _spread_body(body: NDArray[np.uint8], stamps: NDArray[np.uint8], latents: NDArray[np.int8]) -> None:
    """Fill stamps (view, byte) and latents (view, value) from a block's bytes."""
    count, values = len(stamps), latents.reshape(-1)
    for view in range(count):
        for byte in range(_STAMP_BYTES):
            stamps[view, byte] = body[np.uint64(byte * count + view)]
    given = body[count * _STAMP_BYTES :]
    if len(given) == len(values):
        for index in range(len(given)):  # assigning a slice takes numba seconds to compile
            values[index] = given[index]
    else:
        pairs = values.view(np.uint16)
        for index in range(len(given)):
            nibbles = np.uint16(given[index] | np.uint16(given[index]) << 4) & np.uint16(0x0F0F)
            pairs[index] = np.uint16(
                nibbles | np.uint16(nibbles & 0x0808) * np.uint16(0x1E)
            )  # with their signs


@kernel
def _gather_body(stamps: NDArray[np.uint8], latents: NDArray[np.int8], body: NDArray[np.uint8]) -> None:
    """The inverse of `_spread_body`."""
    count, values = len(stamps), latents.reshape(-1).view(np.uint8)
    for view in range(count):
        for byte in range(_STAMP_BYTES):
            body[np.uint64(byte * count + view)] = stamps[view, byte]
    packed = body[count * _STAMP_BYTES :]
    if len(packed) == len(values):
        for index in range(len(packed)):
            packed[index] = values[index]
    else:
        pairs = values.view(np.uint16)
        for index in range(len(packed)):
            packed[index] = pairs[index] & 0x0F | pairs[index] >> 4 & 0xF0


def _bytes_of(stamps: NDArray[np.void]) -> NDArray[np.uint8]:
    return stamps.view(np.uint8).reshape(-1, _STAMP_BYTES)


def when_of(time_ms: int | None, frame_number: int) -> int:
    """A stamp's `when`."""
    return -frame_number if time_ms is None else min(max(time_ms // 60_000, 1), 2**31 - 1)


def in_steps(values: NDArray[np.floating], step: float) -> NDArray[np.uint8]:
    """Values as a stamp keeps them. NaN is kept as 0."""
    return np.fmin(np.fmax(np.rint(values / step), 0), 255).astype(np.uint8)


@dataclass(frozen=True)
class Packing:
    """For latents of one size."""

    latent_bytes: int
    latent_bits: int

    @property
    def view_bytes(self) -> int:
        """Before compression."""
        return STAMP.itemsize + self.latent_bytes * self.latent_bits // 8

    def pack(self, views: Views, frame_number: int) -> bytes:
        import imagecodecs

        body = np.empty(len(views) * self.view_bytes, np.uint8)
        _gather_body(_bytes_of(np.ascontiguousarray(views.stamps)), np.ascontiguousarray(views.latents), body)
        return _HEADER.pack(frame_number, len(views)) + bytes(
            imagecodecs.zstd_encode(body.tobytes(), level=1)
        )

    def unpack(self, row: bytes | None) -> Views:
        """Raises ValueError for bytes that `pack` did not make."""
        return self.unpack_all([row])[0]

    def unpack_all(self, rows: Sequence[bytes | None]) -> tuple[Views, list[int]]:
        """The views of these blocks, one block after another, and where each block's end."""
        import imagecodecs

        counts = [0 if row is None else _count_of(row) for row in rows]
        ends = list(accumulate(counts))
        views = Views(np.empty(ends[-1], STAMP), np.empty((ends[-1], self.latent_bytes), np.int8))
        stamps, room = _bytes_of(views.stamps), np.empty(max(counts) * self.view_bytes, np.uint8)
        for row, count, end in zip(rows, counts, ends, strict=True):
            if row is None:
                continue
            body = room[: count * self.view_bytes]
            try:
                size_bytes = len(imagecodecs.zstd_decode(row[_HEADER.size :], out=body.data))
            except imagecodecs.ZstdError as error:
                raise ValueError(f"a block does not decompress: {error}") from error
            if size_bytes != len(body):
                raise ValueError("a block's views are of another size")
            _spread_body(body, stamps[end - count : end], views.latents[end - count : end])
        if stamps[:, 0].max(initial=0) >= BLOCK_TILES:
            raise ValueError("a view lies outside its block")
        return views, ends


def _count_of(row: bytes) -> int:
    count = _HEADER.unpack_from(row)[1] if len(row) > _HEADER.size else 0
    if not 0 < count <= MOST_VIEWS:
        raise ValueError("a block has no views, or too many")
    return count


def frame_number_of(row: bytes) -> int:
    """The frame after which a block was written."""
    return _HEADER.unpack_from(row)[0]
