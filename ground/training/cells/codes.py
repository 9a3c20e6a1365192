"""From a crop's reflectance to the encoder's input, compiled."""

import numpy as np
from numpy.typing import NDArray

from ground.training.cells.crops import PIXELS, Crop
from ground.training.cells.network import SHIFT
from ground.training.cells.scenes import CHANGE_PLANE
from ground.training.cells.shapes import between
from onboard.jit import kernel

CODES_PER_DOUBLING = -254 / float(np.log2(SHIFT))
BINS = PIXELS // 4
f32 = np.float32


@kernel
def write_patches(
    crop: Crop, band_sources: NDArray[np.int64], off_grid: bool, image: NDArray[np.uint8]
) -> None:
    """NORMALISATION.codes of each bin, with a logarithm made of the float's own bits, which vectorises.

    Off the grid, the runtime samples a bin at one point, and its four pixels then weigh unequally.
    """
    right, below = (between(0, 1), between(0, 1)) if off_grid else (f32(0.5), f32(0.5))
    shifted, codes = np.empty(BINS, np.float32), np.empty(BINS, np.uint8)
    bits = shifted.view(np.int32)
    for band in range(CHANGE_PLANE):
        source = crop[band_sources[band]]
        for at in range(BINS):
            upper = source[4 * at] + right * (source[4 * at + 1] - source[4 * at])
            lower = source[4 * at + 2] + right * (source[4 * at + 3] - source[4 * at + 2])
            shifted[at] = min(max(upper + below * (lower - upper), f32(0)) + f32(SHIFT), f32(1))
        for at in range(BINS):
            fraction = f32(np.int32(bits[at] & 0x7FFFFF)) * f32(2**-23)
            bend = fraction * (f32(1) - fraction) * (f32(0.42286) - f32(0.15639) * fraction)
            log2 = f32(bits[at]) * f32(2**-23) - f32(127) + bend
            codes[at] = np.int32(f32(255.5) + f32(CODES_PER_DOUBLING) * log2)
        patches, words = image.view(np.uint32), codes.view(np.uint32)
        for patch in range(len(words)):
            patches[patch, band, 0] = words[patch]
