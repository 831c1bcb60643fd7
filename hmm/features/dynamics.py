"""Derivatives and splicing. At the ends of an utterance, the first and last frames repeat."""

from functools import cache

import numpy as np

from decoding.runtime.errors import UsageError
from decoding.runtime.jit import lean_kernel

_SLOPE = np.array([-2, -1, 0, 1, 2]) / 10


def add_deltas(x: np.ndarray, order: int = 2) -> np.ndarray:
    """(frames, dim) to (frames, (order + 1) * dim) float32: ``[static, d1, d2, ...]``.

    Each derivative is a regression over two frames on each side, as in Kaldi's add-deltas.
    """
    if order < 0:
        raise UsageError(f"the number of derivatives cannot be {order}")
    frames, dim = x.shape
    result = np.empty((frames, order + 1, dim), np.float32)
    if frames:
        rows = np.zeros((order + 1, frames * dim), np.float32)
        _filter_rows(_padded(x, 2 * order).ravel(), dim, _delta_filters(order), rows)
        result[:] = rows.reshape(order + 1, frames, dim).transpose(1, 0, 2)
    return result.reshape(frames, (order + 1) * dim)


def splice(x: np.ndarray, context: int) -> np.ndarray:
    """(frames, dim) to (frames, (2 * context + 1) * dim) float32, earliest frame first."""
    if context < 0:
        raise UsageError(f"the number of frames to splice cannot be {context}")
    frames, dim = x.shape
    shape = frames, (2 * context + 1) * dim
    if not frames:
        return np.empty(shape, np.float32)
    padded = _padded(x, context)
    return np.ndarray(shape, np.float32, padded, strides=(4 * dim, 4)).copy()


def _padded(x: np.ndarray, margin: int) -> np.ndarray:
    padded = np.empty((len(x) + 2 * margin, x.shape[1]), np.float32)
    padded[:margin] = x[0]
    padded[margin : margin + len(x)] = x
    padded[margin + len(x) :] = x[-1]
    return padded


@cache
def _delta_filters(order: int) -> np.ndarray:
    filters = [np.ones(1)]
    for _ in range(order):
        filters.append(np.convolve(filters[-1], _SLOPE))
    return np.array([np.pad(f, 2 * (order - n)) for n, f in enumerate(filters)], np.float32)


@lean_kernel
def _filter_rows(x: np.ndarray, dim: int, filters: np.ndarray, rows: np.ndarray) -> None:
    # rows[n][t, d] = sum over k of filters[n, k] x[t + k, d], with (t, d) flat, for long loops
    for n in range(len(filters)):
        row = rows[n]
        for k in range(filters.shape[1]):
            weight, shifted = filters[n, k], x[k * dim :]
            if weight != 0:
                for i in range(len(row)):
                    row[i] += weight * shifted[i]
