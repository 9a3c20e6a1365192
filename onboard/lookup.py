"""The look-up pass: raw counts to the encoder's input codes, touching each pixel once.

Binning, scale, offset, logarithm and quantisation happen together. The code of a bin is computed, sixteen at
a time, because that measured about twice as fast as fetching it from a table.
"""

import numpy as np
from numpy.typing import NDArray

from onboard import simd
from onboard.bundle import BIN_PX, TILE_BINS, Normalisation
from onboard.jit import kernel

_PATCH_BINS = 2
_PATCH_ROWS = TILE_BINS // _PATCH_BINS
# A float's bits, read as an integer over 2 ** 23, are log2(value) + 126 + m - log2(m), with m its mantissa.
# This cubic in m makes up the difference to within 0.0007, or a thirtieth of a code.
_MANTISSAS = np.linspace(1, 2, 257)
_CORRECTION = np.round(np.polyfit(_MANTISSAS, np.log2(_MANTISSAS) - _MANTISSAS - 126, 3), 6)
Curve = tuple[float, float, float, float, float, float, float, float]


def code_curve(normalisation: Normalisation, band_index: int, scale: float, offset: float) -> list[float]:
    """The numbers that `look_up` needs for one band: the offset, then what `_codes` takes."""
    low, high = normalisation.low[band_index], normalisation.high[band_index]
    shift, codes_per_log = normalisation.shift[band_index], 254 / (high - low)
    codes_per_octave = codes_per_log * np.log(2)
    cubic = _CORRECTION * codes_per_octave + (0, 0, 0, 1.5 - codes_per_log * low)  # the half rounds
    return [offset, scale, offset + shift, max(shift, np.exp(low)), codes_per_octave / 2**23, *cubic]


@kernel
def _codes(counts: simd.Lanes, curve: Curve) -> simd.Lanes:
    scale, offset, lowest, gain, cube, square, linear, constant = curve
    bits, mantissa = simd.split_float(simd.larger(simd.multiply_add(counts, scale, offset), lowest))
    series = simd.multiply_add(simd.multiply_add(mantissa, cube, square), mantissa, linear)
    return simd.smaller(simd.multiply_add(series, mantissa, simd.multiply_add(bits, gain, constant)), 255)


@kernel
def look_up(
    counts: NDArray[np.uint16],
    band_starts: NDArray[np.int64],
    tile_starts: NDArray[np.int64],
    row_step: int,
    is_binned: bool,
    curves: NDArray[np.float32],
    inputs: NDArray[np.int64],
    nodata: int,
    codes: NDArray[np.uint8],
    has_gap: NDArray[np.bool_],
    darkest: NDArray[np.float32],
) -> None:
    """Fill `codes` (tile, byte), as `patches`, from tiles that begin at band start + tile start in `counts`.

    `counts` holds pixels or, if `is_binned`, bins. `inputs` gives each band's place among the model's.
    Also says whether each tile holds a no-data count, and gives the reflectance of its darkest bin.
    """
    tile_bytes, patch_bytes = codes.shape[1], codes.shape[1] // _PATCH_ROWS**2
    bin_row_step = row_step if is_binned else BIN_PX * row_step
    lows = np.empty(len(tile_starts) * simd.LANES, np.float32)
    has_gap[:], darkest[:] = False, np.inf
    for band in range(len(band_starts)):
        offset, scale, shifted, lowest, gain, cube, square, linear, constant = curves[band]
        curve = scale, shifted, lowest, gain, cube, square, linear, constant
        lows[:] = np.inf
        # Along the rows, as the counts lie in memory.
        for patch_row in range(_PATCH_ROWS):
            first_patch = patch_row // 2 * 2 * _PATCH_ROWS + patch_row % 2 * 2
            for tile in range(len(tile_starts)):
                above = band_starts[band] + tile_starts[tile] + patch_row * _PATCH_BINS * bin_row_step
                below = above + bin_row_step
                if is_binned:
                    upper, lower = simd.load(counts, above), simd.load(counts, below)
                    gap = simd.holds(counts, above, below, nodata)
                else:
                    upper = simd.load_bins(counts, above, row_step)
                    lower = simd.load_bins(counts, below, row_step)
                    gap = False
                    for start in (above, above + simd.LANES, below, below + simd.LANES):
                        gap |= simd.holds(counts, start, start + row_step, nodata)
                has_gap[tile] |= gap & (nodata >= 0)
                low = simd.smaller(simd.smaller(upper, lower), simd.load(lows, tile * simd.LANES))
                simd.store(lows, tile * simd.LANES, low)
                target = tile * tile_bytes + first_patch * patch_bytes + inputs[band] * _PATCH_BINS**2
                simd.store_patches(codes, target, patch_bytes, _codes(upper, curve), _codes(lower, curve))
        for tile in range(len(tile_starts)):
            least = simd.least(simd.load(lows, tile * simd.LANES))
            darkest[tile] = min(darkest[tile], least * scale + offset)
