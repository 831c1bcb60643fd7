"""Voting among the systems' transcripts.

Fiscus, "A post-processing system to yield reduced word error rates: recognizer output voting error
reduction (ROVER)" (1997). The transcripts are aligned as networks with one word in each slot.
"""

from collections.abc import Sequence

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import best_path
from decoding.methods.ibr import ibr
from decoding.networks.combination import align_networks
from decoding.networks.network import times_in_order
from decoding.networks.pivot import confusion_network
from decoding.text.hypothesis import Hypothesis

_SUBSTITUTION = 4 / 3  # against an insertion or a deletion, as in NIST's tools


def decode_rover(
    lattices: Sequence[Lattice],
    weights: Sequence[float],
    *,
    alpha: float,
    null_confidence: float,
    confidence: str,
) -> Hypothesis:
    """Score each word ``alpha * votes + (1 - alpha) * confidence``, with votes summing to 1.

    A lattice votes with its `ibr` transcript. A word without a confidence gets the empty word's,
    so plain transcripts just vote. A tie goes to the earlier system.
    """
    voters = [best_path(x) if x.arc_count == x.node_count - 1 else ibr(x) for x in lattices]
    networks = [confusion_network(Lattice.from_words(voter)) for voter in voters]
    networks = align_networks(networks, weights, mismatch=_SUBSTITUTION)
    word = np.array([network.word for network in networks])  # (systems, slots)
    sure = np.full(word.shape, float(null_confidence))
    for row, voter in enumerate(voters):
        if voter.confidences:
            sure[row, word[row] > 0] = voter.confidences
    agree = word[:, None] == word[None]
    support = agree * np.array(weights)[None, :, None]
    votes = support.sum(axis=1)
    pooled = (
        (agree * sure).max(axis=1) if confidence == "max" else (support * sure).sum(axis=1) / votes
    )
    score = alpha * votes + (1 - alpha) * pooled
    winner = np.argmax(score.round(9), axis=0)
    slots = np.flatnonzero(word[winner, np.arange(len(winner))])
    winner = winner[slots]
    times = None
    if any(voter.times for voter in voters):
        # The mean over the winner's timed voters; failing those, over any timed word in the slot.
        timed = (word[:, slots] > 0) & np.array([[bool(voter.times)] for voter in voters])
        share = timed * (support[winner, :, slots].T + 1e-12) + 1e-24 * np.array(
            [[bool(v.times)] for v in voters]
        )
        blank = np.zeros(word.shape[1])
        spans = np.array(
            [(blank, blank) if n.begin is None else (n.begin, n.end) for n in networks]
        )
        times = times_in_order(
            *(spans[:, :, slots] * share[:, None]).sum(axis=0) / share.sum(axis=0)
        )
    words = tuple(networks[0].vocabulary[index] for index in word[winner, slots].tolist())
    return Hypothesis(words, times, tuple(np.minimum(score[winner, slots], 1).tolist()))
