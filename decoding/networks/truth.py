"""Which candidate of each slot of a poll is right."""

from collections.abc import Sequence

import numpy as np

from decoding.networks.combination import pair_slots
from decoding.networks.network import ConfusionNetwork
from decoding.networks.poll import Poll


def poll_truth(poll: Poll, references: Sequence[Sequence[str]]) -> np.ndarray:
    """The id of each slot's reference word: 0 for none, -1 for one that no system ever says.

    Votes are flattened first, so that a word that only one system has still finds its slot.
    """
    flat = np.sqrt(poll.shares(np.ones(poll.present.shape[1])))
    flat /= np.bincount(poll.slot, flat)[poll.slot]
    index = {word: number for number, word in enumerate(poll.vocabulary)}
    truths = [np.zeros(0, np.int32)]
    for network, reference in zip(poll.networks(flat), references, strict=True):
        said = np.array([index.get(word, len(index)) for word in reference], np.int32)
        offsets = np.arange(len(said) + 1, dtype=np.int32)
        certain = ConfusionNetwork(offsets, said, np.ones(len(said)), poll.vocabulary)
        slots, words, count = pair_slots(network, certain)
        truth = np.zeros(count, np.int32)
        truth[words] = np.where(said == len(index), -1, said)
        truths.append(truth[slots])
    return np.concatenate(truths)
