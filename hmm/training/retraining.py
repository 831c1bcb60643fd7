"""Training a model further: plain passes, word-weighted passes, and MAP adaptation.

With word weights this is ML-MBRL (Breslin and Gales 2006, equation 7). With smoothing it is MAP
estimation from the starting model, on new data or on the weighted old data alike.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np

from decoding.runtime.errors import warn_about
from decoding.runtime.parallel import parallel_map, progress
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.statistics import Occupancies, Statistics, accumulate
from hmm.acoustic.tree import NOISE, STATES_PER_PHONE
from hmm.acoustic.update import maximize
from hmm.alignment.alignment import Alignment
from hmm.alignment.forced import Transcripts, align_frames, encode_transcripts, report_failures
from hmm.alignment.graph import build_graph
from hmm.alignment.trellis import occupancies
from hmm.features.spec import FRAME_SHIFT
from hmm.language.lexicon import EncodedLexicon, Lexicon, Pronunciations
from hmm.speech import Frames, Selections, Shard, Speech
from hmm.training.checks import checked_alignments, checked_weights
from hmm.training.labels import Weights, gather
from hmm.training.options import RetrainOptions
from hmm.training.transforms import adapt_frames


@dataclass(frozen=True, eq=False)
class AlignedSpeech:
    """Transcribed speech as one model sees it. Make it with `align`."""

    frames: Frames
    lexicon: EncodedLexicon
    transcripts: Transcripts
    alignments: Mapping[str, Alignment]
    speakers: Mapping[str, str]
    frame_shift: float = FRAME_SHIFT

    def weighted(self, weights: Weights | None) -> tuple["AlignedSpeech", Weights | None]:
        """Check word weights against the transcripts, and leave out what they do not cover."""
        if weights is None:
            return self, None
        checked = checked_weights(weights, self.transcripts, self.alignments)
        covered = {name: self.alignments[name] for name in checked}
        return replace(self, alignments=covered), checked


def align(
    model: AcousticModel,
    speech: Speech,
    transcripts: Transcripts,
    lexicon: Lexicon,
    *,
    alignments: Mapping[str, Alignment] | None = None,
) -> AlignedSpeech:
    """Find each utterance's state boundaries, unless `alignments` from training gives them.

    A speaker-adaptive model also adapts to each speaker. Utterances that no path fits are left out
    and named in a warning.
    """
    encoded, frames = lexicon.encoded(model.phones), speech.prepare(model.front_end)
    shift = model.front_end.spec.frame_shift
    if alignments is not None:
        alignments = checked_alignments(alignments, speech, transcripts, len(model.phones))
        frames = adapt_frames(model, frames, alignments) if model.unadapted else frames
        return AlignedSpeech(frames, encoded, transcripts, alignments, speech.speakers, shift)
    texts = encode_transcripts(speech, transcripts, encoded)
    if model.unadapted:
        first = align_frames(
            replace(model, mixtures=model.unadapted), frames, encoded.arrays, texts
        )
        frames = adapt_frames(model, frames, first)
    alignments = align_frames(model, frames, encoded.arrays, texts)
    report_failures(texts, alignments)
    return AlignedSpeech(frames, encoded, transcripts, alignments, speech.speakers, shift)


def retrain(
    model: AcousticModel,
    data: AlignedSpeech,
    options: RetrainOptions | None = None,
    *,
    weights: Weights | None = None,
) -> AcousticModel:
    """Re-estimate means, variances and mixture weights, counting each word `weights` times."""
    options, start = options or RetrainOptions(), model.mixtures
    data, weights = data.weighted(weights)
    for _ in progress(range(options.passes), options.passes, "Retraining"):
        statistics = expect(model, data, weights, soft=options.occupancies != "fixed")
        mixtures = maximize(
            model.mixtures,
            statistics,
            prior=start,
            tau=options.smoothing,
            variance_tau=options.variance_smoothing,
            min_occupancy=options.min_occupancy,
        )
        model = model.trained_further(mixtures)
    phones, indices = np.divmod(model.places, STATES_PER_PHONE)
    empty = np.flatnonzero((start.by_state(statistics.occupancy) == 0) & (phones != NOISE))
    names = [f"{s} ({model.phones[phones[s]]}, state {indices[s] + 1})" for s in empty]
    warn_about("tied states with no weighted occupancy, which keep their parameters", names)
    return model


def expect(
    model: AcousticModel, data: AlignedSpeech, weights: Weights | None = None, *, soft: bool = False
) -> Statistics:
    """The E step, with the fixed state boundaries or (`soft`) by forward-backward."""
    if not soft:
        return gather(model.mixtures, model.tree, data.frames, data.alignments, weights)
    labels = {}
    for name in data.alignments:
        words = data.lexicon.encode(data.transcripts[name])
        labels[name] = words, np.append(weights[name] if weights else np.ones(len(words)), 1)
    work = partial(_forward_backward, model, data.lexicon.arrays)
    results = list(parallel_map(work, Selections(data.frames.shards, labels)))
    warn_about("utterances skipped, as no path fits them", [n for _, lost in results for n in lost])
    return reduce(add, [statistics for statistics, _ in results])


def _forward_backward(
    model: AcousticModel,
    lexicon: Pronunciations,
    task: tuple[Shard, Mapping[str, tuple[np.ndarray, np.ndarray]]],
) -> tuple[Statistics, list[str]]:
    shard, labels = task
    features, lost = shard.load(), []
    entries = [Occupancies(*[np.zeros(0, np.int32)] * 3)]
    for name, first, stop in zip(shard.ids, shard.offsets, shard.offsets[1:], strict=False):
        if name not in labels:
            continue
        words, weights = labels[name]
        graph = build_graph(model, lexicon, words)
        if found := occupancies(graph, model.mixtures, features[first:stop], viterbi=False):
            frames, places, mass = found[0]
            mass = mass * weights[graph.words[places // STATES_PER_PHONE]]
            entries.append(Occupancies(frames + first, graph.states[places], mass))
        else:
            lost.append(name)
    joined = Occupancies(*map(np.concatenate, zip(*entries, strict=True)))
    return accumulate(model.mixtures, features, joined), lost
