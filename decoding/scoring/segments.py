"""Dealing the timed words of whole recordings to an STM's segments, as sclite does."""

import re
from collections.abc import Mapping, Sequence

from decoding.runtime.errors import DataError
from decoding.scoring.choices import HypothesisWithChoices, Token, rewrite
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import ChannelId, SegmentId


def tokens_of(hypothesis: Hypothesis) -> tuple[Token, ...]:
    """A hypothesis's words, with any alternatives that its file offered."""
    if isinstance(hypothesis, HypothesisWithChoices):
        return tuple(token for token, _, _ in hypothesis.choices)
    return hypothesis.words


def without_tag(word: str) -> str:
    """A word without NIST's ";tag", which sclite cuts from both sides."""
    return re.split(r"(?<=[^\\]);", word, maxsplit=1)[0] if ";" in word else word


def deal_words(
    segments: Sequence[SegmentId], hypotheses: Mapping[str, Hypothesis]
) -> dict[str, tuple[Token, ...]]:
    """Each word goes to the first segment that ends after its middle, or else to the last.

    A hypothesis whose id is no recording's keeps its id.
    """
    channels: dict[tuple[str, str], list[SegmentId]] = {}
    for segment in sorted(segments, key=lambda segment: segment.begin):
        channels.setdefault((segment.recording.lower(), segment.channel.lower()), []).append(
            segment
        )
    # An id from a format without channels is "recording-channel", or the recording's if it has one.
    by_name: dict[str, list[list[SegmentId]]] = {}
    for (recording, channel), own in channels.items():
        by_name.setdefault(recording, []).append(own)
        by_name.setdefault(f"{recording}-{channel}", []).append(own)
    dealt: dict[str, tuple[Token, ...]] = {}
    for key, hypothesis in hypotheses.items():
        found = by_name.get(key.lower(), [])
        if isinstance(key, ChannelId) and (key.recording.lower(), key.channel.lower()) in channels:
            found = [channels[key.recording.lower(), key.channel.lower()]]
        if len(found) != 1 or isinstance(key, SegmentId):
            dealt[key] = tokens_of(hypothesis)
        elif len(found[0]) == 1:
            dealt[found[0][0]] = tokens_of(hypothesis)
        elif hypothesis.words and hypothesis.times is None:
            raise DataError(
                f"recording {key}: scoring against an STM needs word times, as in a CTM"
            )
        else:
            dealt |= _deal(found[0], hypothesis)
    return {key: rewrite(own, lambda run: map(without_tag, run)) for key, own in dealt.items()}


def _deal(segments: list[SegmentId], hypothesis: Hypothesis) -> dict[str, tuple[Token, ...]]:
    timed: Sequence[tuple[Token, float, float]]
    if isinstance(hypothesis, HypothesisWithChoices):
        timed = hypothesis.choices
    else:
        timed = [
            (w, *span) for w, span in zip(hypothesis.words, hypothesis.times or (), strict=True)
        ]
    words: list[list[Token]] = [[] for _ in segments]
    place = 0
    for token, begin, end in timed:
        while place + 1 < len(segments) and round((begin + end) / 2, 6) >= segments[place].end:
            place += 1
        words[place].append(token)
    return dict(zip(segments, map(tuple, words), strict=True))
