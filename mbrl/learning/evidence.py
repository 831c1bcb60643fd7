"""What a combiner that knows its systems adds to the blind evidence of `vote`.

Each function gives columns for the contested rows of a poll. Stored combiners depend on these and
on their order: a change needs a new version of the model.
"""

import numpy as np

from decoding.methods.voting.ballot import Ballot
from decoding.methods.voting.evidence import letter_surplus, log_share
from decoding.networks.poll import Poll

Columns = list[np.ndarray]
_NEAR_ROWS, _NEAR_WORDS = 24, 1.6


def centred(ballot: Ballot, values: np.ndarray) -> np.ndarray:
    """Less the mean of the slot's candidates, each counted by its share."""
    rows = ballot.poll.contested
    slot = ballot.poll.slot[rows]
    return values - np.bincount(slot, values * ballot.shares[rows])[slot]


def _signs(poll: Poll) -> np.ndarray:
    """1 for a word and -1 for none: what turns a fact of the slot into evidence for either."""
    return np.where(poll.word[poll.contested] > 0, 1, -1)


def each_system(ballot: Ballot) -> Columns:
    """Who votes for the candidate, who is cut off, and who has words in the slots beside it."""
    poll, rows = ballot.poll, ballot.poll.contested
    slot, sign, there = poll.slot[rows], _signs(poll)[:, None], poll.said >= 0
    votes = (poll.support[rows] - ballot.shares[rows, None]) * (there * (1 - ballot.cut_off))[slot]
    speaks = ((poll.said > 0) - ballot.spoken[:, None]) * there
    beside = (poll.around(speaks, 1, 1) - speaks)[slot] * sign
    return list(np.hstack((votes, votes * (sign < 0), ballot.cut_off[slot] * sign / 2, beside)).T)


def each_source(ballot: Ballot, habits: np.ndarray) -> Columns:
    """How the candidate's voters change, drop and add words, against the others in its slot."""
    levels = np.log(habits[ballot.poll.utterance]).transpose(2, 0, 1)
    return [ballot.among_voters(x - (x * ballot.say).sum(axis=1, keepdims=True)) for x in levels]


def position(ballot: Ballot) -> Columns:
    """Whether the slot is at an edge, where systems hear words of the next utterance."""
    poll, slots = ballot.poll, np.arange(ballot.poll.slot_count)
    slot, sign = poll.slot[poll.contested], _signs(poll)
    first, last = poll.bounds[poll.utterance], poll.bounds[poll.utterance + 1]
    firm = np.append(0, np.cumsum(ballot.spoken > 0.9))
    opens, closes = (firm[slots] == firm[first])[slot], (firm[slots + 1] == firm[last])[slot]
    edges = (opens, closes, 1 / (1 + slots - first)[slot], 1 / (last - slots)[slot])
    length = np.log(np.minimum(last - first, 30))[slot] - 2.5
    return [length, opens, closes, *(edge * sign for edge in edges)]


def posteriors(ballot: Ballot) -> Columns:
    """How sure each system is, of the candidate and in its slot."""
    poll, rows = ballot.poll, ballot.poll.contested
    slot, share, support = poll.slot[rows], ballot.shares[rows], poll.support[rows]
    there = (poll.said >= 0)[slot]
    surprise = -poll.support * np.log(poll.support + 1e-12)
    entropy = np.add.reduceat(surprise, poll.offsets[:-1])[slot]
    length = (np.log1p(ballot.letters[rows]) - 1.6) * (poll.word[rows] > 0)
    each = (
        np.log(support + 1e-3) / 3 + 1,
        np.log(1.001 - support) / 3,
        (poll.choice[slot] == rows[:, None]) / 2,
        entropy * (support - 0.5),
        (support - share[:, None]) * length[:, None] * 2,
    )
    whole = [np.log(share + 1e-3) / 2 + 1, np.log(1.001 - np.minimum(share, 1)) / 2]
    columns = [*whole, *np.hstack([own * there for own in each]).T]
    return [*columns, *(own * _signs(poll) for own in columns)]


def surroundings(ballot: Ballot) -> Columns:
    """How doubtful the slot, the words beside it and the utterance are."""
    poll, spoken = ballot.poll, ballot.spoken
    slot, slots = poll.slot[poll.contested], np.arange(poll.slot_count)
    entropy = np.bincount(poll.slot, -ballot.shares * np.log(ballot.shares + 1e-12))
    sums = np.column_stack((entropy * spoken, spoken))
    place = np.cumsum(spoken) - spoken / 2 + 2 * _NEAR_WORDS * poll.utterance
    first, last = (np.searchsorted(place, place + reach) for reach in (-_NEAR_WORDS, _NEAR_WORDS))
    total = np.vstack(([0, 0], np.cumsum(sums, axis=0)))
    near, whole = total[last] - total[first], poll.by_utterance(sums)[poll.utterance]
    state = [entropy - 0.6, 2 * spoken - 1, 2 * near[:, 0] / np.maximum(near[:, 1], 0.1) - 1]
    state.append(4 * whole[:, 0] / np.maximum(whole[:, 1], 1) - 2)
    words, beside = np.flatnonzero(ballot.chosen), []
    padded, home = np.append(words, 0), np.append(poll.utterance[words], -1)
    for index in (np.searchsorted(words, slots) - 1, np.searchsorted(words, slots + 1)):
        other, there = padded[index], home[index] == poll.utterance
        leader = ballot.leaders[other]
        doubts = (2 - 2 * ballot.shares[leader], entropy[other], 3 - 3 * spoken[other])
        beside += [own * there for own in (*doubts, np.log1p(ballot.letters[leader]) - 1.6)]
    return [*(own[slot] for own in state), *(own[slot] * _signs(poll) for own in state + beside)]


def timing(ballot: Ballot) -> Columns:
    """The word's duration, its gaps to its neighbours, and how much of it other slots claim."""
    poll, rows = ballot.poll, ballot.poll.contested
    timed, real = ~np.isnan(poll.times[rows, 0]), poll.word[rows] > 0
    begins, ends = np.nan_to_num(poll.times).T
    begin, end, slot = begins[rows], ends[rows], poll.slot[rows]
    span = np.clip(end - begin, 0, 2) + 0.02
    pace = np.log(span / (ballot.letters[rows] + 1)) + 2.8
    columns = [np.log(span) + 1.3, pace * real, pace**2 * real]
    spoken = np.flatnonzero(ballot.chosen)
    leaders, home = np.append(ballot.leaders[spoken], 0), np.append(poll.utterance[spoken], -1)
    before, after = np.searchsorted(spoken, slot) - 1, np.searchsorted(spoken, slot + 1)
    for beside, gap in (
        (before, begin - ends[leaders[before]]),
        (after, begins[leaders[after]] - end),
    ):
        gap = np.where(home[beside] == poll.utterance[slot], gap, 1)
        columns += [np.clip(-gap / span, 0, 1), 3 * np.clip(gap, 0, 0.3)]
    claimed, by_same = np.zeros((2, len(rows)))
    for step in range(-_NEAR_ROWS, _NEAR_ROWS + 1):
        rival = np.clip(rows + step, 0, len(poll.slot) - 1)
        counts = (rival == rows + step) & (poll.slot[rival] != slot) & (poll.word[rival] > 0)
        counts &= poll.utterance[poll.slot[rival]] == poll.utterance[slot]
        shared = np.minimum(end, ends[rival]) - np.maximum(begin, begins[rival])
        claim = np.clip(shared / span, 0, 1) * ballot.shares[rival] * counts
        claimed += claim
        by_same += claim * (poll.word[rival] == poll.word[rows])
    columns += [2 * claimed, 2 * by_same]
    # The empty word has its slot's times, so for it the same facts count the other way.
    columns = [own * timed * _signs(poll) for own in columns]
    return [*columns, *(centred(ballot, own * real) for own in columns)]


def vocabularies(ballot: Ballot, unknown: np.ndarray) -> Columns:
    """A word that a system could not have said is no vote against it.

    `unknown` is (words, systems). The first column is what leaving such systems out adds to the
    logarithm of the share. The others tell of voters that had to say something else, here or in
    the next slots, over which they may have spread a long word.
    """
    poll, rows = ballot.poll, ballot.poll.contested
    slot, barred = poll.slot[rows], unknown[poll.word] & (poll.support == 0)
    lost = np.einsum("rs,rs->r", barred[rows], ballot.say[slot])
    share = ballot.shares[rows]
    fair = np.minimum(share / np.maximum(1 - lost, 1e-3), 1)
    forced = np.add.reduceat(barred * poll.support.max(axis=1)[:, None], poll.offsets[:-1])
    nearby = np.minimum(poll.around(forced, 2, 2) - forced, 1)
    voters = [2 * ballot.among_voters(own) for own in (np.minimum(forced, 1), nearby)]
    return [log_share(fair) - log_share(share), 2 * (lost > 0), *voters, voters[1] * _signs(poll)]


def coherence(ballot: Ballot, chances: np.ndarray) -> np.ndarray:
    """For a second look: how a candidate's voters fared around it in the first, given for each row.

    This is what makes a run of slots go to one system as a whole.
    """
    poll, rows = ballot.poll, ballot.poll.contested
    chances = chances / np.bincount(poll.slot, chances)[poll.slot]
    fared = np.log(np.append(chances, 1)[poll.choice] + 0.05)
    fared -= (fared * ballot.say).sum(axis=1, keepdims=True)
    reaches = ((1, 0), (0, 1), (3, 3), (12, 12))
    columns = [
        ballot.among_voters(np.clip(poll.around(fared, *own) - fared, -6, 6)) / 2 for own in reaches
    ]
    columns += letter_surplus(ballot, np.bincount(poll.slot, chances * ballot.letters))
    columns += [log_share(chances[rows]), poll.word[rows] == 0]
    return np.stack(columns, axis=1, dtype=np.float32)
