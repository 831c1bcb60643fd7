"""Reading a corpus's audio in tasks, each file opened once a task, and bad audio set aside."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from decoding.runtime.errors import DataError
from hmm.features.audio import AudioReader, Recording, open_audio
from hmm.features.spec import count_frames

#: Recordings are shared out this many at a time, which keeps tasks short.
_PER_TASK = 32
_TASK_BYTES = 1 << 24  # of whole files, which are in memory together
#: Digital silence is named if it takes up this many frames, and this share of an utterance.
_PADDING_FRAMES, _PADDING_SHARE = 30, 0.15


class Signal(NamedTuple):
    samples: np.ndarray
    sample_rate: int


def plan_reading(
    recordings: Mapping[str, Recording], *, many_files: bool = False
) -> list[dict[str, Recording]]:
    """Runs of recordings from one file, in order of time. With `many_files`, short runs join."""
    by_file: dict[Path, list[tuple[str, Recording]]] = defaultdict(list)
    for name, recording in sorted(recordings.items(), key=lambda item: item[1].start or 0):
        by_file[recording.path].append((name, recording))
    tasks: list[dict[str, Recording]] = []
    held = 0
    for path, segments in by_file.items():
        size = path.stat().st_size if many_files and path.is_file() else 0
        for first in range(0, len(segments), _PER_TASK):
            run, held = dict(segments[first : first + _PER_TASK]), held + size
            if (
                many_files
                and tasks
                and len(tasks[-1]) + len(run) <= _PER_TASK
                and held < _TASK_BYTES
            ):
                tasks[-1] |= run
            else:
                tasks.append(run)
                held = size
    return tasks


def read_signals(
    recordings: Mapping[str, Recording],
    wanted_rate: int,
    skipped: dict[str, str],
    remarks: list[tuple[str, str]],
) -> Iterator[tuple[str, Signal]]:
    """Each usable recording. Faults go to `skipped`, and (remark, id) pairs to `remarks`."""
    for path, items in groupby(recordings.items(), key=lambda item: item[1].path):
        left = dict(items)
        try:
            with open_audio(path) as reader:
                for name in list(left):
                    try:
                        signal = _read(reader, left.pop(name))
                    except DataError as error:
                        skipped[name] = str(error)
                        continue
                    noted = _remarks(reader, recordings[name], signal, wanted_rate)
                    remarks += [(remark, name) for remark in noted]
                    yield name, signal
        except DataError as error:
            skipped |= dict.fromkeys(left, str(error))


def _read(reader: AudioReader, recording: Recording) -> Signal:
    samples, rate = reader.read(recording), reader.header.sample_rate
    if not count_frames(len(samples), rate):
        raise DataError(
            f"{recording.path}: {1000 * len(samples) / rate:.0f} ms is less than one 25 ms frame"
        )
    return Signal(samples, rate)


def _remarks(
    reader: AudioReader, recording: Recording, signal: Signal, wanted_rate: int
) -> Iterator[str]:
    if reader.header.channels > 1 and recording.channel is None:
        yield "utterances whose channels were averaged"
    if signal.sample_rate < wanted_rate:
        yield f"utterances upsampled from {signal.sample_rate} Hz, whose upper bands are empty"
    if signal.samples.min() == signal.samples.max():
        yield "utterances that are digital silence"
    elif _is_padded(signal):
        yield "utterances with long runs of zeros, which skew normalisation; trim the padding"
    if reader.truncated:
        yield "utterances from WAV files that are shorter than their header says"


def _is_padded(signal: Signal) -> bool:
    """Whether many frames hold nothing beyond the one step of 16 bits that dither adds."""
    size = signal.sample_rate // 100
    frames = signal.samples[: len(signal.samples) // size * size].reshape(-1, size)
    silent = np.count_nonzero(np.abs(frames[:, ::4]).max(axis=1) <= 2.0**-15)
    return bool(silent >= max(_PADDING_FRAMES, _PADDING_SHARE * len(frames)))
