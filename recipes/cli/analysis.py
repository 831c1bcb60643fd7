"""`analyze`, and the list of this group's commands."""

import json
import logging
import shlex
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from decoding.runtime.errors import UsageError
from decoding.runtime.parallel import workers
from recipes.cli.groups import Without
from recipes.cli.options import AsJson, Jobs
from recipes.cli.text_options import TextOptions, flags_of
from recipes.cli.transcripts import options
from recipes.cli.transcripts.inputs import Inputs, ReadingOptions
from recipes.cli.transcripts.plan import Plan, PlanOptions
from recipes.cli.word_weights import weights

if TYPE_CHECKING:
    from decoding import Lattice
    from mbrl import Analysis

_log = logging.getLogger(__name__)


def analyze(
    *,
    systems: options.Systems,
    ref: Annotated[Path, typer.Option(help="Reference transcripts.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", "--html", help="Where the HTML report goes.")
    ] = Path("analysis.html"),
    planning: Annotated[PlanOptions, Without("method", "set", "missing", "context_lm")],
    utt2spk: options.Utt2Spk = None,
    text: TextOptions,
    reading: ReadingOptions,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Find which systems to combine and how, and what the combiner leaves behind."""
    inputs = Inputs.parse(systems, reading)
    inputs.protect(output, ref, planning.params, utt2spk)
    if output.is_dir():
        raise UsageError(f"{output}: is a folder; name the report's file, such as analysis.html")
    plan = Plan.parse(inputs, planning, text)
    import mbrl
    from recipes.report import write_analysis_report

    references = inputs.references(ref)
    loaded = inputs.systems(reference_ids=list(references))
    ground: dict[str, Any] = plan.ground | {
        "names": _short_names([Path(name) for name in inputs.names])
    }
    speakers = inputs.speakers(ref, utt2spk)
    with workers(jobs):
        analysis = mbrl.analyze_systems(loaded, references, speakers=speakers, **ground)
    command = _command(analysis, inputs, loaded, plan, ref)
    write_analysis_report(output, analysis, command=command)
    print(json.dumps(analysis.as_dict()) if as_json else _summary(analysis, command))
    _log.info("The report is in %s", output)


def _short_names(paths: Sequence[Path]) -> list[str]:
    """The least part of the paths that tells them all apart."""
    parts = [path.absolute().parts for path in paths]
    choices = [[own[-1].split(".")[0] for own in parts]]
    choices += [["/".join(own[-count:]) for own in parts] for count in (1, 2, 3)]
    distinct = (names for names in choices if len(set(filter(None, names))) == len(paths))
    return next(distinct, list(map(str, paths)))


def _command(
    analysis: "Analysis",
    inputs: Inputs,
    loaded: Sequence[Mapping[str, "Lattice"]],
    plan: Plan,
    ref: Path,
) -> str:
    """What to type to get the best result."""
    best = analysis.best
    used = [analysis.study.names.index(name) for name in best.systems]
    words, weights = [inputs.names[index] for index in used], plan.ground["weights"]
    if inputs.names != list(map(str, inputs.paths)):  # a file of several systems is named whole
        words = list(dict.fromkeys(map(str, inputs.paths)))
        every = range(len(inputs.paths))
        if len(used) < len(every):
            weights = [(weights[k] if weights else 1) * (k in used) for k in every]
        used = list(every)
    for option, files in (("--words", inputs.words), ("--segments", inputs.segments)):
        if any(files[index] for index in used):
            words += [f"{option}={files[index] or 'none'}" for index in used]
    scales = [
        next(iter(loaded[k].values())).with_scales(None, **inputs.scales[k]).scales for k in used
    ]
    numbers = {
        "lm_scale": [own.lm_scale for own in scales],
        "word_penalty": [own.word_penalty for own in scales],
        "posterior_scale": [own.effective_posterior_scale for own in scales],
    }
    numbers = {n: own for n, own in numbers.items() if any(n in inputs.scales[k] for k in used)}
    if weights and len(used) > 1:
        numbers["weights"] = [weights[index] for index in used]
    numbers["frame_shift"] = [shift for index in used if (shift := inputs.frame_shifts[index])]
    values: dict[str, object] = {n: ",".join(f"{v:g}" for v in own) for n, own in numbers.items()}
    values |= {"lm": inputs.lm, "encoding": inputs.encoding}
    values |= {"unit": plan.ground["unit"] == "char" and "char"}
    words += [f"--{name.replace('_', '-')}={value}" for name, value in values.items() if value]
    given = shlex.join([*words, *flags_of(plan.ground["rewrite"])])
    if best.method != "learned":
        return f"mbrl {'combine' if used[1:] else 'decode'} {given} --method {best.method}"
    fit = f"mbrl tune --ref {shlex.quote(str(ref))} {given} --method learned -o params.json"
    return f"{fit}\nmbrl combine {given} --params params.json"


def _summary(analysis: "Analysis", command: str) -> str:
    from recipes.report.analysis import answer_of, worth_sentence

    rates = {"wer": "WER", "ideal_wer": "IDEAL", "oracle_wer": "Oracle", "overlap": "Overlap"}
    rows = [["Systems", "Method", *rates.values()]]
    for row in analysis.as_dict()["rows"]:
        numbers = [f"{row[name]:.2f}" if name in row else "" for name in rates]
        rows.append([" + ".join(row["systems"]), row["method"], *numbers])
    width = max(len(row[0]) for row in rows)
    table = [f"{r[0]:{width}}  {r[1]:7}" + "".join(f"{cell:>9}" for cell in r[2:]) for r in rows]
    answer = answer_of(analysis)
    figures = [f"{value:>8}  {label}".replace("−", "-") for value, label in answer.figures]
    worth = [worth_sentence(analysis)] if analysis.choices else []
    return "\n".join([*map(str.rstrip, table), "", answer.headline, *figures, *worth, "", command])


COMMANDS: tuple[Callable[..., None], ...] = (analyze, weights)
