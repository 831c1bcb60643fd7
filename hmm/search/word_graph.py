"""Words in time and phonetic context, with acoustic scores but no language model.

Two words may follow each other wherever their times and contexts meet. The search and the
rescoring of a lattice both give a word graph.
"""

from typing import NamedTuple

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.runtime.jit import inner_kernel, lean_kernel
from hmm.acoustic.tree import SILENCE
from hmm.features.spec import FRAME_SHIFT
from hmm.language.lexicon import EMPTY_WORD, EncodedLexicon, Pronunciations

# The columns of `WordGraph.arcs`.
BEGIN_FRAME, END_FRAME, VARIANT, LEFT_PHONE, RIGHT_PHONE = range(5)


class WordGraph(NamedTuple):
    """Distinct arcs, sorted by their first frame."""

    arcs: np.ndarray  # (arcs, 5) int32
    acoustic: np.ndarray

    @classmethod
    def of(cls, arcs: np.ndarray, acoustic: np.ndarray) -> "WordGraph":
        """Sort the arcs, and keep the best of those that differ only in score."""
        # Arcs that begin alike stay together, so that aligning them can share work.
        keys = [END_FRAME, RIGHT_PHONE, LEFT_PHONE, VARIANT, BEGIN_FRAME]
        order = np.lexsort((-acoustic, *arcs.T[keys]))
        arcs = arcs[order]
        fresh = np.diff(arcs, axis=0, prepend=-1).any(axis=1)
        return cls(np.ascontiguousarray(arcs[fresh], np.int32), acoustic[order[fresh]])

    @property
    def frames(self) -> int:
        return int(self.arcs[:, END_FRAME].max())

    def nodes(self, lexicon: Pronunciations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each arc's source and target, and each node's frame. Nodes are in order of time."""
        ends = np.empty(2 * len(self.arcs), np.int64)
        _node_keys(np.ascontiguousarray(self.arcs, np.int32), lexicon, ends)
        keys, index = np.empty((2, len(ends)), np.int64)
        count = _rank(ends, ends.argsort(), keys, index)
        return index[: len(self.arcs)], index[len(self.arcs) :], keys[:count] >> 32


def spans_of(
    lattice: Lattice, lexicon: EncodedLexicon, frames: int, shift: float = FRAME_SHIFT
) -> np.ndarray:
    """Rows of first frame, end frame and word, for the arcs of a lattice that take any time."""
    assert lattice.times is not None
    spans, nodes = np.empty((lattice.arc_count, 3), np.int64), lattice.node_count
    words, clock = lexicon.numbers(lattice.vocabulary, lattice.word), np.empty(nodes, np.int64)
    arcs, after_pause = (lattice.source, lattice.target, words), np.zeros(nodes, np.bool_)
    count, cut = _spans(*arcs, lattice.times, float(shift), int(frames), clock, after_pause, spans)
    spans = spans[:count]
    # Some tools cut a pause into parts. `spell_spans` never joins two, so add the wholes.
    if cut:
        lasting = clock[lattice.source] < clock[lattice.target]
        pauses = np.flatnonzero((words == EMPTY_WORD) & lasting)
        begins: dict[int, set[int]] = {}
        for arc in pauses.tolist():
            earlier = begins.get(lattice.source[arc], set()) | {clock[lattice.source[arc]]}
            begins.setdefault(lattice.target[arc], set()).update(earlier)
        wholes = [(b, clock[node], EMPTY_WORD) for node, found in begins.items() for b in found]
        spans = np.concatenate([spans, wholes])
    return spans


def spell_spans(spans: np.ndarray, lexicon: Pronunciations) -> np.ndarray:
    """Word graph arcs for each span, in every variant and in every context that it may have."""
    last, words = int(spans[:, 1].max()), len(lexicon.variants)
    keys = np.sort(spans @ np.array([words * (last + 1), 1, last + 1]))
    beside = np.zeros((2, last + 1, _phone_count(spans, lexicon)), np.bool_)
    rights, room = np.empty(beside.shape[2], np.int32), 4 * len(keys)
    while (count := _spell(keys, lexicon, beside, rights, arcs := np.empty((room, 5), "i"))) > room:
        room = count
    return arcs[:count]


@lean_kernel
def _node_keys(arcs: np.ndarray, lexicon: Pronunciations, keys: np.ndarray) -> None:
    # A node is a frame and the phones on its two sides: the sources' keys, then the targets'.
    # All paths share one start and one end, whatever their first and last phones.
    earliest, latest = 1 << 31, 0
    for a in range(len(arcs)):
        earliest, latest = min(earliest, arcs[a, BEGIN_FRAME]), max(latest, arcs[a, END_FRAME])
    for a in range(len(arcs)):
        begin, end = np.int64(arcs[a, BEGIN_FRAME]), np.int64(arcs[a, END_FRAME])
        first, last = _outer_phones(lexicon, arcs[a, VARIANT])
        keys[a] = (begin << 32) + ((arcs[a, LEFT_PHONE] << 16) + first) * (begin > earliest)
        keys[len(arcs) + a] = (end << 32) + ((last << 16) + arcs[a, RIGHT_PHONE]) * (end < latest)


@inner_kernel
def _outer_phones(lexicon: Pronunciations, variant: int) -> tuple[int, int]:
    return lexicon.phones[lexicon.offsets[variant]], lexicon.phones[
        lexicon.offsets[variant + 1] - 1
    ]


@lean_kernel
def _rank(values: np.ndarray, order: np.ndarray, distinct: np.ndarray, index: np.ndarray) -> int:
    count = 0
    for at in order:
        if not count or values[at] != distinct[count - 1]:
            distinct[count], count = values[at], count + 1
        index[at] = count - 1
    return count


@lean_kernel
def _spans(
    source: np.ndarray,
    target: np.ndarray,
    word: np.ndarray,
    times: np.ndarray,
    shift: float,
    frames: int,
    clock: np.ndarray,
    after_pause: np.ndarray,
    spans: np.ndarray,
) -> tuple[int, bool]:
    # Also returns whether one pause follows another. Arcs are sorted by target.
    for node in range(len(clock)):
        clock[node] = min(max(np.rint(times[node] / shift), 0), frames)
    count, cut = 0, False
    for arc in range(len(source)):
        begin, end = clock[source[arc]], clock[target[arc]]
        if begin < end:
            spans[count, 0], spans[count, 1], spans[count, 2] = begin, end, word[arc]
            count += 1
            if word[arc] == EMPTY_WORD:
                cut |= after_pause[source[arc]]
                after_pause[target[arc]] = True
    return count, cut


@lean_kernel
def _phone_count(spans: np.ndarray, lexicon: Pronunciations) -> int:
    highest = SILENCE
    for word in spans[:, 2]:
        for variant in range(lexicon.variants[word], lexicon.variants[word + 1]):
            highest = max(highest, *_outer_phones(lexicon, variant))
    return highest + 1


@lean_kernel
def _spell(
    keys: np.ndarray,
    lexicon: Pronunciations,
    beside: np.ndarray,
    rights: np.ndarray,
    arcs: np.ndarray,
) -> int:
    # A key is a span's first frame, word and end frame, as the digits of one number. beside[0, t]
    # has the phones that end on frame t, and beside[1, t] those that begin there. Arcs come in the
    # order of `WordGraph.of`. Returns their number, also when there was no room for all of them.
    frames, words, phones = beside.shape[1], len(lexicon.variants), beside.shape[2]
    earliest, latest = keys[0] // frames // words, frames - 1
    beside[0, earliest, SILENCE] = beside[1, latest, SILENCE] = True
    for key in keys:
        (begin, word), end = divmod(key // frames, words), key % frames
        for variant in range(lexicon.variants[word], lexicon.variants[word + 1]):
            first, last = _outer_phones(lexicon, variant)
            beside[0, end, last] = beside[1, begin, first] = True
    count = low = 0
    while low < len(keys):  # over the spans that differ only in their end
        start, high, kinds = keys[low] // frames, low, 0
        begin, word = divmod(start, words)
        while high < len(keys) and keys[high] < (start + 1) * frames:
            high += 1
        for phone in range(phones):
            for at in range(low, high):
                if beside[1, keys[at] - start * frames, phone]:
                    rights[kinds], kinds = phone, kinds + 1
                    break
        for variant in range(lexicon.variants[word], lexicon.variants[word + 1]):
            pause = variant == EMPTY_WORD  # one in two halves would count its paths twice
            for left in range(phones):
                if not beside[0, begin, left] or (pause and left == SILENCE and begin != earliest):
                    continue
                for right in rights[:kinds]:
                    for at in range(low, high):
                        end = keys[at] - start * frames
                        if not beside[1, end, right] or (at > low and keys[at] == keys[at - 1]):
                            continue
                        if pause and right == SILENCE and end != latest:
                            continue
                        if count < len(arcs):
                            arcs[count, BEGIN_FRAME], arcs[count, END_FRAME] = begin, end
                            arcs[count, LEFT_PHONE], arcs[count, RIGHT_PHONE] = left, right
                            arcs[count, VARIANT] = variant
                        count += 1
        low = high
    return count
