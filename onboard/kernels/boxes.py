"""Sums over 2 x 2 px of a uint16 array, sixteen at a time, as lanes of `simd`. Nothing here checks bounds.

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
WHOLE_WEIGHT = (2 * STEPS_PER_PX) ** 2
_MIDDLE_COUNT = 32768  # taken off before multiplying, since processors multiply signed pairs fastest
_INT16, _INT64 = ir.IntType(16), ir.IntType(64)
_WORDS, _FOURS = ir.VectorType(_INT16, LANES), ir.VectorType(_INT16, LANES * COLUMNS)
_SUMS_AND_HIT = Tuple([LANES_TYPE, types.boolean])


def _hits(builder: Any, words: Any, count: Any) -> Any:
    return builder.sext(builder.icmp_unsigned("==", words, repeated(builder, _WORDS, count)), _WORDS)


def _outcome(context: Any, builder: Any, sums: Any, hits: list[Any]) -> Any:
    bits = builder.bitcast(reduce(builder.or_, hits), ir.IntType(16 * LANES))
    parts = [builder.sitofp(sums, FLOATS), builder.icmp_unsigned("!=", bits, bits.type(0))]
    return context.make_tuple(builder, _SUMS_AND_HIT, parts)


@intrinsic
def side_by_side(_: Any, array: Any, index: Any, row_step: Any, count: Any) -> Any:
    """The sums of the boxes in two rows of 32 px, and whether one of those holds this count."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, halves, hits = address_of(context, builder, signature.args, values), [], []
        for start in (first, builder.gep(first, [INT32(LANES)])):
            rows = [load_as(builder, at, _WORDS) for at in (start, builder.gep(start, [values[2]]))]
            hits += [_hits(builder, row, values[3]) for row in rows]
            halves.append(builder.add(*(_pair_sums(builder, row, _WORDS([1] * LANES)) for row in rows)))
        sums = builder.add(joined(builder, halves), INTS([4 * _MIDDLE_COUNT] * LANES))
        return _outcome(context, builder, sums, hits)

    return _SUMS_AND_HIT(array, index, types.intp, types.int64), generate


def _pair_sums(builder: Any, counts: Any, weights: Any) -> Any:
    signed = builder.xor(counts, _WORDS([_MIDDLE_COUNT] * LANES))
    return add_neighbours(builder, builder.mul(builder.sext(signed, INTS), builder.sext(weights, INTS)))


@intrinsic
def store_weights(_: Any, array: Any, index: Any, across: Any, down: Any) -> Any:
    """Write the int16 weights of boxes that begin `across` steps (to 2 px) and `down` (to 1) into a read."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def extreme(relation: str, first: Any, second: Any) -> Any:
            return builder.select(builder.icmp_signed(relation, first, second), first, second)

        def px(*lengths: int) -> Any:
            return _FOURS([STEPS_PER_PX * length for length in lengths] * (_FOURS.count // len(lengths)))

        left, top = (
            shuffle(builder, builder.trunc(builder.fptosi(steps, INTS), _WORDS), sorted([*range(LANES)] * 4))
            for steps in values[2:]
        )
        # How much of each pixel lies under the box.
        columns = extreme("<", builder.sub(px(1, 2, 3, 4), left), builder.add(px(2, 1, 0, -1), left))
        columns = extreme(">", extreme("<", columns, px(1)), px(0))
        target = builder.bitcast(address_of(context, builder, signature.args, values), _FOURS.as_pointer())
        for row, height in enumerate((builder.sub(px(1), top), px(1), top)):
            builder.store(builder.mul(columns, height), builder.gep(target, [INT32(row)]), align=1)

    return types.void(array, index, LANES_TYPE, LANES_TYPE), generate


@intrinsic
def anywhere(
    _: Any, array: Any, index: Any, row_step: Any, places: Any, first: Any, weights: Any, at: Any, count: Any
) -> Any:
    """The weighted sums at index + places[first : first + 16], and whether a pixel read holds this count."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, table, shares = (
            address_of(context, builder, signature.args[array:], values[array:]) for array in (0, 3, 5)
        )
        starts = [builder.gep(start, [builder.mul(values[2], _INT64(row))]) for row in range(ROWS)]
        quarters, hits = [], _WORDS(None)
        for box in range(0, LANES, 4):  # four at a time, which the registers can hold
            offsets, sums = [builder.load(builder.gep(table, [INT32(box + more)])) for more in range(4)], []
            for row in range(ROWS):
                fours = ir.VectorType(_INT64, 4)(ir.Undefined)
                for lane, offset in enumerate(offsets):
                    four = load_as(builder, builder.gep(starts[row], [offset]), _INT64)
                    fours = builder.insert_element(fours, four, INT32(lane))
                counts, share = builder.bitcast(fours, _WORDS), INT32((row * LANES + box) * COLUMNS)
                hits = builder.or_(hits, _hits(builder, counts, values[7]))
                sums.append(
                    _pair_sums(builder, counts, load_as(builder, builder.gep(shares, [share]), _WORDS))
                )
            quarters.append(reduce(builder.add, sums))
        total = add_neighbours(builder, joined(builder, quarters))
        return _outcome(
            context, builder, builder.add(total, INTS([_MIDDLE_COUNT * WHOLE_WEIGHT] * LANES)), [hits]
        )

    return _SUMS_AND_HIT(array, index, types.intp, places, first, weights, at, types.int64), generate
