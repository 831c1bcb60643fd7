"""A layer of a pretrained model's encoder, as features."""

import numpy as np

from hmm.features.archive import in_half_precision
from hmm.features.signals import Signal
from hmm.features.spec import ENCODER_SHIFT, FRAME_LENGTH, FeatureSpec, count_frames
from hmm.pretrained.model import PretrainedModel


def encoder_spec(
    model: str | PretrainedModel, *, layer: int | None = None, frame_shift: float | None = None
) -> FeatureSpec:
    """The features of a model on the hub or in a folder: by default its best layer's, every 20 ms.

    `compute_features` and `extract_features` then make them, with this revision of the model.
    """
    model = model if isinstance(model, PretrainedModel) else PretrainedModel(model)
    return FeatureSpec(
        "encoder",
        encoder=model.name,
        revision=model.revision,
        layer=model.choose_layer(layer),
        frame_shift=ENCODER_SHIFT if frame_shift is None else frame_shift,
    )


def at_frame_shift(states: np.ndarray, signal: Signal, shift: float) -> np.ndarray:
    """An encoder's states as an archive holds them. At 10 ms they have the frames of cepstra."""
    samples, rate = len(signal.samples), signal.sample_rate
    if shift == ENCODER_SHIFT:
        rows = states[: samples * round(1 / shift) // rate]
    else:
        centres = np.arange(count_frames(samples, rate)) * shift + FRAME_LENGTH / 2
        places = np.minimum(centres / ENCODER_SHIFT, len(states) - 1)
        before, share = places.astype(int), (places % 1).astype(np.float32)[:, None]
        rows = states[before] * (1 - share) + states[np.ceil(places).astype(int)] * share
    return in_half_precision(rows).astype(np.float32)
