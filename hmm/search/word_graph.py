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


def spans_of(
    lattice: Lattice, lexicon: EncodedLexicon, frames: int, shift: float = FRAME_SHIFT
) -> np.ndarray:
    """Rows of first frame, end frame and word, for the arcs of a lattice that take any time."""
    assert lattice.times is not None
    clock = np.clip(np.rint(lattice.times / shift), 0, frames).astype(np.int64)
    used, index = np.unique(lattice.word, return_inverse=True)
    known = [
        lexicon.ids.get(lattice.vocabulary[w], UNKNOWN_WORD) if w else EMPTY_WORD for w in used
    ]
    spans = np.column_stack([clock[lattice.source], clock[lattice.target], np.array(known)[index]])
    # Some tools cut a pause into parts. `spell_spans` never joins two, so add the wholes.
    pauses = np.flatnonzero((spans[:, 2] == EMPTY_WORD) & (spans[:, 0] < spans[:, 1]))
    if np.isin(lattice.source[pauses], lattice.target[pauses]).any():
        begins: dict[int, set[int]] = {}
        for arc in pauses.tolist():
            earlier = begins.get(lattice.source[arc], set()) | {spans[arc, 0]}
            begins.setdefault(lattice.target[arc], set()).update(earlier)
        wholes = [(b, clock[node], EMPTY_WORD) for node, found in begins.items() for b in found]
        spans = np.concatenate([spans, wholes])
    return spans[spans[:, 0] < spans[:, 1]]


def spell_spans(spans: np.ndarray, lexicon: Pronunciations) -> np.ndarray:
    """Word graph arcs for each span, in every variant and in every context that it may have."""
    shape = tuple(spans.max(axis=0) + 1)
    begin, end, word = np.unravel_index(
        np.unique(np.ravel_multi_index(tuple(spans.T), shape)), shape
    )
    bounds, variant = take_ranges(lexicon.variants, word)
    begin, end = np.repeat(begin, np.diff(bounds)), np.repeat(end, np.diff(bounds))
    first, last = (
        lexicon.phones[lexicon.offsets[variant]],
        lexicon.phones[lexicon.offsets[variant + 1] - 1],
    )

    arcs = np.column_stack([begin, end, variant])
    sides = ((BEGIN_FRAME, end, last, begin.min()), (END_FRAME, begin, first, end.max()))
    for column, times, phones, edge in sides:
        meeting = np.unique(np.append(times << 16 | phones, edge << 16 | SILENCE))
        bounds, chosen = take_ranges(
            np.searchsorted(meeting >> 16, np.arange(shape[1] + 1)), arcs[:, column]
        )
        arcs = np.column_stack([np.repeat(arcs, np.diff(bounds), axis=0), meeting[chosen] & 0xFFFF])
        # A pause in two halves would count its paths twice.
        beside_silence = (arcs[:, column] != edge) & (arcs[:, -1] == SILENCE)
        arcs = arcs[~(beside_silence & (arcs[:, VARIANT] == EMPTY_WORD))]
    return WordGraph.of(arcs, np.zeros(len(arcs))).arcs
