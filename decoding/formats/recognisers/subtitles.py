"""SubRip (SRT), WebVTT and timed lines. A file is one recording; a cue's words share its time."""

import html
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from decoding.formats.recognisers.detection import CLOCK, TIMED_LINE
from decoding.formats.source import Source
from decoding.formats.spoken.fields import seconds
from decoding.formats.spoken.speakers import JOINER, without_labels
from decoding.formats.spoken.stretches import (
    Stretch,
    hypothesis_of,
    id_of_file,
    with_words_whole,
)
from decoding.runtime.errors import name_some
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import FileId

_TIMING = re.compile(rf"({CLOCK})(?:\s*-->\s*|(?<=\.\d{{3}}),)({CLOCK})(\s.*)?")
_ALMOST_TIMING = re.compile(r"\d+:\d\S*\s*-+>|\S*\s*-->\s*\d")
_NO_CUE = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")
_RUBY_TEXT = re.compile(r"<rt>[^<]*(</rt>)?")
_BREAK = re.compile(r"<br ?/?>", re.IGNORECASE)
# Only the formats' own tags are markup: "<unk>" is a word.
_MARKUP = re.compile(
    rf"</?([ibucs](?<!<s)(?<!</s)|v|lang|ruby|font|span)([.\s][^<>]*)?>|<{CLOCK}>|\{{\\[^{{}}]*\}}",
    re.IGNORECASE,
)
_HIGHLIGHT = re.compile(r"<([ubi]|font|c|span)[.\s>]", re.IGNORECASE)
_INLINE_TIME = re.compile(rf"<{CLOCK}>")
_ENTITY = re.compile(r"&#?\w+;")  # "R&D" and "a&copy" are not escaped text
#: A cue that repeats the one before it within this many seconds may still be the same speech.
_SAME_SPEECH = 0.06


class _Cue(NamedTuple):
    begin: float | None
    end: float | None
    lines: list[str]


def read_subtitles(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    key = FileId(id_of_file(source.path.name))
    yield key, hypothesis_of(read_cues(source), source, has_tags=False)


def read_cues(source: Source) -> list[Stretch]:
    """The plain text and the times of each cue, without the lines that it only shows again."""
    with source.utterance(None):
        cues = list(_cues(source))
    if all(cue.begin is not None for cue in cues):
        cues.sort(key=lambda cue: cue.begin or 0.0)
    raw = [_BREAK.sub(" ", _RUBY_TEXT.sub("", line)) for cue in cues for line in cue.lines]
    texts = [_ENTITY.sub(lambda m: html.unescape(m[0]), _MARKUP.sub("", line)) for line in raw]
    spoken = (t.replace(JOINER, "") for t in without_labels(texts, source, len(cues)))
    plain = [c._replace(lines=[t for t in islice(spoken, len(c.lines)) if t.strip()]) for c in cues]
    return with_words_whole(_said_once(cues, plain))


def read_timed_lines(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    """What Whisper and its ports print as they work. Their other messages are left out."""
    rows = [(line, TIMED_LINE.match(text), text) for line, text in source.lines()]
    if others := [str(line) for line, found, _ in rows if not found]:
        source.warn(f"{len(others)} lines without times are left out, from line {others[0]} on")
    timed = [(found, text[found.end() :].removeprefix("  ")) for _, found, text in rows if found]
    with source.utterance(key := FileId(id_of_file(source.path.name))):
        stretches = [
            Stretch(text, *(seconds(time, source) for time in found.groups() if time))
            for found, text in timed
        ]
    yield key, hypothesis_of(with_words_whole(stretches), source)


def _said_once(marked: list[_Cue], cues: list[_Cue]) -> list[Stretch]:
    """Captions that highlight a word at a time, roll up or grow show each word several times."""
    shown = [[line.split() for line in cue.lines] for cue in cues]
    follows = [False, *((b.begin or 0) - (a.end or 0) <= _SAME_SPEECH for a, b in pairwise(cues))]
    pairs = [(shown[k - 1], shown[k]) for k in range(1, len(cues)) if follows[k]]
    rolled = sum(0 < _lines_kept(old, new) < len(new) for old, new in pairs)
    rolls = 2 * rolled >= max(sum(len(lines) > 1 for lines in shown[1:]), 1)
    rolls = rolls or any(_INLINE_TIME.search(line) for cue in marked for line in cue.lines)
    grows = 2 * sum(_words_kept(old, new) > 0 for old, new in pairs) >= max(len(cues), 3)
    stretches: list[Stretch] = []
    lit = -1  # how far the highlight has come in the text that is showing
    for index, cue in enumerate(cues):
        old, new, place = shown[index - 1] if index else [], shown[index], _lit(marked[index])
        text = " ".join(cue.lines)
        is_relit = old == new and marked[index - 1].lines != marked[index].lines
        if is_relit and (place > lit or (place < 0 <= lit and follows[index])):
            text, place = "", max(place, lit)
        elif follows[index] and grows and (kept := _words_kept(old, new)):
            text = " ".join(text.split()[kept:])
        elif follows[index] and rolls:
            text = " ".join(cue.lines[_lines_kept(old, new) :])
        if text:
            stretches.append(Stretch(text, cue.begin, cue.end))
        elif stretches and new:
            stretches[-1] = stretches[-1]._replace(end=cue.end)
        lit = place
    return stretches


def _lit(cue: _Cue) -> int:
    """Where the highlighted part of a cue ends, in letters, or -1."""
    text = " ".join(cue.lines)
    if not _HIGHLIGHT.search(text):
        return -1
    return len(_MARKUP.sub("", text[: text.rfind("</")]))


def _lines_kept(old: list[list[str]], new: list[list[str]]) -> int:
    return max(n for n in range(min(len(old), len(new)) + 1) if old[len(old) - n :] == new[:n])


def _words_kept(old: list[list[str]], new: list[list[str]]) -> int:
    before, after = ([word for line in lines for word in line] for lines in (old, new))
    return len(before) if len(after) > len(before) and after[: len(before)] == before else 0


def _cues(source: Source) -> Iterator[_Cue]:
    """Cues are found by their timing lines, so that stray or missing blank lines do no harm."""
    lines = source.text.split("\n")
    is_vtt = source.text.lstrip().startswith("WEBVTT")
    cue: _Cue | None = None
    after_blank, skipping, may_be_label = True, False, False
    good, bad = 0, []
    for number, raw in enumerate(lines, 1):
        if not (line := raw.strip()):
            after_blank = True
            continue
        timing = _TIMING.fullmatch(line)
        if timing or (not skipping and _ALMOST_TIMING.match(line)):
            if cue:
                yield cue._replace(lines=cue.lines[:-1]) if may_be_label else cue
            begin, end = (seconds(timing[1]), seconds(timing[2])) if timing else (None, None)
            if begin is None or end is None:
                bad.append(number)
            elif end < begin:
                source.warn(f"line {number}: the cue ends before it begins; its words are kept")
                end = begin
            good += timing is not None
            cue, skipping, may_be_label = _Cue(begin, end, []), False, False
        elif is_vtt and after_blank and _NO_CUE.match(line):
            skipping, may_be_label = True, False
        elif cue and (after_blank or not skipping):
            # The line just before a timing line is that cue's number or name.
            named = is_vtt and after_blank and number < len(lines) and bool(lines[number].strip())
            may_be_label = named or (line.isdecimal() and (after_blank or not is_vtt))
            skipping = False
            cue.lines.append(raw.rstrip())
        after_blank = False
    if len(bad) > good:
        raise source.error(bad[0], "expected times such as 00:01:02,500 --> 00:01:04,000")
    if bad:
        lines_of = name_some([str(number) for number in bad])
        source.warn(f"cues with bad times, whose words are kept ({len(bad)}): line {lines_of}")
    if cue:
        yield cue
