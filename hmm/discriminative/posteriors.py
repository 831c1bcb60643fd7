"""Forward-backward over a word graph, with each arc's expected accuracy (Povey 2004)."""

import math

import numpy as np

from decoding.lattices.phones import take_ranges
from decoding.runtime.jit import lean_kernel


def arc_statistics(
    source: np.ndarray, target: np.ndarray, scores: np.ndarray, accuracy: np.ndarray, nodes: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each arc's posterior, the slope of the expected accuracy along its score, and that accuracy.

    Arcs must be sorted by their first frame. With no complete path, all are 0.
    """
    forward, backward = np.zeros((2, nodes, 2))
    forward[1:, 0] = backward[:-1, 0] = -np.inf
    arcs = np.arange(len(scores))
    _sweep(arcs, source, target, scores, accuracy, forward)
    _sweep(arcs[::-1].copy(), target, source, scores, accuracy, backward)
    total, expected = forward[-1]
    if total == -np.inf:
        return np.zeros(len(arcs)), np.zeros(len(arcs)), 0.0
    posteriors = np.exp(forward[source, 0] + scores + backward[target, 0] - total)
    through = forward[source, 1] + accuracy + backward[target, 1]
    return posteriors, posteriors * (through - expected), float(expected)


@lean_kernel
def _sweep(
    arcs: np.ndarray,
    tails: np.ndarray,
    heads: np.ndarray,
    scores: np.ndarray,
    accuracy: np.ndarray,
    nodes: np.ndarray,
) -> None:
    # nodes[n] = the log sum of the paths that reach n, and their mean accuracy
    for arc in arcs:
        score, head = nodes[tails[arc], 0] + scores[arc], heads[arc]
        if score > -math.inf:
            total = max(score, nodes[head, 0]) + math.log1p(math.exp(-abs(score - nodes[head, 0])))
            share = math.exp(score - total)
            nodes[head, 1] += share * (nodes[tails[arc], 1] + accuracy[arc] - nodes[head, 1])
            nodes[head, 0] = total


def overlap_accuracy(
    begin: np.ndarray,
    end: np.ndarray,
    labels: np.ndarray,
    bounds: np.ndarray,
    truths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Approximate accuracy of words or phones against a reference, and the unit that each matches.

    Reference unit ``r`` has frames ``bounds[r]:bounds[r + 1]``. With ``e`` the share of it that is
    overlapped, the accuracy is the best of ``2e - 1`` for the same label and ``e - 1`` for another.
    Label 0 is silence: it scores 0, and a unit that lies in it is an insertion, -1.
    """
    first = np.searchsorted(bounds, begin, side="right") - 1
    stop = np.searchsorted(bounds, end, side="left")
    offsets, units = take_ranges(np.column_stack([first, stop]).ravel(), 2 * np.arange(len(first)))
    owner = np.repeat(np.arange(len(first)), stop - first)
    overlap = np.minimum(end[owner], bounds[units + 1]) - np.maximum(begin[owner], bounds[units])
    share = overlap / np.diff(bounds)[units] * (truths[units] != 0)
    values = share * (1 + (truths[units] == labels[owner])) - 1
    best = np.maximum.reduceat(values, offsets[:-1])
    matched = np.maximum.reduceat(np.where(values == best[owner], units, 0), offsets[:-1])
    return best * (labels != 0), matched
