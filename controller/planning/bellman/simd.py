"""A SIMD vector: 32 floats that compiled code holds in registers, and treats as one number.

LLVM splits it into whatever registers the processor has. A plain loop over so few values spends
longer starting and ending than working. Nothing here checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from controller.arrays import Singles
from controller.planning.bellman.stages import WIDTH

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
Vector = Any  # only compiled code ever has one


class _VectorType(types.Type):  # type: ignore[misc]
    """numba's type for a vector."""


_VECTOR_TYPE = _VectorType("vector")
register_model(_VectorType)(lambda owner, kind: models.PrimitiveModel(owner, kind, _VECTOR))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_pointer(context, builder, *call), align=4)

    return _VECTOR_TYPE(array, types.intp), emit


def _store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=4)

    return types.none(array, types.intp, _VECTOR_TYPE), emit


def _broadcast(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _VECTOR_TYPE(types.float32), emit


def _minimum(_: Any, one: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *pair), *pair)

    return _VECTOR_TYPE(_VECTOR_TYPE, _VECTOR_TYPE), emit


def _operator(function: Callable[..., Any], instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
        return getattr(builder, instruction)(*pair, flags=["contract"])

    type_callable(function)(lambda _: lambda a, b: _VECTOR_TYPE if a == b == _VECTOR_TYPE else None)
    lower_builtin(function, _VECTOR_TYPE, _VECTOR_TYPE)(emit)


# `at` counts from the start of a contiguous float32 array, of any shape.
load: Callable[[Singles, int], Vector] = intrinsic(_load)
store: Callable[[Singles, int, Vector], None] = intrinsic(_store)
broadcast: Callable[[float], Vector] = intrinsic(_broadcast)
minimum: Callable[[Vector, Vector], Vector] = intrinsic(_minimum)
_operator(operator.add, "fadd")
_operator(operator.mul, "fmul")
