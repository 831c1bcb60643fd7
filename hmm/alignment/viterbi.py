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
    # frames and -inf outside the phones low:high. The best r is back[bases[t] + s]. Returns NaN if
    # `back` is too small. Unsigned indices spare numba its checks for negative ones.
    index, one, two, never = np.uint64, np.uint64(1), np.uint64(2), -math.inf
    for state in range(len(graph.states)):
        alpha[0, state] = alpha[1, state] = never
    used = low = high = 0
    for t in range(len(path)):
        old, new = alpha[~t & 1], alpha[t & 1]
        stop = len(graph.words)
        if t:  # only a path in a phone's last state can leave it
            stop = (graph.reach[3 * high - 1 - (old[3 * high - 1] == never)] + 2) // 3
        if used + 3 * (stop - low) > len(back):
            return math.nan
        best, bases[t] = never, used - 3 * low
        for phone in range(index(low), index(stop)):
            # A state's first arc is its self-loop. Only a phone's first state has over one more.
            s, at = index(3) * phone, index(bases[t] + 3 * np.int64(phone))
            arc, end = index(graph.bounds[s]), index(graph.bounds[s + one])
            a, winner = old[s] + graph.scores[arc], np.int64(s)
            while (arc := arc + one) < end:
                source = graph.sources[arc]
                other = old[index(source)] + graph.scores[arc]
                winner = source if other > a else winner
                a = other if other > a else a
            a = a if t else graph.starts[s]
            stay, enter = old[s + one] + graph.scores[end], old[s] + graph.scores[end + one]
            b, back[at + one] = enter if enter > stay else stay, np.int64(s) + (not enter > stay)
            stay = old[s + two] + graph.scores[end + two]
            enter = old[s + one] + graph.scores[end + two + one]
            c, back[at + two] = enter if enter > stay else stay, np.int64(s) + 2 - (enter > stay)
            if a > never:
                a += emission(lazy, t, index(graph.states[s]))
            if b > never:
                b += emission(lazy, t, index(graph.states[s + one]))
            if c > never:
                c += emission(lazy, t, index(graph.states[s + two]))
            new[s], new[s + one], new[s + two], back[at] = a, b, c, winner
            best = a if a > best else best
            best = b if b > best else best
            best = c if c > best else best
        if not never < best < math.inf:
            return never
        used += 3 * (stop - low)
        for n in range(index(3 * low), index(3 * stop)):
            old[n], new[n] = never, new[n] if new[n] >= best - beam else never
        high = stop
        while max(new[3 * low], new[3 * low + 1], new[3 * low + 2]) == never:
            low += 1
        while max(new[3 * high - 1], new[3 * high - 2], new[3 * high - 3]) == never:
            high -= 1

    last, best, state = alpha[~len(path) & 1], never, 0
    for final in range(3 * low, 3 * high):
        if last[final] + graph.finals[final] > best:
            best, state = last[final] + graph.finals[final], final
    for t in range(len(path) - 1 if best > never else -1, -1, -1):
        path[t], state = state, back[bases[t] + state]
    return best
