"""`mbrl align`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from decoding.runtime.errors import UsageError
from decoding.runtime.files import refuse_overwrite, write_text
from decoding.runtime.parallel import workers
from recipes.cli.acoustics.speech import Data, LexiconPath, Model, SpeechOptions, open_speech
from recipes.cli.options import Jobs

if TYPE_CHECKING:
    from collections.abc import Iterable

    from hmm.alignment.review import Reviewed

_log = logging.getLogger(__name__)


def align(
    *,
    model: Model,
    data: Data,
    lexicon: LexiconPath,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="CTM of the words (default: print it).")
    ] = None,
    phones: Annotated[Path | None, typer.Option(help="CTM of the phones.")] = None,
    textgrids: Annotated[
        Path | None, typer.Option(help="Folder for a Praat TextGrid of each utterance.")
    ] = None,
    by_recording: Annotated[
        bool,
        typer.Option(
            "--by-recording",
            help="Give segments' times in their audio file, and a TextGrid for it.",
        ),
    ] = False,
    scores: Annotated[
        Path | None, typer.Option(help="TSV of how badly each transcript fits, the worst first.")
    ] = None,
    check: Annotated[
        bool,
        typer.Option(help="Look for wrong transcripts and untranscribed speech; else trust them."),
    ] = True,
    reading: SpeechOptions,
    jobs: Jobs = None,
) -> None:
    """Find the times of each transcript's words and phones, and name those that do not fit."""
    import hmm
    from hmm.alignment.time_marks import write_ctm, write_textgrid
    from recipes.cli.acoustics import timelines

    if output and output.suffix.lower() == ".textgrid":
        raise UsageError("-o writes a CTM; name a folder for TextGrids with --textgrids")
    if scores and not check:
        raise UsageError("--scores come from the check, so leave out --no-check")
    outputs = [path for path in (output, phones, scores) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise UsageError("two of -o, --phones and --scores name the same file")
    for path in outputs:
        refuse_overwrite(path, model, lexicon)
    acoustic = hmm.AcousticModel.load(model)
    words = hmm.read_lexicon(lexicon, encoding=reading.encoding)
    opened = open_speech(data, reading, acoustic.front_end.spec, outputs, words)
    with workers(jobs), opened as (speech, texts, subset):
        recordings = subset.recordings
        if by_recording and not recordings:
            raise UsageError(f"--by-recording needs the audio files, and {data} names none")
        if textgrids:
            _keep_transcripts(textgrids, subset.sources)
        found = hmm.time_transcripts(acoustic, speech, texts, words, check=check)
    shift = acoustic.front_end.spec.frame_shift
    marks = {
        name: {"words": hmm.word_intervals(alignment, texts[name], frame_shift=shift)}
        for name, alignment in sorted(found.alignments.items())
    }
    for name, alignment in found.alignments.items() if phones or textgrids else ():
        marks[name]["phones"] = hmm.phone_intervals(alignment, acoustic.phones, frame_shift=shift)
    if by_recording:
        timed = timelines.by_recording(marks, recordings, subset.speakers)
    else:
        timed = timelines.by_utterance(marks, recordings, grids=bool(textgrids))
        if any(recording.start for recording in recordings.values()):
            _log.info(
                "times count from each segment's start; --by-recording gives the audio file's"
            )
    if output or not (phones or textgrids or scores):
        write_ctm(output, {name: kinds["words"] for name, kinds in timed.lines.items()})
    if phones:
        write_ctm(phones, {name: kinds["phones"] for name, kinds in timed.lines.items()})
    if textgrids:
        for name, tiers in timed.grids.items():
            write_textgrid(textgrids, name, tiers)
    if scores:
        names = [name for name in speech.speakers if name in texts]
        write_text(scores, _score_table(found, names, shift))


def _keep_transcripts(folder: Path, sources: "Iterable[Path]") -> None:
    """TextGrids are named after their audio, just as those that hold the transcripts are."""
    for source in sources:
        if source.suffix.lower() == ".textgrid":
            refuse_overwrite(folder / f"{source.stem}.TextGrid", source)


def _score_table(found: "Reviewed", names: list[str], shift: float) -> str:
    from decoding.text.cells import inert

    scores = {name: found.scores.get(name, float("inf")) for name in names}
    rows = ["id\tscore\tfits\tuntranscribed_seconds\n"]
    for name in sorted(names, key=lambda name: -scores[name]):
        fits = name in found.scores and name not in found.misfits
        frames = sum(stop - first for first, stop in found.gaps.get(name, ()))
        cells = (
            inert(name),
            f"{scores[name]:.4f}",
            "yes" if fits else "no",
            f"{frames * shift:.1f}",
        )
        rows.append("\t".join(cells) + "\n")
    return "".join(rows)
