"""Sums and maxima over the paths of a weighted graph: posteriors and best paths."""

import math
from typing import Protocol

import numpy as np

from decoding.lattices.ordering import relax
from decoding.runtime.jit import lean_kernel


class Graph(Protocol):
    """What the recursions need of a lattice: arcs sorted by target, and their log weights."""

    @property
    def source(self) -> np.ndarray: ...
    @property
    def target(self) -> np.ndarray: ...
    @property
    def node_count(self) -> int: ...
    def log_weights(self) -> np.ndarray: ...


def arc_shares(lattice: Graph) -> tuple[np.ndarray, float]:
    """Each arc's share of the weight that reaches its target, and the log weight of all paths."""
    shares = lattice.log_weights()
    total = _share(lattice.source, lattice.target, shares, np.zeros(lattice.node_count))
    return shares, total


def arc_posteriors(lattice: Graph) -> np.ndarray:
    """The probability that the spoken path goes through each arc."""
    shares, _ = arc_shares(lattice)
    _spread(lattice.source, lattice.target, shares, np.zeros(lattice.node_count))
    return shares


def best_arcs(lattice: Graph, weights: np.ndarray | None = None) -> np.ndarray:
    """The arcs of the path of highest total weight (by default, log weight), in order."""
    if weights is None:
        weights = lattice.log_weights()
    _, entry = best_prefixes(lattice, weights)
    return entry[_trace(lattice.source, entry) :]


def best_prefixes(lattice: Graph, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each node, the weight of the best path to it and that path's last arc."""
    best, entry = np.full(lattice.node_count, -np.inf), np.zeros(lattice.node_count, np.int32)
    best[0] = 0
    relax(lattice.source, lattice.target, weights, best, entry)
    return best, entry


def best_suffixes(lattice: Graph, weights: np.ndarray) -> np.ndarray:
    """For each node, the weight of the best path from it to the end."""
    best, entry = np.full(lattice.node_count, -np.inf), np.zeros(lattice.node_count, np.int32)
    best[-1] = 0
    relax(
        lattice.target[::-1].copy(), lattice.source[::-1].copy(), weights[::-1].copy(), best, entry
    )
    return best


@lean_kernel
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


@lean_kernel
def _spread(source: np.ndarray, target: np.ndarray, value: np.ndarray, mass: np.ndarray) -> None:
    # Hand each node's posterior back to its incoming arcs, by their shares.
    mass[-1] = 1.0
    for arc in range(len(source) - 1, -1, -1):
        value[arc] *= mass[target[arc]]
        mass[source[arc]] += value[arc]


@lean_kernel
def _trace(source: np.ndarray, entry: np.ndarray) -> int:
    # The path is written over the tail of `entry`, which the walk has already left behind.
    node, first = len(entry) - 1, len(entry)
    while node > 0:
        first -= 1
        entry[first] = entry[node]
        node = source[entry[first]]
    return first
