"""A run's results as the tables that it prints."""

import textwrap
from collections.abc import Sequence
from typing import Any

from recipes.report.gain import gain_figures, gain_sentences


def summarize(results: dict[str, Any]) -> str:
    """The paper's Tables 1 and 2, the share of words selected, and the ensemble if there is one."""
    lines: dict[tuple[str, str, str], dict[str, Any]] = {}
    for row in results["rows"]:
        method = row["method"] + (", tuned" if "weights" in row else "")
        line = lines.setdefault((" + ".join(row["systems"]), method, row["lattices"]), {})
        line[row["set"]] = f"{row['wer']:.2f}"
        roles = [*line.get("role", "").split(" and "), row.get("role")]
        line["role"] = " and ".join(dict.fromkeys(filter(None, roles)))
    first = [
        [*key, line["dev"], line["test"], line["role"]]
        for key, line in lines.items()
        if not key[1].startswith("ideal")
    ]
    parts = [
        *_opening(results),
        _table(
            f"Table 1. {'Character' if results.get('unit') == 'char' else 'Word'} error rate (%)",
            ["systems", "method", "lattices", "dev", "test", ""],
            first,
            3,
        ),
    ]

    second = []
    for (systems, method, source), line in lines.items():
        if method.startswith("ideal"):
            cnc = lines.get((systems, method.replace("ideal", "cnc"), source), {})
            second.append(
                [
                    systems,
                    *(found.get(part, "") for part in ("dev", "test") for found in (cnc, line)),
                ]
            )
    if second:
        title = "Table 2. CNC against IDEAL, which reads the reference and is no result"
        parts.append(
            _table(title, ["systems", "dev cnc", "dev ideal", "test cnc", "test ideal"], second, 1)
        )
    if comparisons := results.get("comparisons"):
        rows = [
            [
                " + ".join(c["b"]),
                " + ".join(c["a"]),
                c["method"],
                f"{c['difference']:+.2f}",
                f"{c['low']:+.2f} to {c['high']:+.2f}",
            ]
            for c in comparisons
        ]
        rate = "CER" if results.get("unit") == "char" else "WER"
        title = f"Differences in test {rate}, with 95% paired bootstrap intervals"
        parts.append(_table(title, ["systems", "against", "method", "points", "interval"], rows, 3))
    if selection := results.get("selection"):
        outside = selection["outside_vocabulary"]
        parts.append(
            f"Selected: {selection['share']:.1%} of the {selection['words'] - outside:,} training "
            f"words in the vocabulary; {outside:,} outside it are counted apart."
        )
    if "stopped" in results:
        parts.append(f"Rounds: {results['stopped']}")
    return "\n\n".join(parts)


def _opening(results: dict[str, Any]) -> list[str]:
    """The first system, the ensemble and the gain, for a run that grew one."""
    if "first" in results:
        figures = gain_figures(results["first"], results.get("unit", "word"))
        lines = [f"{value:>7}  {what}" for value, what in figures]
        return ["\n".join([*lines, *(textwrap.fill(s, 100) for s in gain_sentences(results))])]
    roles = {r["role"]: r for r in results["rows"] if r["set"] == "test" and "role" in r}
    if not {"first", "ensemble"} <= roles.keys():
        return []
    first, ensemble = roles["first"], roles["ensemble"]
    rate, unit = ("CER", "characters") if results.get("unit") == "char" else ("WER", "words")
    gain = f"{first['wer'] - ensemble['wer']:6.2f}   points"
    if first["errors"]:
        gain += f", {1 - ensemble['errors'] / first['errors']:.1%} fewer errors"
    interval = ""
    for found in results.get("comparisons", ()):
        if (found["a"], found["b"]) == (first["systems"], ensemble["systems"]):
            interval = f"; 95% interval {-found['high']:z.2f} to {-found['low']:z.2f}"
    lines = [
        f"Test {rate}, on {first['words']:,} {unit}; every choice was made on dev",
        f"First system  {first['wer']:6.2f}%  {first['systems'][0]}",
        f"Ensemble      {ensemble['wer']:6.2f}%  {' + '.join(ensemble['systems'])}",
        f"Gain          {gain}{interval}",
    ]
    if control := roles.get("control"):
        about = "the same without the errors"
        if results.get("leveraged") is False:
            about = "the ensemble itself: training on the errors did not help on dev"
        lines.append(f"Control       {control['wer']:6.2f}%  {about}")
    return ["\n".join(lines)]


def _table(title: str, heads: Sequence[str], rows: Sequence[Sequence[str]], texts: int) -> str:
    """The first `texts` columns are set left, and the numbers after them right."""
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if index < texts or not heads[index] else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in (heads, *rows)
    ]
    return "\n".join([title, *lines])
