"""Turning any method's confidences into probabilities that mean what they say.

This is Platt scaling with a piecewise-linear curve, and with what else a transcript shows of a
word: its neighbours' confidences, its length and its duration.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from decoding.runtime.errors import DataError
from decoding.scoring.counts import Words
from decoding.text.hypothesis import Hypothesis
from mbrl.learning.logistic import check_numbers, fit_logistic, predict
from mbrl.outcomes.confidence import right_words

_KNOTS = np.array([-1.0, 0.5, 2.0, 4.0, 7.0])
_COEFFICIENTS = len(_KNOTS) + 9
_NEAR_CERTAIN = 1e-5
# Four decimals, as a CTM has, must not round a confidence to 0 or 1.
_SUREST = 0.9995


def _inputs(hypothesis: Hypothesis) -> np.ndarray:
    sure = np.clip(hypothesis.confidences or (), _NEAR_CERTAIN, 1 - _NEAR_CERTAIN)
    odds, beside = np.log(sure / (1 - sure)), np.pad(sure, 1, constant_values=1)
    letters = np.array([len(word) for word in hypothesis.words])
    pace = np.zeros(len(sure))
    if hypothesis.times:
        seconds = np.maximum(np.diff(hypothesis.times).ravel(), 0)
        pace = np.clip(np.log((seconds + 0.02) / (0.06 * (letters + 1))), -2, 2)
    is_tag = [word.startswith("<") for word in hypothesis.words]
    bends = np.maximum(odds[:, None] - _KNOTS, 0)
    context = (beside[:-2], beside[2:], np.full(len(sure), sure.mean()))
    return np.column_stack((odds, bends, *context, np.log1p(letters), pace, pace**2, is_tag))


def fit_calibration(
    hypotheses: Mapping[str, Hypothesis], references: Mapping[str, Words]
) -> tuple[float, ...]:
    """Learn from a dev set how often words of each confidence are right."""
    scored = {key: h for key, h in hypotheses.items() if key in references and h.confidences}
    if not scored:
        raise DataError("there are no words with confidences and a reference to calibrate on")
    inputs = np.vstack([_inputs(hypothesis) for hypothesis in scored.values()])
    right = np.concatenate([right_words(references[key], h) for key, h in scored.items()])
    return tuple(fit_logistic(inputs, right, strength=3.0))


def calibrated(hypothesis: Hypothesis, calibration: Sequence[float]) -> Hypothesis:
    """The same words, with confidences corrected by what `fit_calibration` gave."""
    check_numbers(calibration, _COEFFICIENTS, "the calibration")
    if not hypothesis.confidences:
        return hypothesis
    sure = np.clip(predict(calibration, _inputs(hypothesis)), 1 - _SUREST, _SUREST)
    return replace(hypothesis, confidences=tuple(sure.tolist()))
