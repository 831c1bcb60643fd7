"""IDEAL, the combination that may look at the reference (Breslin and Gales, Table 2)."""

from collections.abc import Sequence

import numpy as np

from decoding.lattices.union import Weights
from decoding.networks.combination import align_networks, combine_networks
from decoding.networks.network import ConfusionNetwork
from decoding.scoring.counts import Words, words_of
from decoding.text.hypothesis import Hypothesis
from mbrl.weights.alignment import align_reference


def ideal_combination(
    networks: Sequence[ConfusionNetwork], reference: Words, *, weights: Weights = None
) -> Hypothesis:
    """In each slot, keep the first system's word if it is right, and else take CNC's word.

    It reads the reference, so it is an analysis and never a result. It also rewards any difference
    between systems, useful or not: compare it with IDEAL for a system trained on random words.
    """
    combined = combine_networks(networks, weights)
    first = align_networks(networks, weights)[0]
    truth = align_reference(combined, words_of(reference)).truth
    kept = first.word[first.offsets[:-1]]
    chosen = np.where(kept == truth, kept, combined.word[combined.offsets[:-1]])
    return Hypothesis(tuple(combined.vocabulary[word] for word in chosen.tolist() if word))
