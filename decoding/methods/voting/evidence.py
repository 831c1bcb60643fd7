"""The evidence for each candidate that has a rival, blind to which system is which.

The shipped judge and stored combiners depend on these columns and their order: a change needs a
new judge, and a new version of the combiner.
"""

import numpy as np

from decoding.methods.voting.ballot import Ballot
from decoding.networks.transcripts import letter_pairs, likeness
from decoding.runtime.jit import kernel

_NEAR, _WIDE = 3, 25  # slots on either side


def log_share(share: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(share, 0) + 0.02)


def blind_evidence(ballot: Ballot, strays: np.ndarray) -> np.ndarray:
    """(contested rows, columns), float32. Column 0 is the logarithm of the row's share of votes.

    `strays` is (utterances, systems): how often each transcript's source differs from the vote.
    """
    columns = [*_votes(ballot, strays), *_runs(ballot), *_spelling(ballot)]
    return np.stack(columns, axis=1, dtype=np.float32)


def letter_surplus(ballot: Ballot, taken: np.ndarray) -> list[np.ndarray]:
    """How many more letters than the systems heard there are around a candidate.

    "air tight" and "airtight" are the same sounds, and "airtight tight" is too many. `taken` is
    the number that each other slot gives.
    """
    poll, rows, columns = ballot.poll, ballot.poll.contested, []
    heard = np.bincount(poll.slot, ballot.shares * ballot.letters)
    for reach in (1, 2):
        others = poll.around(taken - heard, reach, reach) - taken
        surplus = (others[poll.slot[rows]] + ballot.letters[rows]) / 4
        columns += [np.clip(surplus, -2, 2), np.minimum(np.abs(surplus), 2)]
    return columns


def _votes(ballot: Ballot, strays: np.ndarray) -> list[np.ndarray]:
    """The count under several weightings, and the state of the slot."""
    poll, rows = ballot.poll, ballot.poll.contested
    slot, share, say = poll.slot[rows], ballot.shares[rows], ballot.say
    near, wide = ballot.unrest(_NEAR) + 0.2, ballot.unrest(_WIDE) + 0.05
    overall = strays[poll.utterance]
    columns = [log_share(share), share, poll.word[rows] == 0]
    for doubt in (near**2, wide, overall, near * wide * overall):
        weighted = poll.shares(say / doubt)[rows]
        columns += [log_share(weighted) - columns[0], 3 * (weighted - share)]
    for trait in (near, wide):
        level = np.log(trait)
        columns.append(ballot.among_voters(level - (level * say).sum(axis=1, keepdims=True)))
    voters = 1 / (say**2).sum(axis=1)[slot]
    lead = np.maximum.reduceat(ballot.shares, poll.offsets[:-1])[slot]
    columns += [np.log(voters) - 1.3, np.minimum(share * voters, 2) - 1, lead, ballot.spoken[slot]]
    return [*columns, np.log((wide * say).sum(axis=1))[slot] + 1.5]


def _runs(ballot: Ballot) -> list[np.ndarray]:
    """What a candidate's voters say next to it: a cut, a loop or an invention spans many slots."""
    poll, rows = ballot.poll, ballot.poll.contested
    said, slot, say = poll.said, poll.slot[rows], ballot.say
    spoken, columns = said > 0, []
    slots = np.arange(poll.slot_count)
    first, last = poll.bounds[poll.utterance], poll.bounds[poll.utterance + 1] - 1
    for beside in (np.maximum(slots - 1, first), np.minimum(slots + 1, last)):
        there = (beside != slots)[:, None]
        # The share that agrees with a system in both slots.
        alike = [((said == s[:, None]) & (said == s[:, None])[beside]) for s in said.T]
        both = np.column_stack([np.einsum("ks,ks->k", own, say) for own in alike])
        columns.append(3 * (ballot.among_voters(both) - ballot.shares[rows]))
        columns.append(ballot.among_voters(there * (spoken[beside] - ballot.spoken[beside, None])))
        columns.append(ballot.among_voters(there * ballot.dissent[beside]))
        columns.append(~there[slot, 0])
    # The words of others that pass while a system is silent, and its words while most are silent.
    others = np.maximum(ballot.spoken[:, None] - say * spoken, 0)
    silence = poll.run_totals(said != 0, others * (others > 1.01 * say.max(axis=1)[:, None]))
    apart = poll.run_totals((ballot.spoken > 0.7)[:, None] | (said < 0), spoken)
    for run in (silence, apart):
        level = np.log1p(np.minimum(run, 20))
        columns += [ballot.among_voters(level), level.max(axis=1)[slot]]
    columns.append(ballot.among_voters(ballot.echoes * 1.0))
    return columns


def _spelling(ballot: Ballot) -> list[np.ndarray]:
    """The word's length, how like its rivals and neighbours it is, and whether letters add up."""
    poll, rows = ballot.poll, ballot.poll.contested
    slot, word, letters = poll.slot[rows], poll.word[rows], ballot.letters
    used, place = np.unique(poll.word, return_inverse=True)
    spelling = np.array([letter_pairs(poll.vocabulary[w]) for w in used.tolist()], np.uint64)
    alike = _likeness_to_rivals(poll.offsets, spelling[place], ballot.shares)[rows]
    usual = np.bincount(poll.slot, ballot.shares * letters) / np.maximum(ballot.spoken, 1e-6)
    columns = [2 * alike, np.log1p(letters[rows]) - 1.5 * (word > 0), np.log1p(usual[slot]) - 1.5]
    columns += letter_surplus(ballot, letters[ballot.leaders])
    # A repeat, as a candidate and as a rival of the empty word.
    far_before, before, after, far_after = ballot.context[:, slot]
    for repeats in (
        (word == before) | (word == after),
        (word == far_before) | (word == far_after),
    ):
        repeats &= word > 0
        columns += [repeats, np.bincount(slot, repeats, poll.slot_count)[slot] > 0]
    return columns


@kernel
def _likeness_to_rivals(offsets: np.ndarray, spelling: np.ndarray, share: np.ndarray) -> np.ndarray:
    found = np.zeros(len(share))
    for slot in range(len(offsets) - 1):
        for row in range(offsets[slot], offsets[slot + 1]):
            for rival in range(offsets[slot], offsets[slot + 1]):
                if rival != row:
                    found[row] += share[rival] * likeness(spelling[row], spelling[rival])
    return found
