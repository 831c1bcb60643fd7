"""Forward-backward over a word graph, with each arc's expected accuracy (Povey 2004)."""

import math

import numpy as np

from decoding.runtime.jit import inner_kernel, lean_kernel


def arc_statistics(
    source: np.ndarray, target: np.ndarray, scores: np.ndarray, accuracy: np.ndarray, nodes: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each arc's posterior, the slope of the expected accuracy along its score, and that accuracy.

    Arcs must be sorted by their first frame. With no complete path, all are 0.
    """
    posteriors, slopes = np.zeros((2, len(scores)))
    sweeps = np.zeros((2, nodes, 2))
    expected = _forward_backward(source, target, scores, accuracy, sweeps, posteriors, slopes)
    return posteriors, slopes, expected


@lean_kernel
def _forward_backward(
    source: np.ndarray,
    target: np.ndarray,
    scores: np.ndarray,
    accuracy: np.ndarray,
    sweeps: np.ndarray,
    posteriors: np.ndarray,
    slopes: np.ndarray,
) -> float:
    forward, backward = sweeps[0], sweeps[1]
    for node in range(1, len(forward)):
        forward[node, 0] = backward[node - 1, 0] = -math.inf
    for arc in range(len(scores)):
        _extend(forward, source[arc], target[arc], scores[arc], accuracy[arc])
    for arc in range(len(scores) - 1, -1, -1):
        _extend(backward, target[arc], source[arc], scores[arc], accuracy[arc])
    total, expected = forward[-1, 0], forward[-1, 1]
    for arc in range(len(scores) if total > -math.inf else 0):
        before, after = forward[source[arc]], backward[target[arc]]
        posteriors[arc] = math.exp(before[0] + scores[arc] + after[0] - total)
        slopes[arc] = posteriors[arc] * (before[1] + accuracy[arc] + after[1] - expected)
    return expected


@inner_kernel
def _extend(nodes: np.ndarray, tail: int, head: int, score: float, accuracy: float) -> None:
    # nodes[n] = the log sum of the paths that reach n, and their mean accuracy
    score += nodes[tail, 0]
    if score > -math.inf:
        total = max(score, nodes[head, 0]) + math.log1p(math.exp(-abs(score - nodes[head, 0])))
        nodes[head, 1] += math.exp(score - total) * (nodes[tail, 1] + accuracy - nodes[head, 1])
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
    best, matched = np.empty(len(begin)), np.empty(len(begin), np.int64)
    arrays = (np.ascontiguousarray(own, np.int64) for own in (begin, end, labels, bounds, truths))
    _overlaps(*(*arrays, best, matched))
    return best, matched


@lean_kernel
def _overlaps(
    begin: np.ndarray,
    end: np.ndarray,
    labels: np.ndarray,
    bounds: np.ndarray,
    truths: np.ndarray,
    best: np.ndarray,
    matched: np.ndarray,
) -> None:
    first = 0  # the unit in which an item begins, which is near that of the item before it
    for n in range(len(begin)):
        while first > 0 and bounds[first] > begin[n]:
            first -= 1
        while first + 1 < len(truths) and bounds[first + 1] <= begin[n]:
            first += 1
        top, unit, matched[n] = -math.inf, first, first
        while unit < len(truths) and bounds[unit] < end[n]:
            overlap = min(end[n], bounds[unit + 1]) - max(begin[n], bounds[unit])
            share = overlap / (bounds[unit + 1] - bounds[unit]) * (truths[unit] != 0)
            value = share * (1 + (truths[unit] == labels[n])) - 1
            if value >= top:
                top, matched[n] = value, unit
            unit += 1
        best[n] = top if labels[n] else 0.0
