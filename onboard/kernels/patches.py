"""Writing the lanes of `simd` out as patches. Nothing here checks bounds."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from onboard.kernels.simd import INT32, INTS, LANES, address_of, clipped, joined, shuffle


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


def _store_words(builder: Any, start: Any, octets: Any, places: list[Any]) -> None:
    words = builder.bitcast(octets, ir.VectorType(INT32, len(places)))
    for word, place in enumerate(places):
        at = builder.bitcast(builder.gep(start, [place]), INT32.as_pointer())
        builder.store(builder.extract_element(words, INT32(word)), at, align=1)


@intrinsic
def store_binned_rows(_: Any, array: Any, index: Any, step: Any, upper: Any, lower: Any) -> Any:
    """Write two rows of lanes, clipped to uint8, as 2 x 2 patches: two, `step` apart, in each of 4 cells."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [LANES * y + 2 * patch + x for patch in range(8) for y in range(2) for x in range(2)]
        both = joined(builder, [builder.fptosi(row, INTS) for row in values[3:]])
        octets = shuffle(
            builder, clipped(builder, clipped(builder, both, -32768, 32767, 16), 0, 255, 8), order
        )
        places = [builder.mul(values[2], values[2].type(patch // 2 * 4 + patch % 2)) for patch in range(8)]
        _store_words(builder, address_of(context, builder, signature.args, values), octets, places)

    return types.void(array, index, types.intp, upper, lower), generate
