"""Whisper of any size: features and words from one pass of its encoder."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from torch import Tensor
from transformers import AutoTokenizer, WhisperFeatureExtractor, WhisperForConditionalGeneration

from decoding.runtime.errors import DataError, UsageError, name_some
from hmm.pretrained.hub import Checkpoint
from hmm.pretrained.network import HOP, SAMPLE_RATE, Output, Word, load_weights, reading
from hmm.pretrained.precision import fast_type, lower_precision
from hmm.pretrained.whisper_decoder import Decoded, WhisperDecoder
from hmm.pretrained.whisper_encoder import WhisperEncoder

#: The decoder takes windows together until its keys and values of their audio are this large.
_BATCH_BYTES = 400 * 2**20


class Whisper:
    """See `Network`. With `exact`, each utterance's padding is computed, as Whisper does."""

    def __init__(self, checkpoint: Checkpoint, *, exact: bool = False) -> None:
        self._checkpoint = checkpoint
        model = load_weights(WhisperForConditionalGeneration, checkpoint)
        config, self._settings = model.config, model.generation_config
        filters = WhisperFeatureExtractor(feature_size=config.num_mel_bins).mel_filters
        kind = model.dtype if exact else fast_type(model.device)
        lower_precision(model.model.encoder, kind)
        self._encoder = WhisperEncoder(model.model.encoder, filters, exact=exact)
        padding = self._encoder.padding
        self._decoder = WhisperDecoder(model, padding.output if padding else None, kind)
        self._depth = config.encoder_layers
        self.window = self._encoder.frames * HOP
        self._batch_frames = _BATCH_BYTES // (8 * config.d_model * config.decoder_layers)
        self._tokenizer = None

    def check_transcribes(self, language: str | None) -> None:
        name, known = self._checkpoint.name, self._decoder.languages or ["en"]
        if not hasattr(self._settings, "no_timestamps_token_id"):
            raise DataError(
                f"{name}: its generation_config.json is absent or lacks Whisper's tokens; "
                "copy that of the model that it was made from"
            )
        if language is not None and language not in known:
            raise UsageError(
                f'{name} does not know the language "{language}"; it has {name_some(sorted(known))}'
            )
        if self._tokenizer is None:
            with reading(self._checkpoint):
                tokenizer = AutoTokenizer.from_pretrained(
                    self._checkpoint.folder, trust_remote_code=False, local_files_only=True
                )
            if len(tokenizer) < self._settings.decoder_start_token_id:
                raise DataError(f"{name}: has no tokenizer; save its processor in the same folder")
            self._tokenizer = tokenizer.backend_tokenizer

    def run(
        self,
        windows: Sequence[np.ndarray],
        layers: Sequence[int],
        *,
        transcribe: bool,
        language: str | None,
    ) -> list[Output]:
        outputs = [Output([], [])] * len(windows)
        waiting: dict[int, Tensor] = {}
        # Windows of like length end at about the same token.
        order = sorted(range(len(windows)), key=lambda index: len(windows[index]))
        for index in order:
            states = self._encoder(windows[index], self._depth if transcribe else max(layers))
            frames = math.ceil(len(windows[index]) / HOP)
            outputs[index] = Output([states[n - 1][:frames].cpu().numpy() for n in layers], [])
            if not transcribe:
                continue
            waiting[index] = states[-1]
            if index == order[-1] or sum(map(len, waiting.values())) >= self._batch_frames:
                seconds = [len(windows[each]) / SAMPLE_RATE for each in waiting]
                decoded = self._decoder(list(waiting.values()), seconds, language)
                for each, found in zip(waiting, decoded, strict=True):
                    outputs[each] = Output(outputs[each].states, self._words(found), found.runaway)
                waiting = {}
        return outputs

    def _words(self, decoded: Decoded) -> list[Word]:
        """Cut the text at its spaces. A word's confidence is that of its letters' tokens."""
        assert self._tokenizer is not None
        spell, tokens = self._tokenizer.decode, decoded.tokens
        bounds = [0]
        for stop in range(1, len(tokens) + 1):
            # A token may hold part of a character; none has more than four bytes.
            whole = not spell(tokens[bounds[-1] : stop]).endswith("\ufffd")
            if whole or stop - bounds[-1] >= 8 or stop == len(tokens):
                bounds.append(stop)
        words: list[Word] = []
        spaced = True
        for first, stop in pairwise(bounds):
            text = spell(tokens[first:stop]).replace("\ufffd", "")
            lettered = any(map(str.isalnum, text))
            probability = math.exp(sum(decoded.scores[first:stop])) if lettered else 1.0
            for place, part in enumerate(text.split()):
                if spaced or place or text[0].isspace():
                    words.append(Word(part, probability))
                else:
                    words[-1] = Word(words[-1].text + part, words[-1].confidence * probability)
            spaced = text[-1].isspace() if text else spaced
        return words
