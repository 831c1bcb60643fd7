"""The loop over acoustic models that are in memory, with the paper's ML update."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from decoding.formats.writing import write_lattices
from hmm.acoustic.model import AcousticModel
from hmm.alignment.forced import Transcripts
from hmm.language.lexicon import Lexicon
from hmm.language.ngram import LanguageModel
from hmm.search.options import SearchOptions
from hmm.search.recognizer import Recognizer
from hmm.speech import Speech
from hmm.training.options import RetrainOptions
from hmm.training.retraining import AlignedSpeech, align, retrain
from mbrl.leveraging.errors import Loss
from mbrl.leveraging.folds import recognize_training_set
from mbrl.leveraging.loop import Candidate, Conditions, ErrorFinder, Errors, grow
from mbrl.leveraging.store import Done, TemporaryStore
from mbrl.weights.storage import read_weights
from mbrl.weights.word_weights import WordWeights


class Leveraged(NamedTuple):
    """A complementary system, and the word weights that it was trained with."""

    model: AcousticModel
    weights: WordWeights


@dataclass
class _Model:
    model: AcousticModel
    weights: WordWeights | None
    training_lattices: Callable[[Conditions], Done]


def leverage(
    first: tuple[AcousticModel, Speech],
    starts: Sequence[tuple[AcousticModel, Speech]],
    transcripts: Transcripts,
    lexicon: Lexicon,
    lm: LanguageModel,
    *,
    loss: Callable[[WordWeights], WordWeights] | None = None,
    options: RetrainOptions | None = None,
    search: SearchOptions | None = None,
    folds: int = 1,
) -> Iterator[Leveraged]:
    """Yield one system for each of `starts`, trained on the errors of all the systems before it.

    Each model comes with the training speech in its own features. The defaults are the paper's
    ML-MBRL; `folds` is as in `recognize_training_set`. `build_ensemble` runs the same loop from
    audio, with any criterion, a dev set and a control.
    """
    store = TemporaryStore()

    def system(
        name: str, model: AcousticModel, data: AlignedSpeech, weights: WordWeights | None = None
    ) -> _Model:
        again = partial(retrain, options=options, weights=weights) if weights else None

        def recognize(path: Path) -> None:
            found = recognize_training_set(
                model, data, lexicon, lm, search, folds=folds, refine=again
            )
            write_lattices(path, found)

        title = f"Recognising train with {name}"
        return _Model(
            model, weights, lambda _: store.step("recognize", title, [f"{name}.h5"], (), recognize)
        )

    def train(
        name: str, start: AcousticModel, speech: Speech, _: Sequence[_Model], errors: Errors | None
    ) -> _Model:
        assert errors is not None
        data, weights = (
            align(start, speech, transcripts, lexicon),
            read_weights(errors.weights.path),
        )
        return system(name, retrain(start, data, options, weights=weights), data, weights)

    rounds = [
        [Candidate[_Model](f"S{k}", partial(train, f"S{k}", *start), loss or Loss())]
        for k, start in enumerate(starts, 1)
    ]
    finder = ErrorFinder(store, transcripts, Recognizer(first[0], lexicon, lm).vocabulary)
    for done in grow(system("S0", first[0], align(*first, transcripts, lexicon)), rounds, finder):
        assert done.system.weights is not None
        yield Leveraged(done.system.model, done.system.weights)
