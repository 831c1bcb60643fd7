"""The report of ``mbrl run`` and ``mbrl demo``, made from the run's folder alone."""

from itertools import combinations
from pathlib import Path

from decoding.formats.reading import read_system
from decoding.runtime.files import StrPath, write_text
from decoding.scoring.significance import paired_bootstrap
from mbrl.analysis.ensemble import Analysis, conclude
from mbrl.outcomes.study import Outcome, Study
from recipes.report import experiment, sections
from recipes.report.gain import gain_figures, gain_sentences
from recipes.report.page import Answer, Page, Section
from recipes.report.results import Results, Row
from recipes.report.utterances import utterance_view

_PAPER_SYSTEMS = ("G0", "H0", "G1c", "H1c")
# Pairs grow with the square of the number of systems.
_MOST_PAIRED = 5


def write_run_report(folder: StrPath) -> Path:
    """Write ``report.html`` from a run's ``results.json`` and the files that it names."""
    results = Results(folder)
    single = results.chosen_on_dev(row for row in results.rows if len(row["systems"]) == 1)
    chosen = results.with_role("ensemble") or results.chosen_on_dev(results.rows) or results.rows[0]
    best, baseline = results.outcome(chosen), results.outcome(single or chosen)
    parts: list[Section | None] = [experiment.table_one(results), experiment.table_two(results)]
    analysis = _analysis(results, chosen)
    if analysis:
        parts.append(sections.each_system(analysis, title=f"A closer look on {results.reported}"))
    if analysis and analysis.groups:
        parts += [sections.combinations(analysis), sections.overlap(analysis)]
    parts += [experiment.training_posteriors(results), experiment.rounds(results)]
    view = {}
    if analysis:
        study = analysis.study
        if not parts[-1] and analysis.groups:
            parts.append(sections.systems_in_turn(analysis))
        parts.append(
            sections.confidences(analysis, [analysis.baseline, study.decoded(study.names)])
        )
        view = utterance_view(study, best, baseline)
    parts.append(experiment.time_taken(results))
    title = f"mbrl run: {results.stored.get('recipe', results.folder.name)}"
    page = Page(title, _answer(results, best, baseline), [part for part in parts if part], view)
    write_text(path := results.folder / "report.html", page.html())
    return path


def _analysis(results: Results, chosen: Row) -> Analysis | None:
    """A close look at the chosen systems, or if that is only one, at the paper's main ones."""
    names, weights = list(chosen["systems"]), chosen.get("weights")
    if len(names) == 1:
        names, weights = list(dict.fromkeys([*names, *_PAPER_SYSTEMS])), None
    paths = {name: path for name in names if (path := results.lattices(name))}
    if not paths:
        return None
    systems = {name: read_system(path) for name, path in paths.items()}
    study = Study(systems, results.references, weights if len(paths) == len(names) else None)
    groups = list(combinations(study.names[:_MOST_PAIRED], 2))
    return conclude(study, [*groups, study.names] if len(study.names) > 2 else groups)


def _answer(results: Results, best: Outcome, baseline: Outcome) -> Answer:
    if found := results.stored.get("first"):
        figures = gain_figures(found, results.stored.get("unit", "word"))
        return Answer(f"{found['name']}, and the ensemble", figures, gain_sentences(results.stored))
    part, alone = results.reported, sections.joined(baseline.systems)
    basis = f"Every choice was made on {results.sets[0]}. These figures are on {part}"
    rate, units = (
        ("CER", "characters") if results.stored.get("unit") == "char" else ("WER", "words")
    )
    basis += f", which has {best.counts.words:,} {units}."
    basis += " Below, each character counts as a word." * (rate == "CER")
    if len(best.systems) == 1:
        name = best.systems[0]
        tried = any(row.get("role") == "ensemble" for row in results.rows)
        what = "No leveraged system" if tried else "No combination"
        sentences = [f"{what} improved on it on {results.sets[0]}.", basis]
        return Answer(
            f"Use {name} alone", [(f"{best.counts.wer:.2f}%", f"{rate} of {name}")], sentences
        )
    gain = paired_bootstrap(baseline.by_utterance, best.by_utterance)
    figures = [
        (f"{best.counts.wer:.2f}%", f"{rate} of the combination on {part}"),
        (f"{baseline.counts.wer:.2f}%", f"best single system on {results.sets[0]}, {alone}"),
        (sections.signed(gain.difference), f"points; 95% interval {sections.interval(gain)}"),
    ]
    sentences = [sections.verdict(gain, "The combination", alone)]
    if results.stored.get("leveraged") is False:
        sentences.append(
            f"Training on the errors did not help on {results.sets[0]}, so these are the systems "
            "of the control, which never saw them."
        )
    elif row := results.with_role("control"):
        control = results.outcome(row)
        margin = paired_bootstrap(control.by_utterance, best.by_utterance)
        figures.append((f"{control.counts.wer:.2f}%", "control, trained without the errors"))
        sentences.append(
            f"Against its control, {sections.joined(control.systems)}, the difference is "
            f"{sections.signed(margin.difference)} points ({sections.interval(margin)}). "
            + sections.verdict(margin, "It", "the control")
        )
    headline = f"Combine {sections.joined(best.systems)} by {best.method}"
    return Answer(headline, figures, [*sentences, basis])
