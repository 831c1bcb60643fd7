"""The sections that every report has, made from an analysis of some systems on one test set."""

from collections.abc import Sequence

import numpy as np

from decoding.scoring.significance import Comparison
from mbrl.analysis.ensemble import Analysis
from mbrl.outcomes.confidence import reliability
from mbrl.outcomes.study import Outcome
from recipes.report import plots
from recipes.report.page import Section, Table

_MOST_CURVES = 6


def joined(names: Sequence[str]) -> str:
    return " + ".join(names)


def signed(points: float) -> str:
    """A difference with its sign, which is a real minus sign."""
    return f"{points:+.2f}".replace("-", "−") if round(points, 2) else "0.00"


def interval(comparison: Comparison) -> str:
    return f"{signed(comparison.low)} to {signed(comparison.high)}"


def verdict(comparison: Comparison, subject: str, other: str) -> str:
    """Whether a comparison shows anything, in a sentence."""
    if comparison.high < 0:
        return f"{subject} is better than {other}: the whole interval lies below 0."
    if comparison.low > 0:
        return f"{subject} is worse than {other}: the whole interval lies above 0."
    return f"{subject} cannot be told from {other} on these utterances: the interval includes 0."


def each_system(analysis: Analysis, title: str = "Each system") -> Section:
    study, rows = analysis.study, []
    for single in analysis.singles:
        name, counts = single.systems[0], single.counts
        oracle = 100 * study.lattice_oracles[name] / max(study.words, 1)
        edits = (counts.substitutions, counts.deletions, counts.insertions)
        rows.append([name, f"{counts.wer:.2f}", *(f"{n:,}" for n in edits), f"{oracle:.2f}"])
    text = (
        f"Error rates in percent, on {study.words:,} words in {len(study.references):,} "
        "utterances. The oracle is the path of a system's lattice that is nearest to the reference."
    )
    for name in study.names:
        if missing := len(study.references) - len(study.networks[name]):
            text += f" {name} has no output for {missing:,} of them, which count as deleted."
    columns = ["System", "WER", "Sub.", "Del.", "Ins.", "Oracle"]
    best = [list(analysis.singles).index(analysis.baseline)]
    return Section(title, text, [Table("", columns, rows, marked=best)])


def combinations(analysis: Analysis) -> Section:
    study, rows = analysis.study, []
    for group in analysis.groups:
        names, cnc = group.cnc.systems, group.cnc.counts.wer
        alone = min(study.decoded((name,)).counts.wer for name in names)
        rates = (alone, cnc, group.ideal.wer, 100 * group.oracle_errors / max(study.words, 1))
        rows.append([joined(names), *(f"{rate:.2f}" for rate in rates)])
    errors = [group.cnc.counts.errors for group in analysis.groups]
    columns = ["Systems", "Best alone", "CNC", "IDEAL", "Oracle"]
    tables = [Table("", columns, rows, marked=[errors.index(min(errors))])]
    if analysis.others:
        others = [[joined(o.systems), o.method, f"{o.counts.wer:.2f}"] for o in analysis.others]
        caption = "Other methods. What is learned is scored only on held-out speakers."
        tables.append(Table(caption, ["Systems", "Method", "WER"], others, labels=2))
    weights = [f"{name} {weight:.2f}" for name, weight in study.weights.items()]
    equal = len(set(study.weights.values())) == 1
    text = (
        "CNC averages the systems' posteriors in each slot, with "
        f"{'equal weights' if equal else 'the weights ' + ', '.join(weights)}. IDEAL keeps the "
        "first system's word where it is right and else takes CNC's; the oracle takes the right "
        "word wherever any system offers it. Both read the reference, so they are bounds, not "
        "results."
    )
    return Section("Combinations", text, tables)


def overlap(analysis: Analysis) -> Section:
    missed = analysis.study.missed
    rows = []
    for first, wrong in missed.items():
        shares = [100 * (wrong & other).sum() / max(wrong.sum(), 1) for other in missed.values()]
        cells = ["–" if n == first else f"{s:.0f}%" for n, s in zip(missed, shares, strict=True)]
        rows.append([first, f"{wrong.sum():,}", *cells])
    wrong_in = np.sum(list(missed.values()), axis=0)
    text = (
        "Of the reference words that a row's system gets wrong, the share that a column's system "
        f"gets wrong too. The lower it is, the more a combiner has to work with. Of the "
        f"{(wrong_in > 0).sum():,} words that some system gets wrong, "
        f"{(wrong_in == len(missed)).sum():,} are wrong in all."
    )
    return Section("Overlap of errors", text, [Table("", ["System", "Wrong", *missed], rows)])


def posteriors(analysis: Analysis) -> Section:
    study = analysis.study
    ranked = sorted(analysis.singles, key=lambda single: single.counts.errors)[:_MOST_CURVES]
    curves = {single.systems[0]: study.posteriors(single.systems) for single in ranked}
    if len(study.names) > 1:
        curves["CNC of all"] = study.posteriors(study.names)
    caption = "The posterior that each system gives to the word that was said."
    text = (
        "Words on the left are the errors. Those at 0 are not in the confusion network at all, so "
        "no decision rule can recover them."
    )
    return Section("Posteriors", text, figures=[plots.sorted_posteriors(caption, curves)])


def systems_in_turn(analysis: Analysis) -> Section:
    study = analysis.study
    order = [s.systems[0] for s in sorted(analysis.singles, key=lambda s: s.counts.errors)]
    groups = [tuple(n for n in study.names if n in order[: k + 1]) for k in range(len(order))]
    rates = {"CNC": [study.decoded(group).counts.wer for group in groups]}
    labels = [order[0], *(f"+ {name}" for name in order[1:])]
    caption = "The error rate as the systems join, the best one first."
    return Section("Gain by round", figures=[plots.gain_by_round(caption, labels, rates)])


def confidences(analysis: Analysis, outcomes: Sequence[Outcome]) -> Section | None:
    curves = {}
    for outcome in outcomes:
        if quality := reliability(analysis.study.references, outcome.hypotheses):
            single = len(outcome.systems) == 1
            curves[outcome.systems[0] if single else f"combined by {outcome.method}"] = quality
    if not curves:
        return None
    rows = [
        [name, "–" if q.nce is None else f"{q.nce:.3f}".replace("-", "−"), f"{q.ece:.1f}%"]
        for name, q in curves.items()
    ]
    text = (
        "Normalised cross-entropy (NCE) is 1 for perfect confidences, and 0 for the same "
        "confidence on every word. The expected calibration error (ECE) is the mean gap between a "
        "confidence and the share of such words that are right."
    )
    caption = "Calibrated confidences lie on the diagonal; below it they are too sure."
    table = Table("", ["Confidences of", "NCE", "ECE"], rows)
    return Section("Calibration", text, [table], [plots.calibration(caption, curves)])
