"""Aligning speech for its own sake, where transcripts may be wrong or incomplete."""

from dataclasses import replace

from hmm.acoustic.model import AcousticModel
from hmm.alignment.forced import Transcripts, encode_transcripts
from hmm.alignment.review import Reviewed, align_and_review, align_closely
from hmm.language.lexicon import Lexicon
from hmm.speech import Speech
from hmm.training.transforms import adapt_frames


def time_transcripts(
    model: AcousticModel, speech: Speech, transcripts: Transcripts, lexicon: Lexicon
) -> Reviewed:
    """Align like `align`, but pass over untranscribed speech, and score how well each text fits."""
    encoded, frames = (
        lexicon.encoded(model.phones),
        speech.stream(model.front_end, model.mixtures.dim),
    )
    texts = encode_transcripts(speech, transcripts, encoded)
    if model.unadapted:
        first = align_closely(
            replace(model, mixtures=model.unadapted), frames, encoded.arrays, texts
        )
        frames = adapt_frames(model, frames, first.alignments)
    return align_and_review(model, frames, encoded.arrays, texts)
