"""The hot loops: sums and updates over padded float32 vectors, 64 lanes at a time.

LLVM maps the lanes to the machine's vector instructions. The order of additions is spelled out, so every
processor gets the same bits, which an auto-vectorised sum does not promise. Arrays are padded to whole
words of 64 rows, and a set of rows is a bit mask with one uint64 per word.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from drcate.compiled.jit import VectorType, kernel
from drcate.core.arrays import Array

WORD = 64
SWEEPS_PER_REFRESH = 50  # of a sampler's residual, so that float32 rounding cannot build up
CACHE_LINE = 64  # bytes
_VECTOR = ir.VectorType(ir.FloatType(), WORD)
_INDEX = ir.IntType(32)
_lanes = VectorType("Lanes", _VECTOR)


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float32) -> Array:
    """Returns zeros that start on a cache line. A vector load that straddles two lines costs double."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def padded(values: Array, dtype: type = np.float32) -> Array:
    """Returns a C-ordered copy whose last axis is filled with zeros up to a whole word."""
    length = values.shape[-1]
    result = aligned_zeros((*values.shape[:-1], length + -length % WORD), dtype)
    result[..., :length] = values
    return result


def padded_weights(weights: Array | None) -> Array:
    """Returns weights as kernels take them. Where they are all 1, that is an empty array."""
    return padded(np.empty(0) if weights is None else weights)


def bit_masks(flags: Array) -> Array:
    return np.packbits(padded(flags, bool), axis=-1, bitorder="little").view("<u8")


@kernel
def count_rows(mask: Array) -> int:
    count = 0
    for word in range(len(mask)):
        count += count_bits(mask[word])
    return count


@kernel
def sum_rows(values: Array, mask: Array) -> float:
    sums = broadcast(0.0)
    for word in range(len(mask)):
        sums = add_where(mask[word], sums, load(values, word))
    return total(sums)


@kernel
def add_to_rows(values: Array, mask: Array, amount: float) -> None:
    amounts = broadcast(amount)
    for word in range(len(mask)):
        store(values, word, add_where(mask[word], load(values, word), amounts))


@kernel
def dot(left: Array, right: Array) -> float:
    sums = broadcast(0.0)
    for word in range(len(left) // WORD):
        sums = sums + load(left, word) * load(right, word)
    return total(sums)


@kernel
def add_multiple(values: Array, factor: float, other: Array) -> None:
    factors = broadcast(factor)
    for word in range(len(values) // WORD):
        store(values, word, load(values, word) + factors * load(other, word))


@kernel
def sum_weighted_rows(values: Array, weights: Array, mask: Array) -> tuple[float, float]:
    """Returns the sums of the weights times the values, and of the weights."""
    sums, masses = broadcast(0.0), broadcast(0.0)
    for word in range(len(mask)):
        inside = keep_where(mask[word], load(weights, word))
        sums, masses = sums + inside * load(values, word), masses + inside
    return total(sums), total(masses)


@kernel
def weighted_dot(left: Array, right: Array, weights: Array) -> float:
    """Returns the sum of `left * weights * right`, multiplied in that order. Empty weights are all 1."""
    if not len(weights):
        return dot(left, right)
    sums = broadcast(0.0)
    for word in range(len(left) // WORD):
        sums = sums + load(left, word) * load(weights, word) * load(right, word)
    return total(sums)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


def _shuffle(builder: Any, vector: Any, indices: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(indices)), indices))


def _fold(builder: Any, vector: Any, combine: Any) -> Any:
    while (half := vector.type.count // 2) > 0:
        low, high = list(range(half)), list(range(half, 2 * half))
        vector = combine(_shuffle(builder, vector, low), _shuffle(builder, vector, high))
    return builder.extract_element(vector, _INDEX(0))


def _flags(context: Any, builder: Any, mask: Any) -> Any:
    if "+avx512f" in context.codegen().magic_tuple()[2]:
        return builder.bitcast(mask, ir.VectorType(ir.IntType(1), WORD))
    # Without mask registers, the cheapest test shifts each lane's bit into its sign.
    integers = ir.VectorType(_INDEX, WORD)
    halves = _shuffle(builder, builder.bitcast(mask, ir.VectorType(_INDEX, 2)), [k // 32 for k in range(WORD)])
    return builder.icmp_signed("<", builder.shl(halves, integers([31 - k % 32 for k in range(WORD)])), integers(None))


@intrinsic
def load(_: Any, array: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _lanes(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, word: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, _lanes), emit


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, builder.insert_element(_VECTOR(None), args[0], _INDEX(0)), [0] * WORD)

    return _lanes(types.float32), emit


@intrinsic
def add_where(_: Any, mask: Any, left: Any, right: Any) -> Any:
    """Returns `left + right` in the lanes whose bit is set, and `left` in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = _flags(context, builder, args[0])
        # Selecting after the addition would compile to masked stores, ten times slower on AMD's AVX2.
        return builder.fadd(args[1], builder.select(flags, args[2], _VECTOR(None)))

    return _lanes(types.uint64, _lanes, _lanes), emit


@intrinsic
def keep_where(_: Any, mask: Any, lanes: Any) -> Any:
    """Returns the lanes whose bit is set, and 0 in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(_flags(context, builder, args[0]), args[1], _VECTOR(None))

    return _lanes(types.uint64, _lanes), emit


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fpext(_fold(builder, args[0], builder.fadd), ir.DoubleType())

    return types.float64(_lanes), emit


@intrinsic
def count_bits(_: Any, mask: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def multiply_integers(_: Any, bytes_: Any, shorts: Any, words: Any) -> Any:
    """Returns the dot product of an int8 and an int16 vector, which must fit in an int32."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide, narrow = ir.VectorType(_INDEX, 16), ir.VectorType(_INDEX, 8)
        sums = cgutils.alloca_once_value(builder, narrow(None))
        with cgutils.for_range(builder, args[2]) as loop:
            for part in range(WORD // 16):
                place = builder.add(builder.mul(loop.index, loop.index.type(WORD // 16)), loop.index.type(part))
                factors = []
                for kind, array in zip(signature.args[:2], args[:2], strict=True):
                    data = context.make_array(kind)(context, builder, array).data
                    vectors = builder.bitcast(data, ir.VectorType(ir.IntType(kind.dtype.bitwidth), 16).as_pointer())
                    factors.append(builder.sext(builder.load(builder.gep(vectors, [place]), align=1), wide))
                # Adding neighbouring products is one instruction on x86.
                products = builder.mul(*factors)
                pairs = builder.add(*(_shuffle(builder, products, list(range(k, 16, 2))) for k in (0, 1)))
                builder.store(builder.add(builder.load(sums), pairs), sums)
        return _fold(builder, builder.load(sums), builder.add)

    return types.int32(bytes_, shorts, types.intp), emit
