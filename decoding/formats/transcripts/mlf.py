"""HTK's master label files: for each utterance a quoted name, a label on each line, and a dot."""

import re
from collections.abc import Iterator

from decoding.formats.htk_strings import split_quoted, unquote
from decoding.formats.source import LATEST_TIME, Source, id_from_name, too_late
from decoding.formats.symbols import is_mark
from decoding.text.hypothesis import Hypothesis

_TICKS = 1e7  # in a second
_SCORE = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")


def read_mlf(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    key, opened = None, 0
    rows: list[list[str]] = []
    for line, text in source.lines():
        if key is not None and text == ".":
            with source.utterance(key, opened):
                hypothesis = _hypothesis(rows)
            yield key, hypothesis
            key = None
        elif key is not None:
            if text.startswith('"') and text.endswith(('.lab"', '.rec"')):
                raise source.error(line, f'utterance {key}: no closing "." before the next name')
            rows.append(split_quoted(text))
            if len(rows[-1]) > 2 and rows[-1][0][0].isdecimal():
                for field in rows[-1][:2]:
                    source.number(line, field, "time", "[start end] label [score]")
        elif text != "#!MLF!#":
            if "->" in text or "=>" in text:
                raise source.error(line, "labels kept in other folders (-> and =>) are not read")
            key, opened, rows = id_from_name(text.strip('"')), line, []
    if key is not None:
        raise source.error(opened, f'utterance {key}: the file ends before its closing "."')


def _hypothesis(rows: list[list[str]]) -> Hypothesis:
    if ["///"] in rows:  # further alternatives follow the best
        rows = rows[: rows.index(["///"])]
    timed = all(len(row) > 2 and row[0][0].isdecimal() for row in rows)
    above = [_label_above(row) if timed else None for row in rows]
    # In a phone alignment, a second label on some rows names the word that starts there.
    by_word = any(above)
    words: list[str] = []
    times: list[tuple[float, float]] = []
    for row, word in zip(rows, above, strict=True):
        begin, end = (float(row[0]) / _TICKS, float(row[1]) / _TICKS) if timed else (0.0, 0.0)
        if max(begin, end) > LATEST_TIME:
            raise too_late()
        if word or not by_word:
            numbers = 2 if len(row) > 2 and row[0][0].isdecimal() else int(_starts_with_time(row))
            words.append(unquote(word or row[numbers]))
            times.append((begin, end))
        elif times:
            times[-1] = times[-1][0], end
    kept = [index for index, word in enumerate(words) if word and not is_mark(word)]
    return Hypothesis(
        tuple(words[i] for i in kept), tuple(times[i] for i in kept) if timed else None
    )


def _label_above(row: list[str]) -> str | None:
    """The highest label after the first. Each may have a score, which may be left out."""
    label, may_be_score = None, True
    for field in row[3:]:
        is_score = may_be_score and _SCORE.fullmatch(field) is not None
        label, may_be_score = label if is_score else field, not is_score
    return label


def _starts_with_time(row: list[str]) -> bool:
    return len(row) == 2 and row[0].isdecimal()
