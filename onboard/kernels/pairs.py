"""Fetching and blending pairs of adjacent uint16 counts, one pair in the 32 bits of each lane of `simd`.

Such lanes are not numbers until `blend` has made them so. Nothing here checks bounds.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic

from onboard.kernels.simd import (
    FLOATS,
    INT32,
    INTS,
    LANES,
    LANES_TYPE,
    add_neighbours,
    address_of,
    call,
    is_arm,
    joined,
    load_as,
    repeated,
    shuffle,
    targets,
)

WEIGHT_STEPS = 256
MIDDLE_COUNT = 32768  # taken off before blending, since processors multiply signed pairs fastest
# `pick` reads this much for each four lanes.
RUN_PX, RUN_ROWS = 8, 3
# Its choice for a lane is FIRST_PAIR + column * NEXT_PAIR + row * NEXT_ROW: four byte indices and a flag.
FIRST_PAIR, NEXT_PAIR, NEXT_ROW = 0x03020100, 0x02020202, 0x80808080
_WORDS = ir.VectorType(ir.IntType(16), 2 * LANES)
_BYTES = ir.VectorType(ir.IntType(8), 4 * LANES)


@intrinsic
def store_sums(_: Any, array: Any, index: Any, base: Any, a: Any, a_step: Any, b: Any, b_step: Any) -> Any:
    """Write base + a * a_step + b * b_step to an int32 array, exactly, for lanes of whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = repeated(builder, INTS, values[2])
        for lanes, step in (values[3:5], values[5:]):
            total = builder.add(
                total, builder.mul(builder.fptosi(lanes, INTS), repeated(builder, INTS, step))
            )
        address = address_of(context, builder, signature.args, values)
        builder.store(total, builder.bitcast(address, INTS.as_pointer()), align=1)

    return types.void(array, index, types.int64, a, types.int64, b, types.int64), generate


@intrinsic
def gather(_: Any, array: Any, index: Any, places: Any, first: Any) -> Any:
    """The pairs at index + places[first : first + 16], one load each."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = address_of(context, builder, signature.args, values)
        table = address_of(context, builder, signature.args[2:], values[2:])
        pairs = INTS(ir.Undefined)
        for lane in map(INT32, range(LANES)):
            address = builder.gep(start, [builder.load(builder.gep(table, [lane]))])
            pairs = builder.insert_element(pairs, load_as(builder, address, INT32), lane)
        return builder.bitcast(pairs, FLOATS)

    return LANES_TYPE(array, index, places, first), generate


def _byte_shuffle(context: Any) -> tuple[str, int] | None:
    """The instruction that picks among each 16 bytes, giving 0 for an index of 128 or more, and its width."""
    if is_arm(context):
        return "llvm.aarch64.neon.tbl1.v16i8", 16
    return ("llvm.x86.avx2.pshuf.b", 32) if targets(context, "avx2") else None


@intrinsic
def can_pick(_: Any) -> Any:
    """A constant of the compiled code: whether this processor has what `pick` needs."""

    def generate(context: Any, *_: Any) -> Any:
        return context.get_constant(types.boolean, _byte_shuffle(context) is not None)

    return types.boolean(), generate


@intrinsic
def pick(_: Any, array: Any, index: Any, row_step: Any, places: Any, choices: Any, first: Any) -> Any:
    """The chosen pairs and the pairs below them, from the runs at index + places[first : first + 16 : 4].

    Twelve loads do the work of 32. Only where `can_pick()`.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if (instruction := _byte_shuffle(context)) is None:
            return context.make_tuple(builder, signature.return_type, [FLOATS(None)] * 2)
        name, width = instruction
        kind, run = (ir.VectorType(ir.IntType(8), count) for count in (width, 2 * RUN_PX))
        table, chosen = (
            address_of(context, builder, (signature.args[at], signature.args[5]), (values[at], values[5]))
            for at in (3, 4)
        )
        start = address_of(context, builder, signature.args, values)
        offsets, rows = [builder.load(builder.gep(table, [INT32(lane)])) for lane in range(0, LANES, 4)], []
        for _ in range(RUN_ROWS):
            rows.append(joined(builder, [load_as(builder, builder.gep(start, [at]), run) for at in offsets]))
            start = builder.gep(start, [values[2]])

        def picked(row: Any, wanted: Any) -> Any:
            spans = (list(range(at, at + width)) for at in range(0, _BYTES.count, width))
            parts = [
                call(builder, name, kind, *(shuffle(builder, v, span) for v in (row, wanted)))
                for span in spans
            ]
            return joined(builder, parts)

        in_first = load_as(builder, chosen, _BYTES)
        in_next = builder.xor(in_first, _BYTES([0x80] * _BYTES.count))
        found = [builder.or_(picked(rows[y], in_first), picked(rows[y + 1], in_next)) for y in (0, 1)]
        return context.make_tuple(builder, signature.return_type, [builder.bitcast(f, FLOATS) for f in found])

    return UniTuple(LANES_TYPE, 2)(array, index, types.intp, places, choices, first), generate


def _equal(builder: Any, pairs: Any, count: Any) -> Any:
    return builder.icmp_unsigned("==", builder.bitcast(pairs, _WORDS), repeated(builder, _WORDS, count))


@intrinsic
def hold(_: Any, several: Any, count: Any) -> Any:
    """Whether any of a tuple of pairs holds this count."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        hits = (_equal(builder, pairs, values[1]) for pairs in cgutils.unpack_tuple(builder, values[0]))
        bits = builder.bitcast(reduce(builder.or_, hits), INT32)
        return builder.icmp_unsigned("!=", bits, INT32(0))

    return types.boolean(several, types.int64), generate


@intrinsic
def marks(_: Any, pairs: Any, count: Any) -> Any:
    """Pairs that `blend` takes as 1 where this count is, and as 0 elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        ones = builder.zext(_equal(builder, *values), _WORDS)
        return builder.bitcast(builder.or_(ones, _WORDS([MIDDLE_COUNT] * _WORDS.count)), FLOATS)

    return LANES_TYPE(pairs, types.int64), generate


@intrinsic
def blend(_: Any, pairs: Any, weights: Any, first: Any) -> Any:
    """Each pair, less `MIDDLE_COUNT`, summed under the two int16 weights in an item of an int32 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counts = builder.xor(builder.bitcast(values[0], _WORDS), _WORDS([MIDDLE_COUNT] * _WORDS.count))
        shares = load_as(builder, address_of(context, builder, signature.args[1:], values[1:]), _WORDS)
        wide = ir.VectorType(INT32, _WORDS.count)
        products = builder.mul(builder.sext(counts, wide), builder.sext(shares, wide))
        return builder.sitofp(add_neighbours(builder, products), FLOATS)

    return LANES_TYPE(pairs, weights, first), generate
