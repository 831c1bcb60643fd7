"""NIST's CTM: one word on a line, with its time and perhaps a confidence."""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from decoding.formats.notes import note, notes
from decoding.formats.source import Source
from decoding.formats.symbols import is_mark, one_field
from decoding.runtime.errors import DataError
from decoding.scoring.choices import Choice, HypothesisWithChoices
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import ChannelId

_log = logging.getLogger(__name__)
_EXPECTED = "id channel start duration word [confidence]"
_SLIGHT = 0.5  # seconds


class TimedWord(NamedTuple):
    begin: float
    end: float
    word: str
    confidence: float | None


#: A stretch of a CTM: its alternatives, of which there is usually one, of one word.
Stretch = list[list[TimedWord]]


def read_ctm(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    channels = _read_stretches(source)
    for recording, channel in notes(source.text, "empty", 2):
        channels.setdefault((recording, channel), [])
    stereo = len({recording for recording, _ in channels}) < len(channels)
    given = [w.confidence for c in channels.values() for s in c for a in s for w in a]
    # Kaldi's sums overshoot 1 by rounding; scores on another scale are not probabilities at all.
    usable = all(0 <= value <= 1.02 for value in given if value is not None)
    if not usable:
        _log.warning("%s: the confidences are not between 0 and 1, and are ignored", source.path)
    for (recording, channel), stretches in channels.items():
        key = ChannelId.of(recording, channel, with_channel=stereo)
        yield key, _hypothesis([s for s in stretches if any(s)], usable)


def _read_stretches(source: Source) -> dict[tuple[str, str], list[Stretch]]:
    channels: dict[tuple[str, str], list[Stretch]] = {}
    spelling: dict[str, str] = {}
    block: Stretch | None = None
    opened = rows = 0
    for line, fields in source.rows():
        if fields[0].startswith((";;", "#")) and not fields[0][1:2].isalnum():
            continue
        rows += 1
        if len(fields) < 5:
            source.skip(source.error(line, f"found {len(fields)} fields; expected: {_EXPECTED}"))
            continue
        try:
            is_word = fields[4][0] != "<" and fields[4] != "@"
            word = _timed_word(source, line, fields) if is_word else None
        except DataError as error:
            source.skip(error)
            continue
        channel = spelling.setdefault(fields[1].lower(), fields[1])
        stretches, label = channels.setdefault((fields[0], channel), []), fields[4].upper()
        if label == "<ALT_BEGIN>" and block is None:
            block, opened = [[]], line
            stretches.append(block)
        elif label in ("<ALT_BEGIN>", "<ALT>", "<ALT_END>"):
            if block is None or label == "<ALT_BEGIN>":
                raise source.error(line, f"{label} is out of place")
            if label == "<ALT>":
                block.append([])
            else:
                block = None
        elif block is None:
            if not is_mark((word := word or _timed_word(source, line, fields)).word):
                stretches.append([[word]])
        elif label != "@":
            block[-1].append(word or _timed_word(source, line, fields))
    if block is not None:
        raise source.error(opened, "<ALT_BEGIN> has no <ALT_END>")
    source.settle(rows)
    return channels


def _timed_word(source: Source, line: int, fields: list[str]) -> TimedWord:
    begin = source.time(line, fields[2], "start", _EXPECTED)
    duration = source.time(line, fields[3], "duration", _EXPECTED)
    if duration < 0:
        raise source.error(line, f"the duration {fields[3]} is negative")
    confidence = None
    if len(fields) > 5 and fields[5] != "NA" and not fields[5].startswith(";;"):
        confidence = source.number(line, fields[5], "confidence", _EXPECTED)
    end = round(begin + duration, 6)
    return TimedWord(begin, end, fields[4], None if confidence == -1 else confidence)


def _span(stretch: Stretch) -> tuple[float, float]:
    words = [word for alternative in stretch for word in alternative]
    return min(word.begin for word in words), max(word.end for word in words)


def _hypothesis(stretches: list[Stretch], with_confidences: bool) -> Hypothesis:
    stretches.sort(key=lambda stretch: _span(stretch)[0])
    first = [word for stretch in stretches for word in stretch[0]]
    words, times = tuple(w.word for w in first), tuple((w.begin, w.end) for w in first)
    confidences = None
    if with_confidences and any(word.confidence is not None for word in first):
        confidences = tuple(1.0 if w.confidence is None else min(w.confidence, 1.0) for w in first)
    if all(len(stretch) == 1 for stretch in stretches):
        return Hypothesis(words, times, confidences)
    choices = tuple((_token(stretch), *_span(stretch)) for stretch in stretches)
    return HypothesisWithChoices(words, times, confidences, None, choices)


def _token(stretch: Stretch) -> str | Choice:
    options = tuple(tuple(word.word for word in alternative) for alternative in stretch)
    return options[0][0] if len(options) == len(options[0]) == 1 else Choice(options)


def format_ctm(key: str, hypothesis: Hypothesis) -> str:
    if hypothesis.words and hypothesis.times is None:
        raise DataError(
            f"utterance {key}: a CTM needs word times, and the input has none; write .txt or .jsonl"
        )
    place = (key.recording, key.channel) if isinstance(key, ChannelId) else (one_field(key), "1")
    if not hypothesis.words:
        return note(";;", "empty", *place)
    name, lines = " ".join(place), []
    for index, (begin, end) in enumerate(in_order(key, hypothesis.times or ())):
        begin, end = round(begin, 3), round(end, 3)
        confidence = f" {hypothesis.confidences[index]:.4f}" if hypothesis.confidences else ""
        word = one_field(hypothesis.words[index])
        lines.append(f"{name} {begin:.3f} {end - begin:.3f} {word}{confidence}\n")
    return "".join(lines)


def in_order(key: str, times: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """Times that never go back. Readers sort by time, and would put the words in another order."""
    spans, latest, worst = [], -math.inf, 0.0
    for begin, end in times:
        worst, latest = max(worst, latest - begin), max(latest, begin)
        spans.append((latest, max(latest, end)))
    if worst > _SLIGHT:
        _log.warning(
            "utterance %s: the times go back by %.2f s, and are moved to keep the words in order",
            *(key, worst),
        )
    return spans
