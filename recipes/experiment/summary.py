"""A run's results as the tables that it prints."""

from collections.abc import Sequence
from typing import Any


def summarize(results: dict[str, Any]) -> str:
    """The paper's Tables 1 and 2, the share of words selected, and the ensemble if there is one."""
    lines: dict[tuple[str, str, str], dict[str, Any]] = {}
    for row in results["rows"]:
        method = row["method"] + (", tuned" if "weights" in row else "")
        line = lines.setdefault((" + ".join(row["systems"]), method, row["lattices"]), {})
        line[row["set"]] = f"{row['wer']:.2f}"
        line["role"] = " and ".join(
            dict.fromkeys(filter(None, [line.get("role"), row.get("role")]))
        )
    first = [
        [*key, line["dev"], line["test"], line["role"]]
        for key, line in lines.items()
        if not key[1].startswith("ideal")
    ]
    parts = [
        _table(
            "Table 1. Word error rate (%)",
            ["systems", "method", "lattices", "dev", "test", ""],
            first,
            3,
        )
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
        title = "Differences in test WER, with 95% paired bootstrap intervals"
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
