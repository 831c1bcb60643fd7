"""The best path through a transcript's graph, with a beam. Half of training's time goes here."""

import math

import numpy as np

from decoding.runtime.jit import lean_kernel
from hmm.acoustic.mixtures import Emissions, emission
from hmm.alignment.graph import Graph


def best_states(
    graph: Graph, lazy: Emissions, frames: int, beam: float
) -> tuple[np.ndarray, float] | None:
    """Each frame's state of the graph and the log likelihood, or None if no path is in the beam."""
    path, bases = np.empty((2, frames), np.int64)
    alpha, size = np.empty((2, len(graph.states))), 128 * frames + len(graph.states)
    while math.isnan(score := _viterbi(graph, lazy, beam, alpha, np.empty(size, "i"), bases, path)):
        size *= 4
    return (path, score) if math.isfinite(score) else None


@lean_kernel
def _viterbi(
    graph: Graph,
    lazy: Emissions,
    beam: float,
    alpha: np.ndarray,
    back: np.ndarray,
    bases: np.ndarray,
    path: np.ndarray,
) -> float:
    # alpha[t, s] = emission(t, s) + max over arcs r -> s of alpha[t - 1, r] + score, kept for two
    # frames and -inf outside low:high. The best r is back[bases[t] + s]. Returns NaN if `back` is
    # too small. Unsigned indices spare numba its checks for negative ones.
    index, one, never = np.uint64, np.uint64(1), -math.inf
    for s in range(len(graph.states)):
        alpha[0, s] = alpha[1, s] = never
    used = low = high = 0
    for t in range(len(path)):
        old, new = alpha[~t & 1], alpha[t & 1]
        first = max(low - 2, 0)  # silence loops back by two states
        stop = graph.reach[high - 1] if t else len(graph.states)
        if used + stop - first > len(back):
            return math.nan
        best, bases[t] = never, used - first
        for s in range(index(first), index(stop)):
            # A state's first arc is its self-loop, and most have just one more.
            arc, end = index(graph.bounds[s]), index(graph.bounds[s + one])
            score, winner = old[s] + graph.scores[arc], np.int64(s)
            while (arc := arc + one) < end:
                source = graph.sources[arc]
                other = old[index(source)] + graph.scores[arc]
                winner = source if other > score else winner
                score = other if other > score else score
            score = score if t else graph.starts[s]
            if score > never:
                score += emission(lazy, t, index(graph.states[s]))
                best = score if score > best else best
            new[s], back[index(used)], used = score, winner, used + 1
        if not never < best < math.inf:
            return never
        for s in range(index(low), index(high)):
            old[s] = never
        for s in range(index(first), index(stop)):
            new[s] = new[s] if new[s] >= best - beam else never
        low, high = first, stop
        while new[low] == never:
            low += 1
        while new[high - 1] == never:
            high -= 1

    last, best, state = alpha[~len(path) & 1], never, 0
    for s in range(low, high):
        if last[s] + graph.finals[s] > best:
            best, state = last[s] + graph.finals[s], s
    for t in range(len(path) - 1 if best > never else -1, -1, -1):
        path[t], state = state, back[bases[t] + state]
    return best
