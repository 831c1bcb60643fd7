"""The sums of outer products from which MLLT and fMLLR are estimated."""

import numpy as np

from decoding.runtime.jit import lean_kernel
from hmm.acoustic import simd
from hmm.acoustic.mixtures import aligned
from hmm.acoustic.products import add_product

_FRAMES = 128  # whose precisions stay in the first-level cache
_FLUSH = 8 * _FRAMES  # frames summed in float32 before they move to float64


def weighted_outer_sums(vectors: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """``G[i] = sum over t of precisions[t, i] * outer(vectors[t], vectors[t])``."""
    size, dim = vectors.shape[1], precisions.shape[1]
    rows, columns = np.triu_indices(size)
    width = -(-dim // simd.ADDED_COLUMNS) * simd.ADDED_COLUMNS
    upper, partial = np.zeros((len(rows), dim)), aligned(len(rows), width)
    block, weights = aligned(size, _FRAMES), aligned(_FRAMES, width)
    partial[:] = weights[:] = 0
    x, factors = (np.ascontiguousarray(own, np.float32) for own in (vectors, precisions))
    pairs = np.column_stack([rows, columns])
    _sum_pairs(x, factors, pairs, block, weights, aligned(simd.TALLEST, _FRAMES), partial, upper)
    g = np.empty((dim, size, size))
    g[:, rows, columns] = g[:, columns, rows] = upper.T
    return g


@lean_kernel
def _sum_pairs(
    vectors: np.ndarray,
    precisions: np.ndarray,
    pairs: np.ndarray,
    block: np.ndarray,
    weights: np.ndarray,
    products: np.ndarray,
    partial: np.ndarray,
    upper: np.ndarray,
) -> None:
    # upper[p] += (vectors[:, i] * vectors[:, j]) @ precisions, for each pair p = (i, j)
    width = weights.shape[1]
    for first in range(0, len(vectors), _FRAMES):
        frames = min(_FRAMES, len(vectors) - first)
        for t in range(_FRAMES):
            for d in range(len(block)):
                block[d, t] = vectors[first + t, d] if t < frames else 0
            for d in range(precisions.shape[1] if t < frames else 0):
                weights[t, d] = precisions[first + t, d]
        for top in range(0, len(pairs), len(products)):
            rows = min(len(products), len(pairs) - top)
            for row in range(rows):
                i, j = pairs[top + row, 0] * _FRAMES, pairs[top + row, 1] * _FRAMES
                for t in range(0, _FRAMES, simd.LANES):
                    both = simd.multiply(simd.load(block, i + t), simd.load(block, j + t))
                    simd.store(products, row * _FRAMES + t, both)
            for k in range(0, width, simd.ADDED_COLUMNS):
                at = top * width + k
                add_product(
                    partial, at, width, products, 0, _FRAMES, weights, k, width, rows, frames
                )
        if (first + frames) % _FLUSH == 0 or first + frames == len(vectors):
            for pair in range(len(pairs)):
                for d in range(upper.shape[1]):
                    upper[pair, d] += partial[pair, d]
                    partial[pair, d] = 0
