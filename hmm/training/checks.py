"""Checks that word weights and alignments belong to the speech that they came with."""

from collections.abc import Collection, Mapping

import numpy as np

from decoding.runtime.errors import DataError, name_some, warn_about
from hmm.alignment.alignment import Alignment
from hmm.alignment.forced import Transcripts
from hmm.speech import Speech
from hmm.training.labels import Weights


def checked_weights(
    weights: Weights, transcripts: Transcripts, names: Collection[str]
) -> dict[str, np.ndarray]:
    """The weights of the utterances `names`. Those without any are left out, with a warning."""
    checked = {name: np.asarray(weights[name], np.float32) for name in names if name in weights}
    if not checked:
        raise DataError("the word weights and the speech have no utterance id in common")
    warn_about("utterances skipped, as they have no word weights", sorted({*names} - {*checked}))
    for name, values in checked.items():
        if values.shape != (len(transcripts[name]),):
            raise DataError(
                f"{name}: {values.size} word weights for {len(transcripts[name])} words; "
                "were the weights made from these transcripts?"
            )
        if not (np.isfinite(values) & (values >= 0)).all():
            raise DataError(f"{name}: word weights must be finite and not negative")
    return checked


def checked_alignments(
    alignments: Mapping[str, Alignment], speech: Speech, transcripts: Transcripts, phones: int
) -> dict[str, Alignment]:
    """The alignments of `speech`, which must have its frames, its words and the model's phones."""
    own = {n: alignments[n] for n in speech.lengths if n in alignments and n in transcripts}
    if not own:
        raise DataError("the alignments and the transcribed speech have no utterance id in common")
    wrong = [
        name
        for name, found in own.items()
        if found.durations.sum() != speech.lengths[name]
        or found.words.max() + 1 != len(transcripts[name])
        or found.phones.max() >= phones
    ]
    if wrong:
        raise DataError(
            f"the alignments were made from other frames, words or phones: {name_some(wrong)}"
        )
    return own


def require_some_weight(*given: Weights | None) -> None:
    """Refuse any of the weights that are all 0."""
    if any(own is not None and not any(w.any() for w in own.values()) for own in given):
        raise DataError("no word has a weight above 0, so there is nothing to train on")
