"""Reading audio of any format, rate and number of channels."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr

from decoding.runtime.errors import DataError

#: A segment may end this many seconds after its file, as times are often rounded up.
_OVERSHOOT = 0.5
_SAMPLE_RATES = range(1000, 768001)
#: Samples are read this many at a time, so that a false header cannot claim all the memory.
_BLOCK = 1 << 20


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


@contextmanager
def _opened(path: Path) -> Iterator[soundfile.SoundFile]:
    if str(path).endswith("|"):
        raise DataError(f'"{path}" is a command, and commands are never run; name an audio file')
    try:
        if not path.is_file():
            raise DataError(f"{path}: no such audio file")
        if not path.stat().st_size:
            raise DataError(f"{path}: the file is empty")
        # Given a name, soundfile would go by the extension for some formats.
        with path.open("rb") as raw, soundfile.SoundFile(raw.fileno(), closefd=False) as file:
            if file.samplerate not in _SAMPLE_RATES:
                raise DataError(f"{path}: a sample rate of {file.samplerate} Hz is not credible")
            yield file
    except soundfile.LibsndfileError as error:
        cause = error.error_string.rstrip(".")
        raise DataError(f"{path}: cannot be read as audio ({cause})") from None
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}") from None


def read_header(path: Path) -> AudioHeader:
    """Describe an audio file without decoding it."""
    with _opened(path) as file:
        return AudioHeader(file.samplerate, file.channels, file.frames)


def locate(recording: Recording, header: AudioHeader) -> tuple[int, int]:
    """The recording's first sample in its file, and the one after its last."""
    if recording.channel is not None and not 0 <= recording.channel < header.channels:
        raise DataError(
            f"{recording.path}: there is no channel {recording.channel}; "
            f"the file has {header.channels}, counted from 0"
        )
    rate, seconds = header.sample_rate, header.samples / header.sample_rate
    start = recording.start or 0.0
    end = seconds if recording.end is None else recording.end
    if not 0 <= start <= min(end, seconds) or end > seconds + _OVERSHOOT:
        raise DataError(
            f"{recording.path}: the segment from {start:g} to {end:g} s "
            f"is not within the file's {seconds:.2f} s"
        )
    return round(start * rate), min(round(end * rate), header.samples)


class AudioReader:
    """An open audio file, from which any number of recordings can be read."""

    def __init__(self, file: soundfile.SoundFile) -> None:
        self._file = file
        self._whole: np.ndarray | None = None
        self.header = AudioHeader(file.samplerate, file.channels, file.frames)

    @property
    def truncated(self) -> bool:
        """Whether a WAV file has less audio than it claims, which libsndfile only logs."""
        found = re.search(r"^data : (\d+) \(should be (\d+)\)", self._file.extra_info, re.M)
        # A program that writes to a pipe claims nearly 2 or 4 GB, as it cannot know the length.
        return bool(found and int(found[2]) < int(found[1]) < 0x7FFF0000)

    def read(self, recording: Recording) -> np.ndarray:
        """The recording's samples at the file's own rate: mono float32, full scale at 1."""
        first, stop = locate(recording, self.header)
        try:
            samples = _one_channel(self._span(first, stop), recording.channel)
        except soundfile.LibsndfileError as error:
            cause = error.error_string.rstrip(".")
            raise DataError(f"{recording.path}: the audio is damaged ({cause})") from None
        # An MP3 header may only estimate the length.
        missing = (stop - first - len(samples)) / self.header.sample_rate
        if missing > _OVERSHOOT and self._file.format != "MP3":
            raise DataError(f"{recording.path}: the audio is cut short")
        if not (peak := np.abs(samples).max(initial=0)) <= 65536:
            raise DataError(f"{recording.path}: the audio has a sample of {peak}")
        return samples

    def _span(self, first: int, stop: int) -> np.ndarray:
        if not self._file.seekable():  # GSM and some other telephone codecs
            if self._whole is None:
                self._whole = self._decode(self.header.samples)
            return self._whole[first:stop]
        if first != self._file.tell():
            self._file.seek(first)
        return self._decode(stop - first)

    def _decode(self, count: int) -> np.ndarray:
        blocks = [np.zeros((0, self.header.channels), np.float32)]
        while count > 0:
            size = min(count, _BLOCK // self.header.channels)
            blocks.append(self._file.read(size, "float32", always_2d=True))
            count = count - size if len(blocks[-1]) == size else 0
        return np.concatenate(blocks)


def _one_channel(block: np.ndarray, channel: int | None) -> np.ndarray:
    if channel is None and block.shape[1] > 1:
        return block.mean(axis=1)
    return np.ascontiguousarray(block[:, channel or 0])


@contextmanager
def open_audio(path: Path) -> Iterator[AudioReader]:
    """Open an audio file, whose format is found from its content."""
    with _opened(path) as file:
        yield AudioReader(file)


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
