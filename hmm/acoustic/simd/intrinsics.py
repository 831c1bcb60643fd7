"""The vector operations, as numba intrinsics."""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from hmm.acoustic.simd import ADDED_COLUMNS, BIASED_COLUMNS, LANES, ROOMY, TALLEST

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
            10: lambda context, a, b, c, d, e, f, g, h, i, j: typed(a, b, c, d, e, f, g, h, i, j),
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


def _prefetch(builder: Any, address: Any, locality: int) -> None:
    pointer = builder.bitcast(address, cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, _INT(0), _INT(locality), _INT(1))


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


@_operation(_VECTOR, _VECTOR, _VECTOR)
def exceeds(builder: Any, a: Any, b: Any) -> Any:
    """1 where `a` is greater than `b`, and else 0."""
    return builder.select(builder.fcmp_ordered(">", a, b), _all(1.0), _all(0.0))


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


@_operation(types.void, _ARRAY, types.int64)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """Start to bring an element into the cache. Any offset is safe."""
    _prefetch(builder, builder.gep(data, [offset]), locality=2)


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
    # Shuffles that stay inside groups of four floats are the cheap ones on every processor. So the
    # loads do the long moves, and then each group of four rows is turned in two rounds.
    size = LANES if ROOMY else 8
    quad = ir.VectorType(ir.FloatType(), 4)

    def pointer(data: Any, start: Any, pitch: Any, row: int, column: int, kind: Any) -> Any:
        start = builder.add(
            builder.add(start, builder.mul(pitch, pitch.type(row))), pitch.type(column)
        )
        return builder.bitcast(builder.gep(data, [start]), kind.as_pointer())

    def shuffle(one: Any, other: Any, order: list[int]) -> Any:
        return builder.shuffle_vector(
            one, other, ir.Constant(ir.VectorType(_INT, len(order)), order)
        )

    def joined(parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        middle = len(parts) // 2
        return shuffle(joined(parts[:middle]), joined(parts[middle:]), list(range(4 * len(parts))))

    orders = [
        [
            group + first + lane // 2 + size * (lane % 2)
            for group in range(0, size, 4)
            for lane in range(4)
        ]
        for first in (0, 2)
    ]
    for top in range(0, LANES, size):
        for column in range(0, LANES, 4):
            rows = [
                joined(
                    [
                        builder.load(
                            pointer(source, offset, stride, top + group + row, column, quad),
                            align=4,
                        )
                        for group in range(0, size, 4)
                    ]
                )
                for row in range(4)
            ]
            for _ in range(2):
                rows = [shuffle(rows[i], rows[i + 2], order) for i in range(2) for order in orders]
            for index, row in enumerate(rows):
                builder.store(
                    row, pointer(target, at, step, column + index, top, row.type), align=4
                )


def tile_product(height: int, vectors: int, *, biased: bool) -> Any:
    """Make ``out += a @ x`` for a tile of `height` rows of so many `vectors`, held in registers.

    The operation takes the array, offset and row stride of `out`, `a` and `x`, and then the number
    of columns of `a`. If `biased`, each sum starts from the next column of `a` instead of `out`.
    Each sum is added up in order, so the shape of the tile does not change its bits.
    """

    def product(builder: Any, *values: Any) -> None:
        out, a, x, depth = values[:3], values[3:6], values[6:9], values[9]
        number = depth.type

        def place(matrix: Any, row: Any, column: Any) -> Any:
            data, offset, stride = matrix
            return builder.gep(
                data, [builder.add(offset, builder.add(builder.mul(row, stride), column))]
            )

        def vector_at(matrix: Any, row: Any, index: int) -> Any:
            return builder.bitcast(place(matrix, row, number(LANES * index)), _FLOATS.as_pointer())

        def factor(row: int, column: Any) -> Any:
            return _splat(builder, builder.load(place(a, number(row), column)))

        sums = {}
        for row in range(height):
            for index in range(vectors):
                own = vector_at(out, number(row), index)
                start = factor(row, depth) if biased else builder.load(own, align=4)
                sums[row, index] = cgutils.alloca_once_value(builder, start)
        with cgutils.for_range(builder, depth) as loop:
            terms = [builder.load(vector_at(x, loop.index, i), align=4) for i in range(vectors)]
            if biased:  # the rows of the next tile come from far off, and are needed soon
                ahead = place(a, number(height), builder.mul(loop.index, number(height)))
                _prefetch(builder, ahead, locality=3)
            for (row, index), cell in sums.items():
                added = _fma(builder, factor(row, loop.index), terms[index], builder.load(cell))
                builder.store(added, cell)
        for (row, index), cell in sums.items():
            builder.store(builder.load(cell), vector_at(out, number(row), index), align=4)

    return _operation(types.void, *[_ARRAY, types.int64, types.int64] * 3, types.int64)(product)


biased_1, biased_2, biased_3, biased_4, biased_5, biased_6 = (
    tile_product(height + 1, BIASED_COLUMNS // LANES, biased=True) for height in range(TALLEST)
)
added_1, added_2, added_3, added_4, added_5, added_6 = (
    tile_product(height + 1, ADDED_COLUMNS // LANES, biased=False) for height in range(TALLEST)
)
