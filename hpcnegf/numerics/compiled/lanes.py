"""Eight complex numbers at a time, for numba.

In memory they are a *pack*: eight real parts, then eight imaginary parts. `load` makes *lanes*
of a pack, which LLVM keeps in whatever vector registers the machine has. Packs of single
precision are widened on loading, so all arithmetic is in double precision.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 8
PACKS: dict[Any, np.dtype[Any]] = {
    number: np.dtype([("real", part, WIDTH), ("imag", part, WIDTH)], align=True)
    for number, part in ((np.complex128, np.float64), (np.complex64, np.float32))
}
PACK = PACKS[np.complex128]
PACK_BYTES, CACHE_LINE = PACK.itemsize, 64

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="hpcnegf.lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PAIR)


_LANES = _LanesType()


def _operation(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *values)` into a typing result. A pack arrives as a typed pointer."""

    def typed(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [_unwrap(builder, *pair) for pair in zip(parameters, arguments, strict=True)]
            value = emit(builder, *values)
            if result == types.void:
                return context.get_dummy_value()
            return cgutils.make_anonymous_struct(builder, value, context.get_value_type(result))

        return result(*parameters), generate

    return typed


def _unwrap(builder: Any, numba_type: Any, value: Any) -> Any:
    if isinstance(numba_type, types.Record):
        number = ir.DoubleType() if numba_type.size == PACK.itemsize else ir.FloatType()
        first = builder.bitcast(value, number.as_pointer())
        return [builder.gep(first, [_INDEX(plane * WIDTH)]) for plane in (0, 1)]
    if numba_type in (_LANES, types.complex128):
        return [builder.extract_value(value, part) for part in (0, 1)]
    return value


def _convert(builder: Any, value: Any, target: Any) -> Any:
    if value.type == target:
        return value
    widen = getattr(target, "element", target) == ir.DoubleType()
    return (builder.fpext if widen else builder.fptrunc)(value, target)


def _as_vector(builder: Any, pointer: Any) -> Any:
    return builder.bitcast(pointer, ir.VectorType(pointer.type.pointee, WIDTH).as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, WIDTH)(order))


def _broadcast(builder: Any, number: Any) -> Any:
    return _shuffle(builder, builder.insert_element(_VECTOR(None), number, _INDEX(0)), [0] * WIDTH)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
    return builder.call(function, [a, b, c])


def _complex_fma(builder: Any, total: Any, a: Any, b: Any) -> Any:
    real = _fma(builder, builder.fneg(a[1]), b[1], _fma(builder, a[0], b[0], total[0]))
    imag = _fma(builder, a[1], b[0], _fma(builder, a[0], b[1], total[1]))
    return real, imag


@intrinsic
def load(_: Any, pack: Any) -> Any:
    @_operation(_LANES, pack)
    def emit(builder: Any, planes: Any) -> Any:
        vectors = [builder.load(_as_vector(builder, plane), align=4) for plane in planes]
        return [_convert(builder, vector, _VECTOR) for vector in vectors]

    return emit


@intrinsic
def store(_: Any, pack: Any, lanes: Any) -> Any:
    @_operation(types.void, pack, _LANES)
    def emit(builder: Any, planes: Any, vectors: Any) -> None:
        for plane, vector in zip(planes, vectors, strict=True):
            pointer = _as_vector(builder, plane)
            builder.store(_convert(builder, vector, pointer.type.pointee), pointer, align=4)

    return emit


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Start to bring a pack's worth of memory into the L2 cache. No address is an error."""

    @_operation(types.void, types.int64)
    def emit(builder: Any, number: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[_INDEX] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, PACK_BYTES, CACHE_LINE):
            line = builder.gep(builder.inttoptr(number, cgutils.voidptr_t), [_INDEX(offset)])
            builder.call(function, [line, _INDEX(0), _INDEX(2), _INDEX(1)])  # read, L2, data

    return emit


@intrinsic
def get(_: Any, pack: Any, lane: Any) -> Any:
    """One number of a pack."""

    @_operation(types.complex128, pack, types.int64)
    def emit(builder: Any, planes: Any, index: Any) -> Any:
        numbers = [builder.load(builder.gep(plane, [index])) for plane in planes]
        return [_convert(builder, number, ir.DoubleType()) for number in numbers]

    return emit


@intrinsic
def put(_: Any, pack: Any, lane: Any, number: Any) -> Any:
    @_operation(types.void, pack, types.int64, types.complex128)
    def emit(builder: Any, planes: Any, index: Any, parts: Any) -> None:
        for plane, part in zip(planes, parts, strict=True):
            builder.store(_convert(builder, part, plane.type.pointee), builder.gep(plane, [index]))

    return emit


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The same number in every lane."""

    @_operation(_LANES, types.complex128)
    def emit(builder: Any, parts: Any) -> Any:
        return [_broadcast(builder, part) for part in parts]

    return emit


@intrinsic
def add_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a·b."""
    return _operation(_LANES, _LANES, _LANES, _LANES)(_complex_fma)


@intrinsic
def add_multiple(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """total + factor·lanes, for a real factor."""

    @_operation(_LANES, _LANES, types.float64, _LANES)
    def emit(builder: Any, sums: Any, number: Any, parts: Any) -> Any:
        vector = _broadcast(builder, number)
        return [_fma(builder, vector, *pair) for pair in zip(parts, sums, strict=True)]

    return emit


@intrinsic
def conjugate(_: Any, lanes: Any) -> Any:
    @_operation(_LANES, _LANES)
    def emit(builder: Any, parts: Any) -> Any:
        return parts[0], builder.fneg(parts[1])

    return emit


@intrinsic
def weigh(_: Any, lanes: Any, weights: Any) -> Any:
    """Each lane times the real part of its weight."""

    @_operation(_LANES, _LANES, _LANES)
    def emit(builder: Any, parts: Any, factors: Any) -> Any:
        return [builder.fmul(part, factors[0]) for part in parts]

    return emit


@intrinsic
def sum_lanes(_: Any, lanes: Any) -> Any:
    @_operation(types.complex128, _LANES)
    def emit(builder: Any, parts: Any) -> Any:
        for half in (4, 2, 1):
            order = [lane ^ half for lane in range(WIDTH)]
            parts = [builder.fadd(part, _shuffle(builder, part, order)) for part in parts]
        return [builder.extract_element(part, _INDEX(0)) for part in parts]

    return emit
