"""Scores as plain text. Users' words are never taken for markup, and nothing slow is imported."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

_LINE_WIDTH = 100
_SIGNIFICANT = 0.05


def score_report(
    systems: Sequence[Mapping[str, Any]], comparisons: Sequence[Mapping[str, Any]], unit: str
) -> str:
    """What `score` prints, from what it prints as JSON."""
    parts = []
    for system in systems:
        for key, alignment in system.get("alignments", {}).items():
            title = key if len(systems) == 1 else f"{key}  ({system['name']})"
            parts.append("\n".join([title, *_aligned(**alignment)]))
        if system.get("confusions"):
            rows = [
                [f"{c['reference'] or '*'} -> {c['hypothesis'] or '*'}", str(c["count"])]
                for c in system["confusions"]
            ]
            parts.append(table([[f"Commonest errors of {system['name']}", "count"], *rows]))
    rate, length = ("CER", "chars") if unit == "char" else ("WER", "words")
    rows = [["", rate, "errors", length, "sub", "del", "ins"]]
    for system in systems:
        rows.append(_row(system["name"], system))
        rows += [_row(f"  {name}", counts) for name, counts in system.get("speakers", {}).items()]
    parts.append(table(rows))
    if comparisons:
        header = ["", "change", "95% interval", "p bootstrap", "p matched pairs", ""]
        parts.append(table([header, *map(_comparison, comparisons)]))
    return "\n\n".join(parts)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Columns, the first to the left and the others to the right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for first, *others in rows:
        cells = [
            " " * (w - _width(cell)) + cell for cell, w in zip(others, widths[1:], strict=True)
        ]
        lines.append("  ".join([_padded(first, widths[0]), *cells]).rstrip())
    return "\n".join(lines)


def _row(name: str, counts: Mapping[str, Any]) -> list[str]:
    columns = ("errors", "words", "substitutions", "deletions", "insertions")
    return [name, f"{counts['wer']:.2f}%", *(str(counts[column]) for column in columns)]


def _comparison(pair: Mapping[str, Any]) -> list[str]:
    p_values = pair["p_value"], pair["matched_pairs"]["p_value"]
    verdict = "better" if pair["difference"] < 0 else "worse"
    return [
        f"{pair['second']} against {pair['first']}",
        f"{pair['difference']:+.2f}",
        f"{pair['low']:+.2f} to {pair['high']:+.2f}",
        *("<0.001" if p < 0.001 else f"{p:.3f}" for p in p_values),
        verdict if max(p_values) < _SIGNIFICANT else "not significant",
    ]


def _aligned(operations: str, reference: Sequence[str], hypothesis: Sequence[str]) -> Iterator[str]:
    lines = labels = ["  ref", "  hyp", "     "]
    for operation, said, heard in zip(operations, reference, hypothesis, strict=True):
        width = max(_width(said), _width(heard), 1)
        if lines is not labels and _width(lines[0]) + 1 + width > _LINE_WIDTH:
            yield from filter(None, map(str.rstrip, lines))
            lines = labels
        cells = said or "*" * width, heard or "*" * width, operation.strip("C")
        lines = [f"{line} {_padded(cell, width)}" for line, cell in zip(lines, cells, strict=True)]
    yield from filter(None, map(str.rstrip, lines))


def _padded(text: str, width: int) -> str:
    return text + " " * (width - _width(text))


def _width(text: str) -> int:
    """Columns on a terminal, where a Chinese character takes two and an accent none."""
    if text.isascii():
        return len(text)
    visible = (letter for letter in text if unicodedata.category(letter) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in visible)
