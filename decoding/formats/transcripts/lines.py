"""Transcripts with one utterance on a line: Kaldi's ``id words`` and NIST's ``words (id)``."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain

from decoding.formats.detection import TRN_ID
from decoding.formats.source import Source
from decoding.formats.symbols import NumberedWords, is_index, is_mark, one_field
from decoding.text.hypothesis import Hypothesis

_NESTED_ID = re.compile(r"(?<!\S)\((\S+)\)$")


def spoken(labels: Iterable[str]) -> Hypothesis:
    """The labels without sentence and silence marks."""
    return Hypothesis(tuple(filter(None, map(_word, labels))))


@lru_cache(maxsize=1 << 18)  # far faster than a call for each word, and equal words are shared
def _word(label: str) -> str:
    return "" if is_mark(label) else label


def read_kaldi_text(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    seen: dict[str, int] = {}
    table = _word_table(source)
    for line, (key, *words) in source.rows():
        if key[0] in ";#" and is_comment(key):
            continue
        check_new(source, seen, key, line)
        if table is not None:
            with source.utterance(key, line):
                words = [table.words[table[int(word)]] for word in words]
        yield key, spoken(words)


def _word_table(source: Source) -> NumberedWords | None:
    """Kaldi's lattice-best-path writes word numbers, but a transcript may be of digits too."""
    rows = (fields[1:] for _, fields in source.rows() if not is_comment(fields[0]))
    labels = chain.from_iterable(rows)
    if not (is_index(next(labels, "")) and all(map(is_index, labels))):
        return None
    if source.words is None and source.suffix not in (".tra", ".int"):
        if (source.path.parent / "words.txt").is_file():
            source.warn("its words are numbers; if they are Kaldi's, give --words words.txt")
        return None
    source.details.append("numbered words")
    return NumberedWords(source)


def is_comment(field: str) -> bool:
    return field.startswith(";;") or field == "#"


def read_trn(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    seen: dict[str, int] = {}
    lines = [(line, text) for line, text in source.lines() if not text.startswith(";;")]
    for line, text in lines:
        found = TRN_ID.search(text, max(text.rfind("("), 0)) or _NESTED_ID.search(text)
        if not found:
            source.skip(source.error(line, "no utterance id ends the line; expected: words (id)"))
            continue
        check_new(source, seen, found[1], line)
        yield found[1], spoken(text[: found.start()].split())
    source.settle(len(lines))


def check_new(source: Source, seen: dict[str, int], key: str, line: int) -> None:
    if seen.setdefault(key, line) != line:
        option = "--ref-format" if source.as_reference else "--input-format"
        hint = f"; if the lines have no ids, give {option} lines" if key.isalnum() else ""
        cause = f"the utterance id {key} is used twice (also on line {seen[key]}){hint}"
        raise source.error(line, cause)


def format_kaldi_text(key: str, hypothesis: Hypothesis) -> str:
    return " ".join([one_field(key), *hypothesis.words]) + "\n"


def format_trn(key: str, hypothesis: Hypothesis) -> str:
    line = " ".join([*hypothesis.words, f"({one_field(key)})"]) + "\n"
    return f"<s> {line}" if line.startswith(";;") else line  # or it would be a comment
