"""Reading a delimited table as systems, and writing transcripts as one."""

import csv
import io
from collections import Counter

from decoding.formats.item import Parts
from decoding.formats.source import Source
from decoding.formats.spoken.speakers import with_tags_as_words
from decoding.formats.tables import names
from decoding.formats.tables.columns import Row, Table
from decoding.formats.tables.delimited import Cells, Layout, layout_of, rows_of
from decoding.formats.tables.systems import NO_VALUE, systems_of
from decoding.runtime.errors import DataError, warn_about
from decoding.text.cells import as_given, inert
from decoding.text.hypothesis import Hypothesis

_SUMMARIES = ("total", "totals", "grand total", "sum", "average", "avg", "mean", "overall")
_TITLES = {",": "CSV", "\t": "TSV", " ": "a table cut at spaces"}


def read_table(source: Source) -> Parts:
    if (layout := layout_of(source)) is None:
        raise DataError(f"{source.path}: found no tab, comma, semicolon or bar between columns")
    source.title = _TITLES.get(layout.separator, f'a table cut at "{layout.separator}"')
    rows = [
        (line, cells)
        for line, cells in rows_of(source, layout)
        if not cells[0].startswith(("# ", ";;")) or (layout.headed and len(cells) > 1)
    ]
    header = _header(rows, layout)
    if layout.headed:
        top = [cell.strip() for cell in rows[0][1]] if rows else []
        rows = [row for row in rows[1:] if [cell.strip() for cell in row[1]] != top]
    else:
        source.details.append("no header")
    while len(rows) > 1 and _is_summary(rows[-1][1]) and header != ["id", "text"]:
        source.details.append(f"line {rows.pop()[0]} is a summary")
    if not rows:
        return Parts()
    source.records = len(rows)
    table = Table(source, _named(rows, header, layout, source), headed=layout.headed)
    return systems_of(table, table.choose())


def _is_summary(cells: list[str]) -> bool:
    """Whether a last row is a spreadsheet's total: one such word, and else only numbers."""
    words = [cell.strip(" :").lower() for cell in cells if any(map(str.isalpha, cell))]
    return len(words) == 1 and words[0] in _SUMMARIES and words[0] in cells[0].lower()


def _header(rows: list[Cells], layout: Layout) -> list[str]:
    """A distinct name for each column: the header's, or else its number."""
    if layout.headed and rows:
        cells = [" ".join(cell.split()) for cell in rows[0][1]]
    else:
        widths = Counter(len(cells) for _, cells in rows)
        # Unquoted commas in a text make rows wider, and by different amounts.
        is_ragged = layout.separator != "\t" and len(widths) > 1
        width = (
            min(w for w in widths if w > 1) if is_ragged else max(widths, key=widths.__getitem__)
        )
        cells = [""] * width
    return [
        cell if cell and cell not in cells[:index] else f"{cell} {index + 1}".strip()
        for index, cell in enumerate(cells)
    ]


def _named(
    rows: list[Cells], header: list[str], layout: Layout, source: Source
) -> list[tuple[int, Row]]:
    named: list[tuple[int, Row]] = []
    # A separator at the end of every line makes a last column with no name and no values.
    width = len(header)
    while width > 2 and header[width - 1].isdecimal() and layout.headed:
        width -= 1
    texts = [index for index, name in enumerate(header) if names.text_role(name)]
    ends_in_text = texts == [width - 1] or width == 2
    mended = []
    for line, cells in rows:
        if any(map(str.strip, cells[width:])) and ends_in_text and width == len(header):
            cells = [*cells[: width - 1], layout.separator.join(cells[width - 1 :])]
            mended.append(str(line))
        elif any(map(str.strip, cells[len(header) :])) or (
            len(cells) <= max(texts, default=width - 1) and not _lacks_only_text(cells, width)
        ):
            cause = f"found {len(cells)} cells; the table has {len(header)} columns"
            source.skip(source.error(line, cause))
            continue
        cells += [""] * (len(header) - len(cells))
        named.append((line, dict(zip(header, map(as_given, cells), strict=False))))
    if not named:
        source.settle(len(rows))
    warn_about(f"{source.path}: lines whose surplus cells are read as part of the text", mended)
    return named


def _lacks_only_text(cells: list[str], width: int) -> bool:
    """Editors strip the tab after an empty transcript's id. A lone phrase is a note, not an id."""
    return len(cells) == width - 1 and (len(cells) > 1 or " " not in cells[0].strip())


def format_csv(key: str, hypothesis: Hypothesis, separator: str = ",") -> str:
    text = with_tags_as_words(" ".join(hypothesis.words))
    cells = [inert(key), f"{text} " if text in NO_VALUE else inert(text)]
    csv.writer(line := io.StringIO(), delimiter=separator, lineterminator="\n").writerow(cells)
    return line.getvalue()


def format_tsv(key: str, hypothesis: Hypothesis) -> str:
    return format_csv(key, hypothesis, "\t")
