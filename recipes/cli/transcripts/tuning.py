"""`tune`."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import read_rows
from decoding.runtime.parallel import workers
from decoding.text.normalizer import name_of_rewrite
from recipes.cli.options import AsJson, Jobs
from recipes.cli.text_options import TextOptions
from recipes.cli.transcripts import options
from recipes.cli.transcripts.inputs import Inputs, ReadingOptions
from recipes.cli.transcripts.plan import Plan, PlanOptions

if TYPE_CHECKING:
    from decoding import Settings, Tuned
    from mbrl import Learned


def tune(
    *,
    systems: options.Systems,
    ref: Annotated[Path, typer.Option(help="Reference transcripts of a development set.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file for --params.")
    ] = None,
    planning: PlanOptions,
    starts: Annotated[int, typer.Option(min=1, help="Searches, from different points.")] = 3,
    evaluations: Annotated[int, typer.Option(min=1, help="Decodings of the set, in all.")] = 150,
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="Also calibrate confidences; learned always does.")
    ] = False,
    utt2spk: options.Utt2Spk = None,
    vocabulary: Annotated[
        list[Path] | None,
        options.per_system(
            "For learned: a lexicon or a list of the words that it can say; or none.", "FILE"
        ),
    ] = None,
    text: TextOptions,
    reading: ReadingOptions,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Fit scales, weights and the method's parameters on a development set.

    The search begins at any scales and weights given. Parameters given by --set stay fixed.
    """
    inputs = Inputs.parse(systems, reading)
    inputs.protect(output, ref, planning.params, planning.context_lm, utt2spk, *(vocabulary or ()))
    plan = Plan.parse(inputs, planning, text)
    plan = replace(plan, parameters=options.assignments(planning.set))
    lists = options.for_each(vocabulary, len(inputs.names), "--vocabulary")
    if plan.method not in (None, "learned"):
        plan.rule()
    import decoding
    import mbrl
    from decoding.systems.defaults import default_method

    references = inputs.references(ref)
    with workers(jobs):
        loaded = plan.completed(inputs.systems(scales_matter=False, reference_ids=list(references)))
        method, voting = plan.method or default_method(loaded), default_method(loaded) == "vote"
        # The learned combiner is fitted on top of a tuned vote, which is also what it must beat.
        if learning := method == "learned" or (plan.method is None and voting):
            method = "vote" if voting and not plan.parameters else "cnc"
        elif vocabulary or planning.context_lm:
            raise UsageError("--vocabulary and --context-lm are for --method learned")
        speakers = inputs.speakers(ref, utt2spk) if learning else {}
        words, lm = [_words(path, inputs.encoding) for path in lists], plan.language_model()
        search: dict[str, Any] = {"starts": starts, "evaluations": evaluations}
        tuned = decoding.tune(
            loaded, references, method, parameters=plan.parameters, **search, **plan.ground
        )
        settings = replace(tuned.settings, spelling=name_of_rewrite(plan.ground["rewrite"]))
        learned = None
        if learning:
            unused = [k for k, weight in enumerate(plan.ground["weights"] or ()) if not weight]
            known: dict[str, Any] = {"speakers": speakers, "vocabularies": words, "lm": lm}
            learned = mbrl.learn_combiner(loaded, references, settings, without=unused, **known)
            settings = learned.settings
        elif calibrate:
            settings = mbrl.calibrate(loaded, references, settings)
    if output is not None:
        settings.save(output)
    print((_as_json if as_json else _as_text)(settings, tuned, learned))


def _words(path: Path | None, encoding: str | None) -> set[str] | None:
    """The first field of each line, less the number of a pronunciation."""
    if path is None or str(path) == "none":
        return None
    words = {re.sub(r"\(\d+\)$", "", fields[0]) for _, fields in read_rows(path, encoding)}
    if not words:
        raise DataError(f"{path}: holds no words; expected one at the start of each line")
    return words


def _as_json(settings: "Settings", tuned: "Tuned", learned: "Learned | None") -> str:
    result: dict[str, Any] = {"before": tuned.before.as_dict(), "after": tuned.after.as_dict()}
    if learned:
        result["cnc"], result["uses_model"] = learned.cnc.as_dict(), learned.uses_model
        result["held_out"] = learned.held_out and learned.held_out.as_dict()
        result["after"] = learned.errors.as_dict()
    return json.dumps(settings.as_dict() | result)


def _as_text(settings: "Settings", tuned: "Tuned", learned: "Learned | None") -> str:
    rate, stored = "CER" if settings.unit == "char" else "WER", tuned.settings.as_dict()
    before, after = tuned.before.wer, tuned.after.wer
    lines = [f"{stored['method']}: {rate} {before:.2f}% -> {after:.2f}% on the tuning set"]
    for own in [*stored["systems"], {"name": stored["method"], **stored["parameters"]}]:
        if values := ", ".join(f"{name} {value}" for name, value in own.items() if name != "name"):
            lines.append(f"  {own['name']}: {values}")
    fallback = "the weighted vote" if stored["method"] == "vote" else "weighted CNC"
    if learned and learned.errors.errors < learned.cnc.errors:
        fallback = "the best system alone"
    if learned and learned.held_out is None:
        lines.append(f"learned: too little data for a model, so {fallback} is used")
    elif learned and learned.held_out:
        verdict = "the model is used" if learned.uses_model else f"{fallback} is used instead"
        lines.append(f"learned: {rate} {learned.held_out.wer:.2f}% on held-out speakers; {verdict}")
    if settings.calibration is not None:
        lines.append("confidences are calibrated")
    return "\n".join(lines)
