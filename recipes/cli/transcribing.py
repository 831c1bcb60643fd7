"""`mbrl transcribe`."""

import logging
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import refuse_overwrite
from decoding.runtime.parallel import workers
from recipes.cli.options import Encoding, Jobs

if TYPE_CHECKING:
    from decoding.text.hypothesis import Hypothesis
    from hmm.features.audio import Recording

_log = logging.getLogger(__name__)
_SUBTITLES = ("srt", "vtt")


class Adapt(StrEnum):
    speaker = "speaker"
    recording = "recording"
    all = "all"


def transcribe(
    ensemble: Annotated[Path, typer.Argument(help="An ensemble's folder, such as OUT/ensemble.")],
    audio: Annotated[list[Path], typer.Argument(help="Audio files, folders or data sets.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="A .txt, .ctm, .jsonl, .srt or .vtt file, or a folder for one file a recording.",
        ),
    ] = None,
    output_format: Annotated[
        str | None, typer.Option("--format", help="text, ctm, jsonl, srt or vtt.")
    ] = None,
    adapt: Annotated[
        Adapt,
        typer.Option(
            help="Adapt to each speaker (a data set's, a subfolder, or else a recording), "
            "to each recording, or to all as one speaker."
        ),
    ] = Adapt.speaker,
    first: Annotated[
        Path | None,
        typer.Option(
            metavar="OUTPUT",
            help="For an ensemble built on a recogniser's output: its output for this audio.",
        ),
    ] = None,
    encoding: Encoding = None,
    jobs: Jobs = None,
) -> None:
    """Transcribe audio of any length with an ensemble."""
    from decoding.formats.registry import output_format as find_format
    from mbrl.ensemble.ensemble import Ensemble
    from mbrl.systems.output import read_output

    one_each = output and (output.is_dir() or (output_format in _SUBTITLES and not output.suffix))
    folder = output if one_each else None
    wanted = find_format(None if folder else output, output_format)
    if wanted.holds_lattices:
        raise UsageError(f"transcribe writes transcripts, not {wanted.title}; try .ctm or .jsonl")
    loaded = Ensemble.load(ensemble)
    recordings, speakers = _find_audio(audio, encoding)
    refuse_overwrite(output, first, *{recording.path for recording in recordings.values()})
    if output and output.resolve().is_relative_to(ensemble.resolve()):
        raise UsageError(f"{output}: is inside the ensemble's folder; choose another place")
    if wanted.name in _SUBTITLES and len(recordings) > 1 and not folder:
        raise UsageError(
            f"subtitles are for one recording, and there are {len(recordings)}; "
            f"give -o a folder, with --format {wanted.name}"
        )
    given = read_output(first, encoding) if first else None
    with workers(jobs):
        found = loaded.transcribe(recordings, speakers=speakers, adapt=adapt.value, first=given)
    _write(found, output, folder, wanted.name, wanted.extensions[0])


def _find_audio(
    paths: list[Path], encoding: str | None
) -> tuple[dict[str, "Recording"], dict[str, str]]:
    """A path that holds no audio is named and passed over, unless it is the only one."""
    from mbrl.ensemble.batches import merge_audio
    from recipes.corpora.layouts import read_subset

    parts = []
    for path in paths:
        try:
            subset = read_subset(path, encoding, strict=False, whole=True)
            if not subset.recordings:
                raise DataError(f"{path}: lists no audio")
        except DataError as error:
            if len(paths) == 1:
                raise
            _log.warning("skipped %s", error)
            continue
        for fault in subset.faults:
            _log.warning("skipped %s", fault)
        parts.append((path, subset.recordings, subset.speakers))
    if not parts:
        raise DataError(f"none of the {len(paths)} paths holds usable audio")
    return merge_audio(parts)


def _write(
    found: dict[str, "Hypothesis"], output: Path | None, folder: Path | None, name: str, suffix: str
) -> None:
    from urllib.parse import quote

    from decoding.formats.writing import write_transcripts

    if folder is None:
        write_transcripts(output, found, format=name)
        return
    for key, hypothesis in found.items():
        stem = "".join(c if c.isalnum() else quote(c, safe="") for c in key)
        write_transcripts(folder / f"{stem}{suffix}", {key: hypothesis}, format=name)


COMMANDS: tuple[Callable[..., None], ...] = (transcribe,)
