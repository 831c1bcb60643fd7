"""The sections that only a run has: the tables and figures of Breslin and Gales, and the rounds."""

from collections.abc import Sequence

import numpy as np

from mbrl.weights.storage import read_weights
from recipes.report import plots
from recipes.report.page import Section, Table
from recipes.report.results import Results, Row, variant
from recipes.report.sections import joined, signed


def _rate(row: Row | None) -> str:
    return "–" if row is None else f"{row['wer']:.2f}"


def _label(row: Row) -> str:
    systems, remark = variant(row)
    words = remark.removesuffix("†").strip()
    return joined(systems) + f" ({words})" * bool(words) + "\u00a0†" * remark.endswith("†")


def _column(row: Row) -> str:
    """A system's own confusion network decoding shares a column with CNC."""
    return "CNC" if row["method"] in ("cn", "cnc") else row["method"]


def table_one(results: Results) -> Section:
    rows = [row for row in results.rows if row["method"] != "ideal"]
    rows.sort(key=lambda row: len(row["systems"]) > 1)
    columns = [
        (method, part) for method in dict.fromkeys(map(_column, rows)) for part in results.sets
    ]
    cells: dict[str, dict[tuple[str, str], Row]] = {}
    for row in rows:
        cells.setdefault(_label(row), {}).setdefault((_column(row), row["set"]), row)
    body = [[label, *(_rate(own.get(c)) for c in columns)] for label, own in cells.items()]
    ensemble = {_label(row) for row in rows if row.get("role") == "ensemble"}
    marked = [index for index, label in enumerate(cells) if label in ensemble]
    heads = ["Systems", *(f"{method} {part}" for method, part in columns)]
    caption = "Table 1. Error rates in percent. A single system is decoded from its own network."
    if any("†" in label for label in cells):
        caption += " † marks a system that rescored another's lattices instead of searching."
    tables = [Table(caption, heads, body, marked=marked)]
    described = results.stored.get("systems", {})
    if key := [[name, s["description"]] for name, s in described.items() if s.get("description")]:
        tables.append(Table("The systems.", ["System", "What it is"], key, labels=2))
    if comparisons := results.stored.get("comparisons"):
        tables.append(_comparisons(comparisons))
    return Section("Systems and combinations", tables=tables)


def _comparisons(comparisons: Sequence[Row]) -> Table:
    rows = [
        [
            *(joined(c["a"]), joined(c["b"]), f"{c['method']} {c['set']}"),
            *(signed(c["difference"]), f"{signed(c['low'])} to {signed(c['high'])}"),
        ]
        for c in comparisons
    ]
    caption = "Paired bootstrap, in points. An interval that includes 0 shows no difference."
    return Table(caption, ["A", "B", "By", "B − A", "95% interval"], rows, labels=3)


def table_two(results: Results) -> Section | None:
    ideals = {_label(row): row for row in results.rows if row["method"] == "ideal"}
    if not ideals:
        return None
    columns = [(method, part) for part in results.sets for method in ("cnc", "ideal")]
    body = [
        [label, *(_rate(results.find(row, part, method)) for method, part in columns)]
        for label, row in ideals.items()
    ]
    text = (
        "IDEAL keeps the first system's word where it is right, and else takes CNC's. It reads the "
        "reference, and it rewards any difference between systems, so set a leveraged system's "
        "figure against that of one trained on random words (G1r) before reading anything into it."
    )
    heads = ["Systems", *(f"{method.upper()} {part}" for method, part in columns)]
    return Section("CNC and IDEAL", text, [Table("Table 2. Error rates in percent.", heads, body)])


def training_posteriors(results: Results) -> Section | None:
    paths = results.stored.get("training_posteriors") or {}
    scored = {name: read_weights(results.folder / path) for name, path in paths.items()}
    if not scored:
        return None
    (first, before), selection = next(iter(scored.items())), results.stored.get("selection", {})
    figures = [
        plots.sorted_posteriors(
            f"Figure 3. Posteriors of the training words under {first}.",
            {first: before.posteriors[before.known]},
            alpha=selection.get("alpha"),
        )
    ]
    shared = [key for key in before if all(key in weights for weights in scored.values())]
    if len(scored) > 1 and shared:
        curves = {
            name: np.concatenate([weights.posteriors[weights.span(key)] for key in shared])
            for name, weights in scored.items()
        }
        selected = np.concatenate([before.selected[before.span(key)] for key in shared])
        known = np.concatenate([before.known[before.span(key)] for key in shared])
        curves, selected = {name: own[known] for name, own in curves.items()}, selected[known]
        caption = (
            f"Figure 4. The same words under {list(scored)[1]}, sorted again within those selected "
            "for its training and within the others."
        )
        figures.append(plots.split_posteriors(caption, curves, selected))
    text = (
        f"{before.share:.1%} of the {int(before.known.sum()):,} training words in the vocabulary "
        f"were selected, and {(before.posteriors[before.known] == 0).sum():,} have posterior 0. "
        f"Words outside the vocabulary ({before.outside_vocabulary:,}) are not drawn."
    )
    return Section("Training posteriors", text, figures=figures)


def rounds(results: Results) -> Section | None:
    if not (tried := results.stored.get("rounds")):
        return None
    curves = {
        "leveraged": [step.get("dev_wer") for step in tried],
        "control": [step.get("control_dev_wer") for step in tried],
    }
    rows = [
        [
            step["system"],
            "kept" if step.get("kept") else "dropped",
            _settings(step.get("settings")),
            *("–" if rates[k] is None else f"{rates[k]:.2f}" for rates in curves.values()),
        ]
        for k, step in enumerate(tried)
    ]
    table = Table("", ["System", "Outcome", "Settings", "Dev", "Control"], rows, labels=3)
    labels = [step["system"] + ("" if step.get("kept") else " (dropped)") for step in tried]
    drawn = {name: rates for name, rates in curves.items() if any(r is not None for r in rates)}
    ensemble = results.with_role("ensemble")
    if ensemble and (start := results.find({"systems": ensemble["systems"][:1]}, "dev", "cn")):
        labels = [start["systems"][0], *(f"+ {label}" for label in labels)]
        drawn = {name: [start["wer"], *rates] for name, rates in drawn.items()}
    figure = plots.gain_by_round("The error rate on dev as each system is tried.", labels, drawn)
    return Section("Gain by round", results.stored.get("stopped") or "", [table], [figure])


def _settings(settings: object) -> str:
    if isinstance(settings, dict):
        shown = {n: f"{v:.3g}" if isinstance(v, float) else v for n, v in settings.items()}
        return ", ".join(f"{name} {value}" for name, value in shown.items())
    return str(settings or "")


def time_taken(results: Results) -> Section | None:
    if not (seconds := results.stored.get("seconds")):
        return None
    rows = [[step, f"{spent:,.1f}"] for step, spent in seconds.items()]
    return Section("Time", tables=[Table("", ["Step", "Seconds"], rows)])
