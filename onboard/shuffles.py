"""Moving pixels between rows, 4 x 4 patches and the lanes of `simd`. Nothing here checks bounds."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic

from onboard.simd import FLOATS, INT32, INTS, LANES, LANES_TYPE, address_of, shuffle, targets_avx512


@intrinsic
def store_patches(_: Any, array: Any, index: Any, step: Any, cell_step: Any, rows: Any) -> Any:
    """Write four rows of lanes to a uint8 array as four 4 x 4 patches.

    The patches go to index, index + step, index + cell_step and index + cell_step + step.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = address_of(context, builder, signature.args, values)
        # Each lane's four rows go into one word, and then each patch's 4 x 4 bytes are transposed.
        words = INTS(None)
        for row, lanes in enumerate(cgutils.unpack_tuple(builder, values[4])):
            words = builder.or_(words, builder.shl(builder.fptosi(lanes, INTS), INTS([8 * row] * LANES)))
        octets = builder.bitcast(words, ir.VectorType(ir.IntType(8), 4 * LANES))
        octets = shuffle(
            builder, octets, [16 * p + 4 * x + y for p in range(4) for y in range(4) for x in range(4)]
        )
        for patch, place in enumerate(
            (values[2].type(0), values[2], values[3], builder.add(values[2], values[3]))
        ):
            part = shuffle(builder, octets, list(range(16 * patch, 16 * patch + 16)))
            builder.store(part, builder.bitcast(builder.gep(start, [place]), part.type.as_pointer()), align=1)

    return types.void(array, index, types.intp, types.intp, rows), generate


@intrinsic
def load_pairs(_: Any, array: Any, index: Any, places: Any, first: Any) -> Any:
    """From a uint16 array, the items at index + places[first : first + 16], and their right neighbours."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = address_of(context, builder, signature.args, values)
        table = address_of(context, builder, signature.args[2:], values[2:])
        pairs = INTS(ir.Undefined)
        for lane in map(INT32, range(LANES)):
            address = builder.gep(start, [builder.load(builder.gep(table, [lane]))])
            pair = builder.load(builder.bitcast(address, INT32.as_pointer()), align=1)
            pairs = builder.insert_element(pairs, pair, lane)
        return context.make_tuple(builder, signature.return_type, _halves(builder, pairs))

    return UniTuple(LANES_TYPE, 2)(array, index, places, first), generate


def _halves(builder: Any, pairs: Any) -> list[Any]:
    halves = builder.and_(pairs, INTS([0xFFFF] * LANES)), builder.lshr(pairs, INTS([16] * LANES))
    return [builder.sitofp(half, FLOATS) for half in halves]


def _permute(context: Any, builder: Any, halves: list[Any], wanted: Any) -> Any:
    """The wanted 32 of the 64 words in two vectors."""
    if targets_avx512(context):
        kind = ir.FunctionType(wanted.type, [wanted.type] * 3)
        permute = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.vpermi2var.hi.512")
        return builder.call(permute, [halves[0], wanted, halves[1]])
    # Word by word, so that any machine can test the kernels that use it.
    words = builder.shuffle_vector(*halves, ir.VectorType(INT32, 64)(list(range(64))))
    picked = wanted
    for lane in map(INT32, range(32)):
        word = builder.extract_element(words, builder.extract_element(wanted, lane))
        picked = builder.insert_element(picked, word, lane)
    return picked


@intrinsic
def pick_squares(_: Any, array: Any, index: Any, row_step: Any, places: Any, first: Any) -> Any:
    """From the 8 x 8 uint16 items at index: 2 x 2 items at each of places[first : first + 16].

    A place is 8 * row + column. With AVX-512, two shuffles do the work of 32 loads; elsewhere it is slow.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, row = address_of(context, builder, signature.args, values), ir.VectorType(ir.IntType(16), 8)
        starts = (builder.gep(start, [builder.mul(values[2], values[2].type(y))]) for y in range(8))
        parts = [builder.load(builder.bitcast(at, row.as_pointer()), align=1) for at in starts]
        for size in (16, 32):
            order = ir.VectorType(INT32, size)(list(range(size)))
            parts = [
                builder.shuffle_vector(a, b, order) for a, b in zip(parts[::2], parts[1::2], strict=True)
            ]
        table = address_of(context, builder, signature.args[3:], values[3:])
        upper = builder.load(builder.bitcast(table, INTS.as_pointer()), align=1)
        upper = builder.or_(upper, builder.shl(upper, INTS([16] * LANES)))
        words, found = parts[0].type, []
        for step in (0, 8):
            wanted = builder.bitcast(builder.add(upper, INTS([step | step + 1 << 16] * LANES)), words)
            pairs = _permute(context, builder, parts, wanted)
            found += _halves(builder, builder.bitcast(pairs, INTS))
        return context.make_tuple(builder, signature.return_type, found)

    return UniTuple(LANES_TYPE, 4)(array, index, types.intp, places, first), generate


@intrinsic
def store_patch(_: Any, array: Any, index: Any, row_step: Any, lanes: Any) -> Any:
    """Write the lanes to a uint16 array as four rows of four, rounded towards zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = address_of(context, builder, signature.args, values)
        words = builder.trunc(builder.fptosi(values[3], INTS), ir.VectorType(ir.IntType(16), LANES))
        for y in range(4):
            row = shuffle(builder, words, list(range(4 * y, 4 * y + 4)))
            at = builder.gep(start, [builder.mul(values[2], values[2].type(y))])
            builder.store(row, builder.bitcast(at, row.type.as_pointer()), align=1)

    return types.void(array, index, types.intp, lanes), generate
