"""Which words of a long transcript each node may align with, so that alignment stays linear."""

from collections.abc import Sequence

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.recursions import best_arcs, best_prefixes
from decoding.runtime.jit import lean_kernel
from decoding.text.alignment import matched_positions

#: Transcripts of up to this many words are aligned in full.
LONGEST_UNBANDED = 120
#: Words on either side of a node's expected place.
REACH = 20


def position_bands(
    systems: Sequence[Lattice], union: Lattice, words: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each node of the systems' union, the fewest and most of `words` that can precede it.

    Both bounds rise along every arc. They come from aligning each system's best path with the
    words, so they need no times.
    """
    count = len(words)
    if count <= LONGEST_UNBANDED:
        return np.zeros(union.node_count, np.int64), np.full(union.node_count, count)
    spelled = [union.vocabulary[word] for word in words.tolist()]
    centre = np.concatenate([_centres(system, spelled) for system in systems])
    if len(systems) > 1:
        centre = np.concatenate(([0], centre, [count]))
    low, high = np.clip(centre - REACH, 0, count), np.clip(centre + REACH, 0, count)
    low[0], high[-1] = 0, count
    _make_rising(union.source, union.target, low, high)
    return low, high


def _centres(lattice: Lattice, words: Sequence[str]) -> np.ndarray:
    path = best_arcs(lattice)
    ids = lattice.word[path]
    matched = matched_positions([lattice.vocabulary[i] for i in ids[ids > 0].tolist()], words)
    nodes, places = lattice.target[path], np.array(matched)[np.cumsum(ids > 0)]
    if lattice.times is not None:
        # Times keep a path in step even if it stays apart from the best one for minutes.
        clock = np.maximum.accumulate(lattice.times[nodes])
        centre = np.interp(lattice.times, clock, places).astype(np.int64)
    else:
        centre = np.full(lattice.node_count, -1)
    centre[0], centre[nodes] = 0, places
    _count_on(
        lattice.source, lattice.word, best_prefixes(lattice, lattice.log_weights())[1], centre
    )
    return centre


@lean_kernel
def _count_on(source: np.ndarray, word: np.ndarray, entry: np.ndarray, centre: np.ndarray) -> None:
    for node in range(1, len(centre)):
        if centre[node] < 0:
            centre[node] = centre[source[entry[node]]] + (word[entry[node]] > 0)


@lean_kernel
def _make_rising(source: np.ndarray, target: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    for arc in range(len(source)):
        if high[target[arc]] < high[source[arc]]:
            high[target[arc]] = high[source[arc]]
    for arc in range(len(source) - 1, -1, -1):
        if low[source[arc]] > low[target[arc]]:
            low[source[arc]] = low[target[arc]]
