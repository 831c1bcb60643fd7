"""Finding the utterances whose transcripts are not what was said."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from decoding.runtime.errors import warn_about
from decoding.runtime.parallel import parallel_map
from hmm.acoustic.mixtures import Mixtures
from hmm.acoustic.model import AcousticModel
from hmm.alignment.alignment import Alignment
from hmm.alignment.fit import FitScorer
from hmm.alignment.forced import Transcripts
from hmm.speech import Frames, Shard, Speech

#: The limit is this much, plus this multiple of the set's median score, and at most the last.
_LIMIT_BASE, _LIMIT_FACTOR, _HIGHEST_LIMIT = 0.02, 2.5, 0.1
#: With fewer, a speaker's median may itself be of a wrong transcript.
_FEWEST_UTTERANCES = 8


def find_misfits(
    model: AcousticModel,
    speech: Speech,
    transcripts: Transcripts,
    alignments: Mapping[str, Alignment],
) -> dict[str, float]:
    """The utterances that do not fit their transcripts, the worst first, each with its score.

    `model` may have been trained on this very speech, wrong transcripts and all. A transcribed
    utterance that has no alignment scores infinity. Those that have one are named in a warning,
    unless most of the set fits badly: that is warned of, and none of them is blamed.
    """
    frames = speech.prepare(model.front_end)
    scores = score_fit(model, frames, alignments, mixtures=model.unadapted)
    found = name_misfits(scores, speakers_of(frames), drop=True)
    failed = [name for name in speech.speakers if name in transcripts and name not in alignments]
    return dict.fromkeys(failed, math.inf) | found


def without_misfits(
    model: AcousticModel, frames: Frames, alignments: Mapping[str, Alignment]
) -> dict[str, Alignment]:
    """The alignments that are fit to train on. The others are named in a warning."""
    scores = score_fit(model, frames, alignments)
    misfits = name_misfits(scores, speakers_of(frames), ", left out of training", drop=True)
    return {name: alignment for name, alignment in alignments.items() if name not in misfits}


def speakers_of(frames: Frames) -> list[tuple[str, ...]]:
    """Each speaker's utterances."""
    return [speaker.ids for speaker in frames.speakers()]


def name_misfits(
    scores: Mapping[str, float],
    speakers: Iterable[Sequence[str]],
    outcome: str = "",
    *,
    drop: bool = False,
) -> dict[str, float]:
    """The scores that are beyond the limit, the worst first, after a warning that names them.

    If they are to be dropped, and are most of the set, the fault may be the model's. Then there is
    a warning that says so, and no misfit.
    """
    limits = dict.fromkeys(scores, misfit_limit(scores.values()))
    for names in speakers:  # a voice that the model suits badly has a higher limit of its own
        own = {name: scores[name] for name in names if name in scores}
        if len(own) >= _FEWEST_UTTERANCES:
            limit = misfit_limit(own.values())
            limits |= {name: max(limit, limits[name]) for name in own}
    worst = sorted((n for n in scores if scores[n] > limits[n]), key=lambda n: -scores[n])
    if drop and 2 * len(worst) > len(scores):
        cause = "are the transcripts out of step with the audio, or is there too little speech?"
        warn_about(f"most utterances do not fit their transcripts, so all are kept; {cause}", worst)
        return {}
    warn_about(f"utterances that do not fit their transcripts{outcome}", worst)
    return {name: scores[name] for name in worst}


def misfit_limit(scores: Collection[float]) -> float:
    """The score beyond which an utterance is a misfit. It rises where the model is poor on all."""
    typical = float(np.median(list(scores))) if scores else 0.0
    return min(_LIMIT_BASE + _LIMIT_FACTOR * typical, _HIGHEST_LIMIT)


def score_fit(
    model: AcousticModel,
    frames: Frames,
    alignments: Mapping[str, Alignment],
    *,
    mixtures: Mixtures | None = None,
) -> dict[str, float]:
    """Each aligned utterance's score, from 0 for a perfect fit to about 0.15 for a wrong text.

    `mixtures` are the Gaussians for `frames`, if they are not the model's main ones.
    """
    work = partial(_score_shard, FitScorer(model, mixtures))
    tasks = [(speaker, speaker.select(alignments)) for speaker in frames.speakers()]
    results = parallel_map(work, [task for task in tasks if task[1]], "Checking transcripts")
    return {name: score for result in results for name, score in result.items()}


def _score_shard(
    scorer: FitScorer, task: tuple[Shard, Mapping[str, Alignment]]
) -> dict[str, float]:
    return scorer(task[0].utterances(), task[1])
