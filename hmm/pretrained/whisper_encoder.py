"""Whisper's encoder (Radford and others, 2022), at a cost that follows the length of the speech.

Whisper pads every utterance to 30 seconds, so on a short one nearly all its work goes into
padding. Leaving the padding out changes the result by a third, as the speech attends to it. But the
padding's own states hardly depend on the speech. So we compute them once, after a fixed voiced
sound, and each utterance attends to those: only its own frames, and a margin, are computed.
An utterance's result never depends on another's. docs/pretrained.md measures the difference.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from hmm.pretrained.network import HOP, SAMPLE_RATE
from hmm.pretrained.precision import attention

_MARGIN = 40  # frames of padding that are computed, as they mark where the speech ends
_FFT = 400


class Padding(NamedTuple):
    """A whole window's keys and values in each layer, (heads, frames, size), and its output."""

    keys: list[Tensor]
    values: list[Tensor]
    output: Tensor


class WhisperEncoder:
    """Runs the modules of transformers' encoder. With `exact`, all the padding is computed."""

    def __init__(self, modules: Any, mel_filters: np.ndarray, *, exact: bool) -> None:
        self._modules = modules
        self._positions = modules.embed_positions.weight
        self._filters = torch.tensor(mel_filters.T, dtype=torch.float32).to(self._positions.device)
        self.frames = len(self._positions)
        sound = _voiced_sound()
        self._least = self.frames if exact else len(sound) // HOP + _MARGIN
        self.padding = None
        if not exact:
            keys: list[Tensor] = []
            values: list[Tensor] = []
            states = self._stem(sound, self.frames)
            for layer in modules.layers:
                states, key, value = self._layer(layer, states, None)
                keys.append(key)
                values.append(value)
            self.padding = Padding(keys, values, modules.layer_norm(states))

    def __call__(self, samples: np.ndarray, depth: int) -> list[Tensor]:
        """The (frames, dim) output of the first `depth` layers, the margin included."""
        frames = min(max(len(samples) // HOP + _MARGIN, self._least), self.frames)
        states, outputs = self._stem(samples, frames), []
        for index, layer in enumerate(self._modules.layers[:depth]):
            rest = self.padding and (self.padding.keys[index], self.padding.values[index])
            states = self._layer(layer, states, rest)[0]
            outputs.append(states)
        if depth == len(self._modules.layers):
            outputs[-1] = self._modules.layer_norm(states)
        return outputs

    def _stem(self, samples: np.ndarray, frames: int) -> Tensor:
        """Log mel energies, through the convolutions, with their positions."""
        # Two frames more keep the convolutions' own zeros away from those that are kept.
        signal = torch.zeros(min(frames + 2, self.frames) * HOP, device=self._filters.device)
        signal[: len(samples)] = torch.tensor(samples)
        window = torch.hann_window(_FFT, device=signal.device)
        spectrum = torch.stft(signal, _FFT, HOP // 2, window=window, return_complex=True)[:, :-1]
        mel = (self._filters @ (spectrum.real**2 + spectrum.imag**2)).clamp(min=1e-10).log10()
        mel = (torch.maximum(mel, mel.max() - 8) + 4) / 4
        states = functional.gelu(self._modules.conv2(functional.gelu(self._modules.conv1(mel))))
        return self._positions[:frames] + states.T[:frames]

    @staticmethod
    def _layer(
        layer: Any, states: Tensor, rest: tuple[Tensor, Tensor] | None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """One block's output, keys and values. `rest` has those of the frames that are left out."""
        own, normal = layer.self_attn, layer.self_attn_layer_norm(states)
        query, key, value = (
            by_head(project(normal), own.num_heads)
            for project in (own.q_proj, own.k_proj, own.v_proj)
        )
        if rest is not None:
            key = torch.cat([key, rest[0][:, len(states) :]], dim=1)
            value = torch.cat([value, rest[1][:, len(states) :]], dim=1)
        states = states + own.out_proj(attention(query, key, value).transpose(0, 1).flatten(1))
        return states + feed_forward(layer, states), key, value


def by_head(states: Tensor, heads: int) -> Tensor:
    """(rows, dim) to (heads, rows, dim / heads)."""
    return states.unflatten(1, (heads, -1)).transpose(0, 1)


def feed_forward(layer: Any, states: Tensor) -> Tensor:
    return layer.fc2(layer.activation_fn(layer.fc1(layer.final_layer_norm(states))))


def _voiced_sound() -> np.ndarray:
    """1.4 seconds like syllables: a falling pitch under moving formants, over faint noise."""
    time = np.arange(70 * HOP) / SAMPLE_RATE
    pitch = 150 - 30 * time
    orders = np.arange(1, 40)[:, None]
    harmonics = np.sin(2 * np.pi * orders * np.cumsum(pitch) / SAMPLE_RATE)
    formants = (550 + 220 * np.sin(11 * time), 1500 + 550 * np.sin(7 * time + 2), 2600)
    gains = sum(
        0.5**rank / (1 + ((orders * pitch - formant) / 90) ** 2)
        for rank, formant in enumerate(formants)
    )
    syllables = np.abs(np.sin(np.pi * np.clip(time - 0.2, 0, 1) * 4))
    noise = np.random.RandomState(0).standard_normal(len(time))  # a stream that NumPy has frozen
    return (0.12 * syllables * (gains * harmonics).sum(axis=0) + 1e-3 * noise).astype(np.float32)
