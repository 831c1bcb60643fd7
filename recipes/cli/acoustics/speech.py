"""The speech that a command works on: a data folder, with stored features or with its audio."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import refuse_overwrite
from recipes.cli.groups import OptionGroup
from recipes.cli.options import Encoding

if TYPE_CHECKING:
    from hmm.features.spec import FeatureSpec
    from hmm.language.lexicon import Lexicon
    from hmm.speech import Speech
    from recipes.corpora.corpus import Subset

Data = Annotated[Path, typer.Argument(help="A data folder of any layout, with transcripts.")]
Model = Annotated[Path, typer.Argument(help="An acoustic model.")]
LexiconPath = Annotated[Path, typer.Option(help="The pronouncing lexicon.")]

_TABLES = ("text", "utt2spk", "spk2utt", "segments")


@dataclass(frozen=True)
class SpeechOptions(OptionGroup):
    """The options that say how DATA is read."""

    features: Annotated[
        Path | None, typer.Option(help="Stored features of DATA, to use instead of its audio.")
    ] = None
    encoding: Encoding = None
    language: Annotated[
        str | None,
        typer.Option(metavar="CODE", help="The transcripts' language, for their numbers and case."),
    ] = None
    normalize: Annotated[
        bool | None,
        typer.Option(
            "--normalize/--no-normalize",
            help="Drop case and punctuation, and spell out numbers (default: where needed).",
            show_default=False,
        ),
    ] = None


def given(**options: Any) -> dict[str, Any]:
    """The options that the user set, so that the library's defaults stand for the rest."""
    return {name: value for name, value in options.items() if value is not None}


@contextmanager
def open_speech(
    data: Path,
    reading: SpeechOptions,
    spec: "FeatureSpec",
    outputs: Sequence[Path | None],
    lexicon: "Lexicon | None" = None,
) -> Iterator[tuple["Speech", Mapping[str, Sequence[str]], "Subset"]]:
    """Yield the speech, its transcripts in the spelling of `lexicon`, and the data as it was read.

    Without stored features, they are made by `spec`. Without a lexicon, no transcripts are needed.
    """
    from hmm.features.archive import FeatureArchive
    from hmm.features.describe import is_feature_file
    from hmm.language.forms import fit_transcripts
    from hmm.speech import Speech
    from recipes.corpora.corpus import Subset
    from recipes.corpora.layouts import read_subset

    features, encoding, subset = reading.features, reading.encoding, Subset({}, {}, {})
    if data.is_file() and data.name != "wav.scp" and is_feature_file(data, encoding=encoding):
        if features is not None:
            raise UsageError(f"{data} holds features already; leave out --features")
        features = data
    else:
        subset = read_subset(data, encoding)
    texts: Mapping[str, Sequence[str]] = subset.transcripts
    if lexicon is not None:
        if not texts:
            raise DataError(
                f"{data}: no transcripts found; expected a .txt, .lab, .srt, .vtt, .stm or "
                ".TextGrid for each audio file, or a table with columns such as path and text"
            )
        texts = fit_transcripts(
            texts, lexicon, language=reading.language, normalize=reading.normalize
        )
    audio = {recording.path for recording in subset.recordings.values()}
    for output in outputs:
        table = output if output and _is_table(output, data) else None
        refuse_overwrite(output, data, features, table, *audio, *subset.sources)
    with tempfile.TemporaryDirectory(prefix="mbrl-") as folder:
        if features is None:
            if not subset.recordings:
                raise UsageError(
                    f"{data}: no audio found; list it in a wav.scp, name each file after its id, "
                    "or give its features with --features"
                )
            if spec.kind == "external":
                raise UsageError(
                    "the model was trained on another tool's features; give --features"
                )
            from hmm.features.extract import extract_features

            features = Path(folder) / "features.h5"
            extract_features(subset.recordings, {features: spec})
        archive = FeatureArchive(features, static=True, encoding=encoding)
        for output in outputs:
            refuse_overwrite(output, *archive.files)
        yield Speech(archive, subset.speakers or None, scratch=folder), texts, subset


def _is_table(path: Path, data: Path) -> bool:
    """A data folder may hold an earlier result, but must never lose what may be its own tables."""
    folder = data.parent if data.name == "wav.scp" or data.suffix == ".fileids" else data
    name = Path(path.name.removesuffix(".gz"))
    beside_audio = name.suffix in (".txt", ".lab") and not (folder / "wav.scp").exists()
    listed = name.name in _TABLES or name.suffix in (".scp", ".fileids", ".transcription")
    return (listed or beside_audio) and path.resolve().is_relative_to(folder.resolve())
