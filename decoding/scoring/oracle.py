"""The fewest errors that any path of a lattice makes."""

import numpy as np

from decoding.lattices.bands import position_bands
from decoding.lattices.lattice import Lattice
from decoding.runtime.jit import kernel
from decoding.scoring.counts import Words, words_of

_MOST_UNBANDED_CELLS = 50_000_000


def oracle_errors(lattice: Lattice, reference: Words) -> int:
    """The edit distance from the reference to the nearest path.

    It is exact up to 50 million nodes times words. Beyond that, only alignments near the best
    path's are searched, which can overstate it.
    """
    index = {lattice.vocabulary[word]: word for word in np.unique(lattice.word).tolist()}
    said = np.array([index.get(word, -1) for word in words_of(reference)], np.int32)
    low, high = np.zeros(lattice.node_count, np.int64), np.full(lattice.node_count, len(said))
    if lattice.node_count * len(said) > _MOST_UNBANDED_CELLS:
        low, high = position_bands([lattice], lattice, np.maximum(said, 0))
    rows = np.concatenate(([0], np.cumsum(high - low + 1)))
    cost = np.full(rows[-1], 1 << 30, np.int32)
    cost[: rows[1]] = np.arange(rows[1])
    _fill(lattice.source, lattice.target, lattice.word, said, low, high, rows, cost)
    return int(cost[-1])


@kernel
def _fill(
    source: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    said: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    rows: np.ndarray,
    cost: np.ndarray,
) -> None:
    # cost[n, k]: the fewest edits between the first k reference words and a path to node n.
    far = 1 << 30
    for arc in range(len(source)):
        s, n = source[arc], target[arc]
        best = diagonal = far
        for k in range(low[s], high[n] + 1):
            above = cost[rows[s] + k - low[s]] if k <= high[s] else far
            best += 1
            if k > 0 and diagonal + (word[arc] != said[k - 1]) < best:
                best = diagonal + (word[arc] != said[k - 1])
            if above + (word[arc] > 0) < best:
                best = above + (word[arc] > 0)
            if k >= low[n] and best < cost[rows[n] + k - low[n]]:
                cost[rows[n] + k - low[n]] = best
            diagonal = above
