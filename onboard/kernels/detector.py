"""Raw counts to aligned ones: dark level, flat field, dead columns and band offsets, in one pass.

A raw line is evened, moved across, and kept in a ring of six, from which each output line is moved down.
No data is NaN on the way, so it spreads just as far as the interpolation reaches.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from onboard.kernels import simd
from onboard.kernels.jit import inlined, kernel

TAPS, TAPS_BEFORE = 6, 2
STEPS_A_PX = 64  # offsets come in these steps
# The ring of a box this wide stays in the first cache.
BOX_COLUMNS = 256
_LINE = BOX_COLUMNS + 2 * simd.LANES
_LINES_AHEAD, _CACHE_LINE_PX = 6, 32
_Weights = tuple[float, float, float, float, float, float]


def _lanczos() -> NDArray[np.float32]:
    """(step, tap). A cubic would blur each band by an amount that depends on its offset, like change."""
    distance = np.arange(TAPS) - TAPS_BEFORE - np.arange(STEPS_A_PX)[:, None] / STEPS_A_PX
    weights = np.sinc(distance) * np.sinc(distance / (TAPS / 2))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


_WEIGHTS = _lanczos()


@inlined
def _weights(step: int, factor: float) -> _Weights:
    row, times = _WEIGHTS[step], np.float32(factor)
    return row[0] * times, row[1] * times, row[2] * times, row[3] * times, row[4] * times, row[5] * times


@inlined
def _weighted(
    values: NDArray[np.float32], at: int, starts: tuple[int, ...], weights: _Weights, more: float
) -> simd.Lanes:
    total = simd.multiply_add(simd.load(values, at + starts[0]), weights[0], more)
    total = simd.multiply_add(simd.load(values, at + starts[1]), weights[1], total)
    total = simd.multiply_add(simd.load(values, at + starts[2]), weights[2], total)
    total = simd.multiply_add(simd.load(values, at + starts[3]), weights[3], total)
    total = simd.multiply_add(simd.load(values, at + starts[4]), weights[4], total)
    return simd.multiply_add(simd.load(values, at + starts[5]), weights[5], total)


@intrinsic
def _store_counts(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write sixteen as 1 to 65,535, and NaN as 0. In this form one instruction narrows and limits them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zeros, ones = (simd.FLOATS([number] * simd.LANES) for number in (0, 1))
        vector = builder.select(builder.fcmp_ordered(">", ones, values[2]), ones, values[2])
        vector = builder.select(builder.fcmp_ordered(">", vector, zeros), vector, zeros)
        vector = builder.fptosi(vector, simd.INTS)
        for relation, limit in (("<", simd.INTS([65535] * simd.LANES)), (">", simd.INTS([0] * simd.LANES))):
            vector = builder.select(builder.icmp_signed(relation, vector, limit), vector, limit)
        kind = ir.VectorType(ir.IntType(16), simd.LANES)
        address = builder.bitcast(
            simd.address_of(context, builder, signature.args, values), kind.as_pointer()
        )
        builder.store(builder.trunc(vector, kind), address, align=1)

    return types.void(array, index, lanes), generate


@inlined
def _evened(count: int, nodata: int, figures: NDArray[np.float32], bias: int, response: int) -> float:
    signal = np.float64(count) * simd.item(figures, response) + simd.item(figures, bias)
    return np.nan if count == nodata else np.float32(signal)  # type: ignore[return-value]


@kernel
def correct_boxes(
    lines: NDArray[np.uint16],
    line_of: NDArray[np.int32],
    held_corner: tuple[int, int],
    nodata: int,
    figures: NDArray[np.float32],
    mends: NDArray[np.int64],
    pedestals: NDArray[np.int64],
    edge_px: int,
    bands: NDArray[np.int64],
    offsets: NDArray[np.int64],
    brighten: float,
    boxes: NDArray[np.int64],
    out_corner: tuple[int, int],
    out: NDArray[np.uint16],
) -> None:
    """Fill boxes of `out` (one of `bands`, row, column) with evened and moved counts; 0 is no data.

    Args:
        lines: Raw (line, column) in any order, from the column in `held_corner` on.
        line_of: (band, row): which of them is each row, from that in `held_corner` on. The first and the
            last row are repeated by `edge_px`.
        figures: (band, bias or response, column), which even a count as count * response + bias. After
            the last column come `simd.LANES` of NaN.
        mends: Sorted rows of (band, column to fill, live column before, live column after).
        offsets: (band, rows or columns) in `STEPS_A_PX`.
        boxes: Rows of (top, bottom, left, right) in the aligned frame, at most `BOX_COLUMNS` wide.
    """
    line, ring = np.empty(_LINE, np.float32), np.empty(TAPS * _LINE, np.float32)
    tail, flat_out = np.empty(simd.LANES, np.uint16), out.reshape(-1)
    held_rows, stride, padded = line_of.shape[1], lines.shape[1], figures.shape[2]
    for box in range(len(boxes)):
        top, bottom, left, right = boxes[box, 0], boxes[box, 1], boxes[box, 2], boxes[box, 3]
        width, last_x = right - left, max(right - left - simd.LANES, 0)
        for plane in range(len(bands)):
            band = bands[plane]
            (down_px, down), (across_px, across) = (
                divmod(offsets[band, 0], STEPS_A_PX),
                divmod(offsets[band, 1], STEPS_A_PX),
            )
            # A whole offset takes one tap, so that no data does not spread through weights of zero.
            first = left + across_px - (TAPS_BEFORE if across else 0)
            last = first + width + (TAPS - 1 if across else 0)
            first_row = top + down_px - (TAPS_BEFORE if down else 0) - held_corner[0]
            later_rows = TAPS - 1 if down else 0
            start, stop = max(first, 0), min(last, padded - simd.LANES)
            w, v = _weights(across, 1.0), _weights(down, brighten)
            rounding, bias, response = np.float32(pedestals[band] + 0.5), 2 * band * padded, padded
            response += bias
            first_mend = 0
            while first_mend < len(mends) and (mends[first_mend, 0], mends[first_mend, 1]) < (band, first):
                first_mend += 1
            last_mend = first_mend
            while last_mend < len(mends) and (mends[last_mend, 0], mends[last_mend, 1]) < (band, last):
                last_mend += 1
            line[:], ring[:] = np.nan, np.nan
            slots = 0, _LINE, 2 * _LINE, 3 * _LINE, 4 * _LINE, 5 * _LINE
            for index in range(bottom - top + later_rows):
                slots = slots[1], slots[2], slots[3], slots[4], slots[5], slots[0]
                row, newest = first_row + index, slots[5]
                source = line_of[band, min(max(row, 0), held_rows - 1)]
                if source < 0 or not -edge_px <= row < held_rows + edge_px:
                    ring[newest : newest + _LINE] = np.nan
                else:
                    ahead = line_of[band, min(max(row + _LINES_AHEAD, 0), held_rows - 1)] * stride
                    for x in range(start, stop + _CACHE_LINE_PX - 1, _CACHE_LINE_PX):
                        simd.prefetch(lines, ahead - held_corner[1] + x)
                    at = source * stride - held_corner[1]
                    target, into = (line, -first) if across else (ring, newest - first)
                    if at + stop + simd.LANES <= lines.size:
                        for x in range(start, stop, simd.LANES):
                            counts = simd.load(lines, at + x)
                            gain, level = simd.load(figures, response + x), simd.load(figures, bias + x)
                            signal = simd.multiply_add(counts, gain, level)
                            simd.store(target, into + x, simd.where_equal(counts, nodata, np.nan, signal))
                    else:
                        for x in range(start, stop):
                            count = simd.item(lines, at + x)
                            target[into + x] = _evened(count, nodata, figures, bias + x, response + x)
                    for mend in range(first_mend, last_mend):
                        x, a, b = mends[mend, 1], mends[mend, 2], mends[mend, 3]
                        before = _evened(simd.item(lines, at + a), nodata, figures, bias + a, response + a)
                        after = _evened(simd.item(lines, at + b), nodata, figures, bias + b, response + b)
                        target[into + x] = before + (after - before) * np.float32((x - a) / max(b - a, 1))
                    for x in range(0, width if across else 0, simd.LANES):
                        simd.store(ring, newest + x, _weighted(line, x, (0, 1, 2, 3, 4, 5), w, 0.0))
                if index < later_rows:
                    continue
                to = (plane * out.shape[1] + top - out_corner[0] + index - later_rows) * out.shape[2]
                to += left - out_corner[1]
                for x in range(0, width + _CACHE_LINE_PX - 1, _CACHE_LINE_PX):
                    simd.prefetch(out, to + _LINES_AHEAD * out.shape[2] + x)
                # The last sixteen may overlap those before. A narrower box goes by way of `tail`.
                written, place = (flat_out, to) if width >= simd.LANES else (tail, 0)
                for step in range(0, width if down else 0, simd.LANES):
                    x = min(step, last_x)
                    _store_counts(written, place + x, _weighted(ring, x, slots, v, rounding))
                for step in range(0, 0 if down else width, simd.LANES):
                    x = min(step, last_x)
                    _store_counts(written, place + x, simd.load(ring, newest + x) * v[2] + rounding)
                for x in range(width if width < simd.LANES else 0):
                    flat_out[to + x] = tail[x]


@kernel
def boxes_over(wanted: NDArray[np.int64], window: tuple[int, int, int, int]) -> NDArray[np.int64]:
    """Boxes for `correct_boxes` that cover the wanted ones within a window, and little else.

    All are (top, bottom, left, right). In each span of columns they are joined, unless that is more work.
    """
    top, bottom, left, right = window
    spans = range(left, right, BOX_COLUMNS)
    boxes, count = np.empty((len(wanted) * len(spans), 4), np.int64), 0
    for start in spans:
        first, work, whole = count, 0, (bottom, top, right, left)
        for index in range(len(wanted)):
            a, b = max(wanted[index, 0], top), min(wanted[index, 1], bottom)
            c, d = max(wanted[index, 2], start), min(wanted[index, 3], start + BOX_COLUMNS, right)
            if a < b and c < d:
                d = min(d + (c - d) % simd.LANES, start + BOX_COLUMNS, right)
                boxes[count, 0], boxes[count, 1], boxes[count, 2], boxes[count, 3] = a, b, c, d
                count, work = count + 1, work + (b - a + TAPS) * (d - c + simd.LANES)
                whole = min(whole[0], a), max(whole[1], b), min(whole[2], c), max(whole[3], d)
        if count > first and work >= (whole[1] - whole[0] + TAPS) * (whole[3] - whole[2] + simd.LANES):
            boxes[first, 0], boxes[first, 1], boxes[first, 2], boxes[first, 3] = whole
            count = first + 1
    return boxes[:count]


@kernel
def count_levels(
    lines: NDArray[np.uint16],
    line_of: NDArray[np.int32],
    corners: NDArray[np.int64],
    side_px: int,
    nodata: int,
    saturation: int,
    tally: NDArray[np.int64],
) -> None:
    """Add a sample of each band's square to its `tally`: known, saturated, beyond it, lowest, highest."""
    for band in range(len(corners)):
        top, left = corners[band, 0], corners[band, 1]
        for row in range(max(top, 0), min(top + side_px, line_of.shape[1]), 8):
            for column in range(max(left, 0), min(left + side_px, lines.shape[1]), 3):
                count = lines[line_of[band, row], column]
                if count != nodata:
                    tally[band, 0] += 1
                    tally[band, 1] += count >= saturation
                    tally[band, 2] += count > saturation
                    tally[band, 3], tally[band, 4] = min(tally[band, 3], count), max(tally[band, 4], count)
