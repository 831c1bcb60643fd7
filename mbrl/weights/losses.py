"""Losses: plain functions from reference posteriors to training weights.

`threshold_loss` is equation 6 of Breslin and Gales, "Generating Complementary Systems for Speech
Recognition". The others depart from it for small corpora, where few words pass the threshold.
No loss selects a word outside the vocabulary, since no acoustic training can repair it.
"""

import math
from dataclasses import replace

import numpy as np

from decoding.runtime.errors import UsageError
from mbrl.weights.word_weights import WordWeights

PAPER_ALPHA = math.exp(-1)


def _check_fraction(name: str, value: float) -> None:
    if not 0 <= value <= 1:
        raise UsageError(f"{name} must be between 0 and 1, not {value}")


def threshold_loss(scored: WordWeights, *, alpha: float = PAPER_ALPHA) -> WordWeights:
    """Weight 1 for a word whose posterior is below `alpha`, and 0 for the others."""
    _check_fraction("alpha", alpha)
    selected = (scored.posteriors < alpha) & scored.known
    return scored.reweighted(selected, selected)


def share_loss(scored: WordWeights, *, share: float) -> WordWeights:
    """Weight 1 for the `share` of the words with the lowest posteriors, and 0 for the others.

    Ties are broken in a fixed scattered order, so that they do not all go to the first speakers.
    """
    _check_fraction("share", share)
    candidates = np.random.default_rng(0).permutation(np.flatnonzero(scored.known))
    worst_first = candidates[np.argsort(scored.posteriors[candidates], kind="stable")]
    selected = np.zeros(len(scored.words), bool)
    selected[worst_first[: round(share * len(candidates))]] = True
    return scored.reweighted(selected, selected)


def soft_loss(scored: WordWeights, *, power: float = 1.0) -> WordWeights:
    """Weight ``(1 - posterior) ** power``. A word counts as selected above weight 0.5."""
    if not 0 < power < math.inf:
        raise UsageError(f"power must be a positive number, not {power}")
    weights = (1 - scored.posteriors) ** power * scored.known
    return scored.reweighted(weights, weights > 0.5)


def power_loss(scored: WordWeights, *, floor: float = 0.1) -> WordWeights:
    """Weight ``floor ** posterior``: 1 for a word that is missed, and `floor` for a sure one.

    A word outside the vocabulary gets `floor`. One counts as selected below the paper's threshold.
    """
    if not 0 < floor <= 1:
        raise UsageError(f"the floor of this loss must be above 0 and at most 1, not {floor}")
    weights = floor ** np.where(scored.known, scored.posteriors, 1)
    return scored.reweighted(weights, (scored.posteriors < PAPER_ALPHA) & scored.known)


def with_floor(weighted: WordWeights, *, floor: float) -> WordWeights:
    """Raise every weight to at least `floor`, so that training still sees the easy words."""
    _check_fraction("floor", floor)
    return weighted.reweighted(np.maximum(weighted.weights, floor), weighted.selected)


def with_insertions(scored: WordWeights) -> WordWeights:
    """Blame each insertion on the reference words beside it. Apply this before a loss.

    An inserted word has no reference word to carry its error. Here a word's posterior becomes
    that of the empty word in an unmatched slot next to it, where that is lower.
    """
    return replace(scored, posteriors=np.minimum(scored.posteriors, scored.gap_posteriors))


def random_control(weighted: WordWeights, *, seed: int = 0) -> WordWeights:
    """The same weights, dealt to words at random: the control that does not see the errors."""
    if seed < 0:
        raise UsageError(f"seed must not be negative, but is {seed}")
    source = np.arange(len(weighted.words))
    source[weighted.known] = np.random.default_rng(seed).permutation(source[weighted.known])
    return weighted.reweighted(weighted.weights[source], weighted.selected[source])
