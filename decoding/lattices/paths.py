"""Sums and maxima over a lattice's paths: posteriors, the best path and pruning."""

import math

import numpy as np

from decoding.hypothesis import Hypothesis
from decoding.lattices.lattice import Lattice
from decoding.lattices.ordering import relax
from decoding.runtime.errors import UsageError
from decoding.runtime.jit import kernel


def arc_shares(lattice: Lattice) -> tuple[np.ndarray, float]:
    """Each arc's share of the weight that reaches its target, and the log weight of all paths."""
    shares = lattice.log_weights()
    total = _share(lattice.source, lattice.target, shares, np.zeros(lattice.node_count))
    return shares, total


def arc_posteriors(lattice: Lattice) -> np.ndarray:
    """The probability that the spoken path goes through each arc."""
    shares, _ = arc_shares(lattice)
    _spread(lattice.source, lattice.target, shares, np.zeros(lattice.node_count))
    return shares


def best_arcs(lattice: Lattice, weights: np.ndarray | None = None) -> np.ndarray:
    """The arcs of the path of highest total weight (by default, log weight), in order."""
    if weights is None:
        weights = lattice.log_weights()
    _, entry = best_prefixes(lattice, weights)
    return entry[_trace(lattice.source, entry) :]


def best_prefixes(lattice: Lattice, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each node, the weight of the best path to it and that path's last arc."""
    best, entry = np.full(lattice.node_count, -np.inf), np.zeros(lattice.node_count, np.int32)
    best[0] = 0
    relax(lattice.source, lattice.target, weights, best, entry)
    return best, entry


def best_suffixes(lattice: Lattice, weights: np.ndarray) -> np.ndarray:
    """For each node, the weight of the best path from it to the end."""
    best, entry = np.full(lattice.node_count, -np.inf), np.zeros(lattice.node_count, np.int32)
    best[-1] = 0
    relax(
        lattice.target[::-1].copy(), lattice.source[::-1].copy(), weights[::-1].copy(), best, entry
    )
    return best


def path_hypothesis(lattice: Lattice, arcs: np.ndarray) -> Hypothesis:
    """The words along a path, with their times and any confidences that the lattice came with."""
    arcs = arcs[lattice.word[arcs] > 0]
    words = tuple([lattice.vocabulary[word] for word in lattice.word[arcs].tolist()])
    times = confidences = None
    if lattice.times is not None:
        begin = np.maximum.accumulate(lattice.times[lattice.source[arcs]])
        end = np.maximum(begin, lattice.times[lattice.target[arcs]])
        times = tuple(zip(begin.tolist(), end.tolist(), strict=True))
    if lattice.confidence is not None:
        confidences = tuple(lattice.confidence[arcs].tolist())
    return Hypothesis(words, times, confidences)


def best_path(lattice: Lattice) -> Hypothesis:
    """The words and times of the most probable path. ``METHODS["map"]`` adds confidences."""
    return path_hypothesis(lattice, best_arcs(lattice))


def prune(lattice: Lattice, beam: float) -> Lattice:
    """Keep the arcs of the paths whose log weight is within `beam` of the best path's.

    Log weights include the posterior scale, so `beam` means what Kaldi's lattice beam does.
    """
    if not beam >= 0:
        raise UsageError(f"the beam must be 0 or more, not {beam}")
    weights = lattice.log_weights()
    before, after = best_prefixes(lattice, weights)[0], best_suffixes(lattice, weights)
    through = before[lattice.source] + weights + after[lattice.target]
    rounding = 1e-12 * (1 + np.abs(weights).sum())
    kept = np.flatnonzero(through >= before[-1] - beam - rounding)
    return Lattice.from_arcs(
        lattice.source[kept],
        lattice.target[kept],
        lattice.word[kept],
        lattice.acoustic[kept],
        lattice.lm[kept],
        lattice.vocabulary,
        start=0,
        end=lattice.node_count - 1,
        times=lattice.times,
        scales=lattice.scales,
        phones=lattice.phones and lattice.phones.take(kept),
        confidence=None if lattice.confidence is None else lattice.confidence[kept],
    )


@kernel
def _share(source: np.ndarray, target: np.ndarray, value: np.ndarray, alpha: np.ndarray) -> float:
    # alpha[n] = log sum over arcs a into n of exp(alpha[source a] + weight a). `value` comes in as
    # log weights and leaves as each arc's term of that sum, normalised.
    first = 0
    for node in range(1, len(alpha)):
        last, top, total = first, -math.inf, 0.0
        while last < len(target) and target[last] == node:
            value[last] += alpha[source[last]]
            if value[last] > top:
                top = value[last]
            last += 1
        for arc in range(first, last):
            value[arc] = math.exp(value[arc] - top)
            total += value[arc]
        for arc in range(first, last):
            value[arc] /= total
        alpha[node] = top + math.log(total)
        first = last
    return alpha[-1]


@kernel
def _spread(source: np.ndarray, target: np.ndarray, value: np.ndarray, mass: np.ndarray) -> None:
    # Hand each node's posterior back to its incoming arcs, by their shares.
    mass[-1] = 1.0
    for arc in range(len(source) - 1, -1, -1):
        value[arc] *= mass[target[arc]]
        mass[source[arc]] += value[arc]


@kernel
def _trace(source: np.ndarray, entry: np.ndarray) -> int:
    # The path is written over the tail of `entry`, which the walk has already left behind.
    node, first = len(entry) - 1, len(entry)
    while node > 0:
        first -= 1
        entry[first] = entry[node]
        node = source[entry[first]]
    return first
