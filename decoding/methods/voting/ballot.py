"""A first count of a poll, in which a system is muted where it is cut off or loops."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decoding.networks.poll import Poll

# Muting begins after so many words, is whole at twice as many, and takes this much of a vote.
_CUT_WORDS, _LOOP_WORDS, _MUTING = 4, 4, 0.95
_LONGEST_LOOP = 20  # words in one round


@dataclass(frozen=True, eq=False)
class Ballot:
    """A poll with the systems' weights, and what a first count of it gives."""

    poll: Poll
    weights: np.ndarray

    @cached_property
    def shares(self) -> np.ndarray:
        return self.poll.shares(self.say)

    @cached_property
    def chosen(self) -> np.ndarray:
        """The word that leads in each slot."""
        return self.poll.word[self.leaders]

    @cached_property
    def leaders(self) -> np.ndarray:
        return self.poll.winners(self.shares.round(6))

    @cached_property
    def context(self) -> np.ndarray:
        """(4, slots): the two `chosen` words before each slot, and the two after."""
        return context(self.poll, self.chosen)

    @cached_property
    def say(self) -> np.ndarray:
        """(slots, systems): the weights of those present, less where they fail, summing to 1."""
        own = (self.poll.said >= 0) * np.maximum(self.weights, 1e-12)
        own *= 1 - _MUTING * np.maximum(self.cut_off, self.looping)
        return own / own.sum(axis=1, keepdims=True)

    @cached_property
    def cut_off(self) -> np.ndarray:
        """(slots, systems), from 0 to 1: whether a system is silent while others go on speaking.

        They must agree with each other, unless there is only one: an invention has no witness.
        """
        poll, own = self.poll, self.weights / self.weights.max()
        most = np.maximum.reduceat(
            ((poll.support > 0.5) @ own) * (poll.word > 0), poll.offsets[:-1]
        )
        alone = (poll.said >= 0).sum(axis=1) == 2
        firm = np.where(alone, (self.looping == 0).all(axis=1) / 2, most > 1.01)
        return _ramp(poll.run_totals(poll.said != 0, firm[:, None]), _CUT_WORDS)

    @cached_property
    def looping(self) -> np.ndarray:
        """(slots, systems), from 0 to 1: whether a system keeps repeating itself, nearly alone."""
        poll, speaks = self.poll, self.poll.said > 0
        few = 2 * self.echoes.sum(axis=1) <= (poll.said >= 0).sum(axis=1)
        stuck = self.echoes & few[:, None]
        return _ramp(poll.run_totals(speaks & ~self.echoes, stuck), _LOOP_WORDS) * stuck

    @cached_property
    def echoes(self) -> np.ndarray:
        """(slots, systems): whether a word is in a pair that the system says twice nearby."""
        found = np.zeros(self.poll.said.shape, bool)
        for own, said in zip(found.T, self.poll.said.T, strict=True):
            slots = np.flatnonzero(said > 0)
            words = said[slots] + (self.poll.utterance[slots] << 32)
            echo = np.zeros(len(slots), bool)
            for lag in range(1, min(_LONGEST_LOOP + 1, len(words) - 1)):
                same = words[lag:] == words[:-lag]
                pair = same[1:] & same[:-1]
                # The alignment may take any round for the real one, so all are marked.
                for first in (0, 1, lag, lag + 1):
                    echo[first : first + len(pair)] |= pair
            own[slots] = echo
        return found

    @cached_property
    def dissent(self) -> np.ndarray:
        """(slots, systems): the share of the other systems' votes that is against this one's."""
        against = 1 - np.append(self.shares, 1)[self.poll.choice]
        return np.clip(against / np.maximum(1 - self.say, 1e-3), 0, 1)

    @cached_property
    def spoken(self) -> np.ndarray:
        """The share of each slot's votes that are for a word."""
        return np.bincount(self.poll.slot, self.shares * (self.poll.word > 0))

    @cached_property
    def letters(self) -> np.ndarray:
        """The length of each row's word."""
        used, place = np.unique(self.poll.word, return_inverse=True)
        return np.array([len(self.poll.vocabulary[word]) for word in used.tolist()])[place]

    def unrest(self, reach: int) -> np.ndarray:
        """(slots, systems): `dissent` for each word in the slots around."""
        poll = self.poll
        words = poll.around(self.spoken, reach, reach) - self.spoken
        return (poll.around(self.dissent, reach, reach) - self.dissent) / (words[:, None] + 1)

    def among_voters(self, values: np.ndarray) -> np.ndarray:
        """For each contested row, the mean of (slots, systems) over those that vote for it."""
        rows = self.poll.contested
        return np.einsum("rs,rs->r", self._voters, values[self.poll.slot[rows]])

    @cached_property
    def _voters(self) -> np.ndarray:
        rows = self.poll.contested
        votes = self.poll.support[rows] * self.say[self.poll.slot[rows]]
        return votes / np.maximum(votes.sum(axis=1, keepdims=True), 1e-30)


def context(poll: Poll, chosen: np.ndarray, reach: int = 2) -> np.ndarray:
    """(2 * reach, slots): the nearest `chosen` words before and after each slot, in order.

    Beyond the utterance they are 0.
    """
    spoken, slots = np.flatnonzero(chosen), np.arange(poll.slot_count)
    before, after = np.searchsorted(spoken, slots), np.searchsorted(spoken, slots + 1)
    places = np.array([before - k for k in range(reach, 0, -1)] + [after + k for k in range(reach)])
    places = np.where((places < 0) | (places >= len(spoken)), len(spoken), places)
    inside = np.append(poll.utterance[spoken], -1)[places] == poll.utterance
    return np.append(chosen[spoken], 0)[places] * inside


def _ramp(words: np.ndarray, start: int) -> np.ndarray:
    return np.clip(words / start - 1, 0, 1)
