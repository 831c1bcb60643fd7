"""Making a `Poll`: each utterance's systems are aligned, the most central one first."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from decoding.lattices.expansion import with_doubt
from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import is_one_path
from decoding.networks.combination import slot_places
from decoding.networks.network import ConfusionNetwork
from decoding.networks.pivot import confusion_network
from decoding.networks.poll import Poll
from decoding.networks.transcripts import align_transcripts, distances, letter_pairs

#: A word with a lower posterior in every system is no candidate.
_FAINT = 0.01
_SLOTS_AT_ONCE = 10_000  # their votes take many times the memory of the poll
# Columns of a table of votes.
_SLOT, _SYSTEM, _WORD, _MASS, _BEGIN, _END = range(6)


@dataclass(frozen=True, slots=True)
class _Voice:
    """One system's words in one utterance, each with its place among the system's own slots."""

    system: int
    place: np.ndarray
    word: np.ndarray
    mass: np.ndarray
    times: np.ndarray | None
    #: The system's transcript.
    best: np.ndarray
    network: ConfusionNetwork | None = None


class _Numbering:
    """Numbers for words, in the order in which they are met."""

    def __init__(self) -> None:
        self.index = {"": 0}
        self.spelling = np.zeros(1024, np.uint64)

    def ids(self, words: np.ndarray, vocabulary: Sequence[str]) -> np.ndarray:
        spelled = [vocabulary[word] if word else "" for word in words.tolist()]
        for word in spelled:
            if word not in self.index:
                if len(self.index) == len(self.spelling):
                    self.spelling = np.tile(self.spelling, 2)
                self.spelling[len(self.index)] = letter_pairs(word)
                self.index[word] = len(self.index)
        return np.array([self.index[word] for word in spelled], np.int32)


def take_poll(utterances: Iterable[Sequence[Sequence[Lattice | None]]], systems: int) -> Poll:
    """Align the systems. An utterance is a list of pieces, each with a lattice or None for each.

    Long lattices should come in pieces; transcripts need not. A transcript's confidences become
    posteriors as in `with_doubt`.
    """
    numbering, waiting = _Numbering(), iter(utterances)
    polls = [_take_some(waiting, systems, numbering)]
    while len((more := _take_some(waiting, systems, numbering)).present):
        polls.append(more)
    return join_polls(polls) if polls[1:] else polls[0]


def _take_some(
    utterances: Iterator[Sequence[Sequence[Lattice | None]]], systems: int, numbering: _Numbering
) -> Poll:
    votes, bounds, present = [np.zeros((0, 6))], [0], []
    of_transcripts = True
    for pieces in utterances:
        count = bounds[-1]
        for piece in pieces:
            heard = {system: x for system, x in enumerate(piece) if x is not None}
            describe = _transcript if all(map(is_one_path, heard.values())) else _network
            of_transcripts &= describe is _transcript
            voices = _in_order([describe(*own, numbering) for own in heard.items()], numbering)
            places = _align(voices, numbering)
            for voice, place in zip(voices, places, strict=True):
                table = np.full((len(voice.word), 6), np.nan)
                table[:, _SLOT], table[:, _SYSTEM] = place[voice.place] + count, voice.system
                table[:, _WORD], table[:, _MASS] = voice.word, voice.mass
                if voice.times is not None:
                    table[:, _BEGIN:] = voice.times
                votes.append(table)
            count += max((int(place[-1]) + 1 for place in places if len(place)), default=0)
        bounds.append(count)
        present.append([lattice is not None for lattice in pieces[0]])
        if count > _SLOTS_AT_ONCE:
            break
    heard_by = np.array(present, bool).reshape(-1, systems)
    poll = _count(np.concatenate(votes), np.array(bounds), heard_by, list(numbering.index))
    return replace(poll, of_transcripts=of_transcripts)


def join_polls(polls: Sequence[Poll]) -> Poll:
    """The polls' utterances one after another."""
    vocabulary = sorted({word for poll in polls for word in poll.vocabulary})
    index = {word: number for number, word in enumerate(vocabulary)}
    firsts = np.cumsum([0, *(poll.slot_count for poll in polls)])
    moved = list(zip(polls, firsts, strict=False))
    return Poll(
        np.concatenate([[0], *(poll.bounds[1:] + first for poll, first in moved)]),
        np.concatenate([poll.present for poll in polls]),
        np.concatenate([poll.slot + first for poll, first in moved]),
        np.concatenate(
            [np.array([index[w] for w in p.vocabulary], np.int32)[p.word] for p in polls]
        ),
        np.concatenate([poll.support for poll in polls]),
        np.concatenate([poll.times for poll in polls]),
        vocabulary,
        all(poll.of_transcripts for poll in polls),
    )


def _transcript(system: int, lattice: Lattice, numbering: _Numbering) -> _Voice:
    arcs = np.flatnonzero(lattice.word)
    word = numbering.ids(lattice.word[arcs], lattice.vocabulary)
    mass, times = np.ones(len(arcs)), None
    if lattice.confidence is not None:
        mass = np.maximum((1 + lattice.confidence[arcs]) / 2, 0.501)
    if lattice.times is not None:
        times = np.column_stack((lattice.times[arcs], lattice.times[arcs + 1]))
    return _Voice(system, np.arange(len(arcs)), word, mass, times, word)


def _network(system: int, lattice: Lattice, numbering: _Numbering) -> _Voice:
    network = confusion_network(with_doubt(lattice))
    top = np.zeros(len(network.word), bool)
    top[network.offsets[:-1]] = True
    kept = np.flatnonzero((network.word > 0) & (top | (network.posterior > _FAINT / 10)))
    word, times = numbering.ids(network.word[kept], network.vocabulary), None
    if network.begin is not None and network.end is not None:
        times = np.column_stack((network.begin[kept], network.end[kept]))
    place, mass = network.entry_slots()[kept], network.posterior[kept]
    return _Voice(system, place, word, mass, times, word[top[kept]], network)


def _in_order(voices: list[_Voice], numbering: _Numbering) -> list[_Voice]:
    """From the nearest to the others to the farthest. What they say settles a tie."""
    far = distances([voice.best for voice in voices]).sum(axis=1).tolist()
    keys = [
        (own, -len(v.best), numbering.spelling[v.best].tobytes(), v.times is None, -v.mass.sum())
        for own, v in zip(far, voices, strict=True)
    ]
    return [voices[index] for index in sorted(range(len(voices)), key=keys.__getitem__)]


def _align(voices: Sequence[_Voice], numbering: _Numbering) -> list[np.ndarray]:
    if networks := [voice.network for voice in voices if voice.network is not None]:
        return slot_places(networks)
    moments = [
        None if voice.times is None else np.maximum.accumulate(voice.times.mean(axis=1))
        for voice in voices
    ]
    return align_transcripts([voice.word for voice in voices], moments, numbering.spelling)


def _count(votes: np.ndarray, bounds: np.ndarray, present: np.ndarray, met: list[str]) -> Poll:
    """Gather the votes into rows. What a system lacks of 1 in a slot goes to the empty word."""
    order = sorted(range(len(met)), key=met.__getitem__)
    slot, system, word = votes[:, :_MASS].astype(np.int64).T
    word, mass = np.argsort(order)[word], votes[:, _MASS]
    # Every slot gets a row for the empty word, which comes first.
    every = np.append(np.arange(bounds[-1]) * len(met), slot * len(met) + word)
    keys, row = np.unique(every, return_inverse=True)
    empty, row = row[: bounds[-1]], row[bounds[-1] :]
    slots, words = np.divmod(keys, len(met))
    support = np.zeros((len(keys), present.shape[1]), np.float32)
    support[row, system] = mass
    if len(keys):
        rest = np.repeat(present, np.diff(bounds), axis=0) - np.add.reduceat(support, empty)
        support[empty] = np.where(rest > 1e-6, rest, 0)
    wanted = support.max(axis=1, initial=0) >= np.where(words > 0, _FAINT, 1e-6)
    spoken = np.bincount(slots, wanted & (words > 0), bounds[-1]) > 0
    rows, passed = np.flatnonzero(wanted & spoken[slots]), np.append(0, np.cumsum(spoken))
    times = _row_times(votes, row, slots, bounds)[rows]
    vocabulary = [met[index] for index in order]
    kept = passed[slots[rows]], words[rows].astype(np.int32), support[rows], times
    return Poll(passed[bounds], present, *kept, vocabulary)


def _row_times(
    votes: np.ndarray, row: np.ndarray, slots: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """The mean of a row's timed votes; else of its slot's; else the end of the slot before."""
    timed = ~np.isnan(votes[:, _BEGIN])
    if not timed.any():
        return np.full((len(slots), 2), np.nan)
    row, mass, spans = row[timed], votes[timed, _MASS], votes[timed, _BEGIN:]

    def means(group: np.ndarray, count: int) -> np.ndarray:
        sums = [np.bincount(group, mass * values, count) for values in (*spans.T, 1)]
        with np.errstate(invalid="ignore"):
            return np.column_stack(sums[:2]) / sums[2][:, None]

    own, shared = means(row, len(slots)), means(slots[row], bounds[-1])
    for first, last in pairwise(bounds.tolist()):
        part = shared[first:last]
        unknown = np.isnan(part[:, 0])
        if unknown.any() and not unknown.all():
            ends = np.fmax.accumulate(np.append(np.nanmin(part[:, 0]), part[:-1, 1]))
            part[unknown] = ends[unknown, None]
    return np.where(np.isnan(own), shared[slots], own)
