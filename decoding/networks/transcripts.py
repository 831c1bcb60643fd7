"""Aligning several plain transcripts of one recording, however long, whatever their order.

The alignment is progressive, as in ROVER, but begins with the transcript that is nearest to the
others. Pairing a word with a slot costs its mean distance from what the slot holds, where words
that are spelled alike are nearer, so that "colour" meets "collar" and not its neighbour.
"""

import zlib
from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from decoding.runtime.jit import inner_kernel, kernel

_MOST_UNBANDED_CELLS = 20_000
_REACH = 12  # words on either side of the guide
#: How far two recognisers' times for one word may differ, in seconds.
_SLACK = 2.0
_WORDS_TO_JUDGE_CLOCK = 50
# Two words cost from _ALIKE to _UNLIKE, against 1 for a word beside no word.
_ALIKE, _UNLIKE = 0.6, 1.3
_PAIR, _SLOT_ALONE, _WORD_ALONE = range(3)


def letter_pairs(word: str) -> int:
    """The word's letters and pairs of letters, as a set of 64 bits."""
    marked = f" {word} "
    pieces = [*word, *(marked[k : k + 2] for k in range(len(word) + 1))] if word else []
    return sum({1 << zlib.crc32(piece.encode("utf-8", "replace")) % 64 for piece in pieces})


@cache
def _levenshtein() -> Any:
    """Imported on use, as decoding one system's lattices never needs it."""
    from rapidfuzz.distance import Levenshtein

    return Levenshtein


def distances(transcripts: Sequence[np.ndarray]) -> np.ndarray:
    """The edit distance between each two arrays of word ids."""
    lists, found = [words.tolist() for words in transcripts], np.zeros((len(transcripts),) * 2)
    levenshtein = _levenshtein()
    for one, other in combinations(range(len(lists)), 2):
        found[one, other] = found[other, one] = levenshtein.distance(lists[one], lists[other])
    return found


def align_transcripts(
    transcripts: Sequence[np.ndarray], moments: Sequence[np.ndarray | None], spelling: np.ndarray
) -> list[np.ndarray]:
    """The slot of each word of each transcript. They join in the order given.

    Args:
        transcripts: Word ids above 0, int32.
        moments: The middle of each word in seconds, or None. Words that are seconds apart stay
            apart, unless a system's clock is plainly off.
        spelling: The `letter_pairs` of each word id, uint64.
    """
    table, clock = np.zeros((0, len(transcripts)), np.int32), np.zeros(0)
    places: list[np.ndarray] = []
    for done, (words, moment) in enumerate(zip(transcripts, moments, strict=True)):
        guide = table[:, 0] if done < 2 else _consensus(table, done)
        if moment is None or not _keeps_time(guide, clock, words, moment):
            moment = np.full(len(words), np.nan)
        low, high = _band(guide, clock, words, moment)
        old, new = np.empty(len(table), np.int64), np.empty(len(words), np.int64)
        table, clock = _join(table, done, clock, words, moment, spelling, low, high, old, new)
        places = [*(old[place] for place in places), new]
    return places


def _keeps_time(
    guide: np.ndarray, clock: np.ndarray, words: np.ndarray, moment: np.ndarray
) -> bool:
    """False if, where both speak, hardly any pair of words is at the same moment in both."""
    known = (guide > 0) & ~np.isnan(clock)
    if min(len(words), known.sum()) < 2:
        return True
    ours, times = guide[known].astype(np.int64), np.maximum.accumulate(clock[known])
    if len(words) < _WORDS_TO_JUDGE_CLOCK and max(np.ptp(times), np.ptp(moment)) < 30:
        return bool(abs(np.median(times) - np.median(moment)) < _SLACK)
    pairs, near = (ours[:-1] << 32) + ours[1:], np.searchsorted(times, moment[:-1])
    around = np.clip(near[:, None] + np.arange(-3, 4), 0, len(pairs) - 1)
    close = np.abs(times[around] - moment[:-1, None]) < _SLACK
    agrees = close & (pairs[around] == ((words[:-1].astype(np.int64) << 32) + words[1:])[:, None])
    spoken = close.any(axis=1).sum()
    if spoken < _WORDS_TO_JUDGE_CLOCK:
        return bool(agrees.any())
    return bool(agrees.any(axis=1).sum() > spoken / 5)


def _band(
    guide: np.ndarray, clock: np.ndarray, words: np.ndarray, moment: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each count of slots, the fewest and most words to go with it."""
    if len(guide) * len(words) <= _MOST_UNBANDED_CELLS:
        return np.zeros(len(guide) + 1, np.int64), np.full(len(guide) + 1, len(words))
    spoken = guide[guide > 0]
    blocks = _levenshtein().opcodes(spoken.tolist(), words.tolist()).as_list()
    # Only runs of equal words are trusted: between two of them, anything may go with anything.
    least = np.zeros(len(spoken) + 1, np.int64)
    most = np.full(len(spoken) + 1, len(words))
    sure = np.array([b[1:4] for b in blocks if b[0] == "equal" and b[2] - b[1] > 1], np.int64)
    for first, last, other in sure.tolist():
        least[first + 1 : last] = most[first + 1 : last] = range(other + 1, other + last - first)
    passed = np.append(0, np.cumsum(guide > 0))
    low = np.maximum.accumulate(least)[passed]
    high = np.minimum.accumulate(most[::-1])[::-1][passed]
    known = np.flatnonzero(~np.isnan(clock))
    if len(known) and not np.isnan(moment[0]):
        # A phrase that is said twice can mislead the text, but not the clock.
        by_time = np.searchsorted(moment, np.maximum.accumulate(clock[known]))
        low[known], high[known] = np.minimum(low[known], by_time), np.maximum(high[known], by_time)
    low = np.maximum(np.minimum.accumulate(low[::-1])[::-1] - _REACH, 0)
    high = np.minimum(np.maximum.accumulate(high) + _REACH, len(words))
    low[0], high[-1] = 0, len(words)
    high[:-1] = np.maximum(high[:-1], low[1:])
    return low, high


@kernel
def _consensus(table: np.ndarray, done: int) -> np.ndarray:
    """The commonest entry of each slot; on a tie, a word."""
    best = np.zeros(len(table), np.int32)
    for slot in range(len(table)):
        most = 0
        for one in range(done):
            votes = int(table[slot, one] > 0)
            for other in range(done):
                votes += 2 * (table[slot, other] == table[slot, one])
            if votes > most:
                most, best[slot] = votes, table[slot, one]
    return best


@inner_kernel
def _bits(value: np.uint64) -> int:
    count = 0
    while value:
        value &= value - np.uint64(1)
        count += 1
    return count


@inner_kernel
def likeness(one: np.uint64, other: np.uint64) -> float:
    """Dice's coefficient of two words' `letter_pairs`."""
    return 2 * _bits(one & other) / max(_bits(one) + _bits(other), 1)


@kernel
def _join(
    table: np.ndarray,
    done: int,
    clock: np.ndarray,
    words: np.ndarray,
    moment: np.ndarray,
    spelling: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    # cost[i, j] = min(cost[i-1, j-1] + sum over systems of distance(table[i-1, system], word j),
    # cost[i-1, j] + systems with a word in slot i, cost[i, j-1] + systems), one row at a time.
    rows = np.zeros(len(low) + 1, np.int64)
    for i in range(len(low)):
        rows[i + 1] = rows[i] + high[i] - low[i] + 1
    moves, cost = np.empty(rows[-1], np.uint8), np.full(len(words) + 1, np.inf)
    for j in range(high[0] + 1):
        cost[j], moves[j] = j * done, _WORD_ALONE
    for i in range(1, len(low)):
        spoken = 0
        for system in range(done):
            spoken += table[i - 1, system] > 0
        corner, left = cost[low[i] - 1] if low[i] > low[i - 1] else np.inf, np.inf
        for j in range(low[i], high[i] + 1):
            best, move = cost[j] + spoken, _SLOT_ALONE
            if left + done < best:
                best, move = left + done, _WORD_ALONE
            paired = corner + done - spoken
            if paired <= best and j > 0 and not abs(clock[i - 1] - moment[j - 1]) > _SLACK:
                last, price = 0, 0.0
                for system in range(done):
                    held = table[i - 1, system]
                    if held and held != words[j - 1]:
                        if held != last:
                            alike = likeness(spelling[held], spelling[words[j - 1]])
                            last, price = held, _UNLIKE - (_UNLIKE - _ALIKE) * alike
                        paired += price
                if paired <= best + 1e-9:
                    best, move = paired, _PAIR
            corner, cost[j], left = cost[j], best, best
            moves[rows[i] + j - low[i]] = move
    i, j, count = len(old), len(new), 0
    while i > 0 or j > 0:
        move = moves[rows[i] + j - low[i]]
        count += 1
        if move != _WORD_ALONE:
            i -= 1
            old[i] = -count
        if move != _SLOT_ALONE:
            j -= 1
            new[j] = -count
    joined, times = np.zeros((count, table.shape[1]), np.int32), np.full(count, np.nan)
    for i in range(len(old)):
        old[i] += count
        times[old[i]] = clock[i]
        for system in range(done):
            joined[old[i], system] = table[i, system]
    for j in range(len(new)):
        new[j] += count
        joined[new[j], done] = words[j]
        if np.isnan(times[new[j]]):
            times[new[j]] = moment[j]
    return joined, times
