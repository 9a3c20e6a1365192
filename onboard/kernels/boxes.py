"""Means of 2 x 2 px of a uint16 array, sixteen at a time, as lanes of `simd`. Nothing here checks bounds.

A box that lies between pixels weighs on 3 x 3 of them. It is read as three rows of four, one load each, so
that it costs the same at any heading.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.types.containers import Tuple
from numba.extending import intrinsic

from onboard.kernels.simd import (
    FLOATS,
    INT32,
    INTS,
    LANES,
    LANES_TYPE,
    add_neighbours,
    address_of,
    joined,
    load_as,
    repeated,
    shuffle,
)

STEPS_PER_PX = 64
COLUMNS, ROWS = 4, 3
WEIGHTS = LANES * COLUMNS * ROWS  # of sixteen boxes
_WHOLE_WEIGHT = (2 * STEPS_PER_PX) ** 2
_MIDDLE_COUNT = 32768  # taken off before multiplying, since processors multiply signed pairs fastest
_INT16, _INT64 = ir.IntType(16), ir.IntType(64)
_FOURS = ir.VectorType(_INT16, LANES * COLUMNS)
_MEANS_AND_HIT = Tuple([LANES_TYPE, types.boolean])


def _any(builder: Any, flags: list[Any]) -> Any:
    merged = reduce(builder.or_, flags)
    parts = [
        shuffle(builder, merged, list(range(at, at + LANES))) for at in range(0, merged.type.count, LANES)
    ]
    bits = builder.bitcast(reduce(builder.or_, parts), _INT16)
    return builder.icmp_unsigned("!=", bits, _INT16(0))


def _equal(builder: Any, rows: list[Any], count: Any) -> list[Any]:
    return [builder.icmp_unsigned("==", row, repeated(builder, row.type, count)) for row in rows]


@intrinsic
def side_by_side(_: Any, array: Any, index: Any, row_step: Any, count: Any) -> Any:
    """The boxes of two rows of 32 px, and whether one of those holds this count."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, kind = address_of(context, builder, signature.args, values), ir.VectorType(_INT16, 2 * LANES)
        rows = [load_as(builder, at, kind) for at in (first, builder.gep(first, [values[2]]))]
        pairs = [builder.bitcast(row, INTS) for row in rows]
        counts = [builder.and_(pair, INTS([0xFFFF] * LANES)) for pair in pairs]
        counts += [builder.lshr(pair, INTS([16] * LANES)) for pair in pairs]
        means = builder.fmul(builder.sitofp(reduce(builder.add, counts), FLOATS), FLOATS([0.25] * LANES))
        hit = _any(builder, _equal(builder, rows, values[3]))
        return context.make_tuple(builder, _MEANS_AND_HIT, [means, hit])

    return _MEANS_AND_HIT(array, index, types.intp, types.int64), generate


def _overlaps(builder: Any, steps: Any, pixels: list[int]) -> Any:
    """How much of each of these pixels lies under a box that begins `steps` into the first."""

    def least(first: Any, second: Any, relation: str = "<") -> Any:
        return builder.select(builder.icmp_signed(relation, first, second), first, second)

    words = builder.trunc(builder.fptosi(steps, INTS), ir.VectorType(_INT16, LANES))
    begin = shuffle(builder, words, [lane // COLUMNS for lane in range(_FOURS.count)])
    edges = _FOURS([STEPS_PER_PX * pixel for pixel in pixels] * LANES)
    into = builder.sub(begin, edges)
    one_px, two_px = _FOURS([STEPS_PER_PX] * _FOURS.count), _FOURS([2 * STEPS_PER_PX] * _FOURS.count)
    overlap = least(least(builder.sub(one_px, into), builder.add(into, two_px)), one_px)
    return least(overlap, _FOURS(None), ">")


@intrinsic
def store_weights(_: Any, array: Any, index: Any, across: Any, down: Any) -> Any:
    """Write the int16 weights of boxes that begin this many steps right of and below their first pixels."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = builder.bitcast(address_of(context, builder, signature.args, values), _FOURS.as_pointer())
        columns = _overlaps(builder, values[2], list(range(COLUMNS)))
        for row in range(ROWS):
            weights = builder.mul(columns, _overlaps(builder, values[3], [row] * COLUMNS))
            builder.store(weights, builder.gep(target, [INT32(row)]), align=1)

    return types.void(array, index, LANES_TYPE, LANES_TYPE), generate


def _rows_and_weights(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[list[Any], list[Any]]:
    """For the arguments of `anywhere`."""
    start, rows = address_of(context, builder, kinds, values), []
    places, weights = (address_of(context, builder, kinds[at:], values[at:]) for at in (3, 5))
    offsets = [builder.load(builder.gep(places, [INT32(lane)])) for lane in range(LANES)]
    for _ in range(ROWS):
        fours = ir.VectorType(_INT64, LANES)(ir.Undefined)
        for lane, offset in enumerate(offsets):
            fours = builder.insert_element(
                fours, load_as(builder, builder.gep(start, [offset]), _INT64), INT32(lane)
            )
        rows.append(builder.bitcast(fours, _FOURS))
        start = builder.gep(start, [values[2]])
    return rows, [
        load_as(builder, builder.gep(weights, [INT32(row * _FOURS.count)]), _FOURS) for row in range(ROWS)
    ]


@intrinsic
def anywhere(
    _: Any, array: Any, index: Any, row_step: Any, places: Any, first: Any, weights: Any, at: Any, count: Any
) -> Any:
    """The boxes at index + places[first : first + 16], and whether this count is among the pixels read."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows, weights = _rows_and_weights(context, builder, signature.args, values)
        wide, middle = ir.VectorType(INT32, LANES), _FOURS([_MIDDLE_COUNT] * _FOURS.count)
        quarters = []
        for start in range(0, _FOURS.count, LANES):  # four boxes at a time, which the registers can hold
            span, sums = list(range(start, start + LANES)), []
            for row, weight in zip(rows, weights, strict=True):
                factors = (
                    builder.sext(shuffle(builder, v, span), wide) for v in (builder.xor(row, middle), weight)
                )
                sums.append(add_neighbours(builder, builder.mul(*factors)))
            quarters.append(reduce(builder.add, sums))
        total = add_neighbours(builder, joined(builder, quarters))
        total = builder.add(total, INTS([_MIDDLE_COUNT * _WHOLE_WEIGHT] * LANES))
        means = builder.fmul(builder.sitofp(total, FLOATS), FLOATS([1 / _WHOLE_WEIGHT] * LANES))
        hit = _any(builder, _equal(builder, rows, values[7]))
        return context.make_tuple(builder, _MEANS_AND_HIT, [means, hit])

    return _MEANS_AND_HIT(array, index, types.intp, places, first, weights, at, types.int64), generate
