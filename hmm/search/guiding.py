"""Letting another recogniser's transcript guide ours, word by word.

Its words are aligned to the speech, join our lattice between their times, and are scored like the
rest. So a word that our vocabulary or our search lacked can win, and one over silence loses. Each
is also made likelier, as by a language model that knows the answer roughly. That is driven decoding
(Lecouteux and others, 2006), but on lattices, so that one search serves every setting.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.text.hypothesis import Hypothesis
from hmm.acoustic.model import AcousticModel
from hmm.alignment.forced import align_frames
from hmm.alignment.time_marks import word_intervals
from hmm.language.lexicon import Lexicon
from hmm.language.ngram import LanguageModel
from hmm.search.options import SearchOptions
from hmm.search.recognizer import Recognizer
from hmm.speech import Frames

#: A guide's word may also begin or end at this many of the lattice's own times, if they are near.
_NEIGHBOURS, _NEAR = 2, 0.15
_SPARE_BEAM = 14.0  # for paths that only the guide's support will bring forward
_LEAST_CONFIDENCE = 0.01
#: The least LM probability of a word that the guide has no doubt of, as in a bare transcript. Else
#: a new name would lose to any known word that sounds like it.
_CERTAIN_WORD = 1e-3


@dataclass(frozen=True)
class Trust:
    """A word's LM probability is multiplied by ``(c + floor) ** weight``.

    c is the guide's confidence in it, or 0 for a word that the guide lacks.
    """

    weight: float = 2.0
    floor: float = 0.01


class Guided(NamedTuple):
    """A lattice, and for each arc the guide's confidence in it: 0 if the guide lacks it."""

    lattice: Lattice
    support: np.ndarray

    def trusting(self, trust: Trust) -> Lattice:
        """The lattice, with the guide's support in its LM scores."""
        gains = trust.weight * np.log(self.support + trust.floor) * (self.lattice.word > 0)
        least = np.where(self.support >= 1, np.log(_CERTAIN_WORD), -np.inf)
        return replace(self.lattice, lm=np.maximum(self.lattice.lm, least) + gains)


class _Span(NamedTuple):
    begin: float
    end: float
    word: str
    confidence: float


def rescore_with_guide(
    model: AcousticModel,
    lexicon: Lexicon,
    lm: LanguageModel,
    options: SearchOptions,
    frames: Frames,
    lattices: Mapping[str, Lattice],
    guides: Mapping[str, Hypothesis],
) -> Iterator[tuple[str, Guided]]:
    """Rescore the words of `lattices` and of `guides`. `lexicon` and `lm` must have the latter."""
    encoded, shift = lexicon.encoded(model.phones), model.front_end.spec.frame_shift
    texts = {name: encoded.encode(guide.words) for name, guide in guides.items()}
    spans: dict[str, list[_Span]] = {}
    for name, alignment in align_frames(model, frames, encoded.arrays, texts).items():
        guide = guides[name]
        sure = iter(guide.confidences or [1.0] * len(guide.words))
        spans[name] = [
            _Span(begin, end, word, max(next(sure), _LEAST_CONFIDENCE) if word else 0)
            for begin, end, word in word_intervals(alignment, guide.words, frame_shift=shift)
        ]
    joined = {name: _with_spans(own, spans.get(name, [])) for name, own in lattices.items()}
    wide = replace(options, lattice_beam=options.lattice_beam + _SPARE_BEAM)
    for name, lattice in Recognizer(model, lexicon, lm, wide).rescore(frames, joined):
        yield name, Guided(lattice, _support(lattice, spans.get(name, [])))


def _with_spans(lattice: Lattice, spans: list[_Span]) -> Lattice:
    """More arcs, each between nodes of its own. Rescoring joins words by their times alone."""
    if not spans or lattice.times is None:
        return lattice
    clock = np.unique(lattice.times)

    def near(time: float) -> list[float]:
        others = clock[np.argsort(np.abs(clock - time))[:_NEIGHBOURS]]
        return [time, *others[np.abs(others - time) <= _NEAR]]

    used, index = np.unique(np.append(0, lattice.word), return_inverse=True)
    ids = {lattice.vocabulary[word]: number for number, word in enumerate(used.tolist())}
    arcs = [
        (begin, end, ids.setdefault(span.word, len(ids)))
        for span in spans
        for begin in near(span.begin)
        for end in near(span.end)
    ]
    added = np.array(arcs)
    sources = lattice.node_count + 2 * np.arange(len(added))
    zeros = np.zeros(lattice.arc_count + len(added))
    return Lattice(
        np.append(lattice.source, sources),
        np.append(lattice.target, sources + 1),
        np.append(index[1:], added[:, 2]).astype(np.int32),
        zeros,
        zeros,
        tuple(ids),
        np.append(lattice.times, added[:, :2]),
    )


def _support(lattice: Lattice, spans: list[_Span]) -> np.ndarray:
    """An arc is the guide's if it has the word of a span, and covers the middle of that span."""
    support = np.zeros(lattice.arc_count)
    if lattice.times is None:
        return support
    ids = {lattice.vocabulary[word]: word for word in np.unique(lattice.word).tolist()}
    begin, end = lattice.times[lattice.source], lattice.times[lattice.target]
    for span in spans:
        if span.word and span.word in ids:
            middle = (span.begin + span.end) / 2
            own = (lattice.word == ids[span.word]) & (begin <= middle) & (middle < end)
            support[own] = np.maximum(support[own], span.confidence)
    return support
