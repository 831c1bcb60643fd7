"""What every decoder offers, and two ways of making a track out of less."""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np
import soxr

#: Samples are decoded this many at a time, so that a false header cannot claim all the memory.
BLOCK = 1 << 20
#: A file of up to this many samples stays in memory once it has been decoded for its length.
_KEPT = 1 << 23
_MOST_PARKED = 16

#: A decoder's output: the sample rate, and (samples, channels) float32 whose full scale is 1.
Blocks = Iterator[tuple[int, np.ndarray]]


class CodecError(Exception):
    """The audio is damaged. The message gives the cause, and leaves the file's name to others."""


class Unsupported(CodecError):
    """This decoder cannot read the file, though another may."""


class Track(Protocol):
    """Audio of one rate, any part of which can be read."""

    rate: int
    channels: int

    @property
    def length(self) -> int:
        """The number of samples in one channel."""

    def span(self, first: int, stop: int) -> np.ndarray:
        """(samples, channels) float32 from `first` up to `stop`, or to the end if it is sooner."""


def identity(path: Path) -> Hashable:
    """A key for what is remembered about a file, which changes when the file does."""
    status = path.stat()
    return path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def concatenate(blocks: Sequence[np.ndarray], channels: int) -> np.ndarray:
    """Join (samples, channels) blocks, of which there may be none."""
    if len(blocks) == 1:
        return blocks[0]
    return np.concatenate([np.zeros((0, channels), np.float32), *blocks])


def join(parts: Sequence[Track]) -> Track:
    """Tracks that follow each other in one file, as ``cat`` and radio recorders leave them."""
    if len(parts) == 1:
        return parts[0]
    rate, channels = max(part.rate for part in parts), max(part.channels for part in parts)
    same = [(part.rate, part.channels) == (rate, channels) for part in parts]
    return _Joined(
        [p if s else _Converted(p, rate, channels) for p, s in zip(parts, same, strict=True)]
    )


class _Converted:
    """A track at a higher rate, or with its sound in each of more channels."""

    def __init__(self, track: Track, rate: int, channels: int) -> None:
        self._track, self.rate, self.channels = track, rate, channels
        self.length = track.length * rate // track.rate

    def span(self, first: int, stop: int) -> np.ndarray:
        # Both rates have a sample at each whole second, and the margin lets the filter settle.
        begin, end, rate = max(first // self.rate - 1, 0), stop // self.rate + 2, self._track.rate
        samples = soxr.resample(self._track.span(begin * rate, end * rate), rate, self.rate)
        samples = samples[first - begin * self.rate :][: stop - first]
        if samples.shape[1] == self.channels:
            return samples
        return np.repeat(samples.mean(axis=1, keepdims=True), self.channels, axis=1)


class _Joined:
    def __init__(self, parts: Sequence[Track]) -> None:
        self._parts = parts
        self.rate, self.channels = parts[0].rate, parts[0].channels
        self.length = sum(part.length for part in parts)

    def span(self, first: int, stop: int) -> np.ndarray:
        blocks, start = [], 0
        for part in self._parts:
            if first < start + part.length and stop > start:
                blocks.append(part.span(max(first - start, 0), min(stop - start, part.length)))
            start += part.length
        return concatenate(blocks, self.channels)


@dataclass
class _Cursor:
    """A running decoder, and the samples from `start` on that it has given and are still wanted."""

    blocks: Blocks
    rate: int
    held: np.ndarray
    start: int = 0
    finished: bool = False


_lock = threading.Lock()
_lengths: dict[Hashable, int] = {}
_parked: list[tuple[Hashable, _Cursor]] = []


class SequentialTrack:
    """A track that is only ever decoded from its beginning, as its seeks or length may be wrong.

    The segments of a long file are read by many tasks, in order of time. So that each does not
    start afresh, `park` leaves the running decoder for the next track with the same `key`.
    """

    def __init__(self, decode: Callable[[], Blocks], key: Hashable) -> None:
        self._decode, self._key = decode, key
        self._cursor = self._unpark() or self._begin()
        self.rate, self.channels = self._cursor.rate, self._cursor.held.shape[1]

    @cached_property
    def length(self) -> int:
        if self._key in _lengths:
            return _lengths[self._key]
        length = len(self.span(0, _KEPT // self.channels))
        if not self._cursor.finished:
            while more := len(self.span(length, length + BLOCK)):
                length += more
            _lengths[self._key] = length
        return length

    def span(self, first: int, stop: int) -> np.ndarray:
        if first < self._cursor.start:
            self._cursor = self._unpark(first) or self._begin()
        cursor = self._cursor
        blocks, start, end = [cursor.held], cursor.start, cursor.start + len(cursor.held)
        try:
            while end < stop and not cursor.finished:
                if end <= first:
                    blocks, start = [], end
                if (decoded := next(cursor.blocks, None)) is None:
                    cursor.finished = True
                else:
                    blocks.append(decoded[1])
                    end += len(decoded[1])
        except BaseException:
            cursor.start, cursor.finished = 1 << 62, True  # a decoder that failed is not resumed
            raise
        cursor.start = min(first, end)
        cursor.held = concatenate(blocks, self.channels)[cursor.start - start :]
        return cursor.held[: stop - first].copy()

    def park(self) -> None:
        """Give up the decoder. The track must not be read after this."""
        if not self._cursor.finished and self._key in _lengths:
            with _lock:
                _parked.append((self._key, self._cursor))
                del _parked[:-_MOST_PARKED]

    def _begin(self) -> _Cursor:
        blocks = self._decode()
        if (decoded := next(blocks, None)) is None:
            raise CodecError("it holds no sound")
        return _Cursor(blocks, *decoded)

    def _unpark(self, first: int = 1 << 62) -> _Cursor | None:
        """The parked decoder that has come nearest to `first` without passing it."""
        with _lock:
            starts = {
                cursor.start: n
                for n, (key, cursor) in enumerate(_parked)
                if key == self._key and cursor.start <= first
            }
            return _parked.pop(starts[max(starts)])[1] if starts else None
