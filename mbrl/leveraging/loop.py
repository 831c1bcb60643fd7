"""The leveraging loop: Figure 2 of Breslin and Gales (2006), with their ML update."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from hmm.acoustic.model import AcousticModel
from hmm.alignment.forced import Transcripts
from hmm.language.lexicon import Lexicon
from hmm.language.ngram import LanguageModel
from hmm.search.options import SearchOptions
from hmm.search.recognizer import Recognizer
from hmm.speech import Speech
from hmm.training.options import RetrainOptions
from hmm.training.retraining import align, retrain
from mbrl.leveraging.errors import Loss, ensemble_posteriors
from mbrl.leveraging.folds import recognize_training_set
from mbrl.weights.word_weights import WordWeights


class Leveraged(NamedTuple):
    """A complementary system, and the word weights that it was trained with."""

    model: AcousticModel
    weights: WordWeights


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
    ML-MBRL; `folds` is as in `recognize_training_set`.
    """
    loss, (model, speech) = loss or Loss(), first
    vocabulary = Recognizer(model, lexicon, lm).vocabulary
    data, heard = align(model, speech, transcripts, lexicon), []
    for start, speech in starts:
        heard.append(dict(recognize_training_set(model, data, lexicon, lm, search, folds=folds)))
        weights = loss(ensemble_posteriors(heard, transcripts, vocabulary=vocabulary))
        data = align(start, speech, transcripts, lexicon)
        model = retrain(start, data, options, weights=weights)
        yield Leveraged(model, weights)
