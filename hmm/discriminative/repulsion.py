"""Pushing a model away from the wrong words that other systems say.

After Tachioka and Watanabe, "Discriminative training of acoustic models for system combination"
(2013): the objective is ``(1 + strength) * log p(transcript) - strength * log p(their words)``.

Departure: it is one update of a trained model, whose own Gaussians stand in for the plain
likelihood term. So what discriminative training has gained is kept.
"""

from collections.abc import Iterator, Sequence

from hmm.acoustic.model import AcousticModel
from hmm.acoustic.update import extended_baum_welch, pseudo_counts
from hmm.alignment.forced import Transcripts, align_frames
from hmm.training.labels import gather
from hmm.training.retraining import AlignedSpeech

_SMOOTHING = 20.0  # frames that hold back a Gaussian which has few of its own


def repel(
    model: AcousticModel,
    data: AlignedSpeech,
    said: Sequence[Transcripts],
    strengths: Sequence[float],
    *,
    aligner: AcousticModel | None = None,
) -> Iterator[AcousticModel]:
    """Yield a model for each of `strengths`, pushed away from each system's words in `said`.

    `aligner` is the model that aligned `data`, if not `model`. Right words then get the same
    states on both sides, and cancel.
    """
    mixtures, tree, lexicon = model.mixtures, model.tree, data.lexicon
    right = wrong = pseudo_counts(mixtures, 0)
    for own in said:
        texts = {name: lexicon.encode(own[name]) for name in data.alignments if name in own}
        theirs = align_frames(aligner or model, data.frames, lexicon.arrays, texts)
        true = {name: data.alignments[name] for name in theirs}
        right += gather(mixtures, tree, data.frames, true) * (1 / len(said))
        wrong += gather(mixtures, tree, data.frames, theirs) * (1 / len(said))
    held = pseudo_counts(mixtures, right.occupancy + _SMOOTHING)
    for strength in strengths:
        moved = extended_baum_welch(mixtures, right * strength + held, wrong * strength, slowness=0)
        yield model.trained_further(moved)
