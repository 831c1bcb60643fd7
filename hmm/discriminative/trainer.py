"""Lattice-based discriminative training, by extended Baum-Welch with I-smoothing.

The lattices only say which words compete, and when. Their words are scored afresh on each
iteration with the current model and a unigram LM, so any system's lattices serve. I-smoothing is
towards the previous iteration, as in Xu and others (2009): towards the ML model, updates oscillate.
"""

import logging
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import DataError, UsageError, warn_about
from decoding.runtime.parallel import parallel_map
from hmm.acoustic.mixtures import Mixtures
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.statistics import Occupancies, Statistics, accumulate
from hmm.acoustic.update import distance, extended_baum_welch, pseudo_counts, with_distance
from hmm.discriminative.competition import Contest
from hmm.discriminative.examples import ArcScores, Example, Examples, Rivals, insertions_of
from hmm.discriminative.options import DiscriminativeOptions
from hmm.discriminative.scores import check_scores, competitor_scores, optimism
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
    held_out: ArcScores | None = None,
    earlier: Sequence[ArcScores] = (),
) -> AcousticModel:
    """Move the Gaussians so that the transcripts beat the other paths of `lattices`.

    Args:
        weights: How much each reference word matters, relative to the others.
            With ``mwe`` and the threshold loss this is
            full MBRL (Breslin and Gales 2006, equation 5).
        rivals: The loss of each wrong word in each reference word's place, instead of word or
            phone error (their equation 4). The criterion must be ``mwe`` or ``mpe``.
        held_out: The `competitor_scores` of models like `model` that have not heard the speakers.
            Posteriors then start from these, and follow the model's changes from there.
        earlier: The `competitor_scores` of each earlier system. Posteriors then come from the mean
            of all the systems' scores, and only this one learns (their equation 2).
    """
    updates = discriminative_updates(
        model, data, lattices, lm, options,
        weights=weights, rivals=rivals, held_out=held_out, earlier=earlier,
    )  # fmt: skip
    return deque(updates, maxlen=1)[0]


def discriminative_updates(
    model: AcousticModel,
    data: AlignedSpeech,
    lattices: Mapping[str, Lattice],
    lm: LanguageModel,
    options: DiscriminativeOptions | None = None,
    *,
    weights: Weights | None = None,
    rivals: Mapping[str, Rivals] | None = None,
    held_out: ArcScores | None = None,
    earlier: Sequence[ArcScores] = (),
) -> Iterator[AcousticModel]:
    """`train_discriminatively`, yielding the model after each update so that dev can choose."""
    options = options or DiscriminativeOptions()
    if rivals is not None and options.criterion not in ("mwe", "mpe"):
        raise UsageError(f"rivals need the criterion mwe or mpe, not {options.criterion}")
    data, weights = data.weighted(weights)
    seen = (
        None if held_out is None else optimism(competitor_scores(model, data, lattices), held_out)
    )
    examples = Examples(data, lattices, with_mean_one(weights), rivals, seen, earlier)
    if not examples:
        raise DataError("the lattices and the training speech have no utterance id in common")
    skipped = [name for name in data.alignments if name not in examples]
    warn_about(
        "utterances skipped, as they have no lattice", [n for n in skipped if n not in lattices]
    )
    warn_about(
        "utterances skipped, as they have no rivals or no competitor scores",
        [name for name in skipped if name in lattices],
    )
    known = np.array([lm.ids.get(word, -1) for word in data.lexicon.vocabulary])
    unigrams = np.where(known >= 0, lm.unigrams.scores[known], _RARE)
    unigrams[EMPTY_WORD] = 0
    return _updates(model, examples, unigrams, options)


def _updates(
    model: AcousticModel, examples: Examples, unigrams: np.ndarray, options: DiscriminativeOptions
) -> Iterator[AcousticModel]:
    unit = _mean_loss(examples.rivals) if examples.rivals else 1.0
    # Earlier errors should decide where the model goes, and not how far. So where no step is given,
    # a control that knows nothing of them is trained alongside, and sets the pace.
    paced = options.step is None and bool(examples.weights or examples.rivals or examples.earlier)
    control, blind = model, replace(examples, weights=None, rivals=None, earlier=())
    for iteration in range(1, options.iterations + 1):
        label, step = f"{options.criterion} {iteration}", options.step
        if paced:
            moved = _update(control, blind, unigrams, options, f"{label}, control")
            control, step = control.trained_further(moved), distance(control.mixtures, moved)
        mixtures = _update(model, examples, unigrams, options, label, unit)
        if step is not None:
            mixtures = with_distance(model.mixtures, mixtures, step)
        yield (model := model.trained_further(mixtures))


def _update(
    model: AcousticModel,
    examples: Examples,
    unigrams: np.ndarray,
    options: DiscriminativeOptions,
    label: str,
    unit: float = 1.0,
) -> Mixtures:
    """One pass and its extended Baum-Welch update, where one error has the loss `unit`."""
    old, accuracy = model.mixtures, 0.0
    numerator, denominator = pseudo_counts(old, unit * options.i_smoothing), pseudo_counts(old, 0)
    work = partial(_gather, model, examples.data.lexicon, unigrams, options)
    tasks = Selections(examples.data.frames.shards, examples)
    for pulls, pushes, gained in parallel_map(work, tasks, label):
        numerator, denominator = numerator + pulls, denominator + pushes
        accuracy += gained
    new = extended_baum_welch(
        old,
        numerator * (1 / unit),
        denominator * (1 / unit),
        slowness=options.slowness,
        weight_smoothing=options.i_smoothing if options.mixture_weights else None,
    )
    _log.debug(
        "%s: accuracy %.1f, %.0f frames pushed, step %.4f",
        label,
        accuracy,
        denominator.occupancy.sum(),
        distance(old, new),
    )
    return new


def _mean_loss(rivals: Mapping[str, Rivals]) -> float:
    """The mean loss of the earlier systems' errors, each of which is as likely as it is costly."""
    places = (place for own in rivals.values() for place in (*own, *insertions_of(own)))
    losses = np.array([loss for place in places for loss in place.values()])
    return float(losses @ losses / np.abs(losses).sum()) if losses.any() else 1.0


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
            example, arcs = examples[name], examples[name].arcs(lexicon)
            for scores in example.earlier:
                check_scores(name, scores, len(arcs))
            contest = Contest(
                model, lexicon, unigrams, options, features[first:stop], example, arcs
            )
            found, gained = contest.occupancies(example.weights, example.rivals)
            entries.append(found._replace(frames=found.frames + first))
            accuracy += gained
    frames, states, mass = map(np.concatenate, zip(*entries, strict=True))
    pulls, pushes = (
        accumulate(model.mixtures, features, Occupancies(frames, states, np.maximum(signed, 0)))
        for signed in (mass, -mass)
    )
    return pulls, pushes, accuracy
