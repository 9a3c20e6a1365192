"""Sixteen float32 lanes for numba kernels, as portable LLVM vectors.

LLVM lowers them to AVX-512, AVX2 or NEON. The order of operations is explicit, so results are the same on
every CPU with a fused multiply-add. Nothing here checks bounds: indices count items from an array's start.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
Lanes = Any  # for annotations: lanes exist only inside kernels
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INT32 = ir.IntType(32)
_INTS = ir.VectorType(_INT32, LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, dmm: Any, fe_type: Any) -> None:
        super().__init__(dmm, fe_type, _FLOATS)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, len(order)), order))


def _spread(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, _INT32(0)), [0] * LANES)


def _vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    return [
        value if kind == _lanes else _spread(builder, context.cast(builder, value, kind, types.float32))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _lanewise(build: Callable[..., Any], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """Signature and code of an operation on lanes, in which a number stands for sixteen of itself."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *_vectors(context, builder, signature.args, values))

    return _lanes(*kinds), generate


def _llvm(name: str) -> Callable[..., Any]:
    def build(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"{name}.v16f32"), vectors)

    return build


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Pointer to item values[1] of the array values[0]."""
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    return builder.gep(data, [context.cast(builder, values[1], kinds[1], types.intp)])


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
def power_of_two(_: Any, exponent: Any) -> Any:
    """2 to a whole power between -126 and 127."""

    def build(builder: Any, vector: Any) -> Any:
        biased = builder.add(builder.fptosi(vector, _INTS), _INTS([127] * LANES))
        return builder.bitcast(builder.shl(biased, _INTS([23] * LANES)), _FLOATS)

    return _lanewise(build, exponent)


@intrinsic
def split_float(_: Any, a: Any) -> Any:
    """For positive lanes: their bits read as integers, and their mantissas, from 1 to under 2."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], _INTS)
        mantissa = builder.or_(builder.and_(bits, _INTS([0x7FFFFF] * LANES)), _INTS([127 << 23] * LANES))
        parts = [builder.sitofp(bits, _FLOATS), builder.bitcast(mantissa, _FLOATS)]
        return context.make_tuple(builder, signature.return_type, parts)

    return UniTuple(_lanes, 2)(a), generate


def _by_halves(combine: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        for half in (8, 4, 2, 1):
            low, high = list(range(half)), list(range(half, 2 * half))
            vector = combine(builder, _shuffle(builder, vector, low), _shuffle(builder, vector, high))
        return builder.extract_element(vector, _INT32(0))

    return types.float32(_lanes), generate


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes."""
    return _by_halves(lambda builder, x, y: builder.fadd(x, y))


@intrinsic
def least(_: Any, a: Any) -> Any:
    """The smallest of the lanes."""
    return _by_halves(_smaller)


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """One item, without numba's test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values))

    return array.dtype(array, index), generate


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Sixteen adjacent items of a float32 or integer array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature.args, values)
        kind = ir.VectorType(context.get_data_type(array.dtype), LANES)
        vector = builder.load(builder.bitcast(address, kind.as_pointer()), align=1)
        if array.dtype == types.float32:
            return vector
        return (builder.sitofp if array.dtype.signed else builder.uitofp)(vector, _FLOATS)

    return _lanes(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write sixteen adjacent items. For an integer array they are rounded towards zero, and must fit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(context.get_data_type(array.dtype), LANES)
        vector = values[2]
        if array.dtype != types.float32:
            vector = builder.fptosi(vector, _INTS)
            vector = vector if kind == _INTS else builder.trunc(vector, kind)
        address = _address(context, builder, signature.args, values)
        builder.store(vector, builder.bitcast(address, kind.as_pointer()), align=1)

    return types.void(array, index, lanes), generate


@intrinsic
def store_patches(_: Any, array: Any, index: Any, step: Any, cell_step: Any, rows: Any) -> Any:
    """Write four rows of lanes to a uint8 array as four 4 x 4 patches.

    The patches go to index, index + step, index + cell_step and index + cell_step + step.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _address(context, builder, signature.args, values)
        # Each lane's four rows go into one word, and then each patch's 4 x 4 bytes are transposed.
        words = _INTS(None)
        for row, lanes in enumerate(cgutils.unpack_tuple(builder, values[4])):
            words = builder.or_(words, builder.shl(builder.fptosi(lanes, _INTS), _INTS([8 * row] * LANES)))
        octets = builder.bitcast(words, ir.VectorType(ir.IntType(8), 4 * LANES))
        octets = _shuffle(
            builder, octets, [16 * p + 4 * x + y for p in range(4) for y in range(4) for x in range(4)]
        )
        for patch, place in enumerate(
            (values[2].type(0), values[2], values[3], builder.add(values[2], values[3]))
        ):
            part = _shuffle(builder, octets, list(range(16 * patch, 16 * patch + 16)))
            builder.store(part, builder.bitcast(builder.gep(start, [place]), part.type.as_pointer()), align=1)

    return types.void(array, index, types.intp, types.intp, rows), generate


@intrinsic
def load_pairs(_: Any, array: Any, index: Any, places: Any, first: Any) -> Any:
    """From a uint16 array, the items at index + places[first : first + 16], and their right neighbours."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _address(context, builder, signature.args, values)
        table = _address(context, builder, signature.args[2:], values[2:])
        pairs = _INTS(ir.Undefined)
        for lane in map(_INT32, range(LANES)):
            address = builder.gep(start, [builder.load(builder.gep(table, [lane]))])
            pair = builder.load(builder.bitcast(address, _INT32.as_pointer()), align=1)
            pairs = builder.insert_element(pairs, pair, lane)
        halves = builder.and_(pairs, _INTS([0xFFFF] * LANES)), builder.lshr(pairs, _INTS([16] * LANES))
        return context.make_tuple(
            builder, signature.return_type, [builder.sitofp(h, _FLOATS) for h in halves]
        )

    return UniTuple(_lanes, 2)(array, index, places, first), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an item's cache line. An index out of bounds is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature.args, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT32(0), _INT32(2), _INT32(1)])  # to read, level 2, data

    return types.void(array, index), generate


def _overload_operator(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda builder, x, y: getattr(builder, instruction)(x, y), a, b)

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the lambda's very signature
        return (lambda a, b: apply(a, b)) if _lanes in (a, b) else None

    overload(operation)(choose)


_overload_operator(operator.add, "fadd")
_overload_operator(operator.sub, "fsub")
_overload_operator(operator.mul, "fmul")
_overload_operator(operator.truediv, "fdiv")
