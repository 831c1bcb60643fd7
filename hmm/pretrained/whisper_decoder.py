"""Greedy decoding with Whisper, many utterances at a time, with the probability of each token."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from hmm.pretrained.precision import lower_precision
from hmm.pretrained.repetitions import runaway_start
from hmm.pretrained.whisper_encoder import by_head, feed_forward

_EXACT_TOKENS = 8
#: For each layer, keys (heads, size, frames) and values (heads, frames, size) of encoded audio.
_Memory = list[tuple[Tensor, Tensor]]


@dataclass
class Decoded:
    """The tokens of one window's text, and the log probability of each."""

    tokens: list[int] = field(default_factory=list)
    scores: list[float] = field(default_factory=list)
    runaway: bool = False


class WhisperDecoder:
    """Runs the modules of transformers' decoder.

    `padding` is the encoder's output for a whole window, which stands in for the frames that an
    utterance's own output lacks. Products over the audio and the vocabulary are in `kind`.
    """

    def __init__(self, model: Any, padding: Tensor | None, kind: torch.dtype) -> None:
        self._modules, self._output = model.model.decoder, model.proj_out.weight
        self._settings = settings = model.generation_config
        self._heads = model.config.decoder_attention_heads
        self._rough_output = self._output.to(kind)
        for layer in self._modules.layers:
            lower_precision(layer.encoder_attn.k_proj, kind)
            lower_precision(layer.encoder_attn.v_proj, kind)
        self._padding = None if padding is None else self._memory(padding)
        self.languages: dict[str, int] = {
            token.strip("<|>"): index
            for token, index in (getattr(settings, "lang_to_id", None) or {}).items()
        }
        end = settings.eos_token_id
        self._end = end[0] if isinstance(end, list) else end
        # All tokens after the end mark are times and other marks.
        self._banned = torch.zeros(len(self._output), device=self._output.device)
        self._banned[self._end + 1 :] = -torch.inf
        self._banned[list(settings.suppress_tokens or ())] = -torch.inf

    def __call__(
        self, encoded: Sequence[Tensor], seconds: Sequence[float], language: str | None
    ) -> list[Decoded]:
        """Decode each (frames, dim) encoding. Without a `language`, each finds its own."""
        batch = _Batch([self._memory(states) for states in encoded])
        states = self._prompt(batch, language)
        results = [Decoded() for _ in encoded]
        active = list(range(len(encoded)))
        while True:
            logits = self._logits(states, first=not results[active[0]].tokens)
            scores, tokens = logits.log_softmax(dim=1).max(dim=1)
            going = [
                row
                for row, (index, token, score) in enumerate(
                    zip(active, tokens.tolist(), scores.tolist(), strict=True)
                )
                if self._extend(results[index], token, score, seconds[index])
            ]
            if not going or batch.position == len(self._modules.embed_positions.weight):
                return results
            if len(going) < len(active):
                active, tokens = [active[row] for row in going], tokens[going]
                batch.keep(going)
            states = self._step(batch, tokens)

    def _extend(self, result: Decoded, token: int, score: float, seconds: float) -> bool:
        """Add a token, and say whether more are to come."""
        if token == self._end:
            return False
        result.tokens.append(token)
        result.scores.append(score)
        if (stop := runaway_start(result.tokens, seconds)) is not None:
            del result.tokens[stop:], result.scores[stop:]
            result.runaway = True
        return not result.runaway

    def _prompt(self, batch: "_Batch", language: str | None) -> Tensor:
        def feed(token: int) -> Tensor:
            return self._step(batch, torch.full((len(batch.memories),), token))

        settings = self._settings
        states = feed(settings.decoder_start_token_id)
        if self.languages:
            if language is None:
                choices = torch.tensor(list(self.languages.values()), device=states.device)
                self._step(batch, choices[(states @ self._output[choices].T).argmax(dim=1)])
            else:
                feed(self.languages[language])
            feed(settings.task_to_id["transcribe"])
        return feed(settings.no_timestamps_token_id)

    def _logits(self, states: Tensor, *, first: bool) -> Tensor:
        """Those of the likeliest tokens are in float32, so that rounding decides no word."""
        rough = self._rough_output
        logits = functional.linear(states.to(rough.dtype), rough) + self._banned
        if first:
            logits[:, list(self._settings.begin_suppress_tokens or ())] = -torch.inf
        if rough.dtype != states.dtype:
            best = logits.topk(_EXACT_TOKENS, dim=1).indices
            logits.scatter_(1, best, (self._output[best] @ states[:, :, None])[:, :, 0])
        return logits

    def _memory(self, encoded: Tensor) -> _Memory:
        return [
            (
                by_head(layer.encoder_attn.k_proj(encoded), self._heads).mT.contiguous().float(),
                by_head(layer.encoder_attn.v_proj(encoded), self._heads).contiguous().float(),
            )
            for layer in self._modules.layers
        ]

    def _step(self, batch: "_Batch", tokens: Tensor) -> Tensor:
        """Feed one token of each utterance. Returns the (utterances, dim) final states."""
        modules = self._modules
        states = (
            modules.embed_tokens.weight[tokens] + modules.embed_positions.weight[batch.position]
        )
        for index, layer in enumerate(modules.layers):
            attention, normal = layer.self_attn, layer.self_attn_layer_norm(states)
            query, key, value = (
                project(normal).unflatten(1, (self._heads, 1, -1))
                for project in (attention.q_proj, attention.k_proj, attention.v_proj)
            )
            mixed = functional.scaled_dot_product_attention(query, *batch.add(index, key, value))
            states = states + attention.out_proj(mixed.flatten(1))
            query = layer.encoder_attn.q_proj(layer.encoder_attn_layer_norm(states))
            mixed = self._attend(by_head(query, self._heads), batch.memories, index)
            states = states + layer.encoder_attn.out_proj(mixed.transpose(0, 1).flatten(1))
            states = states + feed_forward(layer, states)
        batch.position += 1
        return modules.layer_norm(states)

    def _attend(self, query: Tensor, memories: Sequence[_Memory], layer: int) -> Tensor:
        """Attention of (heads, utterances, size) queries to their own audio, then the padding."""
        query = query * query.shape[2] ** -0.5
        own = [memory[layer] for memory in memories]
        scores = [row @ keys for row, (keys, _) in zip(query.split(1, dim=1), own, strict=True)]
        if self._padding is None:
            pairs = zip(scores, own, strict=True)
            return torch.cat([row.softmax(dim=2) @ values for row, (_, values) in pairs], dim=1)
        padding_keys, padding_values = self._padding[layer]
        weights = query @ padding_keys
        for row, found in zip(weights.split(1, dim=1), scores, strict=True):
            row[:, :, : found.shape[2]] = found
        weights, mixed = weights.softmax(dim=2), []
        for row, (_, values) in zip(weights.split(1, dim=1), own, strict=True):
            mixed.append(row[:, :, : values.shape[1]] @ values)
            row[:, :, : values.shape[1]] = 0
        return torch.cat(mixed, dim=1) + weights @ padding_values


class _Batch:
    """The utterances that are still being decoded: their audio, and their tokens so far."""

    _GROWTH = 32

    def __init__(self, memories: list[_Memory]) -> None:
        self.memories, self.position = memories, 0
        #: For each layer, (keys and values, utterances, heads, room for tokens, size).
        self._past: dict[int, Tensor] = {}

    def add(self, layer: int, key: Tensor, value: Tensor) -> tuple[Tensor, Tensor]:
        """Store the newest token's key and value, and return those of all tokens."""
        if self.position % self._GROWTH == 0:
            room = key.new_zeros(2, *key.shape[:2], self._GROWTH, key.shape[3])
            self._past[layer] = torch.cat([self._past[layer], room], 3) if self.position else room
        keys, values = self._past[layer][:, :, :, : self.position + 1]
        keys[:, :, -1:], values[:, :, -1:] = key, value
        return keys, values

    def keep(self, rows: list[int]) -> None:
        self.memories = [self.memories[row] for row in rows]
        self._past = {layer: past[:, rows] for layer, past in self._past.items()}
