"""Utterance ids: matching them between files, and those that know their place in a recording."""

from collections import Counter
from collections.abc import Collection


def match_ids(wanted: Collection[str], offered: Collection[str]) -> dict[str, str]:
    """For each wanted id that has one, the offered id that means the same utterance.

    That is the same id or else, as in NIST's tools, the only one that differs just in letter case
    (or in having ``_`` for the spaces that some formats cannot hold).
    """
    matched = {key: key for key in wanted if key in offered}
    if len(matched) < min(len(wanted), len(offered)):
        ours = [key for key in wanted if key not in matched]
        theirs = [key for key in offered if key not in matched]
        counts = Counter(map(_folded, ours)), Counter(map(_folded, theirs))
        spelling = {_folded(key): key for key in theirs}
        for key in ours:
            if counts[0][_folded(key)] == counts[1][_folded(key)] == 1:
                matched[key] = spelling[_folded(key)]
    return matched


def _folded(key: str) -> str:
    return "_".join(key.casefold().split())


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
