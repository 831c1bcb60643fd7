"""icefall's ``recogs-*.txt``: for each cut, a line with its reference and one with its result."""

import re
from collections.abc import Iterator

from decoding.formats.detection import RECOGS_LINE
from decoding.formats.source import Source
from decoding.formats.transcripts.lines import check_new, spoken
from decoding.text.hypothesis import Hypothesis

_STRING = r"""'((?:[^'\\]|\\.)*+)'|"((?:[^"\\]|\\.)*+)\""""
_LIST = re.compile(rf"\[\s*(?:(?:{_STRING})\s*,?\s*)*+\]")


def read_recogs(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    wanted = "ref" if source.as_reference else "hyp"
    wanted = source.columns.get("reference" if source.as_reference else "text", wanted)
    source.details.append(f"text={wanted}")
    seen: dict[str, int] = {}
    records = 0
    for line, text in source.lines():
        found = RECOGS_LINE.match(text)
        if found and found[2] != wanted:
            continue
        records += 1
        words = text[found.end() :] if found else ""
        if not found or (words.startswith(("['", '["')) and not _LIST.fullmatch(words)):
            source.skip(source.error(line, "expected: id: hyp=['WORD', ...]"))
            continue
        if _LIST.fullmatch(words):  # as Python prints a list; some recipes print a plain string
            pairs = re.findall(_STRING, words)
            words = " ".join(re.sub(r"\\(['\"\\])", r"\1", a or b) for a, b in pairs)
        check_new(source, seen, found[1], line)
        yield found[1], spoken(words.split())
    source.settle(records)
