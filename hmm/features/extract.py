"""Audio to static features: one signal in memory, or a corpus into archives."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

import numpy as np

from decoding.runtime.blas import one_blas_thread
from decoding.runtime.errors import DataError, UsageError, name_some, warn_about
from decoding.runtime.files import refuse_overwrite
from decoding.runtime.parallel import parallel_map
from hmm.features import cepstra
from hmm.features.archive import create_archive
from hmm.features.audio import AudioReader, Recording, open_audio, resample
from hmm.features.gammatone import gammatone
from hmm.features.pitch import log_pitch
from hmm.features.spec import FeatureSpec, count_frames

_FULL_SCALE = np.float32(32768)
#: The segments of a long file are shared out this many at a time, which keeps tasks short.
_SEGMENTS_PER_TASK = 32


@one_blas_thread()
def compute_features(samples: np.ndarray, sample_rate: int, spec: FeatureSpec) -> np.ndarray:
    """(frames, dim) float32 features of a mono signal whose full scale is 1.

    >>> compute_features(np.zeros(8000), 8000, FeatureSpec("plp", pitch=True)).shape
    (98, 14)
    """
    _refuse_external([spec])
    samples = np.asarray(samples)
    if samples.ndim != 1 or samples.dtype.kind != "f" or not np.isfinite(samples).all():
        raise DataError("expected one channel of finite floating-point samples, full scale at 1")
    return _compute(np.ascontiguousarray(samples, np.float32), sample_rate, [spec])[0]


def extract_features(
    recordings: Mapping[str, Recording], outputs: Mapping[Path, FeatureSpec]
) -> dict[str, str]:
    """Write one archive for each spec, decoding the audio only once.

    Returns the ids that were skipped, each with its reason, after a warning that names them.
    If none is left, that is a `DataError` and nothing is written.
    """
    specs = list(outputs.values())
    _refuse_external(specs)
    tasks = _plan(recordings)
    for path in outputs:
        refuse_overwrite(path, *{recording.path for recording in recordings.values()})
    skipped: dict[str, str] = {}
    remarks: dict[str, list[str]] = defaultdict(list)
    with ExitStack() as stack:
        writers = [stack.enter_context(create_archive(*output)) for output in outputs.items()]
        for done in parallel_map(partial(_extract_file, specs), tasks, "Features"):
            skipped |= done.skipped
            for remark, name in done.remarks:
                remarks[remark].append(name)
            for name, matrices in done.features.items():
                for writer, matrix in zip(writers, matrices, strict=True):
                    writer.add(name, matrix)
        reasons = [f"{name} ({reason})" for name, reason in skipped.items()]
        if len(skipped) == len(recordings):
            raise DataError(f"no usable audio: {name_some(reasons) or 'there are no recordings'}")
    warn_about("utterances skipped for their audio", reasons)
    for remark, names in remarks.items():
        warn_about(remark, names)
    return skipped


def _plan(recordings: Mapping[str, Recording]) -> list[dict[str, Recording]]:
    """Runs of recordings from one file, in order of time."""
    by_file: dict[Path, list[tuple[str, Recording]]] = defaultdict(list)
    for name, recording in sorted(recordings.items(), key=lambda item: item[1].start or 0):
        by_file[recording.path].append((name, recording))
    return [
        dict(segments[first : first + _SEGMENTS_PER_TASK])
        for segments in by_file.values()
        for first in range(0, len(segments), _SEGMENTS_PER_TASK)
    ]


def _refuse_external(specs: Sequence[FeatureSpec]) -> None:
    if any(spec.kind == "external" for spec in specs):
        raise UsageError("external features cannot be computed from audio; give their archive")


@dataclass
class _Extracted:
    features: dict[str, list[np.ndarray]] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    remarks: list[tuple[str, str]] = field(default_factory=list)


def _extract_file(specs: Sequence[FeatureSpec], recordings: Mapping[str, Recording]) -> _Extracted:
    """Compute the features of recordings that share one file."""
    done = _Extracted()
    try:
        with open_audio(next(iter(recordings.values())).path) as reader:
            for name, recording in recordings.items():
                try:
                    done.features[name], remarks = _extract(reader, recording, specs)
                    done.remarks += [(remark, name) for remark in remarks]
                except DataError as error:
                    done.skipped[name] = str(error)
    except DataError as error:
        return _Extracted(skipped=dict.fromkeys(recordings, str(error)))
    return done


def _extract(
    reader: AudioReader, recording: Recording, specs: Sequence[FeatureSpec]
) -> tuple[list[np.ndarray], list[str]]:
    samples, rate = reader.read(recording), reader.header.sample_rate
    if not count_frames(len(samples), rate):
        raise DataError(
            f"{recording.path}: {1000 * len(samples) / rate:.0f} ms is less than one 25 ms frame"
        )
    remarks = []
    if reader.header.channels > 1 and recording.channel is None:
        remarks.append("utterances whose channels were averaged")
    if any(rate < spec.sample_rate for spec in specs):
        remarks.append(f"utterances upsampled from {rate} Hz, whose upper bands are empty")
    if samples.min() == samples.max():
        remarks.append("utterances that are digital silence")
    if reader.truncated:
        remarks.append("utterances from WAV files that are shorter than their header says")
    return _compute(samples, rate, specs), remarks


def _compute(samples: np.ndarray, rate: int, specs: Sequence[FeatureSpec]) -> list[np.ndarray]:
    """The features of each spec. What several specs need is computed once."""

    @cache
    def signal(sample_rate: int, dither: float) -> np.ndarray:
        scaled = resample(samples, rate, sample_rate) * _FULL_SCALE
        return scaled + np.float32(dither) * np.resize(_noise(), len(scaled)) if dither else scaled

    @cache
    def energies(sample_rate: int, dither: float) -> np.ndarray:
        return cepstra.mel_energies(signal(sample_rate, dither), sample_rate)

    pitch = log_pitch(samples, rate) if any(spec.pitch for spec in specs) else np.zeros(0)
    results = []
    for spec in specs:
        if spec.kind == "mfcc":
            static = cepstra.mfcc(energies(spec.sample_rate, spec.dither))
        elif spec.kind == "plp":
            static = cepstra.plp(energies(spec.sample_rate, spec.dither), spec.sample_rate)
        else:
            static = gammatone(signal(spec.sample_rate, spec.dither), spec.sample_rate)
        results.append(np.column_stack([static, pitch]) if spec.pitch else static)
    return results


@cache
def _noise() -> np.ndarray:
    # RandomState's stream is frozen, so features stay the same under any NumPy. The length is
    # prime, so frames do not repeat with the noise.
    return np.random.RandomState(0).standard_normal(65537).astype(np.float32)
