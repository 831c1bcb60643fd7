"""One utterance's competitors, and what they make each frame count for each state.

Every criterion ends in signed occupancies: positive ones pull a state towards a frame (the
numerator) and negative ones push it away (the denominator). Where both fall on one state they
cancel first, as in Povey and others (2008).
"""

from typing import NamedTuple

import numpy as np

from hmm.acoustic.model import AcousticModel
from hmm.acoustic.statistics import Occupancies
from hmm.acoustic.tree import NOISE, STATES_PER_PHONE
from hmm.discriminative.examples import Example, Rivals, insertions_of
from hmm.discriminative.frames import frame_occupancies, right_frames
from hmm.discriminative.options import DiscriminativeOptions
from hmm.discriminative.posteriors import arc_statistics, overlap_accuracy
from hmm.language.lexicon import EMPTY_WORD, EncodedLexicon
from hmm.search.arcs import score_arcs, trace_arcs
from hmm.search.word_graph import BEGIN_FRAME, END_FRAME, VARIANT, WordGraph

_MIN_POSTERIOR = 1e-5  # lighter arcs are not worth aligning, even with a boost


class _Reference(NamedTuple):
    """The aligned transcript as a run of words and silences."""

    bounds: np.ndarray
    words: np.ndarray
    positions: np.ndarray  # in the transcript; -1 for silence

    def weights(self, of_words: np.ndarray | None) -> np.ndarray:
        """Silence takes the mean weight, so that insertions keep their share of the errors."""
        if of_words is None or not len(of_words):
            return np.ones(len(self.words))
        return np.append(of_words, of_words.mean())[self.positions]


class Contest:
    """The words of one utterance that matter under the current model, each aligned to its states.

    An arc's acoustic score is the model's own, less its optimism, and averaged with those of any
    earlier systems (Breslin and Gales 2006, equation 2).
    """

    def __init__(
        self,
        model: AcousticModel,
        lexicon: EncodedLexicon,
        unigrams: np.ndarray,
        options: DiscriminativeOptions,
        features: np.ndarray,
        example: Example,
        arcs: np.ndarray | None = None,
    ) -> None:
        self._lexicon, self._options, self._alignment = lexicon, options, example.alignment
        positions, bounds = example.alignment.word_frames()
        words = np.append(example.words, EMPTY_WORD)[positions]
        self._reference = _Reference(bounds, words, positions)

        arcs = example.arcs(lexicon) if arcs is None else arcs
        lazy = model.mixtures.emissions(features)
        acoustic = score_arcs(model, lexicon.arrays, lazy, arcs)
        source, target, times = WordGraph(arcs, acoustic).nodes(lexicon.arrays)
        language = unigrams[lexicon.arrays.words[arcs[:, VARIANT]]]
        if example.optimism is not None:
            acoustic -= example.optimism
        if example.earlier:
            acoustic = np.mean([acoustic, *example.earlier], axis=0)
        scores = options.acoustic_scale * acoustic + language
        posteriors = arc_statistics(source, target, scores, np.zeros(len(arcs)), len(times))[0]
        kept = posteriors > _MIN_POSTERIOR
        self._arcs, self._graph = arcs[kept], (source[kept], target[kept])
        self._scores = scores[kept]

        self._paths = trace_arcs(model, lexicon.arrays, lazy, self._arcs)
        states = model.tree.states(example.alignment.contexts()).ravel()
        self._aligned = np.repeat(states, example.alignment.durations.ravel())
        self._phone_of = model.places // STATES_PER_PHONE

    def occupancies(
        self, weights: np.ndarray | None = None, rivals: Rivals | None = None
    ) -> tuple[Occupancies, float]:
        """The signed occupancies, and the expected accuracy (for MMI, in right frames)."""
        options, paths, aligned = self._options, self._paths, self._aligned
        phone_of, importance = self._phone_of, self._reference.weights(weights)
        begins, nodes = self._arcs[:, BEGIN_FRAME].copy(), int(self._graph[1].max()) + 1
        # What the lexicon lacks was aligned as noise, and no hypothesis can be right there.
        scales = (phone_of[aligned] != NOISE).astype(float)
        if mutual := options.criterion in ("mmi", "bmmi"):
            right = right_frames(begins, paths, aligned, phone_of)
            scores = self._scores - options.boost * (options.criterion == "bmmi") * right
            posteriors, _, accuracy = arc_statistics(*self._graph, scores, right, nodes)
            masses = -posteriors
            scales *= np.repeat(importance, np.diff(self._reference.bounds))
        else:
            if options.criterion == "mpe" and rivals is None:
                gains = self._phone_accuracies(importance)
            else:
                gains = self._word_accuracies(importance, rivals)
            _, masses, accuracy = arc_statistics(*self._graph, self._scores, gains, nodes)
        return frame_occupancies(begins, paths, masses, aligned, float(mutual), scales), accuracy

    def _phone_accuracies(self, importance: np.ndarray) -> np.ndarray:
        """Each arc's gain in phones, each scaled by the weight of the word that it meets."""
        offsets, phones, lengths = self._paths.phones(self._lexicon.arrays, self._arcs)
        shifts = self._arcs[:, BEGIN_FRAME] - self._paths.bounds[:-1]
        ends = np.cumsum(lengths) + np.repeat(shifts, np.diff(offsets))
        bounds = np.append(0, np.cumsum(self._alignment.durations.sum(axis=1)))
        gains, matched = overlap_accuracy(
            ends - lengths, ends, phones, bounds, self._alignment.phones
        )
        owners = np.searchsorted(self._reference.bounds, bounds[matched], side="right") - 1
        return np.add.reduceat(gains * importance[owners], offsets[:-1])

    def _word_accuracies(self, importance: np.ndarray, rivals: Rivals | None) -> np.ndarray:
        """Each arc's gain, the negative of its loss, scaled by the weight of the word it meets."""
        begin, end = self._arcs[:, BEGIN_FRAME], self._arcs[:, END_FRAME]
        words = self._lexicon.arrays.words[self._arcs[:, VARIANT]]
        bounds, truths, positions = self._reference
        gains, matched = overlap_accuracy(begin, end, words, bounds, truths)
        if rivals is None:
            return gains * importance[matched]
        # An arc takes the place of the word that it meets if they share half of either's frames.
        shared = np.minimum(end, bounds[matched + 1]) - np.maximum(begin, bounds[matched])
        covers = 2 * shared >= np.diff(bounds)[matched]
        within = (2 * shared >= end - begin) & (words != EMPTY_WORD)
        gaps, passed = insertions_of(rivals), np.cumsum(np.append(0, truths != EMPTY_WORD))
        losses = np.zeros(len(words))
        for arc, (word, unit) in enumerate(zip(words.tolist(), matched.tolist(), strict=True)):
            if word == truths[unit] and (covers[arc] or word == EMPTY_WORD):
                continue
            places = [gaps[passed[unit]], gaps[passed[unit + 1]]]
            if positions[unit] >= 0 and (covers[arc] or within[arc]):
                places.append(rivals[positions[unit]])
            losses[arc] = max(place.get(self._lexicon.vocabulary[word], 0.0) for place in places)
        return -losses * importance[matched]
