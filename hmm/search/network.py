"""The search network: a lexical prefix tree for each history of the language model.

A history's tree holds only the words that have an n-gram after it, and backs off at its root to the
shorter history's tree. So the network has a few nodes for each n-gram, every node knows the best
n-gram below it (the look-ahead), and all histories share the one large unigram tree. Backing off
is allowed even where an n-gram exists; the lattice gets exact scores afterwards.
"""

from typing import NamedTuple

import numpy as np

from decoding.runtime.jit import lean_kernel
from hmm.language.lexicon import Pronunciations
from hmm.language.ngram import Automaton

# A node's fields. The top level of a tree only picks the word's first phone, which is its UNIT.
# Children are FIRST:FIRST + COUNT. A leaf has the next history in FIRST and ~variant in COUNT.
UNIT, FIRST, COUNT, LOOKAHEAD = 0, 1, 2, 3

#: The look-ahead is a log probability in these steps, so that a node fills one 16-byte row.
STEP = 2.0**-16


class Network(NamedTuple):
    """All the trees."""

    nodes: np.ndarray  # (nodes, 4) int32
    tops: np.ndarray  # (histories, 2): the range of each tree's top nodes, in order of phone


def build_network(
    lexicon: Pronunciations, units: np.ndarray, lm: Automaton, lm_words: np.ndarray
) -> Network:
    """Build the trees. `lm_words` maps the lexicon's words to the model's, or to -1."""
    variants = np.flatnonzero(lm_words[lexicon.words] >= 0)
    # A path is the first phone, the units, and a last unit of its own, so that leaves never merge.
    bounds, flat = lexicon.offsets.tolist(), units.tolist()
    first_phones = lexicon.phones[lexicon.offsets[variants]].tolist()
    paths = [
        (p, *flat[bounds[v] : bounds[v + 1]])
        for p, v in zip(first_phones, variants.tolist(), strict=True)
    ]
    variants = variants[sorted(range(len(paths)), key=paths.__getitem__)]

    # One entry for each variant of each n-gram's word, sorted by history and then by path.
    ranks = np.argsort(lm_words[lexicon.words[variants]], kind="stable")
    starts = np.searchsorted(lm_words[lexicon.words[variants[ranks]]], np.arange(lm.bounds[1] + 1))
    counts = np.diff(starts)[lm.words]
    arcs = np.repeat(np.arange(len(counts)), counts)
    ends = np.cumsum(counts)
    rank = ranks[starts[lm.words[arcs]] + np.arange(len(arcs)) - (ends - counts)[arcs]]
    entry_bounds = np.append(0, ends)[lm.bounds]
    histories = np.repeat(np.arange(len(entry_bounds) - 1), np.diff(entry_bounds))
    order = np.argsort(histories * len(variants) + rank)
    arcs, spoken = arcs[order], variants[rank[order]]

    capacity = int((np.diff(lexicon.offsets)[spoken] + 1).sum())
    network = Network(
        np.empty((capacity, 4), np.int32),
        np.empty((len(entry_bounds) - 1, 2), np.int32),
    )
    scores = np.rint(np.clip(lm.scores[arcs], -1e4, 1e4) / STEP).astype(np.int32)
    size = _grow(lexicon, units, entry_bounds, spoken, scores, lm.targets[arcs], network)
    return Network(network.nodes[:size].copy(), network.tops)


@lean_kernel
def _grow(
    lexicon: Pronunciations,
    units: np.ndarray,
    bounds: np.ndarray,
    variants: np.ndarray,
    scores: np.ndarray,
    targets: np.ndarray,
    network: Network,
) -> int:
    # Breadth first. Until its turn comes, a node holds its range of entries in FIRST and COUNT.
    nodes, offsets = network.nodes, lexicon.offsets
    size = 0
    for history in range(len(bounds) - 1):
        parent, level_end, depth = size - 1, size, -1
        while parent < size:
            first, stop = bounds[history], bounds[history + 1]
            if depth >= 0:
                first, stop = nodes[parent, FIRST], nodes[parent, FIRST] + nodes[parent, COUNT]
            children, open_child = size, False
            for entry in range(first, stop):
                at = offsets[variants[entry]] + max(depth, 0)
                unit = units[at] if depth >= 0 else lexicon.phones[at]
                leaf = depth >= 0 and at + 1 == offsets[variants[entry] + 1]
                if open_child and not leaf and nodes[size - 1, UNIT] == unit:
                    nodes[size - 1, COUNT] += 1
                    nodes[size - 1, LOOKAHEAD] = max(nodes[size - 1, LOOKAHEAD], scores[entry])
                    continue
                nodes[size, UNIT], nodes[size, LOOKAHEAD] = unit, scores[entry]
                nodes[size, FIRST] = targets[entry] if leaf else entry
                nodes[size, COUNT] = ~variants[entry] if leaf else 1
                size, open_child = size + 1, not leaf
            if depth < 0:
                network.tops[history, 0], network.tops[history, 1] = children, size
            elif nodes[parent, COUNT] > 0:
                nodes[parent, FIRST], nodes[parent, COUNT] = children, size - children
            parent += 1
            if parent == level_end:
                level_end, depth = size, depth + 1
    return size
