"""The one weighted accumulator: sums of ``weight * posterior * [1, x, x * x]`` for each Gaussian.

It takes (frame, state, weight) entries, whatever they come from: an alignment, forward-backward
occupancies, word losses (Breslin and Gales 2006, equation 7) or a lattice. Entries are sorted by
state, so each state is a run of small matrix products, and entries of weight 0 cost nothing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from decoding.runtime.jit import inner_kernel, lean_kernel
from hmm.acoustic import simd
from hmm.acoustic.mixtures import BLOCK, Mixtures, aligned, score_gaussians
from hmm.acoustic.products import add_product

_FLUSH = 16 * BLOCK  # frames summed in float32 before they move to float64


@dataclass(frozen=True, eq=False)
class Statistics:
    """Zeroth, first and second order sums in float64. They add, so shards merge."""

    occupancy: np.ndarray  # (gaussians,)
    first: np.ndarray  # (gaussians, dim)
    second: np.ndarray  # (gaussians, dim)
    log_likelihood: float = 0.0

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            self.occupancy + other.occupancy,
            self.first + other.first,
            self.second + other.second,
            self.log_likelihood + other.log_likelihood,
        )

    def __sub__(self, other: "Statistics") -> "Statistics":
        return self + other * -1.0

    def __mul__(self, k: float) -> "Statistics":
        return Statistics(
            k * self.occupancy, k * self.first, k * self.second, k * self.log_likelihood
        )


class Occupancies(NamedTuple):
    """How much each frame counts for each state, as parallel arrays."""

    frames: np.ndarray
    states: np.ndarray
    weights: np.ndarray


def accumulate(mixtures: Mixtures, features: np.ndarray, entries: Occupancies) -> Statistics:
    """Sum the statistics of (frames, dim) `features`. Weights may be any real numbers."""
    features = np.ascontiguousarray(features, np.float32)
    frames, states = (np.ascontiguousarray(a, np.int32) for a in entries[:2])
    weights = np.ascontiguousarray(entries.weights, np.float32)
    if features.shape[1] != mixtures.dim or not len(frames) == len(states) == len(weights):
        raise ValueError("the features, the entries and the mixtures do not match in size")
    for values, limit in ((frames, len(features)), (states, mixtures.states)):
        if len(values) and not 0 <= values.min() <= values.max() < limit:
            raise ValueError("an entry names a frame or a state that does not exist")

    bounds = np.zeros(mixtures.states + 2, np.int64)
    sorted_frames, sorted_weights = np.empty_like(frames), np.empty_like(weights)
    _sort_by_state(frames, states, weights, bounds, sorted_frames, sorted_weights)

    dim, scores = mixtures.dim, mixtures.scratch()
    width = -(-(2 * dim + 1) // simd.ADDED_COLUMNS) * simd.ADDED_COLUMNS
    rows, columns, partial = (
        aligned(BLOCK, width + 16),
        aligned(1, width, BLOCK),
        aligned(len(scores), width),
    )
    rows[:] = partial[:] = 0
    rows[:, 2 * dim] = 1
    sums = np.empty((len(mixtures.weights), 2 * dim + 1))
    log_likelihood = _accumulate(
        mixtures.table, mixtures.offsets, features, bounds, sorted_frames, sorted_weights,
        rows, columns, scores, aligned(BLOCK), partial, sums,
    )  # fmt: skip
    return Statistics(sums[:, -1].copy(), sums[:, :dim], sums[:, dim:-1], log_likelihood)


@lean_kernel
def _sort_by_state(
    frames: np.ndarray,
    states: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    sorted_frames: np.ndarray,
    sorted_weights: np.ndarray,
) -> None:
    for i in range(len(states)):
        bounds[np.uint32(states[i] + 2)] += weights[i] != 0
    for state in range(2, len(bounds)):
        bounds[state] += bounds[state - 1]
    for i in range(len(states)):
        if weights[i] != 0:
            at = np.uint64(bounds[np.uint32(states[i] + 1)])
            bounds[np.uint32(states[i] + 1)] += 1
            sorted_frames[at], sorted_weights[at] = frames[i], weights[i]


@inner_kernel
def _expand(features: np.ndarray, frame: int, rows: np.ndarray, row: int) -> None:
    # rows[row] = [x, x * x]. The last vector steps back rather than read past the frame.
    dim, at = features.shape[1], row * rows.shape[1]
    if dim < 16:
        for d in range(dim):
            rows[row, d], rows[row, dim + d] = features[frame, d], features[frame, d] ** 2
        return
    for start in range(0, dim, 16):
        d = min(start, dim - 16)
        x = simd.load(features, frame * dim + d)
        simd.store(rows, at + d, x)
        simd.store(rows, at + dim + d, simd.multiply(x, x))


@inner_kernel
def _fetch(features: np.ndarray, frames: np.ndarray, first: int, count: int, last: int) -> int:
    # Starts to bring some entries' frames into the cache, and returns the next entry.
    dim = features.shape[1]
    for entry in range(first, min(first + count, last + 1)):
        row = frames[np.uint64(entry)] * dim
        for d in range(0, dim - 1, 16):
            simd.prefetch(features, row + d)
        simd.prefetch(features, row + dim - 1)
    return first + count


@inner_kernel
def _to_posteriors(scores: np.ndarray, count: int, size: int, weights: np.ndarray) -> float:
    # Replaces log densities by weight * posterior, and returns the weighted log likelihood.
    result = simd.splat(0.0)
    for half in range(0, size, 16):
        peak = simd.load(scores, half)
        for g in range(1, count):
            peak = simd.maximum(peak, simd.load(scores, g * BLOCK + half))
        mass = simd.splat(0.0)
        for g in range(count):
            density = simd.exp(simd.subtract(simd.load(scores, g * BLOCK + half), peak))
            simd.store(scores, g * BLOCK + half, density)
            mass = simd.add(mass, density)
        weight = simd.load(weights, half)
        result = simd.fma(weight, simd.add(peak, simd.log(mass)), result)
        scale = simd.divide(weight, mass)
        for g in range(count):
            at = g * BLOCK + half
            simd.store(scores, at, simd.multiply(simd.load(scores, at), scale))
    return simd.total(result)


@lean_kernel
def _accumulate(
    table: np.ndarray,
    offsets: np.ndarray,
    features: np.ndarray,
    bounds: np.ndarray,
    frames: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    scores: np.ndarray,
    block_weights: np.ndarray,
    partial: np.ndarray,
    sums: np.ndarray,
) -> float:
    # A row of `rows`, of `partial` and of `sums` is for [x, x * x, 1].
    dim, last, width = features.shape[1], bounds[-1] - 1, partial.shape[1]
    log_likelihood = 0.0
    for state in range(len(offsets) - 1):
        first, count = offsets[state], offsets[state + 1] - offsets[state]
        for g in range(first, first + count):  # which also brings them into the cache
            for k in range(2 * dim + 1):
                sums[np.uint64(g), np.uint64(k)] = 0
        for start in range(bounds[state], bounds[state + 1], BLOCK):
            size = min(BLOCK, bounds[state + 1] - start)
            for t in range(BLOCK):
                block_weights[t] = weights[start + t] if t < size else 0
            for t in range(size):
                _expand(features, frames[start + t], rows, t)
            # The next block is fetched bit by bit, as a burst of requests would stall the work.
            coming = _fetch(features, frames, start + size, 4, last)
            for half in range(0, size, 16):
                for k in range(0, dim, 16):
                    at = half * rows.shape[1] + k
                    simd.transpose(rows, at, rows.shape[1], columns, k * BLOCK + half, BLOCK)
                coming = _fetch(features, frames, coming, 3, last)
                for at in range(half, dim * BLOCK, BLOCK):
                    x = simd.load(columns, at)
                    simd.store(columns, dim * BLOCK + at, simd.multiply(x, x))
            coming = _fetch(features, frames, coming, 4, last)
            score_gaussians(table, first, count, columns, 0, size, scores)
            coming = _fetch(features, frames, coming, 6, last)
            log_likelihood += _to_posteriors(scores, count, size, block_weights)
            for k in range(0, width, simd.ADDED_COLUMNS):
                coming = _fetch(features, frames, coming, 12 * simd.ADDED_COLUMNS // width, last)
                add_product(
                    partial, k, width, scores, 0, BLOCK, rows, k, rows.shape[1], count, size
                )
            done = start + size
            if done == bounds[state + 1] or (done - bounds[state]) % _FLUSH == 0:
                for g in range(count):
                    for k in range(2 * dim + 1):
                        sums[np.uint64(first + g), np.uint64(k)] += partial[g, k]
                for at in range(0, count * width, 16):
                    simd.store(partial, at, simd.splat(0.0))
    return log_likelihood
