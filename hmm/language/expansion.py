"""Giving every path of an acyclic word graph its exact language model score."""

from typing import NamedTuple

import numpy as np

from decoding.lattices.scales import Scales
from decoding.runtime.jit import lean_kernel
from hmm.language.ngram import Automaton, advance

#: Stands for the empty word, and for a word that the model cannot score.
NO_WORD, IMPOSSIBLE_WORD = -1, -2


class Expanded(NamedTuple):
    """A graph's arcs, copied for each history that reaches them. Nodes are in topological order."""

    source: np.ndarray
    target: np.ndarray
    lm: np.ndarray
    arcs: np.ndarray  # the original of each arc
    nodes: np.ndarray  # the original of each node


def expand_histories(
    source: np.ndarray,
    target: np.ndarray,
    words: np.ndarray,
    acoustic: np.ndarray,
    lm: Automaton,
    scales: Scales,
    beam: float,
) -> Expanded | None:
    """Keep the arcs within `beam` (in acoustic units) of the best path; None if there is no path.

    Nodes must be in topological order, and `words` are the language model's own numbers.
    """
    nodes = int(target.max()) + 1
    order = np.argsort(source, kind="stable")
    order = order[np.isfinite(acoustic[order]) & (words[order] != IMPOSSIBLE_WORD)]
    bounds = np.searchsorted(source[order], np.arange(nodes + 1))
    local = acoustic[order] + scales.word_penalty * (words[order] >= 0)
    # A path that is this far behind at a node is not saved by a better history.
    margin, capacity, count = beam + 5.0 * scales.lm_scale, 8 * len(order) + 16, -1
    while count < 0:
        states, arcs = np.empty((capacity, 3), np.int32), np.empty((capacity, 3), np.int32)
        passes, scores = np.empty((capacity, 2)), np.empty((capacity, 2))
        count = _expand(
            bounds, target[order].astype(np.int32), words[order].astype(np.int32), local,
            lm, float(scales.lm_scale), margin, float(beam),
            np.full(nodes, -1, np.int32), states, passes, arcs, scores,
        )  # fmt: skip
        capacity *= 4
    if not count:
        return None
    ends = arcs[:count, :2].T.ravel()
    keys, index = np.unique((states[ends, 0].astype(np.int64) << 32) + ends, return_inverse=True)
    return Expanded(
        index[:count], index[count:], scores[:count, 0].copy(), order[arcs[:count, 2]], keys >> 32
    )


@lean_kernel
def _expand(
    bounds: np.ndarray,
    targets: np.ndarray,
    words: np.ndarray,
    local: np.ndarray,
    lm: Automaton,
    lm_scale: float,
    margin: float,
    beam: float,
    heads: np.ndarray,
    states: np.ndarray,
    passes: np.ndarray,
    arcs: np.ndarray,
    scores: np.ndarray,
) -> int:
    # A state is (node, history, the node's next state), with its best forward and backward scores
    # in `passes`. An arc is (state, state, graph arc), with its LM score and its whole score.
    # Returns the number of arcs kept, or -1 if the arrays are too small.
    last = len(heads) - 1
    states[0, 0], states[0, 1], states[0, 2] = 0, lm.start, -1
    passes[0, 0], passes[0, 1], heads[0] = 0.0, -np.inf, 0
    size, count = 1, 0
    for node in range(last):
        best, state = -np.inf, heads[node]
        while state >= 0:
            best, state = max(best, passes[state, 0]), states[state, 2]
        state = heads[node]
        while state >= 0:
            for arc in range(
                bounds[node], bounds[node + 1] if passes[state, 0] >= best - margin else 0
            ):
                if count + 1 >= len(arcs):
                    return -1
                score, history = 0.0, states[state, 1]
                if words[arc] >= 0:
                    score, history = advance(lm, history, words[arc])
                if node == 0:
                    score += lm.start_score
                if targets[arc] == last:
                    score, history = score + lm.finals[history], 0
                other = heads[targets[arc]]
                while other >= 0 and states[other, 1] != history:
                    other = states[other, 2]
                if other < 0:
                    other, size = size, size + 1
                    states[other, 0], states[other, 1] = targets[arc], history
                    states[other, 2], heads[targets[arc]] = heads[targets[arc]], other
                    passes[other, 0] = passes[other, 1] = -np.inf
                whole = local[arc] + lm_scale * score
                passes[other, 0] = max(passes[other, 0], passes[state, 0] + whole)
                arcs[count, 0], arcs[count, 1], arcs[count, 2] = state, other, arc
                scores[count, 0], scores[count, 1] = score, whole
                count += 1
            state = states[state, 2]
    if heads[last] < 0:
        return 0

    passes[heads[last], 1] = 0.0
    for arc in range(count - 1, -1, -1):
        source = arcs[arc, 0]
        passes[source, 1] = max(passes[source, 1], scores[arc, 1] + passes[arcs[arc, 1], 1])
    # The odd 1e-4 keeps rounding from cutting a path that lies exactly on the beam's edge.
    threshold, kept = passes[heads[last], 0] - beam - 1e-4, 0
    for arc in range(count):
        if passes[arcs[arc, 0], 0] + scores[arc, 1] + passes[arcs[arc, 1], 1] >= threshold:
            for field in range(3):
                arcs[kept, field] = arcs[arc, field]
            scores[kept, 0] = scores[arc, 0]
            kept += 1
    return kept
