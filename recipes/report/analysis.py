"""The report of ``mbrl analyze``."""

from decoding.runtime.files import StrPath, write_text
from mbrl.analysis.ensemble import Analysis
from mbrl.analysis.worth import worth_paying_for
from recipes.report import sections
from recipes.report.page import Answer, Page, Section, Table
from recipes.report.utterances import utterance_view


def write_analysis_report(path: StrPath, analysis: Analysis, *, command: str = "") -> None:
    """Write one self-contained HTML page. `command` shows readers how to get the best result."""
    write_text(path, analysis_page(analysis, command).html())


def analysis_page(analysis: Analysis, command: str = "") -> Page:
    parts = [sections.each_system(analysis)]
    if analysis.choices:
        parts.append(_worth(analysis))
    if analysis.groups:
        parts += [sections.combinations(analysis), sections.overlap(analysis)]
    parts.append(sections.posteriors(analysis))
    if analysis.groups:
        parts.append(sections.systems_in_turn(analysis))
    best_cnc = sorted((group.cnc for group in analysis.groups), key=lambda o: o.counts.errors)[:1]
    learned = [outcome for outcome in analysis.others if outcome.method == "learned"]
    if calibration := sections.confidences(analysis, [analysis.baseline, *best_cnc, *learned]):
        parts.append(calibration)
    view = utterance_view(analysis.study, analysis.best, analysis.baseline)
    return Page("mbrl analysis", answer_of(analysis, command), parts, view)


def worth_sentence(analysis: Analysis) -> str:
    """Which systems are worth paying for."""
    kept = worth_paying_for(analysis.choices).systems
    spare = [name for name in analysis.study.names if name not in kept]
    if not spare:
        return "Every system is worth paying for: without any one, a weighted vote is worse."
    return (
        f"Worth paying for: {', '.join(kept)}. In a weighted vote, {', '.join(spare)} "
        f"{'add' if spare[1:] else 'adds'} nothing that these utterances can show."
    )


def _worth(analysis: Analysis) -> Section:
    rows = [
        [
            ", ".join(f"{n} {w:.2f}" for n, w in zip(own.systems, own.weights, strict=True)),
            f"{own.outcome.counts.wer:.2f}",
            sections.signed(own.loss.difference),
            sections.interval(own.loss),
        ]
        for own in analysis.choices
    ]
    marked = [list(analysis.choices).index(worth_paying_for(analysis.choices))]
    text = (
        f"{worth_sentence(analysis)} Each row is the one below it less its least useful system. "
        "The weights are tuned on these utterances."
    )
    columns = ["Systems and weights", "WER", "Against the best", "95% interval"]
    return Section("What each system adds", text, [Table("", columns, rows, marked=marked)])


def answer_of(analysis: Analysis, command: str = "") -> Answer:
    """Which systems to combine, how, and what that gains."""
    best, baseline, gain = analysis.best, analysis.baseline, analysis.gain
    alone = baseline.systems[0]
    if best is baseline:
        figures = [(f"{baseline.counts.wer:.2f}%", f"WER of {alone}")]
        tried = [*(group.cnc for group in analysis.groups), *analysis.others]
        if not tried:
            return Answer(f"{alone} alone", figures, ["Give more systems to combine."], command)
        nearest = min(tried, key=lambda outcome: outcome.counts.errors)
        label = f"{sections.joined(nearest.systems)} by {nearest.method}"
        figures.append((f"{nearest.counts.wer:.2f}%", f"best combination: {label}"))
        return Answer(f"Use {alone} alone", figures, ["No combination tried beats it."], command)
    relative = -100 * gain.difference / baseline.counts.wer
    figures = [
        (f"{best.counts.wer:.2f}%", "WER of the combination"),
        (f"{baseline.counts.wer:.2f}%", f"best single system, {alone}"),
        (sections.signed(gain.difference), f"points; 95% interval {sections.interval(gain)}"),
        (f"{relative:.1f}%", "fewer errors"),
    ]
    sentences = [
        sections.verdict(gain, "The combination", alone),
        "It was chosen on the utterances that measure it, so expect a little less on new speech.",
    ]
    if analysis.choices:
        sentences.append(worth_sentence(analysis))
    headline = f"Combine {sections.joined(best.systems)} by {best.method}"
    return Answer(headline, figures, sentences, command)
