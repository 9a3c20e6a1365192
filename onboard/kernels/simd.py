"""Sixteen float32 lanes for numba kernels, as portable LLVM vectors.

LLVM lowers them to AVX-512, AVX2 or NEON. The order of operations is explicit, so results are the same on
every CPU with a fused multiply-add. Nothing here checks bounds: indices count items from an array's start.
"""

import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
Lanes = Any  # for annotations: lanes exist only inside kernels
FLOATS = ir.VectorType(ir.FloatType(), LANES)
INT32 = ir.IntType(32)
INTS = ir.VectorType(INT32, LANES)
_DOT_PRODUCT_CORES = re.compile(r"cortex-(a55|a65|a7[5-8]|a[357]\d\d|x)|neoverse-|grace|apple-m")


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES_TYPE = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, dmm: Any, fe_type: Any) -> None:
        super().__init__(dmm, fe_type, FLOATS)


def shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(INT32, len(order)), order))


def joined(builder: Any, parts: list[Any]) -> Any:
    """One vector of all these, of which there are a power of two."""
    while len(parts) > 1:
        count = 2 * parts[0].type.count
        order = ir.VectorType(INT32, count)(list(range(count)))
        parts = [builder.shuffle_vector(a, b, order) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def load_as(builder: Any, address: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(address, kind.as_pointer()), align=1)


def call(builder: Any, name: str, kind: Any, *arguments: Any) -> Any:
    """Call one of LLVM's intrinsics, which gives a value of this kind."""
    signature = ir.FunctionType(kind, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def repeated(builder: Any, kind: Any, number: Any) -> Any:
    """A vector of this kind with the number in every lane. A wider integer is cut to fit."""
    number = number if number.type == kind.element else builder.trunc(number, kind.element)
    return shuffle(builder, builder.insert_element(kind(ir.Undefined), number, INT32(0)), [0] * kind.count)


def add_neighbours(builder: Any, vector: Any) -> Any:
    """The sums of an integer vector's pairs. After a multiplication, x86 does both in one instruction."""
    return builder.add(*(shuffle(builder, vector, list(range(at, vector.type.count, 2))) for at in (0, 1)))


def clipped(builder: Any, wholes: Any, low: int, high: int, bits: int) -> Any:
    """As narrower integers, in the form that LLVM turns into saturating instructions."""
    for relation, limit in (("<", high), (">", low)):
        limits = wholes.type([limit] * wholes.type.count)
        wholes = builder.select(builder.icmp_signed(relation, wholes, limits), wholes, limits)
    return builder.trunc(wholes, ir.VectorType(ir.IntType(bits), wholes.type.count))


def _vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    return [
        value
        if kind == LANES_TYPE
        else repeated(builder, FLOATS, context.cast(builder, value, kind, types.float32))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _lanewise(build: Callable[..., Any], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """Signature and code of an operation on lanes, in which a number stands for sixteen of itself."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *_vectors(context, builder, signature.args, values))

    return LANES_TYPE(*kinds), generate


def _llvm(name: str) -> Callable[..., Any]:
    return lambda builder, *vectors: call(builder, f"{name}.v16f32", FLOATS, *vectors)


def address_of(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Pointer to item values[1] of the array values[0]."""
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    return builder.gep(data, [context.cast(builder, values[1], kinds[1], types.intp)])


def targets(context: Any, feature: str) -> bool:
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


def is_arm(context: Any) -> bool:
    return context.codegen().magic_tuple()[0].startswith(("aarch64", "arm64"))


def has_arm_dot_products(context: Any) -> bool:
    """On Linux, LLVM names the core, but lists only some of the features that go with it."""
    return targets(context, "dotprod") or bool(_DOT_PRODUCT_CORES.match(context.codegen().magic_tuple()[1]))


@intrinsic
def has_avx512(_: Any) -> Any:
    """A constant of the compiled code, for choosing between two ways to the same result."""

    def generate(context: Any, *_: Any) -> Any:
        return context.get_constant(types.boolean, targets(context, "avx512f"))

    return types.boolean(), generate


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _lanewise(lambda builder, vector: vector, number)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""
    return _lanewise(_llvm("llvm.fmuladd"), a, b, c)


@intrinsic
def absolute(_: Any, a: Any) -> Any:
    return _lanewise(_llvm("llvm.fabs"), a)


@intrinsic
def floor(_: Any, a: Any) -> Any:
    return _lanewise(_llvm("llvm.floor"), a)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y), a, b)


def _smaller(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(_smaller, a, b)


@intrinsic
def where_equal(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def build(builder: Any, x: Any, y: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("==", x, y), yes, no)

    return _lanewise(build, a, b, then, otherwise)


@intrinsic
def any_equal(_: Any, several: Any, number: Any) -> Any:
    """Whether any lane of a tuple of lanes holds the number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (wanted,) = _vectors(context, builder, signature.args[1:], values[1:])
        hits = (builder.fcmp_ordered("==", v, wanted) for v in cgutils.unpack_tuple(builder, values[0]))
        bits = builder.bitcast(reduce(builder.or_, hits), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(several, number), generate


@intrinsic
def power_of_two(_: Any, exponent: Any) -> Any:
    """2 to a whole power between -126 and 127."""

    def build(builder: Any, vector: Any) -> Any:
        biased = builder.add(builder.fptosi(vector, INTS), INTS([127] * LANES))
        return builder.bitcast(builder.shl(biased, INTS([23] * LANES)), FLOATS)

    return _lanewise(build, exponent)


@intrinsic
def split_float(_: Any, a: Any) -> Any:
    """For positive lanes: their bits read as integers, and their mantissas, from 1 to under 2."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], INTS)
        mantissa = builder.or_(builder.and_(bits, INTS([0x7FFFFF] * LANES)), INTS([127 << 23] * LANES))
        parts = [builder.sitofp(bits, FLOATS), builder.bitcast(mantissa, FLOATS)]
        return context.make_tuple(builder, signature.return_type, parts)

    return UniTuple(LANES_TYPE, 2)(a), generate


def _by_halves(combine: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        for half in (8, 4, 2, 1):
            low, high = list(range(half)), list(range(half, 2 * half))
            vector = combine(builder, shuffle(builder, vector, low), shuffle(builder, vector, high))
        return builder.extract_element(vector, INT32(0))

    return types.float32(LANES_TYPE), generate


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes."""
    return _by_halves(lambda builder, x, y: builder.fadd(x, y))


@intrinsic
def least(_: Any, a: Any) -> Any:
    """The smallest of the lanes."""
    return _by_halves(_smaller)


@intrinsic
def least_of_fours(_: Any, a: Any) -> Any:
    """In each lane, the smallest of its group of four."""

    def build(builder: Any, vector: Any) -> Any:
        for swap in (1, 2):
            vector = _smaller(
                builder, vector, shuffle(builder, vector, [lane ^ swap for lane in range(LANES)])
            )
        return vector

    return _lanewise(build, a)


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """One item, without numba's test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address_of(context, builder, signature.args, values))

    return array.dtype(array, index), generate


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Sixteen adjacent items of a float32 or integer array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = address_of(context, builder, signature.args, values)
        kind = ir.VectorType(context.get_data_type(array.dtype), LANES)
        vector = load_as(builder, address, kind)
        if array.dtype == types.float32:
            return vector
        return (builder.sitofp if array.dtype.signed else builder.uitofp)(vector, FLOATS)

    return LANES_TYPE(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write sixteen adjacent items. For an integer array they are rounded towards zero, and must fit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(context.get_data_type(array.dtype), LANES)
        vector = values[2]
        if array.dtype != types.float32:
            vector = builder.fptosi(vector, INTS)
            vector = vector if kind == INTS else builder.trunc(vector, kind)
        address = address_of(context, builder, signature.args, values)
        builder.store(vector, builder.bitcast(address, kind.as_pointer()), align=1)

    return types.void(array, index, lanes), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an item's cache line. An index out of bounds is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(address_of(context, builder, signature.args, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, INT32(0), INT32(2), INT32(1)])  # to read, level 2, data

    return types.void(array, index), generate


def _overload_operator(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda builder, x, y: getattr(builder, instruction)(x, y), a, b)

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the lambda's very signature
        return (lambda a, b: apply(a, b)) if LANES_TYPE in (a, b) else None

    overload(operation)(choose)


_overload_operator(operator.add, "fadd")
_overload_operator(operator.sub, "fsub")
_overload_operator(operator.mul, "fmul")
_overload_operator(operator.truediv, "fdiv")
