"""Stretches of text with times, as these formats hold them, and how they become a hypothesis."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from difflib import SequenceMatcher
from itertools import accumulate, pairwise
from typing import NamedTuple

from decoding.formats.source import LATEST_TIME, Source, too_late
from decoding.formats.spoken.speakers import without_tags
from decoding.formats.symbols import is_mark
from decoding.runtime.files import tidy_text
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import MEDIA

_OUTPUTS = "jsonl?|srt|vtt|sbv|txt|lab|npy|nlp|[ct]sv|nbest|score|seglst"
_EXTENSIONS = re.compile(rf"(\.(gz|{_OUTPUTS}|{MEDIA}))+$", re.IGNORECASE)
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3001-\u9fff\uff01-\uff9f]")
#: Words overlap a little, but a clock that goes back by this many seconds has been reset.
_RESET = 10.0
#: No word lasts this many seconds, or fewer milliseconds.
_WORD_LENGTH = 35


class Stretch(NamedTuple):
    """A word, part of a word or several words. Times are in seconds."""

    text: str
    begin: float | None = None
    end: float | None = None
    confidence: float | None = None


def id_of_file(name: str) -> str:
    """The name of an audio or output file, without its folder and extensions."""
    base = tidy_text(re.split(r"[/\\]", name)[-1])
    return _EXTENSIONS.sub("", base) or base


def in_words_of(text: str, parts: Sequence[Stretch]) -> list[Stretch]:
    """The words of `text`, with the times of its `parts`, which may be cut or written otherwise.

    "well" and "-known" become one word, and "4" and "000" the "$4,000," of the text. In a script
    without spaces the parts stay apart, or a whole talk would be one word with one time.
    """
    parts, words = [part for part in parts if part.text.strip()], text.split()
    if not words or not parts:
        return parts or [Stretch(text)]
    if words == [word for part in parts for word in part.text.split()]:
        return parts
    for counts in (lambda letter: not letter.isspace(), str.isalnum):
        owners = [(c.lower(), k) for k, part in enumerate(parts) for c in part.text if counts(c)]
        if owners and [c for c, _ in owners] == [c.lower() for c in text if counts(c)]:
            return _by_letters(text, parts, [owner for _, owner in owners], counts)
    return _by_words(words, parts)


def _by_letters(
    text: str, parts: list[Stretch], owners: list[int], counts: Callable[[str], bool]
) -> list[Stretch]:
    """Cut the text wherever one part ends and a new word begins."""
    places = [place for place, letter in enumerate(text) if counts(letter)]
    cuts = [(0, owners[0], owners[0])]  # where a piece starts, and its first and last parts
    for (before, earlier), (place, owner) in pairwise(zip(places, owners, strict=True)):
        if owner == earlier:
            continue
        gap = re.search(r"\s(?=\S*$)", text[before:place])
        is_unspaced = _UNSPACED.match(text[before]) and _UNSPACED.match(text[place])
        if gap or (is_unspaced and unicodedata.category(text[place])[0] == "L"):
            cuts.append((before + gap.end() if gap else place, owner, owner))
        else:
            cuts[-1] = (*cuts[-1][:2], owner)
    ends = [*(start for start, _, _ in cuts[1:]), len(text)]
    return [
        _spanning(text[start:end], parts[first : last + 1])
        for (start, first, last), end in zip(cuts, ends, strict=True)
    ]


def _by_words(words: list[str], parts: list[Stretch]) -> list[Stretch]:
    """Words that the parts spell differently, such as "$5" and "five dollars", share their time."""
    ours, theirs = (
        ["".join(filter(str.isalnum, word.lower())) for word in own]
        for own in (words, [part.text for part in parts])
    )
    stretches = []
    for kind, a, b, first, last in SequenceMatcher(None, ours, theirs).get_opcodes():
        if kind == "equal":
            pairs = zip(words[a:b], parts[first:last], strict=True)
            stretches += [part._replace(text=word) for word, part in pairs]
        elif a < b:
            stretches.append(_spanning(" ".join(words[a:b]), parts[first:last]))
    return stretches


def _spanning(text: str, parts: Sequence[Stretch]) -> Stretch:
    begin = next((part.begin for part in parts if part.begin is not None), None)
    end = next((part.end for part in reversed(parts) if part.end is not None), None)
    sure = min((part.confidence for part in parts if part.confidence is not None), default=None)
    return Stretch(text, begin, end, sure)


def with_words_whole(stretches: Sequence[Stretch]) -> list[Stretch]:
    """Mend the words that whisper.cpp cuts in two.

    It begins every word with a space. So where the first stretch and at least half of all do
    that, one that does not continues the word before it.
    """
    filled = [stretch for stretch in stretches if stretch.text.strip()]
    spaced = [stretch.text[0] == " " for stretch in filled]
    if all(spaced) or not spaced[0] or 2 * sum(spaced) < len(spaced):
        return filled
    whole = filled[:1]
    for stretch in filled[1:]:
        last, opening = whole[-1], stretch.text[0]
        ends_open = last.text[-1].isalnum() or last.text[-1] in "'-"
        if opening.isspace() or opening.isupper() or _UNSPACED.match(opening) or not ends_open:
            whole.append(stretch)
            continue
        piece, _, rest = stretch.text.partition(" ")
        if rest.strip():
            whole[-1:] = last._replace(text=last.text + piece), stretch._replace(text=rest)
        else:
            whole[-1] = _spanning(last.text + piece, [last, stretch])
    return whole


def in_seconds(
    stretches: Sequence[Stretch], source: Source, in_milliseconds: bool | None = None
) -> list[Stretch]:
    """Turn times in milliseconds into seconds. Unless it is known, the pace of the words tells."""
    if in_milliseconds is None:
        timed = [(s.begin, s.end, s.text) for s in stretches if None not in (s.begin, s.end)]
        clock = [time or 0.0 for begin, end, _ in timed for time in (begin, end)]
        words = sum(max(len(text.split()), 1) for _, _, text in timed)
        is_slow = sum(clock[1::2]) - sum(clock[::2]) > _WORD_LENGTH * words
        in_milliseconds = is_slow and all(time == int(time) for time in clock)
    if not in_milliseconds:
        return list(stretches)
    if "times in milliseconds" not in source.details:
        source.details.append("times in milliseconds")
    return [
        s._replace(begin=s.begin and s.begin / 1000, end=s.end and s.end / 1000) for s in stretches
    ]


def hypothesis_of(
    stretches: Sequence[Stretch], source: Source, *, has_tags: bool = True
) -> Hypothesis:
    """Split stretches into words, which share their stretch's time by their lengths."""
    texts = [tidy_text(stretch.text) for stretch in stretches]
    if has_tags:
        texts = [without_tags(text, source) for text in texts]
    stretches = [
        s if t == s.text else s._replace(text=t)
        for s, t in zip(stretches, texts, strict=True)
        if t.split()
    ]
    spans = _filled_times(stretches, source)
    words: list[str] = []
    times: list[tuple[float, float]] = []
    confidences: list[float | None] = []
    for stretch, (begin, end) in zip(stretches, spans or [(0, 0)] * len(stretches), strict=True):
        own = [word for word in stretch.text.split() if not is_mark(word)]
        if len(own) == 1:
            times.append((begin, end))
        else:
            letters = list(accumulate((len(word) + 1 for word in own), initial=0))
            times += pairwise(begin + (end - begin) * n / max(letters[-1], 1) for n in letters)
        words += own
        confidences += [stretch.confidence] * len(own)
    given = [value for value in confidences if value is not None]
    # A word that the producer could not score is neither more nor less sure than the others.
    mean = sum(given) / max(len(given), 1)
    return Hypothesis(
        tuple(words),
        None if spans is None else tuple(times),
        tuple(mean if value is None else value for value in confidences) if given else None,
    )


def _filled_times(stretches: Sequence[Stretch], source: Source) -> list[tuple[float, float]] | None:
    """A missing begin is the time before it, and a missing end is the next time that is given."""
    clock = [time for stretch in stretches for time in (stretch.begin, stretch.end)]
    if stretches and all(time is None for time in clock):
        return None
    if any(abs(time or 0) > LATEST_TIME for time in clock):
        raise too_late(f"{source.path}: ")
    following: list[float | None] = [None]
    for time in reversed(clock):
        following.append(following[-1] if time is None else time)
    following.reverse()
    spans = [(0.0, 0.0)]
    for index, stretch in enumerate(stretches):
        begin = spans[-1][1] if stretch.begin is None else stretch.begin
        if begin < spans[-1][0] - _RESET:
            source.warn(f"the times start again at {begin:.2f} s, and are ignored")
            return None
        spans.append((begin, max(begin, following[2 * index + 1] or 0.0)))
    return spans[1:]
