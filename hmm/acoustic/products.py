"""Small matrix products inside kernels, cut into tiles that fit the processor's registers.

Both take each matrix as its array, the offset of its first element and the stride of its rows.
"""

import numpy as np

from decoding.runtime.jit import inner_kernel
from hmm.acoustic import simd

_TALLEST = 6  # with AVX2, twelve registers of sums leave four for the factors

#: The columns that one call of `biased_product` and of `add_product` covers.
BIASED_COLUMNS, ADDED_COLUMNS = (32, 48) if simd.ROOMY else (16, 16)

_BIASED_1, _BIASED_2, _BIASED_3, _BIASED_4, _BIASED_5, _BIASED_6 = (
    simd.tile_product(height + 1, BIASED_COLUMNS // simd.LANES, biased=True)
    for height in range(_TALLEST)
)
_ADD_1, _ADD_2, _ADD_3, _ADD_4, _ADD_5, _ADD_6 = (
    simd.tile_product(height + 1, ADDED_COLUMNS // simd.LANES, biased=False)
    for height in range(_TALLEST)
)


@inner_kernel
def _height(rows: int) -> int:
    # A low tile waits for its own sums, so the last two share their rows evenly.
    return rows if rows <= _TALLEST else min(_TALLEST, (rows + 1) >> 1)


@inner_kernel
def biased_product(
    out: np.ndarray, at: int, step: int,
    a: np.ndarray, a_at: int, a_step: int,
    x: np.ndarray, x_at: int, x_step: int,
    rows: int, depth: int,
) -> None:  # fmt: skip
    """``out = a[:rows, :depth] @ x[:depth] + a[:rows, depth:depth + 1]``"""
    while rows:
        height = _height(rows)
        if height == 6:
            _BIASED_6(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 5:
            _BIASED_5(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 4:
            _BIASED_4(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 3:
            _BIASED_3(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 2:
            _BIASED_2(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        else:
            _BIASED_1(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        at, a_at, rows = at + height * step, a_at + height * a_step, rows - height


@inner_kernel
def add_product(
    out: np.ndarray, at: int, step: int,
    a: np.ndarray, a_at: int, a_step: int,
    x: np.ndarray, x_at: int, x_step: int,
    rows: int, depth: int,
) -> None:  # fmt: skip
    """``out += a[:rows, :depth] @ x[:depth]``"""
    while rows:
        height = _height(rows)
        if height == 6:
            _ADD_6(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 5:
            _ADD_5(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 4:
            _ADD_4(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 3:
            _ADD_3(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 2:
            _ADD_2(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        else:
            _ADD_1(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        at, a_at, rows = at + height * step, a_at + height * a_step, rows - height
