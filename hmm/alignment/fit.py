"""How well an utterance fits its alignment.

Forced alignment finds a path through nearly any text. But on a right path, each frame's own state
is among the few that suit the frame best, and on a wrong one it is not. An utterance's score is the
share of all states that suit a frame better than its own, averaged over a sample of its frames.
Unlike a likelihood, it hardly depends on the voice, the noise or the kind of features.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from decoding.runtime.jit import lean_kernel
from hmm.acoustic import simd
from hmm.acoustic.mixtures import BLOCK, Mixtures, aligned, score_gaussians, to_blocks
from hmm.acoustic.model import AcousticModel
from hmm.acoustic.tree import NOISE, SILENCE, STATES_PER_PHONE
from hmm.alignment.alignment import Alignment

#: The frames scored in an utterance: about this many, or one in 16 of a long one.
_SAMPLE = 128
#: A pause counts only where silence falls short of the best state by this share of what the average
#: state does. Else long pauses, which fit any text, would hide wrong words.
_NOT_SILENT = 0.3
#: Even then it counts for less, as the sound may be only noise.
_PAUSE_WEIGHT = 0.25
#: So many frames of no fault are added, so that a few bad ones do not condemn a short utterance.
_PRIOR_FRAMES = 5.0
# What is found for each frame: how many states beat its own, and the scores of all states.
_BETTER, _BEST, _BEST_SILENCE, _SUM = range(4)


class FitScorer:
    """Scores utterances by a model, or by other `mixtures` for its states."""

    def __init__(self, model: AcousticModel, mixtures: Mixtures | None = None) -> None:
        self._tree, self._phones = model.tree, model.places // STATES_PER_PHONE
        self._table = _broadened(mixtures or model.mixtures).table

    def __call__(
        self,
        utterances: Iterable[tuple[str, np.ndarray]],
        alignments: Mapping[str, Alignment],
        gaps: Mapping[str, np.ndarray] | None = None,
    ) -> dict[str, float]:
        """The score of each that is aligned. `gaps` are (n, 2) ranges of frames not to judge."""
        samples = {
            name: self._sample(features, alignments[name], (gaps or {}).get(name, ()))
            for name, features in utterances
            if name in alignments
        }
        if not samples:
            return {}
        frames, states = map(np.concatenate, zip(*samples.values(), strict=True))
        blocks, count = to_blocks(frames), len(self._table)
        found, silent = aligned(4, len(blocks) * BLOCK), self._phones == SILENCE
        _compare(self._table, silent, blocks, states, aligned(count + 1, BLOCK), found)
        better, best, silence, total = found[:, : len(states)].astype(float)
        sounding = best - silence > _NOT_SILENT * (best - total / count)
        weights = np.where(silent[states], _PAUSE_WEIGHT * sounding, 1.0)
        owners = np.repeat(np.arange(len(samples)), [len(own) for _, own in samples.values()])
        faults = np.bincount(owners, weights * better / count, len(samples))
        scores = faults / (_PRIOR_FRAMES + np.bincount(owners, weights, len(samples)))
        return dict(zip(samples, scores.tolist(), strict=True))

    def _sample(
        self, features: np.ndarray, alignment: Alignment, gaps: Iterable[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        states = self._tree.states(alignment.contexts()).ravel().repeat(alignment.durations.ravel())
        # A word that the lexicon lacks may sound like anything.
        judged = self._phones.take(states) != NOISE
        for first, stop in gaps:
            judged[first:stop] = False
        chosen = np.flatnonzero(judged)
        chosen = chosen[:: min(max(len(chosen) // _SAMPLE, 1), 16)]
        return features.take(chosen, axis=0), states[chosen]


def _broadened(mixtures: Mixtures) -> Mixtures:
    """One Gaussian for each state, with its mixture's mean and variance.

    That is several times as fast. It also forgets the odd Gaussians that training has spent on
    wrongly labelled frames, with which silence in particular comes to fit speech.
    """
    weights = mixtures.weights[:, None]
    means = mixtures.by_state(weights * mixtures.means)
    spread = mixtures.variances + (mixtures.means - means[mixtures.owners]) ** 2
    return Mixtures.single(means, mixtures.by_state(weights * spread))


@lean_kernel
def _compare(
    table: np.ndarray,
    silent: np.ndarray,
    blocks: np.ndarray,
    states: np.ndarray,
    scores: np.ndarray,
    found: np.ndarray,
) -> None:
    # `scores` has a row for each state, and a last one for each frame's own state.
    count, width = len(table), found.shape[1]
    for block in range(len(blocks)):
        score_gaussians(table, 0, count, blocks, block, BLOCK, scores)
        for t in range(BLOCK):
            scores[count, t] = scores[states[min(block * BLOCK + t, len(states) - 1)], t]
        for half in range(0, BLOCK, simd.LANES):
            own, better = simd.load(scores, count * BLOCK + half), simd.splat(0.0)
            best, silence, total = own, simd.splat(-np.inf), better
            for state in range(count):
                score = simd.load(scores, state * BLOCK + half)
                better = simd.add(better, simd.exceeds(score, own))
                best, total = simd.maximum(best, score), simd.add(total, score)
                if silent[state]:
                    silence = simd.maximum(silence, score)
            at = block * BLOCK + half
            simd.store(found, _BETTER * width + at, better)
            simd.store(found, _BEST * width + at, best)
            simd.store(found, _BEST_SILENCE * width + at, silence)
            simd.store(found, _SUM * width + at, total)
