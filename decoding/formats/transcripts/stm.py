"""NIST's STM: reference segments of recordings, each with its speaker and times."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping

from decoding.formats.source import Source
from decoding.formats.transcripts.lines import spoken
from decoding.runtime.errors import DataError
from decoding.scoring.segments import without_tag
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import ChannelId, SegmentId

_EXPECTED = "recording channel speaker start end [<labels>] words"
_IGNORE = "IGNORE_TIME_SEGMENT_IN_SCORING"
_HALF_WORD = 0.05  # seconds


def read_stm(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    rows = [(line, fields) for line, fields in source.rows() if not fields[0].startswith(";;")]
    segments = Counter(fields[0] for _, fields in rows)
    taken: set[str] = set()
    for line, fields in rows:
        try:
            begin, end = _span(source, line, fields)
        except DataError as error:
            source.skip(error)
            continue
        recording, channel, speaker, _, _, *words = fields
        if words and re.fullmatch(r"<.*>", words[0]) and words[0].lower() != "<unk>":
            del words[0]
        name = recording if segments[recording] == 1 else f"{recording}-{channel}-{begin:08.3f}"
        key = SegmentId(f"{name}-{speaker}" if name in taken else name)
        taken.add(name)
        key.recording, key.channel, key.speaker = recording, channel, speaker
        key.begin, key.end, key.ignored = begin, end, _IGNORE in map(str.upper, words)
        yield key, spoken(() if key.ignored else map(without_tag, words))
    source.settle(len(rows))


def _span(source: Source, line: int, fields: list[str]) -> tuple[float, float]:
    if len(fields) < 5:
        raise source.error(line, f"found {len(fields)} fields; expected: {_EXPECTED}")
    begin = source.time(line, fields[3], "start", _EXPECTED)
    end = source.time(line, fields[4], "end", _EXPECTED)
    if end < begin:
        raise source.error(line, f"the segment ends ({fields[4]}) before it starts ({fields[3]})")
    return begin, end


def as_recordings(
    segments: Mapping[str, Hypothesis], reference: Mapping[str, Hypothesis]
) -> dict[str, Hypothesis]:
    """Join a system's segments into a hypothesis for each recording and channel.

    A segment's words share its time evenly. That is only a guess, so where the `reference` has
    segments of its own, a word that matches one of theirs is moved into it, if the two overlap.
    """
    channels, guides = _by_channel(segments), _by_channel(reference)
    stereo = len({recording for recording, _ in channels}) < len(channels)
    joined: dict[str, Hypothesis] = {}
    for place, own in channels.items():
        words = [(word, key) for key in own for word in segments[key].words]
        moments = [
            key.begin + (key.end - key.begin) * (index + 0.5) / len(segments[key].words)
            for key in own
            for index in range(len(segments[key].words))
        ]
        said = [(word, key) for key in guides.get(place, ()) for word in reference[key].words]
        targets = dict(_aligned([word for word, _ in words], [word for word, _ in said]))
        for index, (_, heard) in enumerate(words if said else ()):
            target = said[targets[index]][1] if index in targets else None
            if target and (begin := max(heard.begin, target.begin)) < min(heard.end, target.end):
                moments[index] = (begin + min(heard.end, target.end)) / 2
            else:  # it stays with the word before it, so that it drags no later word along
                moments[index] = max(moments[index - 1] if index else 0.0, heard.begin + 1e-3)
        key = ChannelId.of(own[0].recording, own[0].channel, with_channel=stereo)
        times = tuple((moment - _HALF_WORD, moment + _HALF_WORD) for moment in moments)
        joined[key] = Hypothesis(tuple(word for word, _ in words), times)
    return joined


def _by_channel(segments: Mapping[str, Hypothesis]) -> dict[tuple[str, str], list[SegmentId]]:
    channels: dict[tuple[str, str], list[SegmentId]] = {}
    for key in sorted((k for k in segments if isinstance(k, SegmentId)), key=lambda k: k.begin):
        channels.setdefault((key.recording.lower(), key.channel.lower()), []).append(key)
    return channels


def _aligned(ours: list[str], theirs: list[str]) -> Iterator[tuple[int, int]]:
    """The places of the words that stand for each other."""
    from rapidfuzz.distance import Levenshtein

    forms = ([word.casefold().strip(".,?!") for word in words] for words in (ours, theirs))
    for block in Levenshtein.opcodes(*forms):
        if block.tag in ("equal", "replace"):
            places = range(block.src_start, block.src_end), range(block.dest_start, block.dest_end)
            yield from zip(*places, strict=False)
