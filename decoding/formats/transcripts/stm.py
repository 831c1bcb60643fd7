"""NIST's STM: reference segments of recordings, each with its speaker and times."""

import re
from collections import Counter
from collections.abc import Iterator

from decoding.formats.source import Source
from decoding.formats.transcripts.lines import spoken
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import SegmentId

_EXPECTED = "recording channel speaker start end [<labels>] words"
_IGNORE = "IGNORE_TIME_SEGMENT_IN_SCORING"


def read_stm(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    rows = [(line, fields) for line, fields in source.rows() if not fields[0].startswith(";;")]
    segments = Counter(fields[0] for _, fields in rows)
    taken: set[str] = set()
    for line, fields in rows:
        if len(fields) < 5:
            raise source.error(line, f"found {len(fields)} fields; expected: {_EXPECTED}")
        recording, channel, speaker, start, stop, *words = fields
        begin = source.number(line, start, "start", _EXPECTED)
        end = source.number(line, stop, "end", _EXPECTED)
        if end < begin:
            raise source.error(line, f"the segment ends ({stop}) before it starts ({start})")
        if words and re.fullmatch(r"<.*>", words[0]) and words[0].lower() != "<unk>":
            del words[0]
        name = recording if segments[recording] == 1 else f"{recording}-{channel}-{begin:08.3f}"
        key = SegmentId(f"{name}-{speaker}" if name in taken else name)
        taken.add(name)
        key.recording, key.channel, key.speaker = recording, channel, speaker
        key.begin, key.end, key.ignored = begin, end, _IGNORE in map(str.upper, words)
        yield key, spoken(() if key.ignored else map(_without_tags, words))


def _without_tags(word: str) -> str:
    """``word;tag`` is a word with a tag, and ``\\;`` a semicolon."""
    return re.split(r"(?<=[^\\]);", word, maxsplit=1)[0] if ";" in word else word
