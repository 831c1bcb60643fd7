"""The competitors for each slot and their evidence, as combiners of version 1 see them.

Stored models depend on these columns and their order, so they must not change.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from decoding.lattices.union import Weights
from decoding.networks.combination import align_networks, combine_networks
from decoding.networks.network import ConfusionNetwork, times_in_order
from decoding.text.hypothesis import Hypothesis

#: A word with a lower posterior competes only if it is some system's first choice.
_FAINT = 0.015
_NEAR_ROWS = 24
_USUAL_LETTERS = 1.6  # the logarithm of one more than a usual word's length


@dataclass(frozen=True, eq=False)
class Candidates:
    """One row for each competitor, sorted by slot. The empty word competes in every slot."""

    network: ConfusionNetwork
    slot: np.ndarray
    word: np.ndarray
    posterior: np.ndarray
    #: The competitor's entry in the network; for the empty word, its slot's first entry.
    entry: np.ndarray
    evidence: np.ndarray

    @property
    def spelled(self) -> list[str]:
        return [self.network.vocabulary[word] for word in self.word.tolist()]

    def hypothesis(self, probabilities: np.ndarray) -> Hypothesis:
        """The likeliest competitor of each slot."""
        order = np.lexsort((-probabilities, self.slot))
        winners = order[np.diff(self.slot[order], prepend=-1) > 0]
        risk = float((1 - probabilities[winners]).sum())
        winners = winners[self.word[winners] > 0]
        network, entries, times = self.network, self.entry[winners], None
        if network.begin is not None and network.end is not None:
            times = times_in_order(network.begin[entries], network.end[entries])
        words = tuple(network.vocabulary[word] for word in self.word[winners].tolist())
        return Hypothesis(words, times, tuple(probabilities[winners].tolist()), risk)


def find_candidates(networks: Sequence[ConfusionNetwork], weights: Weights) -> Candidates:
    """Combine the systems' networks, and describe every word that has a chance."""
    combined, systems = combine_networks(networks, weights), align_networks(networks, weights)
    slots, top = combined.entry_slots(), combined.offsets[:-1]
    hopeful = combined.posterior > _FAINT
    for system in systems:
        hopeful |= combined.word == system.word[system.offsets[:-1]][slots]
    entries = np.flatnonzero(hopeful & (combined.word > 0))
    contested = np.unique(slots[entries])
    slot = np.concatenate((slots[entries], contested))
    word = np.concatenate((combined.word[entries], np.zeros_like(contested)))
    posterior = _posteriors(combined, slot, word)
    order = np.lexsort((-posterior, slot))
    entry = np.concatenate((entries, top[contested]))[order]
    slot, word, posterior = slot[order], word[order], posterior[order]
    own = [_posteriors(system, slot, word) for system in systems]
    firsts = [system.word[system.offsets[:-1]][slot] == word for system in systems]
    rank = np.arange(len(slot)) - np.searchsorted(slot, slot)
    columns = [_log(posterior), posterior, _log(1 - posterior), np.minimum(rank, 4)]
    columns += [_log(np.min(own, axis=0)), np.max(own, axis=0), np.sum(firsts, axis=0) > 1]
    length = (_letters(combined, word) - _USUAL_LETTERS) * (word > 0)
    for system, said, first in zip(systems, own, firsts, strict=True):
        columns += [_log(said), said, _log(1 - said), first, _entropy(system)[slot]]
        # Products let a system's say depend on the word, and on how it fares just around it.
        strays = system.word[system.offsets[:-1]] != combined.word[top]
        astray = (_nearby(combined, slot, strays) - strays[slot]) / 3
        columns += [said * length, said * np.minimum(astray, 1)]
    columns += _surroundings(combined, slot, word) + _timing(combined, slot, word, entry)
    return Candidates(combined, slot, word, posterior, entry, np.column_stack(columns))


def _log(probability: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(probability, 0) + 1e-3)


def _posteriors(network: ConfusionNetwork, slot: np.ndarray, word: np.ndarray) -> np.ndarray:
    """The posterior of each (slot, word), which is 0 where the network lacks it."""
    keys = (network.entry_slots().astype(np.int64) << 32) + network.word
    order = np.argsort(keys)
    wanted = (slot.astype(np.int64) << 32) + word
    found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    return np.where(keys[found] == wanted, network.posterior[found], 0)


def _entropy(network: ConfusionNetwork) -> np.ndarray:
    surprise = -network.posterior * np.log(network.posterior + 1e-12)
    return np.bincount(network.entry_slots(), surprise, len(network))


def _neighbours(network: ConfusionNetwork, slot: np.ndarray) -> list[np.ndarray]:
    """The nearest slot before and after each that CNC would not leave empty; -1 if none."""
    spoken = np.flatnonzero(network.word[network.offsets[:-1]] > 0)
    padded = np.append(spoken, -1)
    return [padded[np.searchsorted(spoken, slot) - 1], padded[np.searchsorted(spoken, slot + 1)]]


def _letters(network: ConfusionNetwork, words: np.ndarray) -> np.ndarray:
    return np.log1p([len(network.vocabulary[word]) for word in words.tolist()])


def _spoken(network: ConfusionNetwork) -> np.ndarray:
    """The probability that each slot holds a word."""
    return np.bincount(network.entry_slots(), network.posterior * (network.word > 0), len(network))


def _nearby(network: ConfusionNetwork, slot: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum of `values` over the slots within about a word and a half."""
    spoken = _spoken(network)
    place, total = np.cumsum(spoken) - spoken / 2, np.append(0, np.cumsum(values))
    first, last = (np.searchsorted(place, place[slot] + reach) for reach in (-1.6, 1.6))
    return total[last] - total[first]


def _surroundings(
    network: ConfusionNetwork, slot: np.ndarray, word: np.ndarray
) -> list[np.ndarray]:
    """The word's spelling, and how doubtful its slot, its neighbours and its utterance are."""
    top, entropy, spoken = network.offsets[:-1], _entropy(network), _spoken(network)
    letters, nearby = partial(_letters, network), partial(_nearby, network, slot)
    is_tag = np.array([network.vocabulary[own].startswith("<") for own in word.tolist()], bool)
    columns = [letters(word), is_tag, entropy[slot], spoken[slot], network.posterior[top][slot]]
    columns.append(nearby(entropy * spoken) / np.maximum(nearby(spoken), 0.1))
    columns.append(np.full(len(slot), entropy @ spoken / max(spoken.sum(), 1)))
    for beside in _neighbours(network, slot):
        there, winner = beside >= 0, network.word[top[beside]]
        facts = (1 - network.posterior[top[beside]], entropy[beside], 1 - spoken[beside])
        columns += [there, *(there * fact for fact in (*facts, winner == word, letters(winner)))]
    return columns


def _timing(
    network: ConfusionNetwork, slot: np.ndarray, word: np.ndarray, entry: np.ndarray
) -> list[np.ndarray]:
    """The word's duration, and how much of it the words of other slots claim too."""
    if network.begin is None or network.end is None:
        return [np.zeros(len(slot))] * 8
    top, begin, end = network.offsets[:-1], network.begin[entry], network.end[entry]
    span = np.maximum(end - begin, 0) + 0.02
    letters = np.array([len(network.vocabulary[own]) + 1 for own in word.tolist()])
    columns = [np.log(np.minimum(span, 2)), np.log(np.minimum(span, 2) / letters)]
    before, after = _neighbours(network, slot)
    for beside, gap in (
        (before, begin - network.end[top[before]]),
        (after, network.begin[top[after]] - end),
    ):
        gap = np.where(beside >= 0, gap, 1)
        columns += [np.clip(-gap / span, 0, 1), np.clip(gap, 0, 0.3)]
    # Rivals are the other slots' competitors among the rows around each row.
    rivals = np.arange(len(slot))[:, None] + np.arange(-_NEAR_ROWS, _NEAR_ROWS + 1)
    inside = (rivals >= 0) & (rivals < len(slot))
    rivals = rivals * inside
    shared = np.minimum(end[:, None], end[rivals]) - np.maximum(begin[:, None], begin[rivals])
    claim = np.clip(shared / span[:, None], 0, 1) * network.posterior[entry[rivals]]
    claim *= inside & (slot[rivals] != slot[:, None]) & (word[rivals] > 0)
    return [*columns, claim.sum(axis=1), (claim * (word[rivals] == word[:, None])).sum(axis=1)]


def model_inputs(
    evidence: np.ndarray, slot: np.ndarray, is_word: np.ndarray, posterior: np.ndarray
) -> np.ndarray:
    """Evidence only decides anything in comparison with the rest of the slot.

    A word gets its own evidence and how that differs from the mean of its slot's words. The empty
    word gets that mean and its own evidence, under coefficients of its own. Columns 0 and
    ``2 * evidence.shape[1]`` are the log posteriors of words and of the empty word.
    """
    firsts = np.flatnonzero(np.diff(slot, prepend=-1))
    if not len(firsts):
        return np.zeros((0, 4 * evidence.shape[1] + 1))
    group = np.cumsum(np.diff(slot, prepend=-1) != 0) - 1
    mass = (posterior + 1e-9) * is_word
    mean = (
        np.add.reduceat(evidence * mass[:, None], firsts) / np.add.reduceat(mass, firsts)[:, None]
    )
    real, mean = is_word[:, None], mean[group]
    blocks = (evidence * real, (evidence - mean) * real, evidence * ~real, mean * ~real)
    return np.column_stack((*blocks, ~is_word))
