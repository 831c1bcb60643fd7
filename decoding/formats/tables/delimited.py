"""CSV, TSV and the like: finding the separator and the header, reading rows, and writing them."""

import csv
import io
import re
from collections import Counter
from typing import NamedTuple

from decoding.formats.source import Source
from decoding.formats.tables import names
from decoding.formats.transcripts.plain import looks_like_id
from decoding.text.ids import MEDIA

_SEPARATORS = "\t,;|"
_MOST_TITLE_ROWS = 20
_ROWS_SAMPLED = 60
_EXTENSIONS = {".csv": ",;\t|", ".tsv": "\t", ".psv": "|", ".tab": "\t"}
_SUREST_NAMES = (*names.TEXTS[:4], "reference", "hypothesis", "prediction", "ref", "hyp", "pred")
_RULE = re.compile(r"[\s|:+=-]+")  # under a Markdown table's header

Cells = tuple[int, list[str]]


class Layout(NamedTuple):
    """`start` is the index of the table's first line, which is its header if it is `headed`."""

    separator: str
    start: int
    headed: bool


def is_table(source: Source) -> bool:
    """Whether a row near the top names columns."""
    return _header(source) is not None


def is_bare_table(source: Source) -> bool:
    """Whether the rows are cut alike, though none is known as a header."""
    return _bare(source, forced=bool(source.columns)) is not None


def layout_of(source: Source) -> Layout | None:
    return _header(source) or _bare(source, forced=True)


def split_line(line: str, separator: str, width: int = 0) -> list[str]:
    """One line's cells. A quote that does not enclose its cell is a letter."""
    if separator == " ":
        return line.split(maxsplit=width - 1)
    if '"' in line:
        try:
            return next(_reader([line.strip(" ")], separator))
        except csv.Error:
            pass
    return line.split(separator)


def _reader(lines: "list[str] | io.StringIO", separator: str) -> "csv.Reader":  # type: ignore
    # An hour's transcript in one cell is past the module's default limit.
    csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))
    return csv.reader(lines, delimiter=separator, strict=True, skipinitialspace=True)


def _sample(source: Source) -> list[tuple[int, str]]:
    lines = [(index, line) for index, line in enumerate(source.head_lines) if line.strip()]
    return lines[:_ROWS_SAMPLED]


def _header(source: Source) -> Layout | None:
    stated = {names.plain(n) for given in source.columns.values() for n in given.split("+")}
    stated = {name for name in stated if not name.isdecimal()}
    lines, best, found = _sample(source), 0, None
    for place, (index, line) in enumerate(lines[:_MOST_TITLE_ROWS]):
        below = [text for _, text in lines[place + 1 :] if not _RULE.fullmatch(text)]
        for separator in (s for s in _SEPARATORS if s in line):
            cells = [cell.strip() for cell in split_line(line, separator)]
            known = sum(names.is_known(cell) or names.plain(cell) in stated for cell in cells)
            if known <= best or any(len(cell.split()) > 5 for cell in cells):
                continue
            is_named = source.suffix in _EXTENSIONS
            cut = sum(separator in text for text in below)
            names_text = place == 0 and cut == len(below) > 0 and _names_a_text(cells)
            if names_text or (known > 1 and (is_named or 2 * cut >= len(below))):
                best, found = known, Layout(separator, index, True)
    if found is None and lines:
        index, words = lines[0][0], lines[0][1].split()
        if len(words) == 1:  # a lone column
            is_header = source.suffix in _EXTENSIONS and names.is_known(words[0].strip('"'))
            return Layout(_EXTENSIONS[source.suffix][0], index, True) if is_header else None
        is_header = all(map(names.is_known, words)) and names.plain(words[0]) in names.UTTERANCE
        if is_header and names.text_role(words[-1]) and len(lines) > 1:
            return Layout(" ", index, True)
    return found


def _names_a_text(cells: list[str]) -> bool:
    """Whether a row with one known name is a header all the same, and not an id or a sentence."""
    are_names = all(re.fullmatch(r"[^\W\d][\w-]*|", c) and not c[-1:].isdecimal() for c in cells)
    return are_names and any(names.plain(cell) in _SUREST_NAMES for cell in cells)


def _bare(source: Source, *, forced: bool) -> Layout | None:
    lines = [(i, line) for i, line in _sample(source) if not line.startswith(("# ", ";;", "sep="))]
    is_named = source.suffix in _EXTENSIONS
    candidates = []
    for separator in _SEPARATORS:
        cut = [
            (i, split_line(line.strip(" "), separator)) for i, line in lines if separator in line
        ]
        while cut[1:] and not any(cut[0][1][1:]) and not looks_like_id(cut[0][1][0]):
            del cut[0]  # a title, or an empty row under it
        rows = [[cell.strip() for cell in cells] for _, cells in cut]
        if not rows or 2 * len(rows) < len(lines) + (not is_named):
            continue
        ids = sum(looks_like_id(row[0]) and " " not in row[0] for row in rows)
        quoted = re.compile(r'^"[^"\s]+"\t|\t".*"".*"$')  # as a CSV writer quotes
        is_quoted = separator == "\t" and any(quoted.search(line) for _, line in lines)
        if forced or is_named or is_quoted or _is_cut_on_purpose(rows, separator, ids):
            even = Counter(map(len, rows)).most_common(1)[0][1]
            is_headed = _opens_with_names(rows)
            # An utterance without words may have lost its separator.
            bare = [i for i, line in lines if looks_like_id(line) and len(line.split()) == 1]
            layout = Layout(separator, min([cut[0][0], *([] if is_headed else bare)]), is_headed)
            candidates.append((ids, even, layout))
    return max(candidates, key=lambda c: c[:2])[2] if candidates else None


def _is_cut_on_purpose(rows: list[list[str]], separator: str, ids: int) -> bool:
    """Whether a separator parts columns, and is not just punctuation or white space in a text."""
    if separator != "\t":
        amounts = separator == "," and all(
            row[0].isdecimal() and re.match(r"\d{3}\b| *$", row[1]) for row in rows
        )
        return 2 * ids > len(rows) and not amounts
    filled = [[cell for cell in row if cell] for row in rows]
    widths = Counter(map(len, rows))
    if 5 * widths.most_common(1)[0][1] < 4 * len(rows):
        return False
    if any(" " in row[0] for row in rows):  # an id with spaces, unless the first word is the id
        files = all(re.search(rf"\.({MEDIA})$", row[0], re.IGNORECASE) for row in rows)
        return files or not all(looks_like_id(row[0].partition(" ")[0]) for row in rows)
    has_phrases = any(re.search(r" |[\u3040-\u9fff]{4}", cell) for row in rows for cell in row)
    # Between an id and one word there may be a speaker or a duration, which no sentence is made of.
    if len(rows) > 1 and len(widths) == 1 and len(rows[0]) > 2 and not has_phrases:
        return all(all(map(looks_like_id, r[:-1])) and r[-1].isalpha() for r in rows)
    return has_phrases and (max(map(len, filled)) > 2 or _opens_with_names(rows))


def _opens_with_names(rows: list[list[str]]) -> bool:
    """Whether the first row is a header in words that we do not know: it alone has no id."""
    first, *rest = rows
    if not rest or any(looks_like_id(cell) or len(cell.split()) > 3 for cell in first):
        return False
    if any(map(names.is_known, first)):
        return True
    columns = zip(*(row for row in rest if len(row) >= len(first)), strict=False)
    return any(all(map(looks_like_id, cells)) for cells in list(columns)[: len(first)])


def rows_of(source: Source, layout: Layout) -> list[Cells]:
    """The rows that are not empty, each with its line's number. A quoted cell may span lines."""
    lines = source.text.split("\n")[layout.start :]
    separator, first = layout.separator, layout.start + 1
    width = max(len(split_line(line, separator)) for line in lines[: 1 if layout.headed else 2])
    single = [
        (number, split_line(line, separator, width))
        for number, line in enumerate(lines, first)
        if line.strip() and not (_RULE.fullmatch(line) and "--" in line)
    ]
    rows = single
    if separator != " " and any(line.count('"') % 2 for line in lines):
        spanning = _spanning_rows(lines, separator, first)
        # Common Voice and others quote nothing, and there two stray quotes would swallow the rows
        # between them. Then every line has all its cells, and its id, on its own.
        whole = all(len(cells) == width for _, cells in single)
        ids = separator == "\t" or all(looks_like_id(cells[0]) for _, cells in single[1:])
        if spanning is not None and not (whole and ids):
            rows = spanning
    return [(number, cells) for number, cells in rows if any(map(str.strip, cells))]


def _spanning_rows(lines: list[str], separator: str, first: int) -> list[Cells] | None:
    reader = _reader(io.StringIO("\n".join(lines)), separator)
    rows, passed = [], 0
    try:
        for cells in reader:
            rows.append((first + passed, cells))
            passed = reader.line_num
    except csv.Error:
        return None
    return rows
