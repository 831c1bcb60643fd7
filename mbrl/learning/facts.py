"""Rare facts about a candidate, each of which gets a weight of its own.

They hold what goes by the word: which words are often wrong, which of two rivals tends to win,
which system to believe on "uh", and which source on anything.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from decoding.methods.voting.ballot import Ballot

_OF_VOTER = 0.7  # a candidate has several of these facts, so each is made to count less


def find_facts(
    ballot: Ballot, known: Mapping[str, int] | None = None
) -> tuple[sparse.csr_array, list[str]]:
    """(contested rows, facts), and the facts' names: the `known` ones, or all that occur twice."""
    index = dict(known or {})
    rows, columns, values = [], [], []
    for own, parts, tables, value in _occurrences(ballot):
        shape = [len(table) for table in tables]
        keys = np.ravel_multi_index(parts, shape)
        keys, place, counts = np.unique(keys, return_inverse=True, return_counts=True)
        wanted = np.flatnonzero(counts > (known is None))
        numbers = np.full(len(keys), -1)
        fields = zip(tables, np.unravel_index(keys[wanted], shape), strict=True)
        names = map(
            "\t".join, zip(*([t[k] for k in ids.tolist()] for t, ids in fields), strict=True)
        )
        numbers[wanted] = [
            index.setdefault(name, len(index)) if known is None else index.get(name, -1)
            for name in names
        ]
        found = numbers[place] >= 0
        rows.append(own[found])
        columns.append(numbers[place][found])
        values.append(np.full(found.sum(), value, np.float32))
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, shape=(len(ballot.poll.contested), len(index))), list(index)


def _occurrences(ballot: Ballot) -> Iterator[tuple[np.ndarray, tuple, tuple, float]]:
    """For each kind of fact: its rows, the ids of its fields, their names, and its value."""
    poll, rows = ballot.poll, ballot.poll.contested
    slot, word, every = poll.slot[rows], poll.word[rows], np.arange(len(rows))
    words, empty = poll.vocabulary, (word == 0).astype(int)
    # The empty word is known by the word that it would leave out.
    subject = np.where(empty, poll.word[poll.winners(ballot.shares * (poll.word > 0))][slot], word)
    yield every, (empty, subject), (("word", "no word"), words), 1.0
    sizes = np.diff(poll.offsets)[slot]
    own = np.repeat(every, sizes)
    rival = np.repeat(poll.offsets[slot] - np.cumsum(sizes) + sizes, sizes) + np.arange(len(own))
    real = (rival != rows[own]) & (ballot.shares[rival] > 0.05)
    own, rival = own[real], rival[real]
    yield own, (0 * own, word[own], poll.word[rival]), (("against",), words, words), 1.0
    own, system = np.nonzero(poll.choice[slot] == rows[:, None])
    if poll.sources is None:
        systems = [f"system {number + 1}" for number in range(poll.present.shape[1])]
        tables = systems, ("says", "omits"), words
        yield own, (system, empty[own], subject[own]), tables, _OF_VOTER
    else:
        names, source = np.unique(poll.sources, return_inverse=True)
        source = source.reshape(poll.sources.shape)[poll.utterance[slot[own]], system]
        kinds = ("source says", "source omits")
        yield own, (empty[own], source), (kinds, names.tolist()), _OF_VOTER
