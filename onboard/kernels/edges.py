"""The edges in a patch of each band, and how well two bands' edges agree at each shift."""

import numpy as np
from numpy.typing import NDArray

from onboard.kernels import simd
from onboard.kernels.jit import inlined, kernel

PATCH_PX, MOST_SHIFT_PX = 64, 8
_AREA, _BORDER_PX = PATCH_PX * PATCH_PX, 2
# Zeros before and after a plane, so that it can be read at any shift.
_PAD = (MOST_SHIFT_PX + 1) * PATCH_PX
_PLANE = _AREA + _PAD
FIELD_SIZE = _PAD + 2 * _PLANE
_SIDES = np.array([np.nan] * _BORDER_PX + [1] * (PATCH_PX - 2 * _BORDER_PX) + [np.nan] * _BORDER_PX, "f4")


@inlined
def _smooth(values: NDArray[np.float32], at: int, step: int) -> simd.Lanes:
    """This and `_slope` are Scharr's pair, after a Gaussian of 0.55 px."""
    far = simd.load(values, at - 2 * step) + simd.load(values, at + 2 * step)
    near = simd.load(values, at - step) + simd.load(values, at + step)
    return simd.multiply_add(far, 0.026, simd.multiply_add(near, 0.222, simd.load(values, at) * 0.504))


@inlined
def _slope(values: NDArray[np.float32], at: int, step: int) -> simd.Lanes:
    far = simd.load(values, at + 2 * step) - simd.load(values, at - 2 * step)
    return simd.multiply_add(
        far, 0.069, (simd.load(values, at + step) - simd.load(values, at - step)) * 0.362
    )


@kernel
def edge_fields(
    patch: NDArray[np.uint16], blacks: NDArray[np.float64], screen: int, brightest: float, knee: float
) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """For (band, 64, 64) counts: each band's field of edges, and that field's sum of squares.

    A field holds each gradient with its angle doubled, so that its sign is lost. A gradient is a share of the
    brightness above the band's count in `blacks`, and beyond `knee` a stronger one counts little more. There
    are no edges near a count of 0, nor where the `screen` band is over `brightest`.
    """
    fields, energies = np.zeros((len(patch), FIELD_SIZE), np.float32), np.zeros(len(patch))
    work = np.zeros(3 * _AREA, np.float32)
    smooth, slope, inner = _AREA, 2 * _AREA, range(_BORDER_PX * PATCH_PX, _AREA - _BORDER_PX * PATCH_PX, 16)
    for band in range(len(patch)):
        for at in range(0, _AREA, simd.LANES):
            counts, bright = simd.load(patch, band * _AREA + at), simd.load(patch, screen * _AREA + at)
            level = simd.where_equal(counts, 0, np.nan, simd.larger(counts - blacks[band], 1))
            simd.store(work, at, simd.where_equal(simd.smaller(bright, brightest), bright, level, np.nan))
        for at in inner:
            simd.store(work, smooth + at, _smooth(work, at, PATCH_PX))
            simd.store(work, slope + at, _slope(work, at, PATCH_PX))
        first, squares = band * FIELD_SIZE + _PAD, simd.splat(0)
        for at in inner:
            across, down = _slope(work, smooth + at, 1), _smooth(work, slope + at, 1)
            least = simd.load(work, smooth + at) * knee
            xx, yy = across * across, down * down
            weight = simd.load(_SIDES, at % PATCH_PX) / (xx + yy + least * least)
            real = simd.where_equal(weight, weight, (xx - yy) * weight, 0)
            imaginary = simd.where_equal(weight, weight, (across + across) * down * weight, 0)
            simd.store(fields, first + at, real)
            simd.store(fields, first + _PLANE + at, imaginary)
            squares = squares + simd.multiply_add(real, real, imaginary * imaginary)
        energies[band] = simd.total(squares)
    return fields, energies


@kernel
def agreement(
    fields: NDArray[np.float32], hub: int, bands: NDArray[np.int64], reach_px: int
) -> NDArray[np.float64]:
    """(one of `bands`, rows, columns): the hub's field times the band's, at each shift within reach."""
    side = 2 * reach_px + 1
    surfaces = np.empty((len(bands), side, side))
    for index, band in enumerate(bands):
        for row in range(side):
            for start in range(0, side, 5):  # five shifts share each load of the hub
                column = min(start, side - 5)
                shift = (band - hub) * FIELD_SIZE + (row - reach_px) * PATCH_PX + column - reach_px
                a = b = c = d = e = simd.splat(0)
                for plane in range(2):
                    first = hub * FIELD_SIZE + _PAD + plane * _PLANE + _BORDER_PX * PATCH_PX
                    for at in range(first, first + _AREA - 2 * _BORDER_PX * PATCH_PX, simd.LANES):
                        own = simd.load(fields, at)
                        a = simd.multiply_add(own, simd.load(fields, at + shift), a)
                        b = simd.multiply_add(own, simd.load(fields, at + shift + 1), b)
                        c = simd.multiply_add(own, simd.load(fields, at + shift + 2), c)
                        d = simd.multiply_add(own, simd.load(fields, at + shift + 3), d)
                        e = simd.multiply_add(own, simd.load(fields, at + shift + 4), e)
                sums = simd.total(a), simd.total(b), simd.total(c), simd.total(d), simd.total(e)
                for step in range(5):
                    surfaces[index, row, column + step] = sums[step]
    return surfaces
