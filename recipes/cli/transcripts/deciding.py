"""`decode`, `combine` and `tune`."""

import json
import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from decoding.formats.registry import output_format
from decoding.methods.method import Method
from decoding.methods.table import METHODS, find_method
from decoding.runtime.errors import UsageError
from decoding.runtime.parallel import workers
from recipes.cli.options import AsJson, Encoding, Jobs
from recipes.cli.transcripts import options
from recipes.cli.transcripts.inputs import Inputs

_log = logging.getLogger(__name__)


def decode(
    system: Annotated[Path, typer.Argument(help="A file or a folder, in any format that is read.")],
    method: options.MethodName = None,
    output: options.Output = None,
    format: options.FormatName = None,
    params: options.Params = None,
    set: options.Set = None,
    unit: options.Unit = None,
    fold: options.Fold = None,
    lm_scale: options.LmScale = None,
    word_penalty: options.WordPenalty = None,
    posterior_scale: options.PosteriorScale = None,
    words: options.Words = None,
    frame_shift: options.FrameShift = None,
    encoding: Encoding = None,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Turn one recogniser's output into a transcript with word confidences."""
    if method in METHODS and METHODS[method].combines_only:
        raise UsageError(f"{method} combines several systems; use `mbrl combine`, or --method ibr")
    combine(
        [system],
        method=method,
        output=output,
        format=format,
        params=params,
        set=set,
        unit=unit,
        fold=fold,
        lm_scale=lm_scale,
        word_penalty=word_penalty,
        posterior_scale=posterior_scale,
        words=words,
        frame_shift=frame_shift,
        encoding=encoding,
        jobs=jobs,
        as_json=as_json,
    )


def combine(
    systems: options.Systems,
    method: options.MethodName = None,
    output: options.Output = None,
    format: options.FormatName = None,
    params: options.Params = None,
    set: options.Set = None,
    unit: options.Unit = None,
    fold: options.Fold = None,
    weights: options.Weights = None,
    lm_scale: options.LmScale = None,
    word_penalty: options.WordPenalty = None,
    posterior_scale: options.PosteriorScale = None,
    words: options.Words = None,
    frame_shift: options.FrameShift = None,
    encoding: Encoding = None,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Combine several recognisers' output into one better transcript."""
    inputs = Inputs.parse(
        systems,
        lm_scale=lm_scale,
        word_penalty=word_penalty,
        posterior_scale=posterior_scale,
        words=words,
        frame_shift=frame_shift,
        encoding=encoding,
    )
    inputs.protect(output, params)
    kind = output_format(output, format or ("jsonl" if as_json and output is None else None))
    rule, arguments = _arguments(inputs, method, params, set, unit, fold, weights)
    if kind.holds_lattices and rule.network is None:
        able = ", ".join(name for name, other in METHODS.items() if other.network)
        raise UsageError(
            f"{rule.name} makes no confusion network to write as {kind.title}; {able} do"
        )
    from decoding.formats.writing import write_items
    from decoding.systems import decode_systems, system_networks

    with workers(jobs):
        decide = system_networks if kind.holds_lattices else decode_systems
        results = decide(inputs.systems(), rule, **arguments)
    write_items(output, results.items(), kind)
    if as_json and output is not None:
        print(json.dumps({"output": str(output), "method": rule.name, "utterances": len(results)}))


def tune(
    systems: options.Systems,
    ref: Annotated[Path, typer.Option(help="Reference transcripts of a development set.")],
    method: options.MethodName = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file for --params.")
    ] = None,
    params: options.Params = None,
    set: options.Set = None,
    starts: Annotated[int, typer.Option(min=1, help="Searches, from different points.")] = 3,
    evaluations: Annotated[int, typer.Option(min=1, help="Decodings of the set, in all.")] = 150,
    unit: options.Unit = None,
    fold: options.Fold = None,
    weights: options.Weights = None,
    lm_scale: options.LmScale = None,
    word_penalty: options.WordPenalty = None,
    posterior_scale: options.PosteriorScale = None,
    words: options.Words = None,
    frame_shift: options.FrameShift = None,
    encoding: Encoding = None,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Fit scales, weights and the method's parameters on a development set.

    The search begins at any scales and weights given. Parameters given by --set stay fixed.
    """
    inputs = Inputs.parse(
        systems,
        lm_scale=lm_scale,
        word_penalty=word_penalty,
        posterior_scale=posterior_scale,
        words=words,
        frame_shift=frame_shift,
        encoding=encoding,
    )
    inputs.protect(output, ref, params)
    rule, arguments = _arguments(inputs, method, params, set, unit, fold, weights)
    arguments["parameters"] = options.assignments(set)
    import decoding

    references = decoding.read_references(ref, encoding=encoding)
    with workers(jobs):
        loaded = inputs.systems(scales_matter=False)
        tuned = decoding.tune(
            loaded, references, rule, starts=starts, evaluations=evaluations, **arguments
        )
    if output is not None:
        tuned.settings.save(output)
    stored = tuned.settings.as_dict()
    if as_json:
        print(
            json.dumps(stored | {"before": tuned.before.as_dict(), "after": tuned.after.as_dict()})
        )
        return
    rate = "CER" if arguments["unit"] == "char" else "WER"
    print(
        f"{rule.name}: {rate} {tuned.before.wer:.2f}% -> {tuned.after.wer:.2f}% on the tuning set"
    )
    for own in [*stored["systems"], {"name": rule.name, **stored["parameters"]}]:
        if values := ", ".join(f"{name} {value}" for name, value in own.items() if name != "name"):
            print(f"  {own['name']}: {values}")


def _arguments(
    inputs: Inputs,
    method: str | None,
    params: Path | None,
    assigned: list[str] | None,
    unit: str | None,
    fold: bool | None,
    weights: list[str] | None,
) -> tuple[Method, dict[str, Any]]:
    """The method and the arguments of `decode_systems`. The stored scales join `inputs.scales`."""
    shares, parameters = options.numbers(weights, "--weights"), options.assignments(assigned)
    if params is not None:
        from decoding.settings import Settings

        stored = Settings.load(params)
        if len(stored.weights) != len(inputs.paths):
            raise UsageError(
                f"{params}: tuned for {len(stored.weights)} systems, not {len(inputs.paths)}"
            )
        then, now = ([Path(name).name for name in names] for names in (stored.names, inputs.names))
        if then != now and sorted(then) == sorted(now):
            raise UsageError(f"{params}: tuned for the systems in another order: {', '.join(then)}")
        inputs.scales[:] = [{**a, **b} for a, b in zip(stored.scales, inputs.scales, strict=True)]
        method, unit, shares = (
            method or stored.method,
            unit or stored.unit,
            shares or list(stored.weights),
        )
        if method == stored.method:
            parameters = {**stored.parameters, **parameters}
        else:
            _log.warning(
                "%s: tuned for %s; only its scales and weights are used", params, stored.method
            )
    rule = find_method(method or "ibr")
    rule.settings(parameters)
    return rule, {
        "weights": shares or None,
        "scales": inputs.scales,
        "unit": unit or "word",
        "parameters": parameters,
        "names": inputs.names,
        "rewrite": options.spelling(fold),
    }
