"""A pretrained model by its name: samples in, and features, words or both out."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from decoding.runtime.errors import DataError, UsageError
from hmm.pretrained.hub import Checkpoint, find_checkpoint
from hmm.pretrained.network import Network, Output, one_torch_thread
from hmm.pretrained.windows import cut_into_windows

_WAV2VEC2_FAMILY = (
    "wav2vec2", "wav2vec2-conformer", "hubert", "wavlm", "data2vec-audio", "unispeech",
    "unispeech-sat",
)  # fmt: skip
_loading = threading.Lock()


class PretrainedModel:
    """Whisper of any size, or a model of the wav2vec2 family. It runs on a GPU if there is one.

    Args:
        name: A name on the Hugging Face hub, perhaps with ``@revision``, or a folder.
        revision: The revision that it must have, as recorded earlier.
        exact: Whether Whisper's padding is computed for every utterance, which is far slower.

    The files are fetched at once, and the weights loaded when they are first needed.
    """

    def __init__(self, name: str, revision: str | None = None, *, exact: bool = False) -> None:
        self.checkpoint, self._exact = find_checkpoint(str(name), revision), exact
        self.name, self.revision = self.checkpoint.name, self.checkpoint.revision
        config = self.checkpoint.settings()
        self._whisper = (kind := config.get("model_type")) == "whisper"
        if not self._whisper and kind not in _WAV2VEC2_FAMILY:
            raise DataError(
                f'{self.name}: is a "{kind}" model; use whisper or {", ".join(_WAV2VEC2_FAMILY)}'
            )
        self.layers = config.get("encoder_layers" if self._whisper else "num_hidden_layers", 0)
        if not isinstance(self.layers, int) or self.layers < 1:
            raise DataError(f"{self.name}: config.json does not give the number of layers")

    def __repr__(self) -> str:
        return f"PretrainedModel({self.name!r}, {self.revision!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _find_again, (self.name, self.revision, self._exact)  # on a cluster's worker

    def choose_layer(self, layer: int | None = None) -> int:
        """`layer` if the encoder has it, or without one that which makes the best features."""
        if layer is None:
            # wav2vec2's last layers serve its own training, and tell less about phones.
            return self.layers if self._whisper else -(-2 * self.layers // 3)
        if not 1 <= layer <= self.layers:
            raise UsageError(f"{self.name} has layers 1 to {self.layers}, not {layer}")
        return layer

    def check_transcribes(self, language: str | None = None) -> None:
        """Raise an error if the model writes no words, or none in this language."""
        with _loading:
            _load(self.checkpoint, self._whisper, self._exact).check_transcribes(language)

    def run(
        self,
        signals: Sequence[np.ndarray],
        *,
        layers: Sequence[int] = (),
        transcribe: bool = False,
        language: str | None = None,
    ) -> list[Output]:
        """For each 16 kHz signal of any length, the states of `layers`, and perhaps its words.

        Without a `language` (such as ``en``), Whisper finds that of each 30 seconds.
        """
        layers = [self.choose_layer(layer) for layer in layers]
        if transcribe:
            self.check_transcribes(language)
        with _loading:
            network = _load(self.checkpoint, self._whisper, self._exact)
        cut = [cut_into_windows(signal, network.window) for signal in signals]
        windows = [window for parts in cut for window in parts]
        with _inferring():
            found = iter(network.run(windows, layers, transcribe=transcribe, language=language))
        return [_joined(list(islice(found, len(parts))), parts) for parts in cut]


def _find_again(name: str, revision: str, exact: bool) -> PretrainedModel:
    return PretrainedModel(name, revision, exact=exact)


@lru_cache(maxsize=2)  # a recogniser and an encoder
def _load(checkpoint: Checkpoint, whisper: bool, exact: bool) -> Network:
    with _inferring():
        if whisper:
            from hmm.pretrained.whisper import Whisper

            return Whisper(checkpoint, exact=exact)
        from hmm.pretrained.wav2vec2 import Wav2Vec2

        return Wav2Vec2(checkpoint)


@contextmanager
def _inferring() -> Iterator[None]:
    import torch

    with one_torch_thread(), torch.inference_mode():
        yield


def _joined(outputs: Sequence[Output], windows: Sequence[np.ndarray]) -> Output:
    """One signal's output from that of its windows. In digital silence, any word is invented."""
    spoken = [output for output, own in zip(outputs, windows, strict=True) if own.any()]
    return Output(
        [np.concatenate(rows) for rows in zip(*(each.states for each in outputs), strict=True)],
        [word for output in spoken for word in output.words],
        any(output.runaway for output in spoken),
    )
