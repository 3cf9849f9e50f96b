"""A strip: 32 floats that compiled code holds in vector registers, and treats as one number.

LLVM splits it into whatever registers the processor has. A plain loop over so few values spends
longer starting and ending than working. Nothing here checks an index.
"""

import operator
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from controller.arrays import Singles

WIDTH = 32
_ALIGNMENT = 64  # a load that straddles two cache lines takes twice as long
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
Strip = Any  # only compiled code ever has one


class _StripType(types.Type):  # type: ignore[misc]
    pass


_STRIP = _StripType("strip")
register_model(_StripType)(lambda owner, kind: models.PrimitiveModel(owner, kind, _VECTOR))


def aligned(*shape: int) -> Singles:
    """An empty array for strips."""
    room = np.empty(prod(shape) + _ALIGNMENT // 4, np.float32)
    skipped = -room.ctypes.data % _ALIGNMENT // 4
    return room[skipped : skipped + prod(shape)].reshape(shape)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_pointer(context, builder, *call), align=4)

    return _STRIP(array, types.intp), emit


def _store(_: Any, array: Any, at: Any, strip: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=4)

    return types.none(array, types.intp, _STRIP), emit


def _spread(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _STRIP(types.float32), emit


def _least(_: Any, one: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *pair), *pair)

    return _STRIP(_STRIP, _STRIP), emit


def _operator(function: Callable[..., Any], instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
        return getattr(builder, instruction)(*pair, flags=["contract"])

    type_callable(function)(lambda _: lambda a, b: _STRIP if a == b == _STRIP else None)
    lower_builtin(function, _STRIP, _STRIP)(emit)


# `at` counts from the start of a contiguous float32 array, of any shape.
load: Callable[[Singles, int], Strip] = intrinsic(_load)
store: Callable[[Singles, int, Strip], None] = intrinsic(_store)
spread: Callable[[float], Strip] = intrinsic(_spread)
least: Callable[[Strip, Strip], Strip] = intrinsic(_least)
_operator(operator.add, "fadd")
_operator(operator.mul, "fmul")
