"""Replacing the language model scores of any lattice."""

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import DataError, UsageError, name_some
from hmm.language.expansion import IMPOSSIBLE_WORD, NO_WORD, expand_histories
from hmm.language.ngram import LanguageModel
from hmm.language.vocabulary import spelling_hint


def rescore_language(lattice: Lattice, lm: LanguageModel, *, beam: float = 10.0) -> Lattice:
    """The same paths with `lm`'s scores, pruned to `beam` (in units of its log probability).

    A word that `lm` lacks is scored as ``<unk>``; without one, its paths are dropped.
    """
    if not beam >= 0:
        raise UsageError(f"beam must be at least 0, not {beam}")
    used, index = np.unique(lattice.word, return_inverse=True)
    unknown = IMPOSSIBLE_WORD if lm.unknown is None else lm.unknown
    known = np.array([lm.ids.get(lattice.vocabulary[w], unknown) if w else NO_WORD for w in used])
    found = expand_histories(
        lattice.source,
        lattice.target,
        known[index],
        lattice.acoustic,
        lm.automaton,
        lattice.scales,
        beam * (lattice.scales.lm_scale or 1),
    )
    if found is None:
        lacking = [lattice.vocabulary[word] for word in used[known == IMPOSSIBLE_WORD]]
        raise DataError(
            "every path has a word that the language model lacks"
            f"{spelling_hint(lacking, lm.vocabulary)}: {name_some(lacking)}"
        )
    return Lattice.from_sorted(
        found.source,
        found.target,
        lattice.word[found.arcs],
        lattice.acoustic[found.arcs],
        found.lm,
        lattice.vocabulary,
        times=None if lattice.times is None else lattice.times[found.nodes],
        scales=lattice.scales,
        phones=lattice.phones and lattice.phones.take(found.arcs),
    )
