"""The report of ``mbrl analyze``."""

from decoding.runtime.files import StrPath, write_text
from mbrl.analysis.ensemble import Analysis
from recipes.report import sections
from recipes.report.page import Answer, Page
from recipes.report.utterances import utterance_view


def write_analysis_report(path: StrPath, analysis: Analysis, *, command: str = "") -> None:
    """Write one self-contained HTML page. `command` shows readers how to get the best result."""
    write_text(path, analysis_page(analysis, command).html())


def analysis_page(analysis: Analysis, command: str = "") -> Page:
    parts = [sections.each_system(analysis)]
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
    headline = f"Combine {sections.joined(best.systems)} by {best.method}"
    return Answer(headline, figures, sentences, command)
