"""`tune`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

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
    text: TextOptions,
    reading: ReadingOptions,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Fit scales, weights and the method's parameters on a development set.

    The search begins at any scales and weights given. Parameters given by --set stay fixed.
    """
    inputs = Inputs.parse(systems, reading)
    inputs.protect(output, ref, planning.params, utt2spk)
    plan = Plan.parse(inputs, planning, text)
    # The learned combiner is fitted on top of tuned CNC, which is also what it must beat.
    learning = plan.method == "learned"
    plan = replace(
        plan,
        method="cnc" if learning else plan.method,
        parameters=options.assignments(planning.set),
    )
    rule = plan.rule()
    import decoding
    import mbrl

    references, speakers = inputs.references(ref), inputs.speakers(ref, utt2spk) if learning else {}
    with workers(jobs):
        loaded = inputs.systems(scales_matter=False, reference_ids=list(references))
        search: dict[str, Any] = {"starts": starts, "evaluations": evaluations}
        tuned = decoding.tune(
            loaded, references, rule, parameters=plan.parameters, **search, **plan.ground
        )
        settings = replace(tuned.settings, spelling=name_of_rewrite(plan.ground["rewrite"]))
        learned = None
        if learning:
            learned = mbrl.learn_combiner(loaded, references, settings, speakers=speakers)
            settings = learned.settings
        elif calibrate:
            settings = mbrl.calibrate(loaded, references, settings)
    if output is not None:
        settings.save(output)
    print((_as_json if as_json else _as_text)(settings, tuned, learned))


def _as_json(settings: "Settings", tuned: "Tuned", learned: "Learned | None") -> str:
    result: dict[str, Any] = {"before": tuned.before.as_dict(), "after": tuned.after.as_dict()}
    if learned:
        result["cnc"], result["uses_model"] = learned.cnc.as_dict(), learned.uses_model
        result["held_out"] = learned.held_out and learned.held_out.as_dict()
        if learned.uses_model:
            result["after"] = result["held_out"]
    return json.dumps(settings.as_dict() | result)


def _as_text(settings: "Settings", tuned: "Tuned", learned: "Learned | None") -> str:
    rate, stored = "CER" if settings.unit == "char" else "WER", tuned.settings.as_dict()
    before, after = tuned.before.wer, tuned.after.wer
    lines = [f"{stored['method']}: {rate} {before:.2f}% -> {after:.2f}% on the tuning set"]
    for own in [*stored["systems"], {"name": stored["method"], **stored["parameters"]}]:
        if values := ", ".join(f"{name} {value}" for name, value in own.items() if name != "name"):
            lines.append(f"  {own['name']}: {values}")
    if learned and learned.held_out is None:
        lines.append("learned: too little data for a model, so weighted CNC is used")
    elif learned and learned.held_out:
        verdict = "the model is used" if learned.uses_model else "weighted CNC is used instead"
        lines.append(f"learned: {rate} {learned.held_out.wer:.2f}% on held-out speakers; {verdict}")
    if settings.calibration is not None:
        lines.append("confidences are calibrated")
    return "\n".join(lines)
