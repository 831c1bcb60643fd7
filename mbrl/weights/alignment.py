"""Aligning a confusion network to its reference, to find each reference word's posterior.

Matching word w to a slot costs ``1 - P(w)``, skipping a slot costs ``1 - P(empty)``, and a word
with no slot costs 1. Those are the costs of confusion network combination when the second network
is the reference, so this module uses that alignment.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from decoding.networks.combination import pair_slots
from decoding.networks.network import ConfusionNetwork
from decoding.runtime.errors import DataError, warn_about
from decoding.scoring.counts import Words, words_of
from mbrl.weights.word_weights import ScoredWords, WordWeights, gather_weights


class ReferenceAlignment(NamedTuple):
    """How the slots of one network and the words of its reference go together."""

    #: For each slot, the position of its reference word, or -1 if it should be empty.
    positions: np.ndarray
    #: For each slot, the id that is right: 0 for no word, -1 for a word that the network lacks.
    truth: np.ndarray
    #: For each slot, the number of reference words before it.
    passed: np.ndarray


def align_reference(network: ConfusionNetwork, reference: Sequence[str]) -> ReferenceAlignment:
    """Find the cheapest alignment of the reference's words with the network's slots."""
    index = {network.vocabulary[word]: word for word in set(network.word.tolist()) if word}
    absent = max(index.values(), default=0) + 1
    said = np.array([index.get(word, absent) for word in reference], np.int32)
    certain = ConfusionNetwork(
        np.arange(len(said) + 1, dtype=np.int32), said, np.ones(len(said)), network.vocabulary
    )
    slot_places, word_places, count = pair_slots(network, certain)
    position_at = np.full(count, -1)
    position_at[word_places] = np.arange(len(said))
    positions = position_at[slot_places]
    truth = np.append(np.where(said == absent, -1, said), 0)[positions]
    return ReferenceAlignment(positions, truth, np.searchsorted(word_places, slot_places))


def score_reference(network: ConfusionNetwork, reference: Words) -> ScoredWords:
    """What `network` says of each word of one utterance's reference."""
    words = tuple(words_of(reference))
    positions, truth, passed = align_reference(network, words)
    slots = network.entry_slots()
    right = np.flatnonzero(network.word == truth[slots])
    of_truth = np.zeros(len(network))
    of_truth[slots[right]] = np.minimum(network.posterior[right], 1)
    matched = positions >= 0
    posteriors = np.zeros(len(words))
    posteriors[positions[matched]] = of_truth[matched]
    gaps = np.ones(len(words) + 1)
    np.minimum.at(gaps, passed[~matched], of_truth[~matched])
    times = np.full((len(words), 2), np.nan)
    if network.begin is not None and network.end is not None:
        # A word that is not in its slot takes the times of the word that was heard instead.
        entries = network.offsets[:-1].copy()
        entries[slots[right]] = right
        times[positions[matched]] = np.column_stack((network.begin, network.end))[entries[matched]]
    return ScoredWords(words, posteriors, np.minimum(gaps[:-1], gaps[1:]), times)


def reference_posteriors(
    networks: Mapping[str, ConfusionNetwork] | Iterable[tuple[str, ConfusionNetwork]],
    references: Mapping[str, Words],
    *,
    vocabulary: Collection[str] | None = None,
) -> WordWeights:
    """The posterior of every reference word, as `WordWeights` whose weights are all 1.

    `networks` may be a stream of (id, network), of which only one is held at a time. Words outside
    `vocabulary` are counted apart, and no loss selects them. An utterance that lacks a network or
    a reference is left out, and named in a warning.
    """
    pairs = networks.items() if isinstance(networks, Mapping) else networks
    return gather_weights(_scored(pairs, references), vocabulary)


def _scored(
    networks: Iterable[tuple[str, ConfusionNetwork]], references: Mapping[str, Words]
) -> Iterator[tuple[str, ScoredWords]]:
    seen, unreferenced = set(), []
    for utterance, network in networks:
        if utterance in references:
            seen.add(utterance)
            yield utterance, score_reference(network, references[utterance])
        else:
            unreferenced.append(utterance)
    if not seen:
        raise DataError("the systems and the reference have no utterance id in common")
    warn_about("no weights for utterances without a reference", unreferenced)
    warn_about("no weights for utterances that no system has", sorted(set(references) - seen))
