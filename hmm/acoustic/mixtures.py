"""Diagonal Gaussian mixtures, one for each tied state, and the kernels that score them.

A Gaussian's log density is a dot product with ``[x, x * x]`` plus a constant. Frames are scored a
block at a time, one frame to a vector lane, so summing over a mixture never crosses lanes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from decoding.runtime.jit import inner_kernel, lean_kernel
from hmm.acoustic import simd

BLOCK = 32  # frames in a block: two vectors
TILE = 4  # Gaussians scored together


def aligned(*shape: int) -> np.ndarray:
    """An uninitialised float32 array that starts on a cache line."""
    size = int(np.prod(shape))
    memory = np.empty(size + simd.LANES, np.float32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + size].reshape(shape)


@dataclass(frozen=True, eq=False)
class Mixtures:
    """State ``s`` owns Gaussians ``offsets[s]:offsets[s + 1]``, whose weights sum to 1."""

    offsets: np.ndarray  # (states + 1,) int64
    weights: np.ndarray  # (gaussians,)
    means: np.ndarray  # (gaussians, dim)
    variances: np.ndarray  # (gaussians, dim)

    @classmethod
    def single(cls, means: np.ndarray, variances: np.ndarray) -> "Mixtures":
        """One Gaussian for each state."""
        return cls(np.arange(len(means) + 1), np.ones(len(means)), means, variances)

    @classmethod
    def blank(cls, states: int, dim: int) -> "Mixtures":
        """A standard normal for each state. Statistics gathered with it are plain class sums."""
        return cls.single(np.zeros((states, dim)), np.ones((states, dim)))

    @property
    def states(self) -> int:
        return len(self.offsets) - 1

    @property
    def dim(self) -> int:
        return int(self.means.shape[1])

    @cached_property
    def owners(self) -> np.ndarray:
        """The state of each Gaussian."""
        return np.repeat(np.arange(self.states), np.diff(self.offsets))

    def by_state(self, values: np.ndarray) -> np.ndarray:
        """Sum one value or row for each Gaussian over each state."""
        return np.add.reduceat(values, self.offsets[:-1])

    @cached_property
    def table(self) -> np.ndarray:
        """A row ``[mean / variance, -0.5 / variance, constant]`` for each Gaussian, padded."""
        linear = self.means / self.variances
        norm = (np.log(2 * np.pi * self.variances) + linear * self.means).sum(axis=1)
        table = np.zeros((len(linear) + TILE, 2 * self.dim + 1), np.float32)
        table[:-TILE, : self.dim] = linear
        table[:-TILE, self.dim : -1] = -0.5 / self.variances
        table[:-TILE, -1] = np.log(self.weights) - 0.5 * norm
        return table

    def scratch(self) -> np.ndarray:
        """Room for a block of scores of the largest mixture and a batch of small ones."""
        return aligned(int(np.diff(self.offsets).max()) + _BATCH + TILE, BLOCK)

    def log_likelihoods(self, frames: np.ndarray) -> np.ndarray:
        """Score (frames, dim) features against every state: (frames, states), natural log."""
        return self.score_padded(frames)[: len(frames), : self.states]

    def score_padded(self, frames: np.ndarray) -> np.ndarray:
        """`log_likelihoods`, contiguous, with both sizes rounded up to whole blocks."""
        blocks = to_blocks(frames)
        width = -(-self.states // BLOCK) * BLOCK
        by_state, scores = aligned(width, BLOCK), aligned(len(blocks) * BLOCK, width)
        by_state[self.states :] = 0
        _score_all(self.table, self.offsets, blocks, self.scratch(), by_state, scores)
        return scores

    def emissions(self, frames: np.ndarray) -> "Emissions":
        """Scores of `frames` that are computed only for the states that a kernel asks for."""
        blocks = to_blocks(frames)
        rows = np.zeros((len(blocks), self.states), np.int32)
        # The pool fills from the front, so the system never has to supply most of its pages.
        pool = aligned(rows.size + 1, BLOCK)
        used = np.zeros(1, np.int64)
        return Emissions(self.table, self.offsets, blocks, self.scratch(), rows, pool, used)


class Emissions(NamedTuple):
    """Lazily scored frames; read them with `emission`."""

    table: np.ndarray
    offsets: np.ndarray
    blocks: np.ndarray
    scratch: np.ndarray
    rows: np.ndarray  # (blocks, states): the row of `pool`, or 0 if not scored yet
    pool: np.ndarray
    used: np.ndarray


_BATCH = 64  # Gaussians whose scores stay in the first-level cache


def to_blocks(frames: np.ndarray) -> np.ndarray:
    """Lay features out as (blocks, 2 * dim, BLOCK): the values, then their squares."""
    count, dim = frames.shape
    padded = np.zeros((-(-count // BLOCK) * BLOCK, dim), np.float32)
    padded[:count] = frames
    blocks = aligned(len(padded) // BLOCK, 2 * dim, BLOCK)
    blocks[:, :dim] = padded.reshape(-1, BLOCK, dim).transpose(0, 2, 1)
    np.square(blocks[:, :dim], out=blocks[:, dim:])
    return blocks


@inner_kernel
def _score_half_blocks(
    table: np.ndarray, first: int, count: int, blocks: np.ndarray, block: int, out: np.ndarray
) -> None:
    width = table.shape[1]
    for g in range(0, count, TILE):
        a = (first + g) * width
        b, c, d = a + width, a + 2 * width, a + 3 * width
        for half in range(0, BLOCK, 16):
            a0, b0 = simd.broadcast(table, a + width - 1), simd.broadcast(table, b + width - 1)
            c0, d0 = simd.broadcast(table, c + width - 1), simd.broadcast(table, d + width - 1)
            for k in range(width - 1):
                x = simd.load(blocks, (block * blocks.shape[1] + k) * BLOCK + half)
                a0 = simd.fma(simd.broadcast(table, a + k), x, a0)
                b0 = simd.fma(simd.broadcast(table, b + k), x, b0)
                c0 = simd.fma(simd.broadcast(table, c + k), x, c0)
                d0 = simd.fma(simd.broadcast(table, d + k), x, d0)
            simd.store_four(out, g * BLOCK + half, BLOCK, a0, b0, c0, d0)


@inner_kernel
def _score_whole_blocks(
    table: np.ndarray, first: int, count: int, blocks: np.ndarray, block: int, out: np.ndarray
) -> None:
    width = table.shape[1]
    for g in range(0, count, TILE):
        a = (first + g) * width
        b, c, d = a + width, a + 2 * width, a + 3 * width
        a0 = a1 = simd.broadcast(table, a + width - 1)
        b0 = b1 = simd.broadcast(table, b + width - 1)
        c0 = c1 = simd.broadcast(table, c + width - 1)
        d0 = d1 = simd.broadcast(table, d + width - 1)
        for k in range(width - 1):
            at = (block * blocks.shape[1] + k) * BLOCK
            x0, x1 = simd.load(blocks, at), simd.load(blocks, at + 16)
            w = simd.broadcast(table, a + k)
            a0, a1 = simd.fma(w, x0, a0), simd.fma(w, x1, a1)
            w = simd.broadcast(table, b + k)
            b0, b1 = simd.fma(w, x0, b0), simd.fma(w, x1, b1)
            w = simd.broadcast(table, c + k)
            c0, c1 = simd.fma(w, x0, c0), simd.fma(w, x1, c1)
            w = simd.broadcast(table, d + k)
            d0, d1 = simd.fma(w, x0, d0), simd.fma(w, x1, d1)
        simd.store_four(out, g * BLOCK, BLOCK, a0, b0, c0, d0)
        simd.store_four(out, g * BLOCK + 16, BLOCK, a1, b1, c1, d1)


#: Writes the weighted log densities of `count` Gaussians over one block to `out`'s rows.
#: Both forms add in the same order, and so give the same bits.
score_gaussians = _score_whole_blocks if simd.ROOMY else _score_half_blocks


@inner_kernel
def sum_mixture(scores: np.ndarray, first: int, count: int, out: np.ndarray, row: int) -> None:
    """Write the log of the sum of `count` rows of densities to a row of `out`."""
    for half in range(0, BLOCK, 16):
        start = first * BLOCK + half
        peak = simd.load(scores, start)
        for g in range(1, count):
            peak = simd.maximum(peak, simd.load(scores, start + g * BLOCK))
        mass = simd.splat(0.0)
        for g in range(count):
            score = simd.load(scores, start + g * BLOCK)
            mass = simd.add(mass, simd.exp(simd.subtract(score, peak)))
        simd.store(out, row * BLOCK + half, simd.add(peak, simd.log(mass)))


@lean_kernel
def _score_state(lazy: Emissions, block: int, state: int) -> None:
    first = lazy.offsets[state]
    count = lazy.offsets[state + 1] - first
    score_gaussians(lazy.table, first, count, lazy.blocks, block, lazy.scratch)
    lazy.used[0] += 1
    sum_mixture(lazy.scratch, 0, count, lazy.pool, lazy.used[0])
    lazy.rows[block, state] = lazy.used[0]


@inner_kernel
def emission(lazy: Emissions, frame: int, state: int) -> float:
    """The log likelihood of one frame in one state."""
    block = frame >> 5
    if lazy.rows[block, state] == 0:
        _score_state(lazy, block, state)
    return lazy.pool[lazy.rows[block, state], frame & 31]


@lean_kernel
def _score_all(
    table: np.ndarray,
    offsets: np.ndarray,
    blocks: np.ndarray,
    scratch: np.ndarray,
    by_state: np.ndarray,
    scores: np.ndarray,
) -> None:
    states, width = len(offsets) - 1, scores.shape[1]
    for block in range(len(blocks)):
        state = 0
        while state < states:
            first, stop = offsets[state], state + 1
            while stop < states and offsets[stop + 1] - first <= _BATCH:
                stop += 1
            score_gaussians(table, first, offsets[stop] - first, blocks, block, scratch)
            for s in range(state, stop):
                sum_mixture(scratch, offsets[s] - first, offsets[s + 1] - offsets[s], by_state, s)
            state = stop
        for s in range(0, width, 16):
            for half in range(0, BLOCK, 16):
                at = (block * BLOCK + half) * width + s
                simd.transpose(by_state, s * BLOCK + half, BLOCK, scores, at, width)
