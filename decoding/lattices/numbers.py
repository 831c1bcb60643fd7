"""Number words that depend on their neighbours in a lattice."""

from dataclasses import replace

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.recursions import best_prefixes, best_suffixes
from decoding.text.english import CONTEXT_WORDS, in_context
from decoding.text.spelling import is_english


def settle_numbers(lattice: Lattice, language: str) -> Lattice:
    """Apply `in_context` to a lattice of plain words, with each arc's likeliest neighbours."""
    if not is_english(language) or CONTEXT_WORDS.isdisjoint(lattice.vocabulary):
        return lattice
    weights = lattice.log_weights()
    sources, targets = lattice.source.tolist(), lattice.target.tolist()
    words = [lattice.vocabulary[word] for word in lattice.word.tolist()]
    before, after = [""] * lattice.node_count, [""] * lattice.node_count
    for node, arc in enumerate(best_prefixes(lattice, weights)[1].tolist()[1:], 1):
        before[node] = words[arc] or before[sources[arc]]
    onward = weights + best_suffixes(lattice, weights)[lattice.target]
    for arc in np.lexsort((onward, -lattice.source)).tolist():  # a node's best arc comes last
        after[sources[arc]] = words[arc] or after[targets[arc]]
    index = {"": 0}
    settled = map(in_context, (before[n] for n in sources), words, (after[n] for n in targets))
    word = np.array([index.setdefault(own, len(index)) for own in settled], np.int32)
    kept_penalty = lattice.scales.word_penalty * ((lattice.word > 0) & (word == 0))
    return replace(
        lattice, word=word, acoustic=lattice.acoustic + kept_penalty, vocabulary=tuple(index)
    )
