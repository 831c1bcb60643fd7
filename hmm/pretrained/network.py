"""What every family of pretrained model offers, and what the families share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import numpy as np

from decoding.runtime.errors import DataError, name_some
from hmm.pretrained.hub import Checkpoint

SAMPLE_RATE = 16000
#: Samples between an encoder's frames: 20 ms.
HOP = 320


class Word(NamedTuple):
    """A word as the model writes it, with its capitals and punctuation."""

    text: str
    confidence: float


class Output(NamedTuple):
    """For one window: a (frames, dim) matrix for each layer asked for, and the words if wanted.

    There is a frame for each `HOP` samples begun. `runaway` says that a repetition was cut short.
    """

    states: list[np.ndarray]
    words: list[Word]
    runaway: bool = False


class Network(Protocol):
    """A loaded model. It may be run from several threads at once."""

    #: The most samples that it takes at once.
    window: int

    def check_transcribes(self, language: str | None) -> None:
        """Raise an error if it cannot write words, or not in this language."""

    def run(
        self,
        windows: Sequence[np.ndarray],
        layers: Sequence[int],
        *,
        transcribe: bool,
        language: str | None,
    ) -> list[Output]:
        """Encode each window by itself, and transcribe it from that same encoding."""


def load_weights(kind: Any, checkpoint: Checkpoint) -> Any:
    """A model of the transformers class `kind`, in float32, on a GPU if there is one."""
    import torch

    with reading(checkpoint):
        model, report = kind.from_pretrained(
            checkpoint.folder, use_safetensors=True, local_files_only=True, output_loading_info=True
        )
    # transformers would fill these with random numbers. The mask's vector is only for training.
    if absent := sorted(key for key in report["missing_keys"] if "masked_spec" not in key):
        raise DataError(f"{checkpoint.name}: some weights are missing: {name_some(absent)}")
    device = "cuda" if torch.cuda.is_available() else "cpu"
    return model.to(device, torch.float32).eval().requires_grad_(False)


@contextmanager
def reading(checkpoint: Checkpoint) -> Iterator[None]:
    """Keep transformers quiet while it reads a model's files, and name the model if it fails."""
    from transformers.utils import logging

    level, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    except Exception as error:  # each of its file readers has errors of its own
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
        raise DataError(f"{checkpoint.name}: the model cannot be loaded ({cause})") from None
    finally:
        logging.set_verbosity(level)
        if bars:
            logging.enable_progress_bar()


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """We run one task for each core, and torch's threads would change how sums are rounded."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # with OpenMP, this is for the calling thread
    try:
        yield
    finally:
        torch.set_num_threads(threads)
