"""Utterance ids: matching them between files, and those that know their place in a recording."""

import re
from collections import Counter
from collections.abc import Callable, Collection

#: The extensions of audio and video files, as alternatives of a regular expression.
MEDIA = r"wav|flac|sph|mp3|mp4|m4a|mkv|mov|ogg|oga|opus|webm|aac|aiff?|wma"
_MEDIA_EXTENSION = re.compile(rf"\.({MEDIA})$")


def match_ids(wanted: Collection[str], offered: Collection[str]) -> dict[str, str]:
    """For each wanted id that has one, the offered id that means the same utterance.

    That is the same id or else, as in NIST's tools, the only one that differs just in letter case
    (or in having ``_`` for the spaces that some formats cannot hold, or a last colon). Failing
    that, an audio file's path means the only id that is its ending: ``u1`` for ``clips/u1.mp3``.
    """
    matched = {key: key for key in wanted if key in offered}
    for form in (_folded, _last_part):
        if len(matched) < min(len(wanted), len(offered)):
            taken = set(matched.values())
            ours = [key for key in wanted if key not in matched]
            theirs = [key for key in offered if key not in taken]
            pairs = _only_pairs(ours, theirs, form)
            matched |= {a: b for a, b in pairs if form is _folded or _same_file(a, b)}
    return matched


def _only_pairs(
    ours: list[str], theirs: list[str], form: Callable[[str], str]
) -> list[tuple[str, str]]:
    counts = Counter(map(form, ours)), Counter(map(form, theirs))
    spelling = {form(key): key for key in theirs}
    return [(k, spelling[form(k)]) for k in ours if counts[0][form(k)] == counts[1][form(k)] == 1]


def _folded(key: str) -> str:
    return "_".join(key.casefold().removesuffix(":").split())


def _parts(key: str) -> list[str]:
    path = _MEDIA_EXTENSION.sub("", _folded(key)).replace("\\", "/")
    return path.removeprefix("./").split("/")


def _last_part(key: str) -> str:
    return _parts(key)[-1]


def _same_file(one: str, other: str) -> bool:
    """``dev/0.mp3`` is not ``test/0.mp3``, and ``dev/0`` is no audio file."""
    names_audio = any(_MEDIA_EXTENSION.search(key.lower()) for key in (one, other))
    ends = zip(reversed(_parts(one)), reversed(_parts(other)), strict=False)
    return names_audio and all(a == b for a, b in ends)


class FileId(str):
    """An utterance id that is only the name of the file that holds the utterance."""


class LineId(str):
    """An utterance id that is only the utterance's place in its file, counted from 1."""


class ChannelId(str):
    """An utterance id that remembers its recording and channel, so that output keeps them."""

    recording: str
    channel: str

    @classmethod
    def of(cls, recording: str, channel: str, *, with_channel: bool) -> "ChannelId":
        key = cls(f"{recording}-{channel}" if with_channel else recording)
        key.recording, key.channel = recording, channel
        return key


class SegmentId(ChannelId):
    """The id of an STM segment: its recording's, or with several, ``recording-channel-start``."""

    speaker: str
    begin: float
    end: float
    ignored: bool
