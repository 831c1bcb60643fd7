"""Minimum hypothesis phone error.

Xu, Povey, Zhu and Wu, "Minimum hypothesis phone error as a decoding method for speech recognition"
(2009). Each entry of an N-best list plays the reference, and the one against which the lattice has
the highest expected accuracy wins. The units are phones if every lattice has phone marks, else
words; those of empty arcs are left out.

Two additions: `length_weight` cancels the reward that an accuracy gives to long hypotheses; and
since no entry of the list mixes systems or mends more than a few places, the path that `frame`
picks is a candidate too. ``length_weight=0`` with ``candidates=nbest`` is the paper's own rule.
"""

from collections.abc import Sequence

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import path_hypothesis
from decoding.lattices.phones import take_ranges
from decoding.lattices.sentences import best_sentences
from decoding.lattices.spans import FRAME, Spans, word_spans
from decoding.lattices.union import union
from decoding.methods.overlap import best_chain, frame_errors
from decoding.runtime.jit import kernel
from decoding.text.hypothesis import Hypothesis


def decode_mhpe(
    lattices: Sequence[Lattice],
    weights: Sequence[float],
    *,
    size: int,
    length_weight: float,
    level: str,
    candidates: str = "both",
) -> Hypothesis:
    """Maximise expected accuracy less `length_weight` times the number of units."""
    lattice = union(lattices, weights)
    spans = word_spans(lattice)
    sentences = best_sentences(lattice, size)
    paths = [sentences.arcs(index) for index in range(len(sentences))]
    if candidates == "both":
        paths.append(best_chain(lattice, spans, -frame_errors(spans, 1.0, 0.5), "time"))
    on_phones = level == "phone" and all(x.phones or not x.word.any() for x in lattices)
    offsets, label, begin, end = (
        _phones(lattices, lattice, spans) if on_phones else _words(lattice, spans)
    )
    posterior = np.repeat(spans.arc_posterior, np.diff(offsets))
    order = np.argsort(begin, kind="stable")
    evidence = label[order], begin[order], end[order], posterior[order]
    scores = []
    for arcs in paths:
        own = take_ranges(offsets, arcs)[1]
        accuracy = _expected_accuracy(*evidence, label[own], begin[own], end[own])
        scores.append(round(accuracy - length_weight * len(own), 9))
    return path_hypothesis(lattice, paths[int(np.argmax(scores))])


#: For each arc its range of units, and for each unit a label, a begin and an end in frames.
_Units = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def _words(lattice: Lattice, spans: Spans) -> _Units:
    real, frames = lattice.word > 0, spans.frames.astype(np.float64)
    begin, end = frames[lattice.source[real]], frames[lattice.target[real]]
    return np.append(0, np.cumsum(real)), lattice.word[real], begin, end


def _phones(systems: Sequence[Lattice], lattice: Lattice, spans: Spans) -> _Units:
    index: dict[str, int] = {}
    counts, labels, durations = [np.zeros(0, int)], [np.zeros(0, np.int32)], [np.zeros(0)]
    for system in systems:  # the union keeps the systems' real arcs in order
        if system.phones is not None:
            marks = system.phones.take(np.flatnonzero(system.word))
            ids = np.array([index.setdefault(name, len(index)) for name in marks.names], np.int32)
            counts.append(np.diff(marks.offsets))
            labels.append(ids[marks.phone])
            durations.append(marks.duration / FRAME)
    count = np.zeros(lattice.arc_count, np.int64)
    count[lattice.word > 0] = np.concatenate(counts)
    offsets, duration = np.append(0, np.cumsum(count)), np.concatenate(durations)
    elapsed = np.append(0, np.cumsum(duration))
    begin = elapsed[:-1] + np.repeat(spans.frames[lattice.source] - elapsed[offsets[:-1]], count)
    return offsets, np.concatenate(labels), begin, begin + duration


@kernel
def _expected_accuracy(
    label: np.ndarray,
    begin: np.ndarray,
    end: np.ndarray,
    posterior: np.ndarray,
    own_label: np.ndarray,
    own_begin: np.ndarray,
    own_end: np.ndarray,
) -> float:
    # sum over units q of P(q) * max over the hypothesis's units z of -1 + e * (2 if same else 1),
    # where e is the share of z that q overlaps. Both are sorted by begin.
    total, first = 0.0, 0
    for q in range(len(label)):
        while first < len(own_label) and own_end[first] <= begin[q]:
            first += 1
        best, z = 0.0, first
        while z < len(own_label) and own_begin[z] < end[q]:
            shared = min(end[q], own_end[z]) - max(begin[q], own_begin[z])
            if shared > 0:
                worth = 2 if label[q] == own_label[z] else 1
                best = max(best, worth * shared / (own_end[z] - own_begin[z]))
            z += 1
        total += posterior[q] * (best - 1)
    return total
