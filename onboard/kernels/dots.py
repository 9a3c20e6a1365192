"""Integer dot products for the encoder: eight int32 sums, each over four bytes at a time.

Weights must lie within `MAX_WEIGHT`, so that two products fit in 16 bits. The sums are exact, and so are the
same on every processor. Nothing here checks bounds: indices count items from an array's start.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, models, register_model

from onboard.kernels.simd import (
    INT32,
    add_neighbours,
    address_of,
    call,
    clipped,
    has_arm_dot_products,
    is_arm,
    joined,
    load_as,
    repeated,
    shuffle,
    targets,
)

UNITS, QUAD, ROWS = 8, 4, 8
MAX_WEIGHT = 63
_SUMS, _REALS = ir.VectorType(INT32, UNITS), ir.VectorType(ir.FloatType(), UNITS)
_BYTES = ir.VectorType(ir.IntType(8), UNITS * QUAD)
_PAIRS = ir.VectorType(ir.IntType(16), 2 * UNITS)


class _SumsType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Sums")


_BLOCK = UniTuple(_SumsType(), ROWS)


@register_model(_SumsType)
class _SumsModel(models.PrimitiveModel):
    def __init__(self, dmm: Any, fe_type: Any) -> None:
        super().__init__(dmm, fe_type, _SUMS)


@intrinsic
def flip(_: Any) -> Any:
    """What activations are stored less: ARM multiplies signed bytes by signed, and x86 unsigned by signed."""
    return types.int64(), lambda context, *_: context.get_constant(types.int64, 128 * is_arm(context))


def _halves(builder: Any, vector: Any) -> list[Any]:
    half = vector.type.count // 2
    return [shuffle(builder, vector, list(range(start, start + half))) for start in (0, half)]


def _neon_dot(context: Any, builder: Any, sums: Any, values: Any, weights: Any) -> Any:
    if has_arm_dot_products(context):
        return call(builder, "llvm.aarch64.neon.sdot.v4i32.v16i8", sums.type, sums, values, weights)
    words = ir.VectorType(ir.IntType(16), 8)
    products = [
        call(builder, "llvm.aarch64.neon.smull.v8i16", words, *parts)
        for parts in zip(_halves(builder, values), _halves(builder, weights), strict=True)
    ]
    pairs = call(builder, "llvm.aarch64.neon.addp.v8i16", words, *products)
    return builder.add(sums, call(builder, "llvm.aarch64.neon.saddlp.v4i32.v8i16", sums.type, pairs))


def _dot(context: Any, builder: Any, sums: Any, values: Any, weights: Any) -> Any:
    """Each sum, plus the products of its four bytes of values and of weights."""
    if is_arm(context):
        parts = zip(*(_halves(builder, vector) for vector in (sums, values, weights)), strict=True)
        return joined(builder, [_neon_dot(context, builder, *part) for part in parts])
    if targets(context, "avx2"):
        pairs = call(builder, "llvm.x86.avx2.pmadd.ub.sw", _PAIRS, values, weights)
        return builder.add(sums, call(builder, "llvm.x86.avx2.pmadd.wd", _SUMS, pairs, _PAIRS([1] * 16)))
    wide = ir.VectorType(INT32, _BYTES.count)
    products = builder.mul(builder.zext(values, wide), builder.sext(weights, wide))
    return builder.add(sums, add_neighbours(builder, add_neighbours(builder, products)))


@intrinsic
def start(_: Any, biases: Any, index: Any) -> Any:
    """A block of sums, eight rows of eight units, with every row at these eight int32 biases."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = load_as(builder, address_of(context, builder, signature.args, values), _SUMS)
        return context.make_tuple(builder, _BLOCK, [sums] * ROWS)

    return _BLOCK(biases, index), generate


@intrinsic
def add(_: Any, rows: Any, index: Any, row_step: Any, weights: Any, first: Any, block: Any) -> Any:
    """The block, plus four bytes of each of eight rows times the 32 int8 weights (unit, byte) at `first`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = address_of(context, builder, signature.args, values)
        factors = load_as(builder, address_of(context, builder, signature.args[3:], values[3:]), _BYTES)
        added = []
        for sums in cgutils.unpack_tuple(builder, values[5]):
            quads = builder.bitcast(repeated(builder, _SUMS, load_as(builder, row, INT32)), _BYTES)
            added.append(_dot(context, builder, sums, quads, factors))
            row = builder.gep(row, [values[2]])
        return context.make_tuple(builder, _BLOCK, added)

    return _BLOCK(rows, index, types.intp, weights, first, block), generate


def _rounded(context: Any, builder: Any, reals: Any) -> Any:
    """To the nearest whole number, and ties to the even one."""
    if is_arm(context):
        name, kind = "llvm.aarch64.neon.fcvtns.v4i32.v4f32", ir.VectorType(INT32, 4)
        return joined(builder, [call(builder, name, kind, half) for half in _halves(builder, reals)])
    if targets(context, "avx2"):
        return call(builder, "llvm.x86.avx.cvt.ps2dq.256", _SUMS, reals)
    return builder.fptosi(call(builder, "llvm.roundeven.v8f32", _REALS, reals), _SUMS)


@intrinsic
def finish(
    _: Any, rows: Any, index: Any, row_step: Any, scales: Any, first: Any, zero: Any, less: Any, block: Any
) -> Any:
    """Write a block as bytes: sum x scale, rounded, plus `zero`, clipped to 0 to 255, less 0 or 128."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = address_of(context, builder, signature.args, values)
        factors = load_as(builder, address_of(context, builder, signature.args[3:], values[3:]), _REALS)
        wholes = [
            _rounded(context, builder, builder.fmul(builder.sitofp(sums, _REALS), factors))
            for sums in cgutils.unpack_tuple(builder, values[7])
        ]
        for four in (wholes[:4], wholes[4:]):
            words = clipped(builder, joined(builder, four), -32768, 32767, 16)
            zeros, lesses = repeated(builder, words.type, values[5]), repeated(builder, _BYTES, values[6])
            words = call(builder, "llvm.sadd.sat.v32i16", words.type, words, zeros)
            octets = builder.xor(clipped(builder, words, 0, 255, 8), lesses)
            longs = builder.bitcast(octets, ir.VectorType(ir.IntType(64), 4))
            for long in (builder.extract_element(longs, INT32(at)) for at in range(4)):
                builder.store(long, builder.bitcast(row, long.type.as_pointer()), align=1)
                row = builder.gep(row, [values[2]])

    return types.void(rows, index, types.intp, scales, first, types.int16, types.uint8, block), generate
