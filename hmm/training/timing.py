"""Aligning speech for its own sake, where transcripts may be wrong or incomplete."""

from dataclasses import replace

from hmm.acoustic.model import AcousticModel
from hmm.alignment.forced import Transcripts, align_frames, encode_transcripts, report_failures
from hmm.alignment.review import Reviewed, align_and_review, align_closely
from hmm.language.lexicon import Lexicon
from hmm.speech import Speech
from hmm.training.transforms import adapt_frames


def time_transcripts(
    model: AcousticModel,
    speech: Speech,
    transcripts: Transcripts,
    lexicon: Lexicon,
    *,
    check: bool = True,
) -> Reviewed:
    """Align like `align`, but pass over untranscribed speech, and score how well each text fits.

    Without `check` it does neither, which is faster, and the result has only its alignments.
    """
    encoded, frames = (
        lexicon.encoded(model.phones),
        speech.stream(model.front_end, model.mixtures.dim),
    )
    texts = encode_transcripts(speech, transcripts, encoded)
    if model.unadapted:
        plain = replace(model, mixtures=model.unadapted), frames, encoded.arrays, texts
        first = align_closely(*plain).alignments if check else align_frames(*plain)
        frames = adapt_frames(model, frames, first)
    if check:
        return align_and_review(model, frames, encoded.arrays, texts)
    alignments = align_frames(model, frames, encoded.arrays, texts)
    report_failures(texts, alignments)
    return Reviewed(alignments, {}, {}, {})
