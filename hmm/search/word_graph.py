"""Words in time and phonetic context, with acoustic scores but no language model.

Two words may follow each other wherever their times and contexts meet. The search and the
rescoring of a lattice both give a word graph.
"""

from typing import NamedTuple

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.phones import take_ranges
from hmm.acoustic.tree import SILENCE
from hmm.features.spec import FRAME_SHIFT
from hmm.language.lexicon import EMPTY_WORD, UNKNOWN_WORD, EncodedLexicon, Pronunciations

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
        begin, end, variant, left, right = self.arcs.T.astype(np.int64)
        first = lexicon.phones[lexicon.offsets[variant]]
        last = lexicon.phones[lexicon.offsets[variant + 1] - 1]
        # All paths share one start and one end, whatever their first and last phones.
        sources = (begin << 32) + np.where(begin > begin.min(), (left << 16) + first, 0)
        targets = (end << 32) + np.where(end < end.max(), (last << 16) + right, 0)
        keys, index = np.unique(np.concatenate([sources, targets]), return_inverse=True)
        return index[: len(begin)], index[len(begin) :], keys >> 32


def arcs_of_lattice(lattice: Lattice, lexicon: EncodedLexicon, frames: int) -> np.ndarray:
    """Each word of a lattice with times, in every variant and every context that it may have."""
    assert lattice.times is not None
    arrays = lexicon.arrays
    clock = np.clip(np.rint(lattice.times / FRAME_SHIFT), 0, frames).astype(np.int64)
    used, index = np.unique(lattice.word, return_inverse=True)
    known = [
        lexicon.ids.get(lattice.vocabulary[w], UNKNOWN_WORD) if w else EMPTY_WORD for w in used
    ]
    begin, end, word = clock[lattice.source], clock[lattice.target], np.array(known)[index]
    shape = (frames + 1, frames + 1, len(lexicon.vocabulary))
    spans = np.unique(np.ravel_multi_index((begin, end, word), shape)[begin < end])
    pauses = (word == EMPTY_WORD) & (begin < end)
    repeats_silence = np.isin(lattice.source[pauses], lattice.target[pauses]).any()
    begin, end, word = np.unravel_index(spans, shape)
    bounds, variant = take_ranges(arrays.variants, word)
    begin, end = np.repeat(begin, np.diff(bounds)), np.repeat(end, np.diff(bounds))
    first, last = (
        arrays.phones[arrays.offsets[variant]],
        arrays.phones[arrays.offsets[variant + 1] - 1],
    )

    arcs = np.column_stack([begin, end, variant])
    sides = ((BEGIN_FRAME, end, last, clock[0]), (END_FRAME, begin, first, clock[-1]))
    for column, times, phones, edge in sides:
        meeting = np.unique(np.append(times << 16 | phones, edge << 16 | SILENCE))
        starts = np.searchsorted(meeting >> 16, np.arange(frames + 2))
        bounds, chosen = take_ranges(starts, arcs[:, column])
        arcs = np.column_stack([np.repeat(arcs, np.diff(bounds), axis=0), meeting[chosen] & 0xFFFF])
        if not repeats_silence:  # a pause in two halves would count its paths twice
            inside = (arcs[:, column] != edge) & (arcs[:, -1] == SILENCE)
            arcs = arcs[~(inside & (arcs[:, VARIANT] == EMPTY_WORD))]
    return arcs
