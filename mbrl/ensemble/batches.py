"""From recordings of any length to batches of utterances, so that memory stays flat."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import StrPath
from hmm.features.audio import Recording, stream_audio
from hmm.features.audio_files import as_id, find_audio
from hmm.features.pauses import cut_at_pauses
from mbrl.systems.speech_set import Utterances

#: What can be transcribed: files and folders, files or parts of them by id, or a data set.
Audio = StrPath | Iterable[StrPath] | Mapping[str, Recording | StrPath] | Utterances

_BATCH = 1200.0  # seconds, after which a batch ends with its speaker
_LONGEST_SPEAKER = 3600.0  # more than this is adapted to in parts
_SHORTEST_PART = 600.0


@dataclass(frozen=True)
class Piece:
    """One utterance, which begins `start` seconds into the recording `source`."""

    name: str
    audio: Recording
    speaker: str
    source: str
    start: float
    seconds: float

    @property
    def is_copy(self) -> bool:
        """Whether `audio` is a temporary file."""
        return self.name != self.source


def gather_audio(audio: Audio) -> tuple[dict[str, Recording], dict[str, str]]:
    """The recordings by id, and the speakers of those for which one is known."""
    if isinstance(audio, Utterances):
        return dict(audio.recordings), dict(audio.speakers)
    if isinstance(audio, Mapping):
        return {
            n: r if isinstance(r, Recording) else Recording(Path(r)) for n, r in audio.items()
        }, {}
    parts = []
    for path in map(Path, [audio] if isinstance(audio, str | os.PathLike) else audio):
        if (path / "wav.scp").is_file():
            raise UsageError(f"{path}: is a data set; pass recipes.read_subset() of it")
        found = find_audio(path) if path.is_dir() else ({as_id(path.stem): Recording(path)}, {})
        parts.append((path, *found))
    return merge_audio(parts)


def merge_audio(
    parts: Iterable[tuple[Path, Mapping[str, Recording], Mapping[str, str]]],
) -> tuple[dict[str, Recording], dict[str, str]]:
    """Join what several paths hold. Two recordings with one id are refused."""
    recordings: dict[str, Recording] = {}
    speakers: dict[str, str] = {}
    for number, (path, own, voices) in enumerate(parts):
        for name, recording in own.items():
            if (other := recordings.setdefault(name, recording)) != recording:
                raise UsageError(
                    f'{path}: the id "{name}" is also that of {other.path}; rename one of them, '
                    "or name a folder that holds both"
                )
        speakers |= {name: f"{speaker} {number}" for name, speaker in voices.items()}
    return recordings, speakers


def batches(
    recordings: Mapping[str, Recording],
    speakers: Mapping[str, str],
    sample_rate: int,
    folder: Path,
    skipped: dict[str, str],
) -> Iterator[list[Piece]]:
    """Cut the recordings at pauses into `folder`. One that cannot be read goes into `skipped`."""
    waiting: list[Piece] = []
    total = spoken = 0.0  # seconds waiting, and those of the last speaker
    for name in sorted(recordings, key=lambda name: (speakers[name], name)):
        if waiting and waiting[-1].speaker != speakers[name]:
            if total >= _BATCH:
                yield waiting
                waiting, total = [], 0.0
            spoken = 0.0
        for piece in _pieces(name, recordings, speakers[name], sample_rate, folder, skipped):
            waiting.append(piece)
            total, spoken = total + piece.seconds, spoken + piece.seconds
            if spoken > _LONGEST_SPEAKER:
                # Some is held back, so that the last part has enough speech to adapt from.
                left = np.cumsum([own.seconds for own in waiting[::-1]])
                count = int(np.searchsorted(left, _SHORTEST_PART)) + 1
                yield waiting[:-count]
                waiting, total, spoken = waiting[-count:], left[count - 1], left[count - 1]
    if waiting:
        yield waiting


def _pieces(
    name: str,
    recordings: Mapping[str, Recording],
    speaker: str,
    sample_rate: int,
    folder: Path,
    skipped: dict[str, str],
) -> Iterator[Piece]:
    recording = recordings[name]
    try:
        for start, samples, whole in cut_at_pauses(
            stream_audio(recording, sample_rate), sample_rate
        ):
            own, audio = name, recording
            if not whole:
                own = f"{name}@{start:010.2f}"
                while own in recordings:
                    own += "@"
                audio = Recording(_write_copy(samples, sample_rate, folder))
            yield Piece(own, audio, speaker, name, start, len(samples) / sample_rate)
    except DataError as error:
        skipped[name] = str(error)


def _write_copy(samples: np.ndarray, sample_rate: int, folder: Path) -> Path:
    """Seeking in compressed audio is slow or inexact, so each utterance gets a plain file."""
    import io
    import tempfile

    import soundfile

    # In memory first: on a full disk, Python's error names the cause and libsndfile's does not.
    soundfile.write(buffer := io.BytesIO(), samples, sample_rate, "FLOAT", format="WAV")
    with tempfile.NamedTemporaryFile(dir=folder, suffix=".wav", delete=False) as file:
        file.write(buffer.getbuffer())
    return Path(file.name)
