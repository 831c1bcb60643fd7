"""SubRip (SRT) and WebVTT. A file is one recording, and a cue's words share its time."""

import html
import re
from collections.abc import Iterator

from decoding.formats.recognisers.detection import CLOCK
from decoding.formats.recognisers.stretches import FileId, Stretch, hypothesis_of, id_of_file
from decoding.formats.source import Source
from decoding.text.hypothesis import Hypothesis

_TIMING = re.compile(rf"({CLOCK})\s*-->\s*({CLOCK})(\s.*)?")
_ALMOST_TIMING = re.compile(r"\d+:\d\S*\s*-+>")
_NO_CUE = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")
_RUBY_TEXT = re.compile(r"<rt>[^<]*(</rt>)?")
# Only the formats' own tags are markup: "<unk>" is a word.
_MARKUP = re.compile(
    rf"</?([ibuc]|v|lang|ruby|font)([.\s][^<>]*)?>|<{CLOCK}>|\{{\\[^{{}}]*\}}", re.IGNORECASE
)
#: A cue that repeats the one before it within this many seconds is still the same speech.
_SAME_SPEECH = 0.02

_Cue = tuple[float, float, list[str]]


def read_subtitles(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    yield FileId(id_of_file(source.path.name)), hypothesis_of(read_cues(source), source)


def read_cues(source: Source) -> list[Stretch]:
    """The plain text and the times of each cue, without the lines that it only shows again."""
    cues = sorted(_cues(source), key=lambda cue: cue[0])
    # Captions that highlight one word at a time, or that roll up, show each line several times.
    repeating = any(re.search(rf"<u>|<{CLOCK}>", line) for _, _, lines in cues for line in lines)
    stretches: list[Stretch] = []
    shown: list[str] = []
    for begin, end, lines in cues:
        plain = [html.unescape(_MARKUP.sub("", _RUBY_TEXT.sub("", line))) for line in lines]
        new = plain = [line.strip() for line in plain if line.strip()]
        if repeating and stretches and begin - (stretches[-1].end or 0) <= _SAME_SPEECH:
            kept = max(
                n for n in range(min(len(shown), 4) + 1) if shown[len(shown) - n :] == plain[:n]
            )
            new = plain[kept:]
            if not new:
                stretches[-1] = stretches[-1]._replace(end=end)
        if new:
            stretches.append(Stretch(" ".join(new), begin, end))
        shown = plain
    return stretches


def _cues(source: Source) -> Iterator[_Cue]:
    """Cues are found by their timing lines, so that stray or missing blank lines do no harm."""
    lines = [(n, line.strip()) for n, line in enumerate(source.text.split("\n"), 1)]
    is_vtt = source.text.lstrip().startswith("WEBVTT")
    cue: _Cue | None = None
    after_blank, skipping, may_be_label = True, False, False
    for number, line in lines:
        if not line:
            after_blank = True
            continue
        if timing := _TIMING.fullmatch(line):
            if cue:
                yield cue[0], cue[1], cue[2][:-1] if may_be_label else cue[2]
            cue, skipping = (_seconds(timing[1]), _seconds(timing[2]), []), False
            if cue[1] < cue[0]:
                raise source.error(number, "the cue ends before it begins")
            may_be_label = False
        elif _ALMOST_TIMING.match(line) or (not skipping and re.match(r"\S*\s*-->\s*\d", line)):
            raise source.error(number, "expected times such as 00:01:02,500 --> 00:01:04,000")
        elif is_vtt and after_blank and _NO_CUE.match(line):
            skipping, may_be_label = True, False
        elif cue and (after_blank or not skipping):
            # The line just before a timing line is that cue's number or name.
            named = is_vtt and after_blank and number < len(lines) and bool(lines[number][1])
            may_be_label = named or (line.isdecimal() and (after_blank or not is_vtt))
            skipping = False
            cue[2].append(line)
        after_blank = False
    if cue:
        yield cue


def _seconds(clock: str) -> float:
    parts = reversed(clock.replace(",", ".").split(":"))
    return sum(float(part) * 60**power for power, part in enumerate(parts))
