"""Small matrix products inside kernels, cut into tiles that fit the processor's registers.

Both take each matrix as its array, the offset of its first element and the stride of its rows.
A call covers `simd.BIASED_COLUMNS` or `simd.ADDED_COLUMNS` columns.
"""

import numpy as np

from decoding.runtime.jit import inner_kernel
from hmm.acoustic import simd


@inner_kernel
def _height(rows: int) -> int:
    # A low tile waits for its own sums, so the last two share their rows evenly.
    return rows if rows <= simd.TALLEST else min(simd.TALLEST, (rows + 1) >> 1)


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
            simd.biased_6(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 5:
            simd.biased_5(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 4:
            simd.biased_4(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 3:
            simd.biased_3(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 2:
            simd.biased_2(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        else:
            simd.biased_1(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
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
            simd.added_6(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 5:
            simd.added_5(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 4:
            simd.added_4(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 3:
            simd.added_3(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        elif height == 2:
            simd.added_2(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        else:
            simd.added_1(out, at, step, a, a_at, a_step, x, x_at, x_step, depth)
        at, a_at, rows = at + height * step, a_at + height * a_step, rows - height
