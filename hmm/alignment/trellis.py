"""Viterbi and forward-backward over a transcript's graph, with a beam."""

import math

import numpy as np

from decoding.runtime.jit import lean_kernel
from hmm.acoustic.mixtures import Emissions, Mixtures, emission
from hmm.acoustic.statistics import Occupancies
from hmm.alignment.graph import Graph
from hmm.alignment.viterbi import best_states

BEAMS = (160.0, 640.0)  # in log likelihood; the second is tried when the first loses every path
_MIN_OCCUPANCY = 1e-6


def occupancies(
    graph: Graph,
    mixtures: Mixtures,
    features: np.ndarray,
    *,
    viterbi: bool = True,
    beams: tuple[float, ...] = BEAMS,
) -> tuple[Occupancies, float] | None:
    """The occupancies of the *graph's* states and the log likelihood, or None if no path fits."""
    lazy = mixtures.emissions(features)
    if viterbi:
        for beam in beams:
            if found := best_states(graph, lazy, len(features), beam):
                return Occupancies(
                    np.arange(len(features)), found[0], np.ones(len(features))
                ), found[1]
        return None
    windows = np.empty((len(features), 3), np.int64)
    for beam in beams:
        size = 128 * len(features)
        while not _forward(graph, lazy, beam, windows, alpha := np.empty(size)):
            size *= 4
        low, high, base = windows[-1]
        ending = alpha[base + low : base + high] + graph.finals[low:high]
        if np.isfinite(ending).any():
            break
    else:
        return None
    gamma = np.zeros(base + high)
    total = np.logaddexp.reduce(ending)
    gamma[base + low :] = np.exp(ending - total)
    _backward(graph, windows, alpha, gamma)
    cells = np.flatnonzero(gamma > _MIN_OCCUPANCY)
    frames = np.searchsorted(windows[:, 2] + windows[:, 0], cells, side="right") - 1
    return Occupancies(frames, cells - windows[frames, 2], gamma[cells]), float(total)


@lean_kernel
def _forward(
    graph: Graph,
    lazy: Emissions,
    beam: float,
    windows: np.ndarray,
    alpha: np.ndarray,
) -> bool:
    # alpha[t, s] = emission(t, s) + log sum over arcs r -> s of alpha[t - 1, r] + score.
    # Frame t keeps states low:high, at alpha[base + s]. Returns False if alpha is too small.
    used = low = high = base = 0
    for t in range(len(windows)):
        first = max(low - 2, 0)  # silence loops back by two states
        stop = graph.reach[high - 1] if t else len(graph.states)
        if used + stop - first > len(alpha):
            return False
        best, here = -math.inf, used - first
        for s in range(first, stop):
            score = -math.inf if t else graph.starts[s]
            for arc in range(graph.bounds[s], graph.bounds[s + 1]):
                if low <= graph.sources[arc] < high:
                    other = alpha[base + graph.sources[arc]] + graph.scores[arc]
                    if min(score, other) == -math.inf:
                        score = max(score, other)
                    else:
                        score = max(score, other) + math.log1p(math.exp(-abs(score - other)))
            if score > -math.inf:
                score += emission(lazy, t, graph.states[s])
                best = max(best, score)
            alpha[here + s] = score
        low, high, base = stop, first, here
        for s in range(first, stop):
            if alpha[here + s] >= best - beam:
                low, high = min(low, s), s + 1
            else:
                alpha[here + s] = -math.inf
        if low >= high:  # only scores that are not numbers lead here
            low, high = first, first + 1
        windows[t, 0], windows[t, 1], windows[t, 2] = low, high, base
        used = base + high
    return True


@lean_kernel
def _backward(graph: Graph, windows: np.ndarray, alpha: np.ndarray, gamma: np.ndarray) -> None:
    # Each state hands its occupancy back to its predecessors, in proportion to what they gave it.
    for t in range(len(windows) - 1, 0, -1):
        low, high, base = windows[t - 1, 0], windows[t - 1, 1], windows[t - 1, 2]
        for s in range(windows[t, 0], windows[t, 1]):
            mass = gamma[windows[t, 2] + s]
            if mass < 1e-3 * _MIN_OCCUPANCY:
                continue
            best, total = -math.inf, 0.0
            for step in range(3):
                for arc in range(graph.bounds[s], graph.bounds[s + 1]):
                    source = graph.sources[arc]
                    if low <= source < high:
                        score = alpha[base + source] + graph.scores[arc]
                        if step == 0:
                            best = max(best, score)
                        elif step == 1:
                            total += math.exp(score - best)
                        else:
                            gamma[base + source] += mass * math.exp(score - best) / total
