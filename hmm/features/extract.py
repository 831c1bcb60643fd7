"""Audio to static features: one signal in memory, or a corpus into archives.

A pretrained recogniser's words come from the same pass, since its encoder may make the features.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from decoding.runtime.blas import one_blas_thread
from decoding.runtime.errors import DataError, UsageError, name_some, warn_about
from decoding.runtime.files import refuse_overwrite
from decoding.runtime.parallel import parallel_map
from hmm.features import cepstra
from hmm.features.archive import create_archive, in_half_precision
from hmm.features.audio import Recording, resample
from hmm.features.encoders import at_frame_shift
from hmm.features.gammatone import gammatone
from hmm.features.pitch import log_pitch
from hmm.features.signals import Signal, plan_reading, read_signals
from hmm.features.spec import FeatureSpec
from hmm.pretrained.model import PretrainedModel
from hmm.pretrained.network import SAMPLE_RATE, Word

_FULL_SCALE = np.float32(32768)


@one_blas_thread()
def compute_features(samples: np.ndarray, sample_rate: int, spec: FeatureSpec) -> np.ndarray:
    """(frames, dim) float32 features of a mono signal whose full scale is 1.

    >>> compute_features(np.zeros(8000), 8000, FeatureSpec("plp", pitch=True)).shape
    (98, 14)
    """
    work, done = _Work.of([spec]), _Extracted()
    samples = np.asarray(samples)
    if samples.ndim != 1 or samples.dtype.kind != "f" or not np.isfinite(samples).all():
        raise DataError("expected one channel of finite floating-point samples, full scale at 1")
    work.add({"": Signal(np.ascontiguousarray(samples, np.float32), sample_rate)}, done)
    return done.features[""][0]


def extract_features(
    recordings: Mapping[str, Recording],
    outputs: Mapping[Path, FeatureSpec],
    *,
    halves: bool = False,
) -> dict[str, str]:
    """Write one archive for each spec, decoding the audio only once.

    Returns the ids that were skipped, each with its reason, after a warning that names them.
    If none is left, that is a `DataError` and nothing is written. With `halves`, cepstra are
    rounded to float16, as an encoder's features always are.
    """
    return _extract_all(recordings, outputs, _Work.of(list(outputs.values())), halves).skipped


def transcribe_audio(
    recordings: Mapping[str, Recording],
    model: PretrainedModel,
    *,
    language: str | None = None,
    outputs: Mapping[Path, FeatureSpec] | None = None,
    halves: bool = False,
) -> dict[str, list[Word]]:
    """The words that a pretrained recogniser hears in each recording that can be read.

    `outputs` are written as by `extract_features`. Those that come from `model`'s own encoder
    cost nothing more.
    """
    model.check_transcribes(language)
    work = _Work.of(list((outputs or {}).values()), model, language)
    return _extract_all(recordings, outputs or {}, work, halves).words


@dataclass
class _Extracted:
    features: dict[str, list[np.ndarray]] = field(default_factory=dict)
    words: dict[str, list[Word]] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    remarks: list[tuple[str, str]] = field(default_factory=list)


def _extract_all(
    recordings: Mapping[str, Recording],
    outputs: Mapping[Path, FeatureSpec],
    work: "_Work",
    halves: bool,
) -> _Extracted:
    for path in outputs:
        refuse_overwrite(path, *{recording.path for recording in recordings.values()})
    tasks = plan_reading(recordings, many_files=bool(work.models))
    label = f"Running {', '.join(m.name for m in work.models)}" if work.models else "Features"
    total, remarks = _Extracted(), defaultdict(list)
    with ExitStack() as stack:
        writers = [
            stack.enter_context(create_archive(*output, halves=halves))
            for output in outputs.items()
        ]
        for done in parallel_map(work, tasks, label):
            total.skipped |= done.skipped
            total.words |= done.words
            for remark, name in done.remarks:
                remarks[remark].append(name)
            for name, matrices in done.features.items():
                for writer, matrix in zip(writers, matrices, strict=True):
                    writer.add(name, in_half_precision(matrix) if halves else matrix)
        reasons = [f"{name} ({reason})" for name, reason in total.skipped.items()]
        if len(total.skipped) == len(recordings):
            raise DataError(f"no usable audio: {name_some(reasons) or 'there are no recordings'}")
    warn_about("utterances skipped for their audio", reasons)
    for remark, names in remarks.items():
        warn_about(remark, names)
    return total


@dataclass(frozen=True)
class _Work:
    """What is made of each signal. Each of `models` is run once, and `recognizer` gives words."""

    specs: Sequence[FeatureSpec]
    models: Sequence[PretrainedModel]
    recognizer: str | None  # its revision
    language: str | None

    @classmethod
    def of(
        cls,
        specs: Sequence[FeatureSpec],
        recognizer: PretrainedModel | None = None,
        language: str | None = None,
    ) -> "_Work":
        if any(spec.kind == "external" for spec in specs):
            raise UsageError("external features cannot be computed from audio; give their archive")
        models = {recognizer.revision: recognizer} if recognizer else {}
        for spec in specs:
            if spec.kind == "encoder" and spec.revision not in models:
                models[spec.revision] = PretrainedModel(spec.encoder, spec.revision)
        return cls(
            specs, list(models.values()), recognizer.revision if recognizer else None, language
        )

    def __call__(self, recordings: Mapping[str, Recording]) -> _Extracted:
        done = _Extracted()
        rate = max([spec.sample_rate for spec in self.specs] + [SAMPLE_RATE] * len(self.models))
        signals = read_signals(recordings, rate, done.skipped, done.remarks)
        # A model takes many signals at once. Cepstra need only one in memory at a time.
        for batch in [dict(signals)] if self.models else (dict([each]) for each in signals):
            self.add(batch, done)
        return done

    def add(self, signals: Mapping[str, Signal], done: _Extracted) -> None:
        cepstral = [spec for spec in self.specs if spec.kind != "encoder"]
        found = {
            name: dict(zip(cepstral, _compute(*signal, cepstral), strict=True))
            for name, signal in signals.items()
        }
        for model in self.models:
            own = [spec for spec in self.specs if spec.revision == model.revision]
            transcribe = model.revision == self.recognizer
            outputs = model.run(
                [resample(*signal, SAMPLE_RATE) for signal in signals.values()],
                layers=[spec.layer for spec in own],
                transcribe=transcribe,
                language=self.language,
            )
            for name, output in zip(signals, outputs, strict=True):
                for spec, states in zip(own, output.states, strict=True):
                    found[name][spec] = at_frame_shift(states, signals[name], spec.frame_shift)
                if transcribe:
                    done.words[name] = output.words
                if output.runaway:
                    done.remarks.append((f"utterances where {model.name} ran into a loop", name))
        done.features |= {name: [own[spec] for spec in self.specs] for name, own in found.items()}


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
