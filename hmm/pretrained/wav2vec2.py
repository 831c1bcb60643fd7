"""The wav2vec2 family (HuBERT, WavLM, XLS-R, data2vec): features, and words from a CTC head."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import torch
from transformers import AutoModel, AutoModelForCTC

from decoding.runtime.errors import DataError, UsageError
from hmm.pretrained.hub import Checkpoint
from hmm.pretrained.network import HOP, SAMPLE_RATE, Output, Word, load_weights

_SHORTEST = 400  # samples under the convolutions of one frame
_MARKS = ("<s>", "</s>", "<unk>", "[UNK]")


class Wav2Vec2:
    """See `Network`. Windows are run one at a time, as padding would change their normalisation."""

    window = 30 * SAMPLE_RATE

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint, config = checkpoint, checkpoint.settings()
        self._has_head = any(name.endswith("ForCTC") for name in config.get("architectures") or ())
        self._model = load_weights(AutoModelForCTC if self._has_head else AutoModel, checkpoint)
        if (hop := math.prod(self._model.config.conv_stride)) != HOP:
            raise DataError(f"{checkpoint.name}: its frames are {hop} samples apart, not {HOP}")
        self._normalizes = _preprocessing(checkpoint).get("do_normalize", True)
        self._letters: dict[int, str] = {}

    def check_transcribes(self, language: str | None) -> None:
        name = self._checkpoint.name
        if not self._has_head:
            raise UsageError(
                f"{name} is an encoder alone, and writes no words; use it as --encoder"
            )
        vocabulary = self._checkpoint.settings("vocab.json")
        if not all(isinstance(index, int) for index in vocabulary.values()):
            raise DataError(f"{name}: has a vocabulary for each language, which is not supported")
        self._letters = {
            index: letter.replace("|", " ").replace("▁", " ")
            for letter, index in vocabulary.items()
            if letter not in _MARKS and index != self._model.config.pad_token_id
        }

    def run(
        self,
        windows: Sequence[np.ndarray],
        layers: Sequence[int],
        *,
        transcribe: bool,
        language: str | None,
    ) -> list[Output]:
        return [self._run(samples, layers, transcribe) for samples in windows]

    def _run(self, samples: np.ndarray, layers: Sequence[int], transcribe: bool) -> Output:
        frames = math.ceil(len(samples) / HOP)
        if self._normalizes:
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
        samples = np.pad(samples, (0, max(_SHORTEST - len(samples), 0)))
        signal = torch.tensor(samples, device=self._model.device)[None]
        found = self._model(signal, output_hidden_states=bool(layers))
        states = [found.hidden_states[layer][0].cpu().numpy() for layer in layers]
        # The convolutions have no padding, so the last frame stands for the few samples after it.
        states = [rows[np.minimum(np.arange(frames), len(rows) - 1)] for rows in states]
        return Output(states, self._words(found.logits[0]) if transcribe else [])

    def _words(self, logits: torch.Tensor) -> list[Word]:
        """The best path. A word's confidence is the product of each letter's best posterior."""
        posteriors, best = logits.softmax(dim=1).max(dim=1)
        path = zip(best.tolist(), posteriors.tolist(), strict=True)
        words = [Word("", 1.0)]
        for index, run in groupby(path, key=lambda frame: frame[0]):
            letter, posterior = self._letters.get(index, ""), max(each for _, each in run)
            if letter.startswith(" "):
                words.append(Word("", 1.0))
            if letter := letter.strip():
                words[-1] = Word(words[-1].text + letter, words[-1].confidence * posterior)
        return [word for word in words if word.text]


def _preprocessing(checkpoint: Checkpoint) -> dict[str, Any]:
    if (checkpoint.folder / "processor_config.json").is_file():
        nested = checkpoint.settings("processor_config.json").get("feature_extractor")
        if isinstance(nested, dict):
            return nested
    if (checkpoint.folder / "preprocessor_config.json").is_file():
        return checkpoint.settings("preprocessor_config.json")
    return {}
