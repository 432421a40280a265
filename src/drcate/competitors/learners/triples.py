"""Three float64 values in one vector register, for use inside kernels.

A tree scans three columns at once with them, since one division of three numbers costs what one of a single number
does. Each lane gets the bits that scalar arithmetic would give.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from drcate.compiled.jit import VectorType

PLACE_BITS = 2**28 - 1  # leaves a gain the precision of a float32

_FLOATS = ir.VectorType(ir.DoubleType(), 4)  # the fourth lane repeats the third
_INTEGERS = ir.VectorType(ir.IntType(64), 4)
_triple = VectorType("Triple", _FLOATS)


def _vector(builder: Any, kind: Any, values: list[Any]) -> Any:
    vector = kind(None)
    for place, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(place))
    return vector


@intrinsic
def triple(_: Any, first: Any, second: Any, third: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _vector(builder, _FLOATS, [*args, args[2]])

    return _triple(types.float64, types.float64, types.float64), emit


@intrinsic
def lane(_: Any, values: Any, which: Any) -> Any:
    return types.float64(_triple, types.intp), lambda context, builder, signature, args: builder.extract_element(*args)


@intrinsic
def keep_best(_: Any, best: Any, gain: Any, place: Any, value: Any, previous: Any) -> Any:
    """Returns, where `value > previous`, the greater of `best` and `gain` with `place` in its last bits.

    Positive floats sort as their bits do, so one maximum finds both the best gain and its place, with no branch.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        best, gain, place, value, previous = args
        rounded = builder.and_(builder.bitcast(gain, _INTEGERS), _INTEGERS([~PLACE_BITS] * 4))
        marked = builder.bitcast(builder.or_(rounded, _vector(builder, _INTEGERS, [place] * 4)), _FLOATS)
        allowed = builder.select(builder.fcmp_ordered(">", value, previous), marked, _FLOATS(None))
        return builder.select(builder.fcmp_ordered(">", allowed, best), allowed, best)

    return _triple(_triple, _triple, types.int64, _triple, _triple), emit
