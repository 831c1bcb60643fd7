"""`score`."""

import json
import logging
from dataclasses import asdict, replace
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any

import typer

from decoding.scoring.counts import ErrorCounts
from recipes.cli.groups import Without
from recipes.cli.options import AsJson, Jobs
from recipes.cli.text_options import TextOptions
from recipes.cli.transcripts import options, views
from recipes.cli.transcripts.inputs import Inputs, ReadingOptions

_log = logging.getLogger(__name__)


def score(
    *,
    ref: Annotated[Path, typer.Argument(help="The reference, in any format that is read.")],
    hyps: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="HYP...", help="Transcripts, CTMs or lattices. Default: those in REF's table."
        ),
    ] = None,
    costs: Annotated[
        str,
        typer.Option(
            metavar="unit|sclite|jiwer", help="Alignment costs. sclite's also turn on --fold."
        ),
    ] = "unit",
    text: TextOptions,
    by_speaker: Annotated[
        bool, typer.Option("--by-speaker", help="Add a row for each speaker.")
    ] = False,
    utt2spk: options.Utt2Spk = None,
    align: Annotated[
        bool, typer.Option("--align", help="Show each utterance's alignment.")
    ] = False,
    confusions: Annotated[
        int, typer.Option(min=0, metavar="N", help="List the N commonest errors.")
    ] = 0,
    reading: Annotated[ReadingOptions, Without("posterior_scale")],
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Count errors against a reference; with several HYP, test whether they really differ."""
    from decoding.scoring import scorer as scoring

    inputs = Inputs.parse(hyps or [ref], reading)
    if costs == "sclite" and text.fold is None:
        text = replace(text, fold=True)
    scorer = scoring.Scorer(
        inputs.references(ref),
        unit=text.unit or "word",
        costs=costs,
        rewrite=text.rewrite(),
    )
    speakers = inputs.speakers(ref, utt2spk) if by_speaker or utt2spk else None
    aligned, results = [], []
    contents = inputs.contents(reference_ids=list(scorer.references))
    for name, content, scales in zip(inputs.names, contents, inputs.scales, strict=True):
        hypotheses = content.hypotheses(scales)
        if align or confusions:
            alignments = scorer.align(hypotheses, name=name)
            operations = {key: own.operations for key, own in alignments.items()}
        else:
            operations = scorer.operations(hypotheses, name=name)
        result: dict[str, Any] = ErrorCounts.from_operations("".join(operations.values())).as_dict()
        if speakers is not None:
            counts = scoring.by_speaker(operations, speakers)
            result["speakers"] = {speaker: own.as_dict() for speaker, own in counts.items()}
        if confusions:
            commonest = scoring.confusions(alignments.values()).most_common(confusions)
            result["confusions"] = [
                {"reference": r, "hypothesis": h, "count": n} for (r, h), n in commonest
            ]
        if align:
            result["alignments"] = {key: asdict(own) for key, own in alignments.items()}
        aligned.append(operations)
        results.append(result)
    if not results[0]["words"]:
        _log.warning("%s: the reference has no words, so each error counts as 100%%", ref)
    named = [{"name": name, **result} for name, result in zip(inputs.names, results, strict=True)]
    comparisons = [
        {"first": inputs.names[a], "second": inputs.names[b], **_compare(aligned[a], aligned[b])}
        for a, b in combinations(range(len(named)), 2)
    ]
    if as_json:
        print(
            json.dumps(
                {"systems": named, "comparisons": comparisons} if comparisons else results[0]
            )
        )
    else:
        print(views.score_report(named, comparisons, scorer.unit))


def _compare(first: dict[str, str], second: dict[str, str]) -> dict[str, Any]:
    from decoding.scoring.significance import matched_pairs, paired_bootstrap

    counts = (
        {key: ErrorCounts.from_operations(own) for key, own in side.items()}
        for side in (first, second)
    )
    pairs = matched_pairs((first[key], second[key]) for key in first)
    return {**asdict(paired_bootstrap(*counts)), "matched_pairs": asdict(pairs)}
