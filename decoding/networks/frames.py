"""Confusion networks from frame-wise word posteriors.

Hoffmeister, Schlüter and Ney, "Bayes risk approximations using time overlap with an application to
system combination" (2009), Figure 2. Of the frames at which some arc's word peaks, the one where
the empty word is least likely founds a slot. The arcs that peak there join it and turn empty.

Departures: only the arcs that join leave the pool (the figure removes all that cover the frame),
and posteriors are updated where they change, not recomputed.
"""

from collections.abc import Sequence

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.spans import cells, coverage, word_spans
from decoding.lattices.union import union
from decoding.networks.network import ConfusionNetwork, arc_spans, gather_network
from decoding.networks.pivot import NEGLIGIBLE
from decoding.runtime.errors import DataError
from decoding.runtime.jit import kernel

_MOST_COVERINGS = 200_000_000
_ROUNDING = 1e-11


def frame_network(lattices: Sequence[Lattice], weights: Sequence[float]) -> ConfusionNetwork:
    """The frame-based confusion network of the systems' weighted union."""
    lattice = union(lattices, weights)
    slot, count, posterior = frame_slots(lattice)
    return gather_network(
        count, slot, lattice.word, posterior, lattice.vocabulary, *arc_spans(lattice)
    )


def frame_slots(lattice: Lattice) -> tuple[np.ndarray, int, np.ndarray]:
    """Each arc's slot (-1 for empty and negligible arcs), the number of slots, and posteriors."""
    spans = word_spans(lattice)
    slot = np.full(len(spans.word), -1, np.int32)
    real = np.flatnonzero((spans.word > 0) & (spans.posterior > NEGLIGIBLE))
    if len(real) == 0:
        return slot[spans.of_arc], 0, spans.arc_posterior
    begin, end, mass = spans.begin[real], spans.end[real], spans.posterior[real]
    # Time is counted in steps between the spans' edges; each word also has its own, coarser cells.
    first, last, steps = cells(0, begin, end)
    first_cell, last_cell, cell_step = cells(spans.word[real], first, last)
    depth = coverage(first, last, np.ones(len(real)), len(steps)).astype(np.int64)
    if depth.sum() > _MOST_COVERINGS:
        raise DataError("the lattice is too dense for cn-frame; prune it, or use cn")
    moment, joined = np.empty(len(real), np.int64), np.full(len(real), -1)
    count = _cluster(
        *(first, last, first_cell, last_cell, cell_step, mass),
        coverage(first_cell, last_cell, mass, len(cell_step)),
        coverage(first, last, mass, len(steps)),
        np.append(0, np.cumsum(depth)),
        np.empty(depth.sum(), np.int32),
        np.zeros(2 << (len(steps) - 1).bit_length()),
        *(moment, joined),
    )
    slot[real] = np.argsort(np.argsort(moment[:count], kind="stable"))[joined]
    return slot[spans.of_arc], count, spans.arc_posterior


@kernel
def _cluster(
    first: np.ndarray,
    last: np.ndarray,
    first_cell: np.ndarray,
    last_cell: np.ndarray,
    cell_step: np.ndarray,
    mass: np.ndarray,
    word_posterior: np.ndarray,
    spoken: np.ndarray,
    offsets: np.ndarray,
    covering: np.ndarray,
    tree: np.ndarray,
    moment: np.ndarray,
    joined: np.ndarray,
) -> int:
    # `tree` is a tournament over steps, won by the highest posterior of real words. A step at which
    # no word peaks sits out until a change nearby may have moved a peak to it.
    filled = offsets.copy()
    for span in range(len(first)):
        for step in range(first[span], last[span]):
            covering[filled[step]] = span
            filled[step] += 1
    for step in range(len(spoken)):
        _enter(tree, step, 1 + spoken[step])
    count = 0
    while tree[1] > 0:
        node = 1
        while node < len(tree) // 2:
            node = 2 * node + (tree[2 * node] < tree[1] - _ROUNDING)
        step, low, high = node - len(tree) // 2, len(spoken), 0
        for span in covering[offsets[step] : offsets[step + 1]]:
            if joined[span] < 0:
                here = peak = 0.0
                for cell in range(first_cell[span], last_cell[span]):
                    peak = max(peak, word_posterior[cell])
                    if cell_step[cell] <= step:
                        here = word_posterior[cell]
                if here >= peak - _ROUNDING:
                    joined[span], low, high = count, min(low, first[span]), max(high, last[span])
        if high == 0:
            _enter(tree, step, 0.0)
            continue
        for span in covering[offsets[step] : offsets[step + 1]]:
            if joined[span] == count:
                for cell in range(first_cell[span], last_cell[span]):
                    word_posterior[cell] -= mass[span]
                for other in range(first[span], last[span]):
                    spoken[other] -= mass[span]
        for edge in (low, high - 1):
            for span in covering[offsets[edge] : offsets[edge + 1]]:
                if joined[span] < 0:
                    low, high = min(low, first[span]), max(high, last[span])
        for other in range(low, high):
            _enter(tree, other, 1 + spoken[other])
        moment[count] = step
        count += 1
    return count


@kernel
def _enter(tree: np.ndarray, step: int, value: float) -> None:
    node = len(tree) // 2 + step
    tree[node] = value
    while node > 1:
        node //= 2
        winner = max(tree[2 * node], tree[2 * node + 1])
        if tree[node] == winner:
            break
        tree[node] = winner
