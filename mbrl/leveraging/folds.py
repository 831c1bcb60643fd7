"""Recognising the training speech with models that did not learn from its speakers.

A model recognises its own training set far better than new speech, so its errors there say little.
Re-estimating it on the other speakers is not enough: its tree, and where its Gaussians lie, still
remember the fold. So a fold's model starts from nothing but the state boundaries.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import UsageError
from hmm.acoustic.model import AcousticModel
from hmm.language.lexicon import Lexicon
from hmm.language.ngram import LanguageModel
from hmm.search.options import SearchOptions
from hmm.search.recognizer import Recognizer
from hmm.training.regrowing import regrow
from hmm.training.retraining import AlignedSpeech

_Refine = Callable[[AcousticModel, AlignedSpeech], AcousticModel]


def deal_folds(speakers: Mapping[str, str], folds: int) -> list[frozenset[str]]:
    """The utterances of each fold. Speakers are dealt in turn, in the order of their names."""
    names = sorted(set(speakers.values()))
    if not 1 <= folds <= len(names):
        raise UsageError(f"folds must be from 1 to the {len(names)} speakers, not {folds}")
    place = {speaker: index % folds for index, speaker in enumerate(names)}
    return [frozenset(n for n, s in speakers.items() if place[s] == k) for k in range(folds)]


def held_out_model(
    model: AcousticModel, data: AlignedSpeech, fold: frozenset[str], refine: _Refine | None = None
) -> AcousticModel:
    """A model of `model`'s size and front end, grown without the utterances of `fold`."""
    rest = replace(data, alignments={n: a for n, a in data.alignments.items() if n not in fold})
    grown = regrow(model, rest)
    return refine(grown, rest) if refine else grown


def recognize_training_set(
    model: AcousticModel,
    data: AlignedSpeech,
    lexicon: Lexicon,
    lm: LanguageModel,
    options: SearchOptions | None = None,
    *,
    folds: int = 1,
    lattices: Mapping[str, Lattice] | None = None,
    refine: _Refine | None = None,
) -> Iterator[tuple[str, Lattice]]:
    """Yield lattices of the training speech, by a search or by rescoring `lattices`.

    With one fold, `model` itself recognises it, as in the paper. With more, the speakers are dealt
    into that many folds, and each is recognised by a tree and Gaussians grown on the others.
    `refine` then trains that model further, as `model` was. The projection and the speaker
    transforms in `data` have still seen the fold; those of `build_ensemble`'s folds have not.
    """
    for fold in deal_folds(data.speakers, folds):
        parts = [part for part in data.frames.speakers() if part.ids[0] in fold]
        own = held_out_model(model, data, fold, refine) if folds > 1 else model
        recognizer, frames = Recognizer(own, lexicon, lm, options), data.frames.only(parts)
        if lattices is None:
            yield from recognizer.recognize(frames)
        else:
            yield from recognizer.rescore(frames, lattices)
