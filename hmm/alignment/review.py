"""Alignments for people to use: each is scored, and redone if the audio has more than the text."""

from collections.abc import Mapping
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from decoding.runtime.errors import warn_about
from decoding.runtime.parallel import parallel_map
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.tree import STATES_PER_PHONE
from hmm.alignment.alignment import Alignment
from hmm.alignment.filler import align_with_filler
from hmm.alignment.fit import FitScorer
from hmm.alignment.forced import align_utterances, from_path, report_failures
from hmm.alignment.graph import build_graph
from hmm.alignment.misfits import misfit_limit, name_misfits, speakers_of
from hmm.language.lexicon import Pronunciations
from hmm.speech import Frames, Shard

#: In a recording of more frames, the score is too much of an average to show a missing sentence.
_LONG = 3000
#: A shorter one is redone if its score is beyond this share of the limit.
_DOUBTFUL = 0.6
#: In a set of fewer frames all are, as that is cheap, and so few say little about the limit.
_SMALL_SET = 30_000

_Task = tuple[Shard, Mapping[str, np.ndarray]]


class Reviewed(NamedTuple):
    """Alignments, and how far they can be trusted.

    Attributes:
        scores: As from `score_fit`, leaving out the gaps.
        misfits: The scores that are beyond the limit.
        gaps: For an utterance with speech that its transcript lacks, the (n, 2) ranges of frames.
    """

    alignments: dict[str, Alignment]
    scores: dict[str, float]
    misfits: dict[str, float]
    gaps: dict[str, np.ndarray]


def align_and_review(
    model: AcousticModel, frames: Frames, lexicon: Pronunciations, texts: Mapping[str, np.ndarray]
) -> Reviewed:
    """Align prepared features, and name in warnings each utterance that has something wrong."""
    found = align_closely(model, frames, lexicon, texts)
    report_failures(texts, found.alignments)
    outcome = ", so their times are not to be trusted"
    misfits = name_misfits(found.scores, speakers_of(frames), outcome)
    shift = model.front_end.spec.frame_shift
    places = [
        f"{name} ({first * shift:.1f} to {stop * shift:.1f} s)"
        for name, ranges in found.gaps.items()
        if name not in misfits
        for first, stop in ranges
    ]
    warn_about("stretches with sound that the transcript lacks, aligned as pauses", places)
    return found._replace(misfits=misfits)


def align_closely(
    model: AcousticModel, frames: Frames, lexicon: Pronunciations, texts: Mapping[str, np.ndarray]
) -> Reviewed:
    """`align_and_review` without the verdict: no warning, and no `misfits`."""
    lengths = {
        n: size for s in frames.shards for n, size in zip(s.ids, np.diff(s.offsets), strict=True)
    }
    scorer, short = FitScorer(model), {n: texts[n] for n in texts if lengths[n] <= _LONG}
    alignments: dict[str, Alignment] = {}
    scores: dict[str, float] = {}
    tasks = [
        (speaker, chosen) for speaker in frames.speakers() if (chosen := speaker.select(short))
    ]
    for own, fits in parallel_map(partial(_align, model, lexicon, scorer), tasks, "Aligning"):
        alignments |= own
        scores |= fits
    limit = misfit_limit(scores.values())
    trusted = _DOUBTFUL * limit if sum(lengths.values()) > _SMALL_SET else -1
    doubtful = {name: words for name, words in texts.items() if scores.get(name, 1) > trusted}
    tasks = [(piece, chosen) for piece in frames.pieces() if (chosen := piece.select(doubtful))]
    results = parallel_map(partial(_realign, model, lexicon, scorer), tasks, "Aligning closely")
    gaps: dict[str, np.ndarray] = {}
    for name, alignment, score, ranges in chain.from_iterable(results):
        gaps[name] = ranges
        # Given the choice of place, even wrong words find some that half fits. So a misfit is
        # cleared only if it now fits well, and keeps its score otherwise.
        if name not in scores or (len(gaps[name]) and score <= _DOUBTFUL * limit):
            alignments[name], scores[name] = alignment, score
        elif len(gaps[name]):
            alignments[name] = alignment
    return Reviewed(alignments, scores, {}, {n: gaps[n] for n in sorted(gaps) if len(gaps[n])})


def _align(
    model: AcousticModel, lexicon: Pronunciations, scorer: FitScorer, task: _Task
) -> tuple[dict[str, Alignment], dict[str, float]]:
    utterances = list(task[0].utterances())
    alignments = align_utterances(model, lexicon, utterances, task[1])
    return alignments, scorer(utterances, alignments)


def _realign(
    model: AcousticModel, lexicon: Pronunciations, scorer: FitScorer, task: _Task
) -> list[tuple[str, Alignment, float, np.ndarray]]:
    """Each utterance's id, alignment, score and gaps."""
    (shard, texts), results = task, []
    for name, features in shard.utterances():
        if name in texts and STATES_PER_PHONE * len(texts[name]) <= len(features):
            graph = build_graph(model, lexicon, texts[name])
            if found := align_with_filler(model, graph, features):
                alignment, gaps = from_path(graph, found[0]), found[1]
                scores = scorer([(name, features)], {name: alignment}, {name: gaps})
                results.append((name, alignment, scores[name], gaps))
    return results
