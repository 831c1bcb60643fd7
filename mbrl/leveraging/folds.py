"""Recognising the training speech with models that did not learn from its speakers.

A model recognises its own training set far better than new speech, so its errors there say little.
Statistics add, so a fold's model needs no new training from the start: only updates from the
statistics of the other folds.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import UsageError
from hmm.acoustic.model import AcousticModel
from hmm.language.lexicon import Lexicon
from hmm.language.ngram import LanguageModel
from hmm.search.options import SearchOptions
from hmm.search.recognizer import Recognizer
from hmm.speech import Shard
from hmm.training.options import RetrainOptions
from hmm.training.retraining import AlignedSpeech, retrain

# One update leaves Gaussians that still lean towards the fold; two more passes take that away.
_FORGETTING = RetrainOptions(passes=3, min_occupancy=3.0)


def held_out_model(model: AcousticModel, data: AlignedSpeech, fold: set[str]) -> AcousticModel:
    """`model` as it would be without the utterances of `fold`. Its tree and front end stay."""
    rest = replace(data, alignments={n: a for n, a in data.alignments.items() if n not in fold})
    return retrain(model, rest, _FORGETTING)


def recognize_training_set(
    model: AcousticModel,
    data: AlignedSpeech,
    lexicon: Lexicon,
    lm: LanguageModel,
    options: SearchOptions | None = None,
    *,
    folds: int = 1,
    lattices: Mapping[str, Lattice] | None = None,
) -> Iterator[tuple[str, Lattice]]:
    """Yield lattices of the training speech, by a search or by rescoring `lattices`.

    With one fold, `model` itself recognises it, as in the paper. With more, the speakers are dealt
    into that many folds, and each is recognised by a model re-estimated on the others.
    """
    speakers: dict[str, list[Shard]] = {}
    for part in data.frames.speakers():  # a speaker with much speech comes in several parts
        speakers.setdefault(data.speakers[part.ids[0]], []).append(part)
    if not 1 <= folds <= len(speakers):
        raise UsageError(f"folds must be from 1 to the {len(speakers)} speakers, not {folds}")
    for index in range(folds):
        parts = [part for group in list(speakers.values())[index::folds] for part in group]
        frames, own = data.frames.only(parts), model
        if folds > 1:
            own = held_out_model(model, data, {name for s in frames.shards for name in s.ids})
        recognizer = Recognizer(own, lexicon, lm, options)
        if lattices is None:
            yield from recognizer.recognize(frames)
        else:
            yield from recognizer.rescore(frames, lattices)
