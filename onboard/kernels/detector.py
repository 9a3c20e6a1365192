"""Raw counts to aligned ones: dark level, flat field, dead columns and band offsets, in one pass.

A raw line is evened, moved across, and kept in a ring, from which each output line is moved down.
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

TAPS, TAPS_BEFORE, _TAPS_AFTER, _RING_LINES = 6, 2, 3, 8
STEPS_A_PX = 64  # offsets come in these steps
# The ring of a box this wide stays in the first cache.
BOX_COLUMNS = 256
_LINE = BOX_COLUMNS + 2 * simd.LANES
_AHEAD_PX, _CACHE_LINE_PX = 6 * BOX_COLUMNS, 32
_Floats = NDArray[np.float32]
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
    values: NDArray[np.float32], at: int, starts: tuple[int, ...], weights: _Weights, more: Any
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
def _evened(
    lines: NDArray[np.uint16], at: int, nodata: int, figures: _Floats, place: int, apart: int
) -> float:
    count = simd.item(lines, at)
    signal = np.float64(count) * simd.item(figures, place + apart) + simd.item(figures, place)
    return np.nan if count == nodata else np.float32(signal)  # type: ignore[return-value]


@inlined
def _even_line(
    lines: NDArray[np.uint16],
    at: int,
    span: tuple[int, int],
    nodata: int,
    figures: _Floats,
    band: int,
    mends: NDArray[np.int64],
    work: _Floats,
    into: int,
) -> None:
    """Even a span of columns. Column 0 of the line is at `at`, and would go to `into`."""
    apart = figures.shape[2]
    bias = 2 * band * apart
    if at + span[1] + simd.LANES <= lines.size:
        for x in range(span[0], span[1], simd.LANES):
            counts = simd.load(lines, at + x)
            signal = simd.multiply_add(
                counts, simd.load(figures, bias + apart + x), simd.load(figures, bias + x)
            )
            simd.store(work, into + x, simd.where_equal(counts, nodata, np.nan, signal))
    else:
        for x in range(span[0], span[1]):
            work[into + x] = _evened(lines, at + x, nodata, figures, bias + x, apart)
    for mend in range(len(mends)):
        x, a, b = mends[mend, 1], mends[mend, 2], mends[mend, 3]
        before = _evened(lines, at + a, nodata, figures, bias + a, apart)
        after = _evened(lines, at + b, nodata, figures, bias + b, apart)
        work[into + x] = before + (after - before) * np.float32((x - a) / max(b - a, 1))


@inlined
def _first_mend(mends: NDArray[np.int64], band: int, column: int) -> int:
    index = 0
    while index < len(mends) and (mends[index, 0], mends[index, 1]) < (band, column):
        index += 1
    return index


@inlined
def _ring(line: int) -> int:
    return (line & (_RING_LINES - 1)) * _LINE


@inlined
def _move_down(
    work: _Floats,
    row: int,
    step: int,
    weights: _Weights,
    more: np.float32,
    out: NDArray[np.uint16],
    to: int,
    width: int,
) -> None:
    """Write a row of at least sixteen. The last sixteen may overlap those before."""
    starts = _ring(row), _ring(row + 1), _ring(row + 2), _ring(row + 3), _ring(row + 4), _ring(row + 5)
    for start in range(0, width if step else 0, simd.LANES):
        x = min(start, width - simd.LANES)
        _store_counts(out, to + x, _weighted(work, x, starts, weights, more))
    for start in range(0, 0 if step else width, simd.LANES):
        x = min(start, width - simd.LANES)
        _store_counts(out, to + x, simd.load(work, starts[0] + x) * weights[TAPS_BEFORE] + more)


@inlined
def _prefetch(counts: NDArray[np.uint16], first: int, count: int) -> None:
    for at in range(first, first + count + _CACHE_LINE_PX - 1, _CACHE_LINE_PX):
        simd.prefetch(counts, at)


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
    work, tail = np.empty((_RING_LINES + 2) * _LINE, np.float32), np.empty(simd.LANES, np.uint16)
    flat_out, (held_top, held_left), last_held = out.reshape(-1), held_corner, line_of.shape[1] - 1
    for job in range(len(boxes) * len(bands)):
        box, plane = divmod(job, len(bands))
        top, left, band = boxes[box, 0], boxes[box, 2], bands[plane]
        height, width = boxes[box, 1] - top, boxes[box, 3] - left
        down_px, down = divmod(offsets[band, 0], STEPS_A_PX)
        across_px, across = divmod(offsets[band, 1], STEPS_A_PX)
        # A whole offset takes one tap, so that no data does not spread through weights of zero.
        first, last = (
            left + across_px - TAPS_BEFORE * (across > 0),
            left + across_px + width + _TAPS_AFTER * (across > 0),
        )
        first_row, rows = (
            top + down_px - held_top - TAPS_BEFORE * (down > 0),
            height + (TAPS - 1) * (down > 0),
        )
        span, lead = (max(first, 0), min(last, figures.shape[2] - simd.LANES)), _AHEAD_PX // width
        own_mends = mends[_first_mend(mends, band, first) : _first_mend(mends, band, last)]
        sideways, downward, rounding = (
            _weights(across, 1.0),
            _weights(down, brighten),
            np.float32(pedestals[band] + 0.5),
        )
        first_out = (plane * out.shape[1] + top - out_corner[0]) * out.shape[2] + left - out_corner[1]
        work[:] = np.nan
        # Each of the three steps lags a line behind the one before, and so need not wait for its writes.
        for index in range(rows + 2):
            # No hardware prefetcher follows a box down. At its top, ask for several lines at once.
            for ahead in range(index + lead if index else 0, min(index + lead + 1, rows)):
                source = line_of[band, min(max(first_row + ahead, 0), last_held)]
                _prefetch(lines, source * lines.shape[1] - held_left + span[0], span[1] - span[0])
                _prefetch(flat_out, first_out + ahead * out.shape[2], width)
            row = index - 2 - (rows - height)
            if row >= 0:
                to = first_out + row * out.shape[2]
                if width >= simd.LANES:
                    _move_down(work, row, down, downward, rounding, flat_out, to, width)
                else:
                    _move_down(work, row, down, downward, rounding, tail, 0, simd.LANES)
                    for x in range(width):
                        flat_out[to + x] = tail[x]
            older, newer = (_RING_LINES + (~index & 1)) * _LINE, (_RING_LINES + (index & 1)) * _LINE
            for x in range(0, width if across else 0, simd.LANES):
                simd.store(
                    work, _ring(index - 1) + x, _weighted(work, older + x, (0, 1, 2, 3, 4, 5), sideways, 0.0)
                )
            if index < rows:
                into, source = (
                    newer if across else _ring(index),
                    line_of[band, min(max(first_row + index, 0), last_held)],
                )
                if source >= 0 and -edge_px <= first_row + index <= last_held + edge_px:
                    at = source * lines.shape[1] - held_left
                    _even_line(lines, at, span, nodata, figures, band, own_mends, work, into - first)
                else:
                    for x in range(0, _LINE, simd.LANES):
                        simd.store(work, into + x, simd.splat(np.nan))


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
