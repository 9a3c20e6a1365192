"""The heights of one cell, coded as blocks of cosines, so that bytes are spent only where there is relief.

A cell's heights are a square of samples at the centres of equal steps of longitude and latitude, with the
southern row first. NaN is an unknown height.
"""

import math
import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from onboard.kernels.jit import kernel

Heights = NDArray[np.float32]

BLOCK = 16
CELL_M = 13_900
SAMPLES_APART_PX = 7
MOST_BLOCKS = 32
# Coefficients are kept to this many pixels of height, which leaves errors of under half a pixel.
STEP_PX = 2.5
LEAST_STEP_M = 6.0  # elevation models are no truer, and the highest mountain must fit 16 bits
ROUND_UP_FROM = 0.62  # a lone small coefficient costs more bytes than it is worth

_STEP = struct.Struct("<f")
_WAVES = np.arange(BLOCK)
_COSINES = (np.cos(np.pi * np.outer(_WAVES, _WAVES + 0.5) / BLOCK) * math.sqrt(2 / BLOCK)).astype(np.float32)
_COSINES[0] /= math.sqrt(2)
_SLOWEST_FIRST = np.argsort((_WAVES[:, None] ** 2 + _WAVES**2).ravel(), kind="stable")
_RANKS = np.argsort(_SLOWEST_FIRST)


def samples_across(gsd_m: float) -> int:
    """The side of a cell's square of heights, in a database of this pixel size."""
    return BLOCK * min(math.ceil(CELL_M / (BLOCK * SAMPLES_APART_PX * gsd_m)), MOST_BLOCKS)


def encode_heights(heights: Heights, gsd_m: float) -> bytes:
    """The code of a square of heights in metres. It is empty if none is known."""
    known, across = np.isfinite(heights), len(heights) // BLOCK
    if not known.any():
        return b""
    step_m = max(STEP_PX * gsd_m, LEAST_STEP_M)
    blocks = _as_blocks(filled(heights))
    steps = (_COSINES @ blocks @ _COSINES.T).reshape(across**2, -1)[:, _SLOWEST_FIRST].T / step_m
    steps[:, ~_as_blocks(known).any(axis=(1, 2))] = 0
    whole = (np.sign(steps) * np.floor(np.abs(steps) + 1 - ROUND_UP_FROM)).astype(np.int16)
    whole[0] = np.diff(whole[0], prepend=np.int16(0))
    folded = ((whole << 1) ^ (whole >> 15)).astype("<u2")
    low, high = folded.ravel().view(np.uint8).reshape(-1, 2).T
    packer = zlib.compressobj(9, wbits=-15, strategy=zlib.Z_RLE)
    content = np.packbits(~known).tobytes() + high.tobytes() + low.tobytes().rstrip(b"\0")
    return _STEP.pack(step_m) + packer.compress(content) + packer.flush()


def decode_heights(code: bytes, gsd_m: float) -> Heights:
    """The square of heights in metres. Raises `ValueError` for a code that cannot be one."""
    side = samples_across(gsd_m)
    count, across = side**2, side // BLOCK
    size, unpacker = count // 8 + 2 * count, zlib.decompressobj(wbits=-15)
    try:
        (step_m,) = _STEP.unpack_from(code)
        content = unpacker.decompress(code[_STEP.size :], size + 1)
    except (struct.error, zlib.error) as error:
        raise ValueError(str(error)) from error
    if not (unpacker.eof and size - count <= len(content) <= size and 0 < step_m < 1e5):
        raise ValueError("the heights have the wrong size")
    data = np.frombuffer(content.ljust(size, b"\0"), np.uint8)
    unknown, high, low = data[: count // 8], data[count // 8 : size - count], data[size - count :]
    folded = high.astype(np.uint16) << 8 | low
    whole = ((folded >> 1).view(np.int16) ^ -(folded & 1).view(np.int16)).reshape(BLOCK**2, -1)
    whole[0] = np.cumsum(whole[0], dtype=np.int16)
    # All blocks at once: by wave down, wave across and block, and then by row, block and column.
    rows = _COSINES.T @ whole[_RANKS].astype(np.float32).reshape(BLOCK, -1)
    blocks = rows.reshape(BLOCK, BLOCK, -1).swapaxes(1, 2) @ (np.float32(step_m) * _COSINES)
    heights = blocks.reshape(BLOCK, across, side).swapaxes(0, 1).reshape(side, side)
    if unknown.any():
        np.putmask(heights, np.unpackbits(unknown).view(bool), np.nan)
    return heights


def overlay_heights(old: bytes, new: bytes, gsd_m: float) -> bytes:
    """One cell's heights from two codes: the new ones where they are known. A repeat changes nothing."""
    if not old or not new:
        return new or old
    below, above = decode_heights(old, gsd_m), decode_heights(new, gsd_m)
    known = np.isfinite(above)
    if np.isnan(below[~known]).all():
        return new
    if (np.abs(below - above)[known] < 2 * _STEP.unpack_from(new)[0]).all():
        return old
    return encode_heights(np.where(known, above, below), gsd_m)


@kernel
def filled(heights: Heights) -> Heights:
    """Each unknown height replaced by the known one that is the fewest steps away."""
    rows, columns = heights.shape
    heights, steps = heights.copy(), np.empty((rows, columns), np.int32)
    for y in range(rows):
        level, away = heights[y], steps[y]
        for x in range(columns):
            away[x] = rows + columns if np.isnan(level[x]) else 0
        for sweep in (range(1, columns, 1), range(columns - 2, -1, -1)):
            for x in sweep:
                if away[np.uint64(x)] and away[x - sweep.step] + 1 < away[x]:
                    away[x], level[x] = away[x - sweep.step] + 1, level[x - sweep.step]
    for sweep in (range(1, rows, 1), range(rows - 2, -1, -1)):
        for y in sweep:
            level, away, beside, further = (
                heights[y],
                steps[y],
                heights[y - sweep.step],
                steps[y - sweep.step],
            )
            for x in range(columns):
                if further[x] + 1 < away[x]:
                    away[x], level[x] = further[x] + 1, beside[x]
    return heights


def _as_blocks(square: NDArray[np.generic]) -> NDArray:
    across = len(square) // BLOCK
    return square.reshape(across, BLOCK, across, BLOCK).swapaxes(1, 2).reshape(-1, BLOCK, BLOCK)
