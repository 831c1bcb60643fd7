"""Writing SubRip (SRT) and WebVTT: cutting timed words into cues that are easy to read."""

import html
import re
from collections.abc import Sequence

from decoding.formats.spoken.speakers import JOINER, as_words
from decoding.formats.transcripts.ctm import in_order
from decoding.runtime.errors import DataError
from decoding.text.hypothesis import Hypothesis

#: The usual limits of a caption: two lines of 42 letters, on show for at most seven seconds.
_LINE, _LONGEST, _SHORTEST = 42, 7.0, 0.8
#: A pause of this many seconds always ends a cue.
_PAUSE = 0.8
_SENTENCE_END = re.compile(
    r"""(?<!^Mr)(?<!^Ms)(?<!^Dr)(?<!^Mrs)[.?!…。？！।؟]["'”’)]*$""", re.IGNORECASE
)
_CLAUSE_END = re.compile(r"[,;:，、；،]$")
_WIDE = re.compile("[\u3001-\u9fff\uff01-\uff5e]")
# SRT has no escapes. These are the places at which a tag, an entity or an arrow can be broken.
_SRT_MARKUP = re.compile(r"<(?!unk>)(?=\S)|\{(?=\\)|&(?=#?\w+;)|-(?=>)")

_Span = tuple[float, float]


def format_srt(key: str, hypothesis: Hypothesis) -> str:
    blocks = []
    for number, (span, lines) in enumerate(_cues(key, hypothesis), 1):
        text = _SRT_MARKUP.sub(rf"\g<0>{JOINER}", lines)
        blocks.append(f"{number}\n{_timing(span, ',')}\n{text}\n\n")
    return "".join(blocks)


def format_vtt(key: str, hypothesis: Hypothesis) -> str:
    blocks = [
        f"{_timing(span, '.')}\n{html.escape(lines, quote=False).replace('{', '&#123;')}\n\n"
        for span, lines in _cues(key, hypothesis)
    ]
    return "".join(["WEBVTT\n\n", *blocks])


def _cues(key: str, hypothesis: Hypothesis) -> list[tuple[_Span, str]]:
    words = hypothesis.words
    if words and hypothesis.times is None:
        raise DataError(
            f"utterance {key}: subtitles need word times, and the input has none; write .txt"
        )
    times = in_order(key, hypothesis.times or ())
    spans, texts, first = [], [], 0
    while first < len(words):
        last = _cue_end(words, times, first)
        begin, end = max(times[first][0], 0), max(end for _, end in times[first:last])
        end = max(end, begin + _SHORTEST)
        if last < len(words):  # cues never overlap
            end = max(min(end, times[last][0]), begin)
        spans.append((begin, end))
        texts.append(_in_lines(words[first:last]))
        first = last
    return list(zip(spans, as_words(texts), strict=True))


def _cue_end(words: Sequence[str], times: Sequence[_Span], first: int) -> int:
    """At a sentence's end or a pause; if the cue is full before that, at its best late break."""
    size, breaks = _width(words[first]), []
    for index in range(first + 1, len(words)):
        pause = times[index][0] - times[index - 1][1]
        shown = times[index][0] - times[first][0]
        if pause >= _PAUSE or (_SENTENCE_END.search(words[index - 1]) and shown >= _SHORTEST):
            return index
        is_clause = _CLAUSE_END.search(words[index - 1]) is not None
        breaks.append((is_clause, round(max(pause, 0), 1), index))
        size += 1 + _width(words[index])
        # Two lines hardly ever break at their very middle, so a few letters are left spare.
        if size > 2 * _LINE - 8 or times[index][1] - times[first][0] > _LONGEST:
            return max(breaks[len(breaks) // 2 :])[2]
    return len(words)


def _in_lines(words: Sequence[str]) -> str:
    """One line, or two of about the same length."""
    if len(words) == 1 or _width(" ".join(words)) <= _LINE:
        return " ".join(words)
    pairs = [(" ".join(words[:cut]), " ".join(words[cut:])) for cut in range(1, len(words))]
    return "\n".join(min(pairs, key=lambda pair: max(map(_width, pair))))


def _width(text: str) -> int:
    return len(text) + len(_WIDE.findall(text))


def _timing(span: _Span, point: str) -> str:
    clocks = []
    for time in span:
        whole, thousandths = divmod(round(time * 1000), 1000)
        clocks.append(
            f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{thousandths:03}"
        )
    return " --> ".join(clocks)
