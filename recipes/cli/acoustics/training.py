"""`mbrl train` and `mbrl leverage`."""

import logging
import os
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import refuse_overwrite
from decoding.runtime.parallel import workers
from recipes.cli.acoustics.speech import Data, LexiconPath, Model, SpeechOptions, given, open_speech
from recipes.cli.groups import OptionGroup
from recipes.cli.options import Jobs

if TYPE_CHECKING:
    from collections.abc import Sequence

    from hmm.acoustic.model import AcousticModel

_log = logging.getLogger(__name__)

_FrontEnd = StrEnum("_FrontEnd", "lda hlda gauss deltas")
_Kind = StrEnum("_Kind", "mfcc plp gammatone")
_Criterion = StrEnum("_Criterion", "ml mmi bmmi mwe mpe")

_Output = Annotated[Path, typer.Option("--output", "-o", help="The model to write.")]


@dataclass(frozen=True)
class TrainingOptions(OptionGroup):
    """The options that say how a model is trained. Most need a model to start from."""

    passes: Annotated[
        int | None, typer.Option(min=1, help="EM passes, or discriminative iterations.")
    ] = None
    criterion: Annotated[_Criterion, typer.Option(help="What further training optimises.")] = (
        _Criterion.ml
    )
    lm: Annotated[Path | None, typer.Option(help="An ARPA model, for any criterion but ml.")] = None
    smoothing: Annotated[
        float | None,
        typer.Option(
            min=0, help="Frames of the starting model given to each Gaussian (MAP's tau)."
        ),
    ] = None
    forward_backward: Annotated[
        bool, typer.Option("--forward-backward", help="Use soft state boundaries, not fixed ones.")
    ] = False
    keep_misfits: Annotated[
        bool,
        typer.Option("--keep-misfits", help="Train also on utterances that do not fit their text."),
    ] = False


def train(
    *,
    data: Data,
    lexicon: LexiconPath,
    output: _Output,
    reading: SpeechOptions,
    kind: Annotated[
        _Kind | None, typer.Option(help="Features to make of the audio (default: mfcc).")
    ] = None,
    pitch: Annotated[bool, typer.Option("--pitch", help="Add pitch to those features.")] = False,
    front_end: Annotated[
        _FrontEnd | None, typer.Option(help="What is done to them (default: lda).")
    ] = None,
    states: Annotated[
        int | None, typer.Option(min=1, help="Most tied states (default: 2000).")
    ] = None,
    gaussians: Annotated[
        int | None, typer.Option(min=1, help="Most Gaussians (default: 15000).")
    ] = None,
    adapt: Annotated[bool, typer.Option("--adapt", help="Train speaker-adaptively.")] = False,
    start: Annotated[
        Path | None, typer.Option(help="Train this model further, or adapt it, instead.")
    ] = None,
    training: TrainingOptions,
    jobs: Jobs = None,
) -> None:
    """Train an acoustic model from a flat start, or from another model."""
    import hmm

    if start is not None:
        if kind or pitch or front_end or states or gaussians or adapt:
            raise UsageError("a model from --start keeps its own features, front end and size")
        _continue(start, None, data, lexicon, output, reading, training, jobs)
        return
    if training.criterion != "ml" or training.smoothing is not None or training.forward_backward:
        raise UsageError(
            "--criterion, --smoothing and --forward-backward need a model from --start"
        )
    if reading.features and (kind or pitch):
        _log.warning(
            "--kind and --pitch have no effect: the features come from %s", reading.features
        )
    _check_output(output, lexicon)
    settings = hmm.FRONT_ENDS[front_end or "lda"] | given(
        states=states, gaussians=gaussians, passes=training.passes
    )
    options = hmm.TrainOptions(**settings, adapt=adapt, drop_misfits=not training.keep_misfits)
    words, spec = (
        hmm.read_lexicon(lexicon, encoding=reading.encoding),
        hmm.FeatureSpec(str(kind or "mfcc"), pitch=pitch),
    )
    with workers(jobs), open_speech(data, reading, spec, [output], words) as (speech, texts, _):
        _save(hmm.train(speech, texts, words, options).model, output)


def leverage(
    *,
    model: Model,
    weights: Annotated[Path, typer.Argument(help="Word weights from `mbrl weights`.")],
    data: Data,
    lexicon: LexiconPath,
    output: _Output,
    reading: SpeechOptions,
    training: TrainingOptions,
    jobs: Jobs = None,
) -> None:
    """Train the next system from a model, on the words that others get wrong."""
    _continue(model, weights, data, lexicon, output, reading, training, jobs)


def _continue(
    start: Path,
    weights: Path | None,
    data: Path,
    lexicon: Path,
    output: Path,
    reading: SpeechOptions,
    training: TrainingOptions,
    jobs: int | None,
) -> None:
    import hmm
    import mbrl
    from hmm.alignment.misfits import without_misfits

    criterion, lm, soft = training.criterion, training.lm, training.forward_backward
    passes, smoothing = training.passes, training.smoothing
    if criterion != "ml" and (lm is None or soft):
        raise UsageError(f"--criterion {criterion} needs --lm, and has no --forward-backward")
    if criterion == "ml" and lm:
        _log.warning("--lm has no effect on --criterion ml")
    _check_output(output, start, weights, lexicon, lm)
    model, words = (
        hmm.AcousticModel.load(start),
        hmm.read_lexicon(lexicon, encoding=reading.encoding),
    )
    factors = mbrl.read_weights(weights) if weights else None
    language = hmm.read_arpa(lm, encoding=reading.encoding) if lm and criterion != "ml" else None
    spec = model.front_end.spec
    opened = open_speech(data, reading, spec, [output], words)
    with workers(jobs), opened as (speech, texts, subset):
        for name in sorted((factors or {}).keys() & texts.keys()):
            weighted = factors.words[factors.span(name)] if factors else ()
            if not _same_words(weighted, texts[name], subset.transcripts[name]):
                hint = "; give both commands the same --normalize" * (
                    texts is not subset.transcripts
                )
                raise DataError(
                    f"{weights}: utterance {name}: its words are not those in {data}{hint}"
                )
        aligned = hmm.align(model, speech, texts, words)
        if not training.keep_misfits:
            fitting = without_misfits(model, aligned.frames, aligned.alignments)
            aligned = replace(aligned, alignments=fitting)
        if language is None:
            settings = given(
                passes=passes, smoothing=smoothing, occupancies="forward-backward" if soft else None
            )
            model = hmm.retrain(model, aligned, hmm.RetrainOptions(**settings), weights=factors)
        else:
            options = hmm.DiscriminativeOptions(
                **given(criterion=str(criterion), iterations=passes, i_smoothing=smoothing)
            )
            lattices = dict(hmm.competitor_lattices(model, aligned, words, language))
            model = hmm.train_discriminatively(
                model, aligned, lattices, language, options, weights=factors
            )
    _save(model, output)


def _same_words(weighted: "Sequence[str]", used: "Sequence[str]", written: "Sequence[str]") -> bool:
    """Weights may be for the text as it is written, or as it is normalised, in any case."""
    from decoding.text.units import fold_words

    same = tuple(weighted) == tuple(written) or list(fold_words(weighted)) == list(fold_words(used))
    return same and len(weighted) == len(used)


def _check_output(output: Path, *inputs: Path | None) -> None:
    """Find out before the training, not after it, that the model could not be saved."""
    refuse_overwrite(output, *inputs)
    if output.is_dir():
        raise UsageError(f"{output}: is a folder; the model needs a file name")
    folder = next(parent for parent in output.resolve().parents if parent.exists())
    is_device = output.exists() and not output.is_file()
    if not is_device and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise UsageError(f"{output}: {folder} is not a folder that can be written to")


def _save(model: "AcousticModel", output: Path) -> None:
    model.save(output)
    _log.info("%s: %d states, %d Gaussians", output, model.tree.size, len(model.mixtures.weights))
