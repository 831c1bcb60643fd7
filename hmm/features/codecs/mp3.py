"""MP3, with its length and its seeks taken from the frames themselves.

libsndfile stops at a length that it guesses from the first frame, and after a seek decodes with
the wrong bit reservoir. So we find every frame, and hand it just the frames of a span, behind a
header that counts them. The frame layout is that of ISO 11172-3 and 13818-3, layer III.
"""

import io
import logging
from array import array
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from hmm.features.codecs.track import BLOCK, Track, Unsupported, concatenate, identity, join

_log = logging.getLogger(__name__)

_RATES = {3: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}
_KBITS_MPEG1 = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_KBITS_MPEG2 = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
#: The samples by which the filter banks delay the sound.
_DECODER_DELAY = 529
#: A frame's data may begin this many bytes before it, not counting headers and side information.
_RESERVOIR = 511
_LONGEST_HEADER = 38
#: Enough bytes for the three frames that confirm a header found by searching.
_LOOKAHEAD = 1 << 13
_TAGS = (b"TAG", b"APETAGEX", b"LYRICS", b"RIFF")


class _Header(NamedTuple):
    size: int
    samples: int
    rate: int
    channels: int
    #: Where a Xing tag would begin.
    body: int


@cache
def _headers() -> dict[bytes, _Header]:
    """Every valid four bytes, but for the last six bits, which do not bear on the layout."""
    table = {}
    for version, rates in _RATES.items():
        samples, kbits = (1152, _KBITS_MPEG1) if version == 3 else (576, _KBITS_MPEG2)
        for third in range(0x10, 0xF0):
            if (index := third >> 2 & 3) == 3:
                continue
            size = 125 * samples * kbits[(third >> 4) - 1] // rates[index] + (third >> 1 & 1)
            for mode in range(4):
                side = ((32, 17) if version == 3 else (17, 9))[mode == 3]
                header = _Header(size, samples, rates[index], 1 if mode == 3 else 2, 4 + side)
                for no_checksum in range(2):
                    table[bytes([0xFF, 0xE2 | version << 3 | no_checksum, third, mode << 6])] = (
                        header
                    )
    return table


@lru_cache(maxsize=4096)
def _parse(head: bytes) -> _Header | None:
    return _headers().get(head[:3] + bytes([head[3] & 0xC0])) if len(head) == 4 else None


def starts_frames(data: bytes, at: int = 0) -> bool:
    """Whether three frames follow each other from `at`, or fewer that end with the data."""
    for count in range(3):
        if not (header := _parse(data[at : at + 4])):
            return count > 0 and at == len(data)
        at += header.size
    return True


def tag_size(head: bytes) -> int:
    """The bytes of the ID3v2 tag with which `head` begins, or 0."""
    if len(head) < 10 or head[:3] != b"ID3" or head[3] > 4 or max(head[6:10]) > 127:
        return 0
    return (20 if head[5] & 0x10 else 10) + sum(b << 7 * n for n, b in enumerate(head[9:5:-1]))


@dataclass
class _Stream:
    """The frames of one encoding, and what its Xing tag says of them."""

    header: _Header
    offsets: array = field(default_factory=lambda: array("q"))
    sizes: array = field(default_factory=lambda: array("H"))
    claimed: int | None = None
    #: The samples before and after the sound, in the decoder's output.
    lead: int = 0
    trail: int = 0


def _frames(file: BinaryIO, lost: list[int]) -> Iterator[tuple[int, _Header, bytes]]:
    """Each frame's offset, header and bytes. Damage between frames is noted in `lost`."""
    data, base, at, more = b"", 0, 0, True
    in_step, gap = False, None
    while True:
        if more and at + _LOOKAHEAD > len(data):
            base, at = file.seek(base + at), 0
            data = file.read(BLOCK)
            more = len(data) == BLOCK
        if at >= len(data):
            return
        header = _parse(data[at : at + 4])
        if header and (in_step or starts_frames(data, at)):
            if at + header.size > len(data):
                return
            if gap is not None:
                lost.append(gap)
            yield base + at, header, data[at : at + header.size]
            at, in_step, gap = at + header.size, True, None
        elif size := tag_size(data[at : at + 10]):
            at, in_step = at + size, False
        else:
            if in_step and not data.startswith(_TAGS, at):
                gap = base + at
            nearest = [
                n for mark in (b"\xff", b"ID3") if (n := data.find(mark, at + 1, at + 512)) > 0
            ]
            at, in_step = min(nearest, default=at + 510), False


def _read_xing(frame: bytes, header: _Header) -> _Stream | None:
    """The stream that a frame announces, if it holds a Xing or VBRI tag and not sound."""
    if frame.startswith(b"VBRI", 36):
        return _Stream(header)
    if not frame.startswith((b"Xing", b"Info"), header.body):
        return None
    tag = frame[header.body :].ljust(160, b"\0")
    flags, stream = tag[7], _Stream(header, lead=_DECODER_DELAY)
    if flags & 1:
        stream.claimed = int.from_bytes(tag[8:12]) or None
    lame = 8 + sum(size for bit, size in ((1, 4), (2, 4), (4, 100), (8, 4)) if flags & bit)
    if tag[lame]:
        delay, padding = divmod(int.from_bytes(tag[lame + 21 : lame + 24]), 1 << 12)
        stream.lead, stream.trail = delay + _DECODER_DELAY, max(padding - _DECODER_DELAY, 0)
    return stream


@lru_cache(maxsize=4)
def _index(path: Path, _: Hashable) -> list[_Stream]:
    streams: list[_Stream] = []
    lost: list[int] = []
    with path.open("rb") as file:
        for offset, header, frame in _frames(file, lost):
            if announced := _read_xing(frame, header):
                streams.append(announced)
                continue
            if not streams or header[2:] != streams[-1].header[2:]:
                streams.append(_Stream(header))
            streams[-1].offsets.append(offset)
            streams[-1].sizes.append(header.size)
    if lost:
        _log.warning("%s: damaged at byte %d; the times after it may be early", path, lost[0])
    # Encoders differ on whether the tag's own frame counts, and editors on the last frame.
    elif any(len(stream.offsets) + 2 < (stream.claimed or 0) for stream in streams):
        _log.warning("%s: shorter than its header says", path)
    return [stream for stream in streams if stream.offsets]


class _Mp3Track:
    def __init__(self, file: BinaryIO, stream: _Stream) -> None:
        self._file, self._stream = file, stream
        self.rate, self.channels = stream.header.rate, stream.header.channels
        count = len(stream.offsets)
        trail = stream.trail if count == stream.claimed else 0
        self.length = max(count * stream.header.samples - stream.lead - trail, 0)

    def span(self, first: int, stop: int) -> np.ndarray:
        first, stop = first + self._stream.lead, min(stop, self.length) + self._stream.lead
        blocks = [self._decode(at, min(at + BLOCK, stop)) for at in range(first, stop, BLOCK)]
        return concatenate(blocks, self.channels)

    def _decode(self, first: int, stop: int) -> np.ndarray:
        offsets, sizes, size = self._stream.offsets, self._stream.sizes, self._stream.header.samples
        # The filter banks remember two granules, whose frames need their reservoir in turn.
        begin, end, reservoir = max(first // size - 2, 0), -(-stop // size), 0
        while begin and reservoir < _RESERVOIR:
            begin -= 1
            reservoir += max(sizes[begin] - _LONGEST_HEADER, 1)
        begin -= begin % 8  # the synthesis buffer's period, so that rounding is always the same
        base = self._file.seek(offsets[begin])
        data = self._file.read(offsets[end - 1] + sizes[end - 1] - base)
        frames = [data[(at := offsets[n] - base) : at + sizes[n]] for n in range(begin, end)]
        with soundfile.SoundFile(io.BytesIO(_counted(frames))) as decoder:
            samples = decoder.read(decoder.frames, "float32", always_2d=True)
        # Counted from the end, as versions of the decoder differ in what they drop at the start.
        return samples[first - end * size :][: stop - first]


def _counted(frames: list[bytes]) -> bytes:
    """The frames as a file: behind a Xing tag, and a silent frame that fills the reservoir."""
    head = bytes([0xFF, frames[0][1] | 1, 0xE0 | frames[0][2] & 0x0C, frames[0][3]])
    header = _parse(head)
    assert header
    tag = head.ljust(header.body, b"\0") + b"Xing\0\0\0\1" + (len(frames) + 1).to_bytes(4)
    reservoir = 0
    for n, frame in enumerate(frames):
        # A frame whose data begins before the first would be decoded as noise, with complaints.
        # Its side information is cleared, but for the pointer that passes the reservoir on.
        side = 4 if frame[1] & 1 else 6
        body, spare = side + header.body - 4, 7 if header.samples == 1152 else 8
        if (back := int.from_bytes(frame[side : side + 2]) >> spare) > reservoir:
            frames[n] = (frame[:side] + (back << spare).to_bytes(2)).ljust(body, b"\0") + frame[
                body:
            ]
        if (reservoir := reservoir + len(frame) - body) >= _RESERVOIR:
            break
    return b"".join([tag.ljust(header.size, b"\0"), head.ljust(header.size, b"\0"), *frames])


def open_mp3(path: Path, file: BinaryIO) -> Track:
    """The sound of all the frames in `file`, which is `path` and stays open while it is read."""
    streams = _index(path, identity(path))
    if not streams:
        raise Unsupported("no MP3 frames were found")
    return join([_Mp3Track(file, stream) for stream in streams])
