"""One utterance's competitors, and what they make each frame count for each state.

Every criterion ends in signed occupancies: positive ones pull a state towards a frame (the
numerator) and negative ones push it away (the denominator). Where both fall on one state they
cancel first, as in Povey and others (2008).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from decoding.lattices.lattice import Lattice
from hmm.acoustic.mixtures import Emissions
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.statistics import Occupancies
from hmm.acoustic.tree import NOISE, STATES_PER_PHONE
from hmm.alignment.alignment import Alignment
from hmm.discriminative.options import DiscriminativeOptions
from hmm.discriminative.posteriors import arc_statistics, overlap_accuracy
from hmm.language.lexicon import EMPTY_WORD, EncodedLexicon
from hmm.search.arcs import ArcPaths, score_arcs, trace_arcs
from hmm.search.word_graph import BEGIN_FRAME, END_FRAME, VARIANT, WordGraph, spans_of, spell_spans

_MIN_POSTERIOR = 1e-5  # lighter arcs are not worth aligning, even with a boost
_MIN_OCCUPANCY = 1e-4

#: For each reference word, the loss of each wrong word in its place.
Rivals = Sequence[Mapping[str, float]]


class Example(NamedTuple):
    """What is known about one training utterance."""

    lattice: Lattice
    alignment: Alignment
    words: np.ndarray
    weights: np.ndarray | None
    rivals: Rivals | None


class _Reference(NamedTuple):
    """The aligned transcript as a run of words and silences."""

    bounds: np.ndarray
    words: np.ndarray
    positions: np.ndarray  # in the transcript; -1 for silence
    weights: np.ndarray

    @classmethod
    def of(cls, example: Example) -> "_Reference":
        positions, bounds = example.alignment.word_frames()
        weights = np.ones(len(example.words)) if example.weights is None else example.weights
        # Silence takes the mean weight, so that insertions keep their proportion to other errors.
        weights = np.append(weights, weights.mean() if len(weights) else 1)
        words = np.append(example.words, EMPTY_WORD)
        return cls(bounds, words[positions], positions, weights[positions])


def compete(
    model: AcousticModel,
    lexicon: EncodedLexicon,
    unigrams: np.ndarray,
    options: DiscriminativeOptions,
    features: np.ndarray,
    example: Example,
) -> tuple[Occupancies, float]:
    """The signed occupancies, and the expected accuracy (for MMI, in frames of the right phone)."""
    reference, alignment = _Reference.of(example), example.alignment
    lazy = model.mixtures.emissions(features)
    arcs, source, target, scores = _competitors(
        model, lexicon, unigrams, options, lazy, example, reference
    )
    paths = trace_arcs(model, lexicon.arrays, lazy, arcs)
    lengths, nodes = np.diff(paths.bounds), int(target.max()) + 1
    frames = np.arange(paths.bounds[-1]) + np.repeat(
        arcs[:, BEGIN_FRAME] - paths.bounds[:-1], lengths
    )
    aligned = np.repeat(
        model.tree.states(alignment.contexts()).ravel(), alignment.durations.ravel()
    )
    phone_of = model.places // STATES_PER_PHONE

    if options.criterion in ("mmi", "bmmi"):
        right = np.add.reduceat(
            phone_of[paths.states] == phone_of[aligned][frames], paths.bounds[:-1], dtype=float
        )
        if options.criterion == "bmmi":
            scores = scores - options.boost * right
        posteriors, _, accuracy = arc_statistics(source, target, scores, right, nodes)
        mass = np.append(-np.repeat(posteriors, lengths), np.ones(len(aligned)))
        frames, states = (
            np.append(frames, np.arange(len(aligned))),
            np.append(paths.states, aligned),
        )
        scale = np.repeat(reference.weights, np.diff(reference.bounds))
    else:
        gains = _accuracies(options, lexicon, arcs, paths, example, reference)
        _, slopes, accuracy = arc_statistics(source, target, scores, gains, nodes)
        mass, states, scale = np.repeat(slopes, lengths), paths.states, np.ones(len(aligned))

    # What the lexicon lacks was aligned as noise, and no hypothesis can be right there.
    mass *= (scale * (phone_of[aligned] != NOISE))[frames]
    kept = np.abs(mass) > _MIN_OCCUPANCY
    keys, index = np.unique(frames[kept] * model.tree.size + states[kept], return_inverse=True)
    mass = np.bincount(index, mass[kept], len(keys))
    kept = np.abs(mass) > _MIN_OCCUPANCY
    return Occupancies(*np.divmod(keys[kept], model.tree.size), mass[kept]), accuracy


def _competitors(
    model: AcousticModel,
    lexicon: EncodedLexicon,
    unigrams: np.ndarray,
    options: DiscriminativeOptions,
    lazy: Emissions,
    example: Example,
    reference: _Reference,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The lattice's and the reference's arcs that matter now, with their nodes and log scores."""
    frames = int(reference.bounds[-1])
    spoken = np.column_stack([reference.bounds[:-1], reference.bounds[1:], reference.words])
    spans = np.concatenate([spans_of(example.lattice, lexicon, frames), spoken])
    arcs = spell_spans(spans, lexicon.arrays)
    acoustic = score_arcs(model, lexicon.arrays, lazy, arcs)
    source, target, times = WordGraph(arcs, acoustic).nodes(lexicon.arrays)
    words = lexicon.arrays.words[arcs[:, VARIANT]]
    scores = options.acoustic_scale * acoustic + unigrams[words]
    posteriors = arc_statistics(source, target, scores, np.zeros(len(scores)), len(times))[0]
    kept = posteriors > _MIN_POSTERIOR
    return arcs[kept], source[kept], target[kept], scores[kept]


def _accuracies(
    options: DiscriminativeOptions,
    lexicon: EncodedLexicon,
    arcs: np.ndarray,
    paths: ArcPaths,
    example: Example,
    reference: _Reference,
) -> np.ndarray:
    """Each arc's gain, the negative of its loss, scaled by the weight of the word that it meets."""
    begin, end = arcs[:, BEGIN_FRAME], arcs[:, END_FRAME]
    if options.criterion == "mpe" and example.rivals is None:
        offsets, phones, lengths = paths.phones(lexicon.arrays, arcs)
        ends = np.cumsum(lengths) + np.repeat(begin - paths.bounds[:-1], np.diff(offsets))
        bounds = np.append(0, np.cumsum(example.alignment.durations.sum(axis=1)))
        gains, matched = overlap_accuracy(
            ends - lengths, ends, phones, bounds, example.alignment.phones
        )
        owners = np.searchsorted(reference.bounds, bounds[matched], side="right") - 1
        return np.add.reduceat(gains * reference.weights[owners], offsets[:-1])
    words = lexicon.arrays.words[arcs[:, VARIANT]]
    gains, matched = overlap_accuracy(begin, end, words, reference.bounds, reference.words)
    if example.rivals is not None:
        rivals = [*example.rivals, {}]
        pairs = zip(reference.positions[matched].tolist(), words.tolist(), strict=True)
        gains = -np.array([rivals[at].get(lexicon.vocabulary[word], 0.0) for at, word in pairs])
    return gains * reference.weights[matched]
