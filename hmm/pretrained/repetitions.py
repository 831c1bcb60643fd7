"""Noticing that a decoder has fallen into a loop."""

from collections.abc import Sequence

#: Fast English has about six tokens a second. Below this rate a repetition may be real.
_TOKENS_A_SECOND, _SPARE_TOKENS = 7, 12
_LEAST_COPIES, _LEAST_TOKENS = 3, 12


def runaway_start(tokens: Sequence[int], seconds: float) -> int | None:
    """Where the second copy starts, if `tokens` end in a loop and are too many for the audio.

    >>> runaway_start([5, 6] + [7, 8] * 10, seconds=1.0)
    4
    >>> runaway_start([5, 6] + [7, 8] * 10, seconds=5.0) is None
    True
    """
    if len(tokens) <= _TOKENS_A_SECOND * seconds + _SPARE_TOKENS:
        return None
    for period in range(1, len(tokens) // _LEAST_COPIES + 1):
        start = len(tokens)
        while start > period and tokens[start - 1] == tokens[start - 1 - period]:
            start -= 1
        if len(tokens) - start + period >= max(_LEAST_COPIES * period, _LEAST_TOKENS):
            return start
    return None
