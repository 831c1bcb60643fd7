"""Stretches of text with times, as these formats hold them, and how they become a hypothesis."""

import logging
import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from decoding.formats.source import Source
from decoding.formats.symbols import is_mark
from decoding.runtime.files import tidy_text
from decoding.text.hypothesis import Hypothesis

_log = logging.getLogger(__name__)
_MEDIA = r"wav|flac|sph|mp3|mp4|m4a|mkv|mov|ogg|oga|opus|webm|aac|aiff?|wma"
_EXTENSIONS = re.compile(rf"(\.(gz|jsonl?|srt|vtt|txt|lab|npy|{_MEDIA}))+$", re.IGNORECASE)
#: Words overlap a little, but a clock that goes back by this many seconds has been reset.
_RESET = 10.0


class FileId(str):
    """An utterance id that is only the name of the file that holds the utterance."""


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


def read_prose(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    """Plain text: the whole file is one utterance."""
    yield FileId(id_of_file(source.path.name)), hypothesis_of([Stretch(source.text)], source)


def in_words_of(text: str, parts: Sequence[Stretch]) -> list[Stretch]:
    """Glue together the parts that `text` writes as one word, such as "well" and "-known"."""
    parts = [part for part in parts if part.text.strip()]
    letters = ["".join(part.text.split()) for part in parts]
    if "".join(letters) != "".join(text.split()):
        return parts
    word_ends = set(accumulate(map(len, text.split())))
    glued: list[Stretch] = []
    for part, passed in zip(parts, accumulate(map(len, letters), initial=0), strict=False):
        if not glued or passed in word_ends:
            glued.append(part)
            continue
        last = glued.pop()
        sure = min((p.confidence for p in (last, part) if p.confidence is not None), default=None)
        glued.append(Stretch(last.text.rstrip() + part.text.lstrip(), last.begin, part.end, sure))
    return glued


def hypothesis_of(stretches: Sequence[Stretch], source: Source) -> Hypothesis:
    """Split stretches into words, which share their stretch's time by their lengths."""
    stretches = [s._replace(text=text) for s in stretches if (text := tidy_text(s.text)).split()]
    spans = _filled_times(stretches, source)
    words: list[str] = []
    times: list[tuple[float, float]] = []
    confidences: list[float | None] = []
    for stretch, (begin, end) in zip(stretches, spans or [(0, 0)] * len(stretches), strict=True):
        own = [word for word in stretch.text.split() if not is_mark(word)]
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
    following: list[float | None] = [None]
    for time in reversed(clock):
        following.append(following[-1] if time is None else time)
    following.reverse()
    spans = [(0.0, 0.0)]
    for index, stretch in enumerate(stretches):
        begin = spans[-1][1] if stretch.begin is None else stretch.begin
        if begin < spans[-1][0] - _RESET:
            _log.warning("%s: the times start again at %.2f s, and are ignored", source.path, begin)
            return None
        spans.append((begin, max(begin, following[2 * index + 1] or 0.0)))
    return spans[1:]
