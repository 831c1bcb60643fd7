"""Transcripts with one utterance on a line: Kaldi's ``id words`` and NIST's ``words (id)``."""

from collections.abc import Iterable, Iterator
from sys import intern

from decoding.formats.detection import TRN_ID
from decoding.formats.source import Source
from decoding.formats.symbols import is_mark, one_field
from decoding.text.hypothesis import Hypothesis


def spoken(labels: Iterable[str]) -> Hypothesis:
    """The labels without sentence and silence marks."""
    return Hypothesis(tuple([intern(label) for label in labels if not is_mark(label)]))


def read_kaldi_text(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    seen: dict[str, int] = {}
    for line, (key, *words) in source.rows():
        if not key.startswith(";;"):
            _check_new(source, seen, key, line)
            yield key, spoken(words)


def read_trn(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    seen: dict[str, int] = {}
    for line, text in source.lines():
        if text.startswith(";;"):
            continue
        if not (found := TRN_ID.search(text, max(text.rfind("("), 0))):
            raise source.error(line, "no utterance id ends the line; expected: words (id)")
        _check_new(source, seen, found[1], line)
        yield found[1], spoken(text[: found.start()].split())


def _check_new(source: Source, seen: dict[str, int], key: str, line: int) -> None:
    if seen.setdefault(key, line) != line:
        raise source.error(line, f"the utterance id {key} is used twice (also on line {seen[key]})")


def format_kaldi_text(key: str, hypothesis: Hypothesis) -> str:
    return " ".join([one_field(key), *hypothesis.words]) + "\n"


def format_trn(key: str, hypothesis: Hypothesis) -> str:
    return " ".join([*hypothesis.words, f"({one_field(key)})"]) + "\n"
