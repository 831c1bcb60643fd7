"""`weights`."""

import json
import logging
import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from decoding.runtime.errors import DataError, UsageError, warn_about
from decoding.runtime.files import read_rows, write_text
from decoding.runtime.parallel import workers
from recipes.cli.groups import Without
from recipes.cli.options import AsJson, Jobs
from recipes.cli.text_options import TextOptions
from recipes.cli.transcripts import options
from recipes.cli.transcripts.inputs import Inputs, ReadingOptions
from recipes.cli.transcripts.other_files import describe_weights
from recipes.cli.transcripts.plan import Plan, PlanOptions

if TYPE_CHECKING:
    from decoding.formats.reading import Content
    from mbrl import WordWeights

_log = logging.getLogger(__name__)
_MOST_FRAMES = 10**8
_FEATURE_SHIFT = 0.01


class Level(StrEnum):
    words = "words"
    frames = "frames"
    utterances = "utterances"


def _loss(*names: str, help: str, **limits: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="The loss", **limits)


def weights(
    *,
    systems: options.Systems,
    ref: Annotated[Path, typer.Option(help="Transcripts of the training data.")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="A .h5 or .jsonl file; text for the other levels."),
    ],
    level: Annotated[
        Level | None,
        typer.Option(help="What gets a weight. Default: frames for .ark, else words."),
    ] = None,
    alpha: Annotated[
        float | None,
        _loss(help="Select words below this posterior. Default: exp(-1).", min=0, max=1),
    ] = None,
    share: Annotated[
        float | None, _loss(help="Select this fraction of the words, the worst.", min=0, max=1)
    ] = None,
    soft: Annotated[
        float | None, _loss(help="Weigh by (1 - posterior) to this power.", metavar="POWER")
    ] = None,
    floor: Annotated[float, _loss(help="The least weight of any word.", min=0, max=1)] = 0.0,
    insertions: Annotated[
        bool, _loss("--insertions", help="Also blame the words beside an insertion.")
    ] = False,
    random_seed: Annotated[
        int | None, _loss(help="The control: deal the same weights to random words.", min=0)
    ] = None,
    vocabulary: Annotated[
        Path | None, _loss(help="A word list or lexicon. Other words are never selected.")
    ] = None,
    num_frames: Annotated[
        Path | None, typer.Option(help="Kaldi's utt2num_frames. Default: the one beside REF.")
    ] = None,
    weight_shift: Annotated[
        float | None,
        typer.Option(
            min=0.001,
            metavar="SECONDS",
            help="Time between frame weights. Default: Kaldi lattices' --frame-shift, else 0.01.",
        ),
    ] = None,
    planning: Annotated[PlanOptions, Without("method", "set")],
    text: TextOptions,
    reading: ReadingOptions,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Weigh each training word by how badly the systems, combined, recognise it."""
    inputs = Inputs.parse(systems, reading)
    inputs.protect(output, ref, planning.params, vocabulary, num_frames)
    plan = Plan.parse(inputs, planning, text)
    if [alpha, share, soft].count(None) < 2:
        raise UsageError("choose one of --alpha, --share and --soft")
    level = level or (Level.frames if output.suffix.lower() == ".ark" else Level.words)
    import mbrl
    from mbrl.weights.matching import written_references

    references = inputs.references(ref)
    contents = inputs.contents(reference_ids=list(references))
    loaded = [content.lattices() for content in contents]
    known = {row[0] for _, row in read_rows(vocabulary, inputs.encoding)} if vocabulary else None
    with workers(jobs):
        result = mbrl.system_posteriors(loaded, references, vocabulary=known, **plan.ground)
    result = mbrl.with_insertions(result) if insertions else result
    if share is not None:
        result = mbrl.share_loss(result, share=share)
    elif soft is not None:
        result = mbrl.soft_loss(result, power=soft)
    else:
        result = mbrl.threshold_loss(result, alpha=math.exp(-1) if alpha is None else alpha)
    result = mbrl.with_floor(result, floor=floor)
    result = result if random_seed is None else mbrl.random_control(result, seed=random_seed)
    if level is Level.words:
        texts = {key: " ".join(own) for key, own in written_references(references, loaded).items()}
        mbrl.write_weights(output, result, texts=texts)
    elif level is Level.utterances:
        means = mbrl.utterance_weights(result)
        write_text(output, "".join(f"{key} {mean:.4g}\n" for key, mean in means.items()))
    else:
        beside = (ref if ref.is_dir() else ref.parent) / "utt2num_frames"
        table = num_frames or (beside if beside.is_file() else None)
        shift = weight_shift or _lattice_shift(inputs, contents)
        _log.info("%s: one weight for every %g s", output, shift)
        counts = _frame_counts(table, result, loaded, shift, inputs.encoding)
        write_text(output, _frame_vectors(result, counts, shift))
    facts = describe_weights(result)
    print(json.dumps({"output": str(output), **facts}) if as_json else _SUMMARY.format(**facts))


_SUMMARY = (
    "{selected:,} of {words:,} words in {utterances:,} utterances are selected "
    "({share:.1%} of those in the vocabulary; {outside_vocabulary:,} are outside it)"
)


def _lattice_shift(inputs: Inputs, contents: "list[Content]") -> float:
    """Kaldi's weight-post needs a weight for each frame of the lattices."""
    shifts = {
        shift or _FEATURE_SHIFT
        for shift, content in zip(inputs.frame_shifts, contents, strict=True)
        if content.format.name.startswith("kaldi") and content.format.holds_lattices
    }
    return shifts.pop() if len(shifts) == 1 else _FEATURE_SHIFT


def _frame_counts(
    table: Path | None,
    result: "WordWeights",
    systems: list[Any],
    shift: float,
    encoding: str | None,
) -> dict[str, int]:
    """From Kaldi's table, or else from where the systems' output ends."""
    clocks = {key: [s[key].times for s in systems if key in s] for key in result}
    ends = {key: [own[-1] for own in times if own is not None] for key, times in clocks.items()}
    heard = {key: min(round(max([0, *own]) / shift), _MOST_FRAMES) for key, own in ends.items()}
    if table is None:
        return heard
    counts = {}
    for line, fields in read_rows(table, encoding):
        if len(fields) != 2 or not fields[1].isdecimal() or float(fields[1]) > _MOST_FRAMES:
            raise DataError(f"{table}:{line}: expected: id number-of-frames")
        counts[fields[0]] = int(fields[1])
    if counts.keys().isdisjoint(result):
        raise DataError(f"{table}: no utterance id in common with the reference")
    warn_about(f"{table}: utterances missing, and left out", [k for k in result if k not in counts])
    if all(counts.get(key, count) == count for key, count in heard.items()):
        return counts
    # The table counts feature frames, and a chain model keeps every third, from the first on.
    return {
        key: math.ceil(round(count * _FEATURE_SHIFT / shift, 6)) for key, count in counts.items()
    }


def _frame_vectors(result: "WordWeights", counts: dict[str, int], shift: float) -> str:
    """A Kaldi text archive of vectors."""
    from mbrl import frame_weights

    vectors = (
        (key, frame_weights(result, key, counts[key], frame_shift=shift))
        for key in result
        if key in counts
    )
    # A reader that guesses a vector's type from its first value must see a decimal point.
    return "".join(
        f"{key}  [ {' '.join(str(round(value, 4)) for value in vector.tolist())} ]\n"
        for key, vector in vectors
    )
