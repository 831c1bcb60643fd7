"""A lattice on a grid of frames, with the arcs that differ only in their context merged."""

from dataclasses import dataclass

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.ordering import relax
from decoding.lattices.recursions import arc_posteriors

FRAME = 0.01  # seconds


@dataclass(frozen=True, slots=True)
class Spans:
    """The distinct (word, begin, end) of a lattice's arcs, sorted by begin. Times are in frames.

    Attributes:
        posterior: The sum over the span's arcs.
        arc: The most probable of the span's arcs.
        of_arc: Each arc's span.
        frames: Each node's frame.
        arc_posterior: Each arc's own posterior.
    """

    word: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    posterior: np.ndarray
    arc: np.ndarray
    of_arc: np.ndarray
    frames: np.ndarray
    arc_posterior: np.ndarray


def word_spans(lattice: Lattice) -> Spans:
    """Nodes are delayed where need be, so that time never runs back and each word has a frame."""
    assert lattice.times is not None
    clock = np.rint((lattice.times - lattice.times.min()) / FRAME)
    least = (lattice.word > 0).astype(np.float64)
    relax(lattice.source, lattice.target, least, clock, np.empty(len(clock), np.int32))
    frames, posterior = clock.astype(np.int64), arc_posteriors(lattice)
    begin, end = frames[lattice.source], frames[lattice.target]
    order = np.lexsort((-posterior, lattice.word, begin * (frames[-1] + 1) + end))
    columns = np.array([lattice.word, begin, end])[:, order]
    is_new = np.append(True, (columns[:, 1:] != columns[:, :-1]).any(axis=0))
    of_arc = np.empty(len(order), np.int64)
    of_arc[order] = np.cumsum(is_new) - 1
    arc = order[is_new]
    summed = np.bincount(of_arc, posterior)
    return Spans(lattice.word[arc], begin[arc], end[arc], summed, arc, of_arc, frames, posterior)


def cells(
    group: np.ndarray | int, begin: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut each group's time axis at its own spans' edges, and lay the axes end to end.

    Returns each span's first cell and the cell after its last, and the frame that starts each cell.
    """
    length = int(end.max(initial=0)) + 1
    base = np.asarray(group, np.int64) * length
    edges, place = np.unique(np.concatenate((base + begin, base + end)), return_inverse=True)
    return place[: len(begin)], place[len(begin) :], edges % length


def coverage(first: np.ndarray, last: np.ndarray, weight: np.ndarray, count: int) -> np.ndarray:
    """The total weight of the spans that cover each of `count` cells."""
    return np.cumsum(np.bincount(first, weight, count) - np.bincount(last, weight, count))
