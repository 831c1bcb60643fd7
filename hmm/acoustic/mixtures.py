"""Diagonal Gaussian mixtures, one for each tied state, and the kernels that score them.

A Gaussian's log density is a dot product with ``[x, x * x]`` plus a constant. Frames are scored a
block at a time, one frame to a vector lane, so summing over a mixture never crosses lanes.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from decoding.runtime.jit import inner_kernel, lean_kernel
from hmm.acoustic import simd
from hmm.acoustic.products import biased_product

BLOCK = 32  # frames in a block: two vectors
_MOST_SHIFT = 0.03  # by rounding: of a mean in deviations, and of a variance as a share of it


# glibc returns freed memory to the system until it has seen a block of this size freed. Without it,
# large temporaries are paged in afresh on each pass, for a quarter of an accumulation's time.
np.empty(31 << 20, np.uint8)


def aligned(*shape: int) -> np.ndarray:
    """An uninitialised float32 array that starts on a cache line."""
    size = math.prod(shape)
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
        """A row ``[mean / variance, -0.5 / variance, constant]`` for each Gaussian."""
        linear = self.means / self.variances
        norm = (np.log(2 * np.pi * self.variances) + linear * self.means).sum(axis=1)
        table = np.empty((len(linear), 2 * self.dim + 1), np.float32)
        table[:, : self.dim] = linear
        table[:, self.dim : -1] = -0.5 / self.variances
        table[:, -1] = np.log(self.weights) - 0.5 * norm
        return table

    @cached_property
    def rounded(self) -> tuple[np.ndarray, np.ndarray]:
        """The means and the precisions, in float32."""
        return self.means.astype(np.float32), 1 / self.variances.astype(np.float32)

    def coarsened(self) -> "Mixtures":
        """With means and variances rounded to float16, each if that moves no Gaussian by much.

        A mean from a hundred frames is uncertain by a tenth of its deviation; this moves it by
        about a thousandth, and the model is then stored in a quarter of the room.
        """
        with np.errstate(over="ignore"):
            means, variances = (a.astype("e").astype(float) for a in (self.means, self.variances))
        if not ((means - self.means) ** 2 <= _MOST_SHIFT**2 * self.variances).all():
            means = self.means
        if not (np.abs(variances - self.variances) <= _MOST_SHIFT * self.variances).all():
            variances = self.variances
        return Mixtures(self.offsets, self.weights, means, variances)

    def scratch(self) -> np.ndarray:
        """Room for a block of scores of the largest mixture and a batch of small ones."""
        return aligned(self._largest + _BATCH, BLOCK)

    @cached_property
    def _largest(self) -> int:
        return int(np.diff(self.offsets).max())

    def log_likelihoods(self, frames: np.ndarray) -> np.ndarray:
        """Score (frames, dim) features against every state: (frames, states), natural log."""
        scores = aligned(-(-len(frames) // BLOCK) * BLOCK, -(-self.states // 16) * 16)
        self.score_into(scores, frames, np.zeros(self.states, np.float32))
        return scores[: len(frames), : self.states]

    def score_into(self, out: np.ndarray, frames: np.ndarray, added: np.ndarray) -> None:
        """Write `log_likelihoods`, plus each state's value in `added`, to the start of `out`.

        `out` is contiguous float32, with rows for whole blocks and columns for whole vectors.
        """
        blocks, by_state = to_blocks(frames), aligned(16, BLOCK)
        if len(out) < BLOCK * len(blocks) or out.shape[1] < -(-self.states // 16) * 16:
            raise ValueError("there is no room for the scores")
        by_state[:] = 0
        _score_all(self.table, self.offsets, added, blocks, self.scratch(), by_state, out)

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


_BATCH = 48  # Gaussians whose scores stay in the first-level cache


def to_blocks(frames: np.ndarray) -> np.ndarray:
    """Lay features out as (blocks, 2 * dim, BLOCK): the values, then their squares."""
    blocks = aligned(-(-len(frames) // BLOCK), 2 * frames.shape[1], BLOCK)
    _fill_blocks(np.require(frames, np.float32, ["C", "W"]), blocks)
    return blocks


@lean_kernel
def _fill_blocks(frames: np.ndarray, blocks: np.ndarray) -> None:
    count, dim = frames.shape
    for block in range(len(blocks)):
        first, at = block * BLOCK, block * 2 * dim * BLOCK
        if dim >= 16 and first + BLOCK <= count:
            for start in range(0, dim, 16):
                d = min(start, dim - 16)  # the last tile steps back rather than overrun
                for t in range(0, BLOCK, 16):
                    simd.transpose(
                        frames, (first + t) * dim + d, dim, blocks, at + d * BLOCK + t, BLOCK
                    )
        else:
            for d in range(dim):
                for t in range(BLOCK):
                    blocks[block, d, t] = frames[first + t, d] if first + t < count else 0
        for value in range(at, at + dim * BLOCK, 16):
            x = simd.load(blocks, value)
            simd.store(blocks, value + dim * BLOCK, simd.multiply(x, x))


@inner_kernel
def score_gaussians(
    table: np.ndarray,
    first: int,
    count: int,
    blocks: np.ndarray,
    block: int,
    frames: int,
    out: np.ndarray,
) -> None:
    """Write `count` Gaussians' weighted log densities of a block's first `frames` to `out`."""
    width = table.shape[1]
    for lane in range(0, frames, simd.BIASED_COLUMNS):
        at = block * blocks.shape[1] * BLOCK + lane
        biased_product(
            out, lane, BLOCK, table, first * width, width, blocks, at, BLOCK, count, width - 1
        )


@inner_kernel
def sum_mixture(
    scores: np.ndarray, first: int, count: int, added: float, out: np.ndarray, row: int
) -> None:
    """Write the log of the sum of `count` rows of densities, plus `added`, to a row of `out`."""
    start, stop = first * BLOCK, (first + count) * BLOCK
    low, high = simd.load(scores, start), simd.load(scores, start + 16)
    for at in range(start + BLOCK, stop, BLOCK):
        low = simd.maximum(low, simd.load(scores, at))
        high = simd.maximum(high, simd.load(scores, at + 16))
    low_mass = high_mass = simd.splat(0.0)
    for at in range(start, stop, BLOCK):
        low_mass = simd.add(low_mass, simd.exp(simd.subtract(simd.load(scores, at), low)))
        high_mass = simd.add(high_mass, simd.exp(simd.subtract(simd.load(scores, at + 16), high)))
    more = simd.splat(added)
    simd.store(out, row * BLOCK, simd.add(simd.add(low, simd.log(low_mass)), more))
    simd.store(out, row * BLOCK + 16, simd.add(simd.add(high, simd.log(high_mass)), more))


@lean_kernel
def _score_state(lazy: Emissions, block: int, state: np.int64) -> None:
    first = lazy.offsets[state]
    count = lazy.offsets[state + 1] - first
    # All of the state's Gaussians are asked for at once, as they are seldom in the nearer caches.
    for at in range(first * lazy.table.shape[1], (first + count) * lazy.table.shape[1], 16):
        simd.prefetch(lazy.table, at)
    score_gaussians(lazy.table, first, count, lazy.blocks, block, BLOCK, lazy.scratch)
    lazy.used[0] += 1
    sum_mixture(lazy.scratch, 0, count, 0.0, lazy.pool, lazy.used[0])
    lazy.rows[block, state] = lazy.used[0]


@inner_kernel
def emission(lazy: Emissions, frame: int, state: int | np.uint64) -> float:
    """The log likelihood of one frame in one state."""
    block = np.uint64(frame >> 5)
    if lazy.rows[block, state] == 0:
        _score_state(lazy, frame >> 5, np.int64(state))
    return lazy.pool[np.uint32(lazy.rows[block, state]), frame & 31]


@lean_kernel
def _score_all(
    table: np.ndarray,
    offsets: np.ndarray,
    added: np.ndarray,
    blocks: np.ndarray,
    scratch: np.ndarray,
    by_state: np.ndarray,
    scores: np.ndarray,
) -> None:
    # Sixteen states at a time go through all the blocks, so that their Gaussians are fetched once.
    states, width = len(offsets) - 1, scores.shape[1]
    for group in range(0, states, 16):
        last = min(group + 16, states)
        for block in range(len(blocks)):
            state = group
            while state < last:
                first, stop = offsets[state], state + 1
                while stop < last and offsets[stop + 1] - first <= _BATCH:
                    stop += 1
                score_gaussians(table, first, offsets[stop] - first, blocks, block, BLOCK, scratch)
                for s in range(state, stop):
                    count = offsets[s + 1] - offsets[s]
                    sum_mixture(scratch, offsets[s] - first, count, added[s], by_state, s - group)
                state = stop
            for half in range(0, BLOCK, 16):
                at = (block * BLOCK + half) * width + group
                simd.transpose(by_state, half, BLOCK, scores, at, width)
