"""Vectors of 16 floats for numba kernels.

LLVM does not keep a tile of sums in registers by itself, which costs a matrix product most of its
speed. These are LLVM's portable vectors: one register with AVX-512, two with AVX2, four with NEON.
Arrays must be C-contiguous with 32-bit elements, and offsets count elements from the array's start.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

LANES = 16
#: Whether a dozen vectors fit in registers. If not, tiles of four sums are much faster.
ROOMY = "+avx512f" in (
    get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES  # type: ignore[attr-defined]
)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INT = ir.IntType(32)
_INTS = ir.VectorType(_INT, LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x16")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_VECTOR = _VectorType()
_ARRAY = types.float32[::1]


def _operation(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a numba intrinsic of ``emit(builder, *values)``. Arrays arrive as data pointers."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            value = emit(builder, *values)
            return context.get_dummy_value() if result is types.void else value

        def typed(*given: Any) -> Any:
            pairs = list(zip(parameters, given, strict=True))
            if any(p is _ARRAY and (g.dtype.bitwidth != 32 or g.layout != "C") for p, g in pairs):
                return None
            return result(*(g if p is _ARRAY else p for p, g in pairs)), generate

        # numba reads the number of arguments from the typing function's signature.
        typers: dict[int, Callable[..., Any]] = {
            1: lambda context, a: typed(a),
            2: lambda context, a, b: typed(a, b),
            3: lambda context, a, b, c: typed(a, b, c),
            6: lambda context, a, b, c, d, e, f: typed(a, b, c, d, e, f),
            7: lambda context, a, b, c, d, e, f, g: typed(a, b, c, d, e, f, g),
        }
        typer = typers[len(parameters)]
        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typer)

    return define


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _all(value: float, kind: Any = _FLOATS) -> Any:
    return ir.Constant(kind, [value] * LANES)


def _address(builder: Any, data: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), _FLOATS.as_pointer())


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    return builder.shuffle_vector(
        builder.insert_element(empty, value, _INT(0)), empty, _all(0, _INTS)
    )


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, "llvm.fmuladd.v16f32", _FLOATS, a, b, c)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    value = _all(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = _fma(builder, value, x, _all(coefficient))
    return value


splat = _operation(_VECTOR, types.float32)(_splat)
fma = _operation(_VECTOR, _VECTOR, _VECTOR, _VECTOR)(_fma)
maximum = _operation(_VECTOR, _VECTOR, _VECTOR)(_maximum)
add = _operation(_VECTOR, _VECTOR, _VECTOR)(lambda builder, a, b: builder.fadd(a, b))
subtract = _operation(_VECTOR, _VECTOR, _VECTOR)(lambda builder, a, b: builder.fsub(a, b))
multiply = _operation(_VECTOR, _VECTOR, _VECTOR)(lambda builder, a, b: builder.fmul(a, b))
divide = _operation(_VECTOR, _VECTOR, _VECTOR)(lambda builder, a, b: builder.fdiv(a, b))


@_operation(_VECTOR, _ARRAY, types.int64)
def load(builder: Any, data: Any, offset: Any) -> Any:
    """The 16 values from an offset on."""
    return builder.load(_address(builder, data, offset), align=4)


@_operation(_VECTOR, _ARRAY, types.int64)
def broadcast(builder: Any, data: Any, offset: Any) -> Any:
    """The value at an offset, in every lane."""
    return _splat(builder, builder.load(builder.gep(data, [offset])))


@_operation(types.void, _ARRAY, types.int64, _VECTOR)
def store(builder: Any, data: Any, offset: Any, value: Any) -> None:
    """Write 16 values from an offset on."""
    builder.store(value, _address(builder, data, offset), align=4)


@_operation(types.void, _ARRAY, types.int64, types.int64, _VECTOR, _VECTOR, _VECTOR, _VECTOR)
def store_four(builder: Any, data: Any, offset: Any, stride: Any, *values: Any) -> None:
    """Write four vectors, `stride` apart, from an offset on."""
    for index, value in enumerate(values):
        start = builder.add(offset, builder.mul(stride, stride.type(index)))
        builder.store(value, _address(builder, data, start), align=4)


@_operation(types.void, _ARRAY, types.int64)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """Start to bring an element into the cache. Any offset is safe."""
    pointer = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, _INT(0), _INT(2), _INT(1))


@_operation(types.float32, _VECTOR)
def total(builder: Any, value: Any) -> Any:
    """The sum of the lanes."""
    for half in (8, 4, 2, 1):
        order = ir.Constant(_INTS, [lane ^ half for lane in range(LANES)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, order))
    return builder.extract_element(value, _INT(0))


@_operation(_VECTOR, _VECTOR)
def exp(builder: Any, x: Any) -> Any:
    """e ** x for x <= 0, to about 3e-6. Stops at e ** -40, which keeps products from denormals."""
    power = builder.fmul(_maximum(builder, x, _all(-40.0)), _all(1 / math.log(2)))
    # Adding 1.5 * 2 ** 23 rounds to a whole number and leaves it in the low bits.
    shifted = builder.fadd(power, _all(12582912.0))
    rest = builder.fsub(power, builder.fsub(shifted, _all(12582912.0)))
    value = _polynomial(builder, rest, [math.log(2) ** n / math.factorial(n) for n in range(6)])
    exponent = builder.shl(builder.bitcast(shifted, _INTS), _all(23, _INTS))
    return builder.bitcast(builder.add(builder.bitcast(value, _INTS), exponent), _FLOATS)


@_operation(_VECTOR, _VECTOR)
def log(builder: Any, x: Any) -> Any:
    """The natural logarithm of a positive number, to about 1e-7."""
    # x = 2 ** exponent * mantissa, with the mantissa between sqrt(1/2) and sqrt(2)
    bits = builder.bitcast(x, _INTS)
    exponent = builder.ashr(builder.sub(bits, _all(0x3F3504F3, _INTS)), _all(23, _INTS))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _all(23, _INTS))), _FLOATS)
    ratio = builder.fdiv(builder.fsub(mantissa, _all(1.0)), builder.fadd(mantissa, _all(1.0)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / n for n in (1, 3, 5, 7)])
    whole = builder.fmul(builder.sitofp(exponent, _FLOATS), _all(math.log(2)))
    return _fma(builder, ratio, series, whole)


@_operation(types.void, _ARRAY, types.int64, types.int64, _ARRAY, types.int64, types.int64)
def transpose(
    builder: Any, source: Any, offset: Any, stride: Any, target: Any, at: Any, step: Any
) -> None:
    """Turn a 16 x 16 tile. Its rows lie `stride` apart in `source` and `step` apart in `target`."""
    starts = [builder.add(offset, builder.mul(stride, stride.type(row))) for row in range(LANES)]
    rows = [builder.load(_address(builder, source, start), align=4) for start in starts]
    halves = [
        ir.Constant(_INTS, [first + lane // 2 + LANES * (lane % 2) for lane in range(LANES)])
        for first in (0, 8)
    ]
    for _ in range(4):  # four perfect shuffles transpose a 16 x 16 matrix
        rows = [builder.shuffle_vector(rows[i], rows[i + 8], h) for i in range(8) for h in halves]
    for index, row in enumerate(rows):
        start = builder.add(at, builder.mul(step, step.type(index)))
        builder.store(row, _address(builder, target, start), align=4)
