"""The look-up pass: raw counts to the encoder's input codes, touching each pixel once.

Scale, offset, logarithm and quantisation happen together. The code of a count is computed, sixteen pixels at
a time, because that measured about twice as fast as fetching it from a table.
"""

import numpy as np
from numpy.typing import NDArray

from onboard.frames.grid import TILE_PX
from onboard.kernels import patches, simd
from onboard.kernels.jit import inlined, kernel
from onboard.kernels.resample import PATCH_PX, PATCHES

# A float's bits, read as an integer over 2 ** 23, are log2(value) + 126 + m - log2(m), with m its mantissa.
# This cubic in m makes up the difference to within 0.0007, or a thirtieth of a code.
_MANTISSAS = np.linspace(1, 2, 257)
_CORRECTION = np.round(np.polyfit(_MANTISSAS, np.log2(_MANTISSAS) - _MANTISSAS - 126, 3), 6)
Curve = tuple[float, float, float, float, float, float, float, float]


def code_curve(shift: float, low: float, high: float, scale: float, offset: float) -> list[float]:
    """The numbers that `look_up` needs for one band: the offset, then what `codes_of` takes.

    `shift`, `low` and `high` are the band's normalisation; `scale` and `offset` give its reflectance.
    """
    codes_per_log = 254 / (high - low)
    codes_per_octave = codes_per_log * np.log(2)
    cubic = _CORRECTION * codes_per_octave + (0, 0, 0, 1.5 - codes_per_log * low)  # the half rounds
    return [offset, scale, offset + shift, max(shift, np.exp(low)), codes_per_octave / 2**23, *cubic]


def as_planes(codes: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """From the `patches` layout to (band, y, x)."""
    runs = codes.view(np.uint32).reshape(len(codes), 4, 4, 2, 2, -1, PATCH_PX)
    return runs.transpose(0, 5, 1, 3, 6, 2, 4).reshape(len(codes), -1).view(np.uint8)


@inlined
def codes_of(counts: simd.Lanes, curve: Curve) -> simd.Lanes:
    """Each has a half added, since storing rounds down, and may be over 255."""
    scale, offset, lowest, gain, cube, square, linear, constant = curve
    bits, mantissa = simd.split_float(simd.larger(simd.multiply_add(counts, scale, offset), lowest))
    series = simd.multiply_add(simd.multiply_add(mantissa, cube, square), mantissa, linear)
    return simd.multiply_add(series, mantissa, simd.multiply_add(bits, gain, constant))


@inlined
def _byte(counts: simd.Lanes, curve: Curve) -> simd.Lanes:
    return simd.smaller(codes_of(counts, curve), 255)


@kernel
def look_up(
    counts: NDArray[np.uint16],
    band_starts: NDArray[np.int64],
    tile_starts: NDArray[np.int64],
    row_step: int,
    curves: NDArray[np.float32],
    inputs: NDArray[np.int64],
    nodata: int,
    codes: NDArray[np.uint8],
    has_gap: NDArray[np.bool_],
    darkest: NDArray[np.float32],
) -> None:
    """Fill `codes` (tile, byte), as `patches`, from tiles that begin at band start + tile start in `counts`.

    `inputs` gives each band's place among the model's. Also says whether each tile holds a no-data count,
    and gives its darkest reflectance.
    """
    tile_bytes, patch_bytes = codes.shape[1], codes.shape[1] // PATCHES
    lows = np.empty(len(tile_starts) * simd.LANES, np.float32)
    has_gap[:], darkest[:] = False, np.inf
    for band in range(len(band_starts)):
        offset, scale, shifted, lowest, gain, cube, square, linear, constant = curves[band]
        curve = scale, shifted, lowest, gain, cube, square, linear, constant
        lows[:] = np.inf
        # Along the rows, as the counts lie in memory.
        for patch_row in range(TILE_PX // PATCH_PX):
            for tile in range(len(tile_starts)):
                low = simd.load(lows, tile * simd.LANES)
                for half in range(2):
                    at = (
                        band_starts[band]
                        + tile_starts[tile]
                        + patch_row * PATCH_PX * row_step
                        + half * simd.LANES
                    )
                    a, b = simd.load(counts, at), simd.load(counts, at + row_step)
                    c, d = simd.load(counts, at + 2 * row_step), simd.load(counts, at + 3 * row_step)
                    low = simd.smaller(simd.smaller(simd.smaller(a, b), simd.smaller(c, d)), low)
                    if nodata > 0:
                        has_gap[tile] |= simd.any_equal((a, b, c, d), nodata)
                    patch = patch_row // 2 * 16 + half * 8 + patch_row % 2 * 2
                    target = tile * tile_bytes + patch * patch_bytes + inputs[band] * PATCH_PX**2
                    rows = _byte(a, curve), _byte(b, curve), _byte(c, curve), _byte(d, curve)
                    patches.store_patches(codes, target, patch_bytes, 4 * patch_bytes, rows)
                simd.store(lows, tile * simd.LANES, low)
        for tile in range(len(tile_starts)):
            least = simd.least(simd.load(lows, tile * simd.LANES))
            has_gap[tile] |= least == nodata
            darkest[tile] = min(darkest[tile], least * scale + offset)
