"""Reading audio of any format, rate and number of channels."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile
import soxr

from decoding.runtime.errors import DataError
from hmm.features.codecs.ffmpeg import find_container, open_ffmpeg
from hmm.features.codecs.mp3 import open_mp3, starts_frames, tag_size
from hmm.features.codecs.sndfile import is_cut_wave, open_sound
from hmm.features.codecs.track import BLOCK, CodecError, SequentialTrack, Track, Unsupported

#: A segment may end this many seconds after its file, as times are often rounded up.
_OVERSHOOT = 0.5
_SAMPLE_RATES = range(1000, 768001)
_HEAD_BYTES = 1 << 14
_MP3_IN_WAV = re.compile(rb"RIFF....WAVEfmt ....\x55\0", re.S)
_NO_SAMPLES = np.zeros(0, np.float32)


@dataclass(frozen=True)
class Recording:
    """An audio file, or a part of one.

    Attributes:
        start, end: Seconds from the file's beginning; None for its beginning and its end.
        channel: Counted from 0; None for the mean of all channels.
    """

    path: Path
    start: float | None = None
    end: float | None = None
    channel: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", Path(self.path))


@dataclass(frozen=True)
class AudioHeader:
    """What an audio file holds. `samples` is the length of one channel."""

    sample_rate: int
    channels: int
    samples: int


def read_header(path: Path) -> AudioHeader:
    """Describe an audio file. It is decoded only if that is the one way to its true length."""
    with open_audio(path) as reader:
        return reader.header


def locate(recording: Recording, header: AudioHeader) -> tuple[int, int]:
    """The recording's first sample in its file, and the one after its last."""
    _check_channel(recording, header.channels)
    rate, seconds = header.sample_rate, header.samples / header.sample_rate
    start = recording.start or 0.0
    end = seconds if recording.end is None else recording.end
    if not 0 <= start <= min(end, seconds) or end > seconds + _OVERSHOOT:
        raise DataError(
            f"{recording.path}: the segment from {start:g} to {end:g} s "
            f"is not within the file's {seconds:.2f} s"
        )
    return round(start * rate), min(round(end * rate), header.samples)


def _check_channel(recording: Recording, channels: int) -> None:
    if recording.channel is not None and not 0 <= recording.channel < channels:
        raise DataError(
            f"{recording.path}: there is no channel {recording.channel}; "
            f"the file has {channels}, counted from 0"
        )


class AudioReader:
    """An open audio file, from which any number of recordings can be read.

    Attributes:
        truncated: Whether it is a WAV file with less audio than it claims.
    """

    def __init__(self, path: Path, track: Track, truncated: bool) -> None:
        self._path, self._track, self.truncated = path, track, truncated
        self.sample_rate, self.channels = track.rate, track.channels

    @cached_property
    def header(self) -> AudioHeader:
        """The rate, the channels and the length."""
        with _naming(self._path, "the audio is damaged"):
            return AudioHeader(self.sample_rate, self.channels, self._track.length)

    def read(self, recording: Recording) -> np.ndarray:
        """The recording's samples at the file's own rate: mono float32, full scale at 1."""
        blocks = list(self._blocks(recording, *locate(recording, self.header)))
        return blocks[0] if len(blocks) == 1 else np.concatenate([_NO_SAMPLES, *blocks])

    def blocks(self, recording: Recording) -> Iterator[np.ndarray]:
        """What `read` returns, in consecutive blocks of at most a million samples."""
        whole = recording.start is None and recording.end is None
        if whole and isinstance(self._track, SequentialTrack):  # whose length costs a decoding
            _check_channel(recording, self.channels)
            return self._blocks(recording, 0, None)
        return self._blocks(recording, *locate(recording, self.header))

    def _blocks(self, recording: Recording, first: int, stop: int | None) -> Iterator[np.ndarray]:
        while size := min(BLOCK // self.channels, BLOCK if stop is None else stop - first):
            with _naming(self._path, "the audio is damaged"):
                samples = _one_channel(self._track.span(first, first + size), recording.channel)
            if not (peak := np.abs(samples).max(initial=0)) <= 65536:
                raise DataError(f"{self._path}: the audio has a sample of {peak}")
            if len(samples):
                yield samples
            first += len(samples)
            if len(samples) < size:
                break
        if stop is not None and stop - first > _OVERSHOOT * self.sample_rate:
            raise DataError(f"{self._path}: the audio is cut short")


def _one_channel(block: np.ndarray, channel: int | None) -> np.ndarray:
    if channel is None and block.shape[1] == 2:  # ten times as fast as the mean of short rows
        return (block[:, 0] + block[:, 1]) / 2
    if channel is None and block.shape[1] > 1:
        return block.mean(axis=1)
    return np.ascontiguousarray(block[:, channel or 0])


@contextmanager
def _naming(path: Path, fault: str) -> Iterator[None]:
    """Turn a decoder's error into one that names the file."""
    try:
        yield
    except soundfile.LibsndfileError as error:
        raise DataError(f"{path}: {fault} ({error.error_string.rstrip('.')})") from None
    except CodecError as error:
        raise DataError(f"{path}: {fault} ({error})") from None
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}") from None


@contextmanager
def open_audio(path: Path) -> Iterator[AudioReader]:
    """Open an audio file, whose format is found from its content."""
    if str(path).endswith("|"):
        raise DataError(f'"{path}" is a command, and commands are never run; name an audio file')
    with ExitStack() as stack:
        with _naming(path, "cannot be read as audio"):
            if not path.is_file():
                raise DataError(f"{path}: no such audio file")
            if not path.stat().st_size:
                raise DataError(f"{path}: the file is empty")
            file = stack.enter_context(path.open("rb"))
            track = _open_track(path, file, stack)
            if track.rate not in _SAMPLE_RATES:
                raise DataError(f"{path}: a sample rate of {track.rate} Hz is not credible")
            reader = AudioReader(path, track, is_cut_wave(file))
        yield reader


def _open_track(path: Path, file: BinaryIO, stack: ExitStack) -> Track:
    start = 0
    while size := tag_size(head := file.read(_HEAD_BYTES)):
        start = file.seek(start + size)
    container = find_container(head)
    try:
        if starts_frames(head) or _MP3_IN_WAV.match(head):
            container = container or "mp3"
            return open_mp3(path, file)
        if container is None and (start or path.suffix.lower() == ".mp3") and _has_frames(head):
            container = "mp3"  # cut from a broadcast in mid-frame, or padded after its tag
            return open_mp3(path, file)
        if container == "aac":  # which libsndfile may take for MP3, and complain of at length
            raise Unsupported("AAC")
        return open_sound(path, file, stack)
    except Unsupported as error:
        if container is None:
            raise
        if track := open_ffmpeg(path, container, stack):
            return track
        raise CodecError(
            f"{error}; this {container} file needs FFmpeg: install mbrl-asr[audio], put ffmpeg "
            "on the PATH, or convert the file to WAV"
        ) from None


def _has_frames(head: bytes) -> bool:
    return any(starts_frames(head, found.start()) for found in re.finditer(rb"\xff", head))


def resample(samples: np.ndarray, rate: int, new_rate: int) -> np.ndarray:
    """Resample. The length is rounded down, which gives the same number of frames at any rate."""
    if rate == new_rate:
        return samples
    length = len(samples) * new_rate // rate
    result = soxr.resample(samples, rate, new_rate)[:length]
    return np.pad(result, (0, length - len(result))) if len(result) < length else result


def read_audio(recording: Recording, sample_rate: int = 16000) -> np.ndarray:
    """A recording's samples at `sample_rate`: mono float32, full scale at 1."""
    with open_audio(recording.path) as reader:
        return resample(reader.read(recording), reader.header.sample_rate, sample_rate)


def stream_audio(recording: Recording, sample_rate: int = 16000) -> Iterator[np.ndarray]:
    """The samples of `read_audio` in consecutive blocks of no fixed size, in flat memory."""
    with open_audio(recording.path) as reader:
        rate = reader.sample_rate
        if rate == sample_rate:
            yield from reader.blocks(recording)
            return
        resampler = soxr.ResampleStream(rate, sample_rate, 1)
        taken = given = 0
        for block in reader.blocks(recording):
            taken += len(block)
            if len(block := resampler.resample_chunk(block)):
                given += len(block)
                yield block
        if missing := taken * sample_rate // rate - given:
            rest = resampler.resample_chunk(_NO_SAMPLES, last=True)[:missing]
            yield np.pad(rest, (0, missing - len(rest)))
