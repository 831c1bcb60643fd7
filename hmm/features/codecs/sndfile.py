"""The formats that libsndfile reads, with care where it would stop early or seek wrongly."""

import io
import logging
import os
import re
from collections.abc import Hashable
from contextlib import ExitStack
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import soundfile

from hmm.features.codecs.track import (
    BLOCK,
    Blocks,
    SequentialTrack,
    Track,
    Unsupported,
    concatenate,
    identity,
    join,
)

_log = logging.getLogger(__name__)

#: What only the first bytes of a stream hold: an Ogg page that begins one, or FLAC's STREAMINFO.
_BEGINNINGS = {
    b"OggS": re.compile(rb"OggS\x00\x02\x00{8}"),
    b"fLaC": re.compile(rb"fLaC[\x00\x80]\x00\x00\x22"),
}
_UNKNOWN_LENGTH = 1 << 62
_PLAIN_SAMPLES = ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW")
#: Fewer stray bytes than this after a WAV file's samples are padding, and not sound.
_STRAY_BYTES = 4096
#: Ogg is decoded from at least this many seconds before a span; see `_SeekableTrack._seek`.
_RUN_UP = 1


class _Part(NamedTuple):
    """A range of bytes that is a file of its own, or bare samples if `raw` says of what kind."""

    path: Path
    start: int = 0
    stop: int | None = None
    raw: dict[str, Any] | None = None

    def open(self) -> soundfile.SoundFile:
        if self.stop is None:
            # Given a name, soundfile would go by the extension for some formats. It gets the
            # descriptor for good, as some versions close it on failure whatever they are told.
            flags = os.O_RDONLY | getattr(os, "O_BINARY", 0)
            file = soundfile.SoundFile(os.open(self.path, flags), closefd=True)
        else:
            file = soundfile.SoundFile(_Window(self.path, self.start, self.stop), **self.raw or {})
        return file


class _Window(io.RawIOBase):
    """Some of a file's bytes, as a file. It holds no descriptor, as a file may have many parts."""

    def __init__(self, path: Path, start: int, stop: int) -> None:
        self._path, self._start, self._size, self._at = path, start, stop - start, 0

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = max((0, self._at, self._size)[whence] + offset, 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        with self._path.open("rb", buffering=0) as file:
            file.seek(self._start + self._at)
            count = file.readinto(memoryview(buffer)[: max(self._size - self._at, 0)]) or 0
        self._at += count
        return count


def _read(file: soundfile.SoundFile, count: int) -> np.ndarray:
    # Else soundfile seeks after each read, which fails at the end of a FLAC of unknown length.
    file.seekable = lambda: False
    blocks = []
    while count > 0:
        size = min(count, BLOCK // file.channels)
        blocks.append(file.read(size, "float32", always_2d=True))
        count = count - size if len(blocks[-1]) == size else 0
    return concatenate(blocks, file.channels)


def _decode(part: _Part) -> Blocks:
    with part.open() as file:
        while len(block := _read(file, BLOCK // file.channels)):
            yield file.samplerate, block


class _SeekableTrack:
    def __init__(self, part: _Part, file: soundfile.SoundFile) -> None:
        self._part, self._file = part, file
        self._at: int | None = 0
        self.rate, self.channels, self.length = file.samplerate, file.channels, file.frames

    def span(self, first: int, stop: int) -> np.ndarray:
        if first >= (stop := min(stop, self.length)):
            return concatenate([], self.channels)
        at, self._at = self._at, None  # unknown, should the decoder fail
        if first != at:
            self._seek(first, at)
        samples = _read(self._file, stop - first)
        self._at = first + len(samples)
        return samples

    def _seek(self, first: int, at: int | None) -> None:
        if self._file.format != "OGG":
            self._file.seek(first)
            return
        # Only a handle's first seek in Vorbis is right, and none into the last page, which may
        # hold many seconds of silence. Opus needs some sound behind it to settle.
        if at is None or not 0 < first - at < 10 * self.rate:
            self._file.close()
            self._file = self._part.open()
            at = min(first, self._last_page()) - _RUN_UP * self.rate
            at = self._file.seek(at) if at > 0 else 0
        _read(self._file, first - at)

    def _last_page(self) -> int:
        """A sample that is not in the last page, which has at most 255 packets of 4096."""
        return self.length - 255 * 4096 if self._file.subtype == "VORBIS" else self.length

    def close(self) -> None:
        self._file.close()


def open_sound(path: Path, file: BinaryIO, stack: ExitStack) -> Track:
    """The sound in `file`, which is `path`. What must be closed after it is put on `stack`."""
    file.seek(0)
    magic = file.read(4)
    try:
        if magic in _BEGINNINGS:
            parts = _chained_parts(path, magic, identity(path))
        else:
            parts = _wave_parts(path, file) if magic == b"RIFF" else []
        tracks = [_open_part(part, stack) for part in parts or [_Part(path)]]
    except soundfile.LibsndfileError as error:
        raise Unsupported(error.error_string.rstrip(".")) from None
    first = tracks[0]
    empty = len(tracks) == 1 and isinstance(first, _SeekableTrack) and not first.length
    if empty and path.stat().st_size > 2 * _STRAY_BYTES:
        raise Unsupported("the header is unfinished, and gives no length")
    return join(tracks)


def _open_part(part: _Part, stack: ExitStack) -> Track:
    file = part.open()
    if file.seekable() and file.frames < _UNKNOWN_LENGTH:
        seekable = _SeekableTrack(part, file)
        stack.callback(seekable.close)
        return seekable
    file.close()  # a FLAC that was written to a pipe, or GSM and some other telephone codecs
    track = SequentialTrack(partial(_decode, part), (identity(part.path), part.start))
    stack.callback(track.park)
    return track


@lru_cache(maxsize=16)
def _chained_parts(path: Path, magic: bytes, _: Hashable) -> list[_Part]:
    """The streams of an Ogg or FLAC file that has several, of which libsndfile reads the first."""
    starts: set[int] = set()
    with path.open("rb") as file:
        for base in range(0, size := path.stat().st_size, BLOCK):
            file.seek(base)
            starts.update(
                base + m.start() for m in _BEGINNINGS[magic].finditer(file.read(BLOCK + 16))
            )
    ranges = list(pairwise([*sorted(starts), size]))
    if magic == b"OggS" and any(stop - start < 128 for start, stop in ranges):
        raise Unsupported("it holds several streams side by side")
    return [_Part(path, *limits) for limits in ranges] if len(ranges) > 1 else []


def _data_chunk(file: BinaryIO, start: int) -> tuple[int, int] | None:
    """Where the samples of the WAV file at `start` begin, and how many bytes it claims of them."""
    at = start + 12
    while file.seek(at) and len(head := file.read(8)) == 8 and head[:4].isascii() and head[0]:
        size = int.from_bytes(head[4:], "little")
        if head[:4] == b"data":
            return at + 8, size
        at += 8 + size + size % 2
    return None


def _after_chunks(file: BinaryIO, at: int, end: int) -> int:
    """Where the chunks and tags that follow a WAV file's samples end."""
    while file.seek(at) and len(head := file.read(10)) == 10:
        if not head[0] and at % 2:  # chunks are padded to an even size, by most writers
            at += 1
        elif head.startswith(b"ID3"):
            return end
        elif head[:4] != b"RIFF" and re.match(rb"[\w ]{4}", head):
            if (after := at + 8 + int.from_bytes(head[4:8], "little")) > end + 1:
                break
            at = after
        else:
            break
    return at


def _wave_parts(path: Path, file: BinaryIO) -> list[_Part]:
    """The parts of a WAV file with more sound than its header says; none for any other."""
    parts, start, end = [], 0, path.stat().st_size
    while chunk := _data_chunk(file, start):
        first, size = chunk
        after = _after_chunks(file, first + size, end)
        file.seek(after)
        if re.match(rb"(?s)RIFF....WAVE", file.read(12)):
            parts.append(_Part(path, start, after))
            start = after
        elif end - after > (_STRAY_BYTES if size else 0):
            return [*parts, _bare_samples(_Part(path, start, end), first, size)]
        else:
            break
    return [*parts, _Part(path, start, end)] if parts else []


def _bare_samples(part: _Part, first: int, claimed: int) -> _Part:
    """A recorder that is cut off leaves the size at 0, or at what it was a while before."""
    with part.open() as file:
        if file.subtype not in _PLAIN_SAMPLES:
            raise Unsupported("the header is unfinished, and gives too short a length")
        raw = {"samplerate": file.samplerate, "channels": file.channels, "subtype": file.subtype}
    if claimed:
        _log.warning("%s: longer than its header says; all of it is read as sound", part.path)
    return part._replace(start=first, raw={**raw, "format": "RAW", "endian": "LITTLE"})


def is_cut_wave(file: BinaryIO) -> bool:
    """Whether this is a WAV file with less sound than it claims, which libsndfile only logs."""
    file.seek(0)
    if file.read(4) != b"RIFF" or not (chunk := _data_chunk(file, 0)):
        return False
    # A program that writes to a pipe claims nearly 2 or 4 GB, as it cannot know the length.
    return file.seek(0, os.SEEK_END) - chunk[0] < chunk[1] < 0x7FFF0000
