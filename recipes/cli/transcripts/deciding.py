"""`decode` and `combine`."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from decoding.formats.registry import output_format
from decoding.methods.table import METHODS
from decoding.runtime.errors import UsageError
from decoding.runtime.parallel import workers
from decoding.text.hypothesis import Hypothesis
from recipes.cli.groups import Without
from recipes.cli.options import AsJson, Jobs
from recipes.cli.text_options import TextOptions
from recipes.cli.transcripts import options
from recipes.cli.transcripts.inputs import Inputs, ReadingOptions
from recipes.cli.transcripts.plan import Plan, PlanOptions

if TYPE_CHECKING:
    from decoding import Lattice
    from decoding.formats.reading import Content


def decode(
    *,
    system: Annotated[Path, typer.Argument(help="A file or a folder, in any format that is read.")],
    output: options.Output = None,
    format: options.FormatName = None,
    planning: Annotated[PlanOptions, Without("weights", "missing", "context_lm")],
    text: TextOptions,
    reading: ReadingOptions,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Turn one recogniser's output into a transcript with word confidences."""
    method = planning.method
    if method in METHODS and METHODS[method].combines_only:
        raise UsageError(f"{method} combines several systems; use `mbrl combine`, or --method ibr")
    combine(
        systems=[system],
        output=output,
        format=format,
        planning=planning,
        text=text,
        reading=reading,
        jobs=jobs,
        as_json=as_json,
    )


def combine(
    *,
    systems: options.Systems,
    output: options.Output = None,
    format: options.FormatName = None,
    planning: PlanOptions,
    text: TextOptions,
    keep_form: Annotated[
        bool,
        typer.Option(
            "--keep-form",
            help="Vote as --normalize does, but write the first system's casing and punctuation.",
        ),
    ] = False,
    reading: ReadingOptions,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Combine several recognisers' output into one better transcript."""
    text = text.for_kept_form() if keep_form else text
    inputs = Inputs.parse(systems, reading)
    inputs.protect(output, planning.params, planning.context_lm)
    plan = Plan.parse(inputs, planning, text)
    kind = output_format(output, format or ("jsonl" if as_json and output is None else None))
    rule = plan.rule() if plan.method else None
    if kind.holds_lattices and rule and rule.network is None:
        able = ", ".join(name for name, other in METHODS.items() if other.network)
        raise UsageError(
            f"{rule.name} makes no confusion network to write as {kind.title}; {able} do"
        )
    if kind.holds_lattices and keep_form:
        raise UsageError(f"--keep-form is for transcripts, not for {kind.title}")
    from decoding.formats.writing import write_items
    from decoding.systems.deciding import decode_systems, system_networks

    results: Mapping[str, Hypothesis | Lattice]
    with workers(jobs):
        contents = inputs.contents()
        loaded = plan.completed([content.lattices() for content in contents])
        # What was read takes more memory than its lattices, so it is let go.
        contents = contents if keep_form else []
        del inputs
        plan = plan.settled(loaded)
        rule = rule or plan.rule()
        if kind.holds_lattices:
            results = system_networks(loaded, rule, parameters=plan.parameters, **plan.ground)
        else:
            decided = decode_systems(loaded, rule, parameters=plan.parameters, **plan.ground)
            results = _finished(decided, plan, contents)
    write_items(output, results.items(), kind)
    if as_json and output is not None:
        print(json.dumps({"output": str(output), "method": rule.name, "utterances": len(results)}))


def _finished(
    decided: dict[str, Hypothesis], plan: Plan, written: Sequence["Content"]
) -> dict[str, Hypothesis]:
    """Calibrate the confidences, and give the words the form that they have in `written`."""
    from decoding.systems.forms import restore_forms

    if plan.calibration is not None:
        from mbrl.learning.calibration import calibrated

        decided = {key: calibrated(own, plan.calibration) for key, own in decided.items()}
    if written:
        ground = {name: plan.ground[name] for name in ("rewrite", "unit", "scales")}
        decided = restore_forms(decided, [content.items for content in written], **ground)
    return decided
