"""Lattice-based discriminative training, by extended Baum-Welch with I-smoothing.

The lattices only say which words compete, and when. Their words are scored afresh on each
iteration with the current model and a unigram LM, so any system's lattices serve. I-smoothing is
towards the previous iteration, as in Xu and others (2009): towards the ML model, updates oscillate.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import DataError, UsageError, warn_about
from decoding.runtime.parallel import parallel_map
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.statistics import Occupancies, Statistics, accumulate
from hmm.acoustic.update import extended_baum_welch, pseudo_counts
from hmm.discriminative.competition import Example, Rivals, compete
from hmm.discriminative.options import DiscriminativeOptions
from hmm.language.lexicon import EMPTY_WORD, EncodedLexicon, Lexicon
from hmm.language.ngram import LanguageModel
from hmm.search.options import SearchOptions
from hmm.search.recognizer import Recognizer
from hmm.speech import Selections, Shard
from hmm.training.labels import Weights, with_mean_one
from hmm.training.retraining import AlignedSpeech

_log = logging.getLogger(__name__)

_RARE = -15.0  # the log probability of a transcript's word that the language model lacks


def competitor_lattices(
    model: AcousticModel,
    data: AlignedSpeech,
    lexicon: Lexicon,
    lm: LanguageModel,
    options: SearchOptions | None = None,
) -> Iterator[tuple[str, Lattice]]:
    """Recognise the training speech with the unigrams alone, which lets more confusions through."""
    options = options or SearchOptions(
        lm_scale=14, word_penalty=0, beam=13, word_beam=10, max_active=800, lattice_beam=10
    )
    return Recognizer(model, lexicon, lm.unigram(), options).recognize(data.frames)


def train_discriminatively(
    model: AcousticModel,
    data: AlignedSpeech,
    lattices: Mapping[str, Lattice],
    lm: LanguageModel,
    options: DiscriminativeOptions | None = None,
    *,
    weights: Weights | None = None,
    rivals: Mapping[str, Rivals] | None = None,
) -> AcousticModel:
    """Move the means and variances so that the transcripts beat the other paths of `lattices`.

    Args:
        weights: How much each reference word matters, relative to the others.
            With ``mwe`` and the threshold loss this is
            full MBRL (Breslin and Gales 2006, equation 5).
        rivals: The loss of each wrong word in each reference word's place, instead of word or
            phone error (their equation 4). The criterion must be ``mwe`` or ``mpe``.
    """
    options = options or DiscriminativeOptions()
    if rivals is not None and options.criterion not in ("mwe", "mpe"):
        raise UsageError(f"rivals need the criterion mwe or mpe, not {options.criterion}")
    data, weights = data.weighted(weights)
    examples = _Examples(data, lattices, with_mean_one(weights), rivals)
    if not examples:
        raise DataError("the lattices and the training speech have no utterance id in common")
    warn_about(
        "utterances skipped, as they have no lattice",
        [n for n in data.alignments if n not in examples],
    )
    known = np.array([lm.ids.get(word, -1) for word in data.lexicon.vocabulary])
    unigrams = np.where(known >= 0, lm.unigrams.scores[known], _RARE)
    unigrams[EMPTY_WORD] = 0
    tasks = Selections(data.frames.speakers(), examples)
    for iteration in range(1, options.iterations + 1):
        work = partial(_gather, model, data.lexicon, unigrams, options)
        numerator, denominator = (
            pseudo_counts(model.mixtures, options.i_smoothing),
            pseudo_counts(model.mixtures, 0),
        )
        accuracy = 0.0
        for pulls, pushes, gained in parallel_map(work, tasks, f"{options.criterion} {iteration}"):
            numerator, denominator, accuracy = (
                numerator + pulls,
                denominator + pushes,
                accuracy + gained,
            )
        _log.debug(
            "%s %d: accuracy %.1f, %.0f frames pushed",
            options.criterion,
            iteration,
            accuracy,
            denominator.occupancy.sum(),
        )
        mixtures = extended_baum_welch(
            model.mixtures, numerator, denominator, slowness=options.slowness
        )
        model = replace(model, mixtures=mixtures)
    return model


class _Examples(Mapping[str, Example]):
    """Joins what is known of an utterance when it is asked for, so that lattices stay on disk."""

    def __init__(
        self,
        data: AlignedSpeech,
        lattices: Mapping[str, Lattice],
        weights: Weights | None,
        rivals: Mapping[str, Rivals] | None,
    ) -> None:
        self._data, self._lattices, self._weights, self._rivals = data, lattices, weights, rivals
        self._names = {
            name: None
            for name in data.alignments
            if name in lattices and (rivals is None or name in rivals)
        }

    def __getitem__(self, name: str) -> Example:
        if (lattice := self._lattices[name]).times is None:
            raise DataError(f"{name}: discriminative training needs a lattice with times")
        if self._rivals and len(self._rivals[name]) != len(self._data.transcripts[name]):
            raise DataError(f"{name}: its rivals were made from another transcript")
        return Example(
            lattice,
            self._data.alignments[name],
            self._data.lexicon.encode(self._data.transcripts[name]),
            None if self._weights is None else self._weights[name],
            None if self._rivals is None else self._rivals[name],
        )

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _gather(
    model: AcousticModel,
    lexicon: EncodedLexicon,
    unigrams: np.ndarray,
    options: DiscriminativeOptions,
    task: tuple[Shard, Mapping[str, Example]],
) -> tuple[Statistics, Statistics, float]:
    shard, examples = task
    features, accuracy = shard.load(), 0.0
    entries = [Occupancies(*[np.zeros(0, np.int32)] * 3)]
    for name, first, stop in zip(shard.ids, shard.offsets, shard.offsets[1:], strict=False):
        if name in examples:
            found, gained = compete(
                model, lexicon, unigrams, options, features[first:stop], examples[name]
            )
            entries.append(found._replace(frames=found.frames + first))
            accuracy += gained
    frames, states, mass = map(np.concatenate, zip(*entries, strict=True))
    pulls, pushes = (
        accumulate(model.mixtures, features, Occupancies(frames, states, np.maximum(signed, 0)))
        for signed in (mass, -mass)
    )
    return pulls, pushes, accuracy
