"""The `features` command."""

import json
import logging
import tempfile
from collections.abc import Callable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import refuse_overwrite
from decoding.runtime.parallel import workers
from recipes.cli.options import AsJson, Encoding, Jobs

_log = logging.getLogger(__name__)
_SUFFIXES = (".h5", ".hdf5", ".hdf")


class Kind(StrEnum):
    mfcc = "mfcc"
    plp = "plp"
    gammatone = "gammatone"


class Normalization(StrEnum):
    none = "none"
    mean = "mean"
    variance = "variance"


def features(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="DATA",
            help="A data folder or an audio file; or features to convert (HDF5, ark, scp, HTK).",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The archive to write (.h5).")],
    kind: Annotated[Kind | None, typer.Option(help="The cepstra (default: mfcc).")] = None,
    pitch: Annotated[bool, typer.Option("--pitch", help="Add a column of log pitch.")] = False,
    sample_rate: Annotated[
        int | None, typer.Option(help="Resample the audio to this rate (default: 16000).")
    ] = None,
    encoder: Annotated[
        str | None,
        typer.Option(metavar="MODEL", help="A pretrained model's name or folder."),
    ] = None,
    layer: Annotated[int | None, typer.Option(help="The encoder's layer, from 1.")] = None,
    frame_shift: Annotated[
        float | None, typer.Option(help="Seconds between the encoder's rows: 0.02, or 0.01.")
    ] = None,
    deltas: Annotated[
        int | None, typer.Option(min=0, max=4, help="Store this many orders of derivatives.")
    ] = None,
    normalize: Annotated[
        Normalization, typer.Option(help="Normalise each speaker's mean, or mean and variance.")
    ] = Normalization.none,
    utt2spk: Annotated[
        Path | None, typer.Option(help="Lines of 'id speaker' (default: from the data folder).")
    ] = None,
    encoding: Encoding = None,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Compute features from audio, or convert another tool's, into an HDF5 archive."""
    from hmm.features.archive import FeatureArchive
    from hmm.features.convert import convert_features
    from hmm.features.describe import describe_features
    from hmm.features.encoders import encoder_spec
    from hmm.features.extract import extract_features
    from hmm.features.spec import FeatureSpec
    from recipes.corpora.layouts import read_subset

    refuse_overwrite(output, source, utt2spk)
    if output.suffix.lower() not in _SUFFIXES:
        raise UsageError(f"{output}: features are written as HDF5; end the name with .h5")

    if encoder is None and (layer is not None or frame_shift is not None):
        raise UsageError("--layer and --frame-shift have no effect without --encoder")
    if encoder is not None and (kind or pitch or sample_rate is not None):
        raise UsageError("--kind, --pitch and --sample-rate are for cepstra, not for --encoder")
    if utt2spk and normalize == "none":
        raise UsageError("--utt2spk has no effect without --normalize")

    def find_speakers(known: Mapping[str, str]) -> Mapping[str, str] | None:
        return None if normalize == "none" else _find_speakers(source, utt2spk, encoding, known)

    def finish(archive: FeatureArchive, speakers: Mapping[str, str] | None) -> None:
        convert_features(
            archive, output, deltas=deltas, normalization=normalize.value, speakers=speakers
        )

    skipped: dict[str, str] = {}
    if _holds_features(source, encoding):
        if kind or pitch or encoder or sample_rate is not None:
            raise UsageError(
                f"{source} holds features; --encoder, --kind, --pitch and --sample-rate need audio"
            )
        finish(FeatureArchive(source, encoding=encoding), find_speakers({}))
    else:
        rate = 16000 if sample_rate is None else sample_rate
        spec = FeatureSpec((kind or Kind.mfcc).value, pitch=pitch, sample_rate=rate)
        subset = read_subset(source, encoding)
        if not subset.recordings:
            raise DataError(f"{source}: has transcripts, but neither wav.scp nor feats.scp")
        if encoder is not None:
            spec = encoder_spec(encoder, layer=layer, frame_shift=frame_shift)
        if not deltas and normalize == "none":
            with workers(jobs):
                skipped = extract_features(subset.recordings, {output: spec})
        else:
            speakers = find_speakers(subset.speakers)  # before the long work, as it may fail
            output.parent.mkdir(parents=True, exist_ok=True)
            with workers(jobs), tempfile.TemporaryDirectory(".part", ".", output.parent) as scratch:
                static = Path(scratch, "static.h5")
                skipped = extract_features(subset.recordings, {static: spec})
                finish(FeatureArchive(static), speakers)

    summary = describe_features(output)
    if as_json:
        print(json.dumps({**summary, "skipped": skipped}))
    else:
        print(
            f"{output}: {summary['utterances']} utterances, {summary['frames']} frames of "
            f"{summary['dim']} columns ({summary['features']}), {len(skipped)} skipped"
        )


def _holds_features(source: Path, encoding: str | None) -> bool:
    """A data folder that has both audio and features counts as audio."""
    from hmm.features.describe import is_feature_file
    from recipes.corpora.folders import holds_audio

    if source.name == "wav.scp" or (source / "wav.scp").is_file() or holds_audio(source):
        return False
    # With these names, a damaged file should get the feature reader's message.
    named = source.suffix.lower() in (*_SUFFIXES, ".ark", ".scp", ".mfc", ".plp", ".fea")
    return is_feature_file(source, encoding=encoding) or (named and source.is_file())


def _find_speakers(
    source: Path, utt2spk: Path | None, encoding: str | None, known: Mapping[str, str]
) -> Mapping[str, str] | None:
    from recipes.corpora.kaldi import read_speakers, read_utt2spk
    from recipes.corpora.layouts import refuse_faults
    from recipes.corpora.tables import TableReader

    reader = TableReader(encoding)
    if utt2spk:
        known = read_utt2spk(utt2spk, reader)
    elif not known and (source.is_dir() or source.name == "feats.scp"):
        known = read_speakers(source if source.is_dir() else source.parent, reader)
    refuse_faults(reader.faults)
    if not utt2spk and all(name == speaker for name, speaker in known.items()):
        _log.warning("no speakers are known (see --utt2spk), so each utterance is normalised alone")
        return None
    return known


COMMANDS: tuple[Callable[..., None], ...] = (features,)
