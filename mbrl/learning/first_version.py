"""Applying a combiner of version 1: a logistic regression over the evidence of `candidates`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from decoding.lattices.expansion import with_doubt
from decoding.lattices.lattice import Lattice
from decoding.networks.combination import combine_networks
from decoding.networks.pivot import confusion_network
from decoding.text.hypothesis import Hypothesis
from mbrl.learning.candidates import find_candidates, model_inputs
from mbrl.learning.logistic import check_numbers, predict

_UNSEEN = (0.0, 0.0)
# So many imagined sightings keep a rare word's record near neutral.
_PRIOR_COUNT = 3.0


def word_record(right: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Evidence from how often a word was right on dev, and how often its posteriors promised."""
    surprise = np.log((right + _PRIOR_COUNT) / (expected + _PRIOR_COUNT))
    return np.column_stack((surprise, np.log1p(expected), np.log1p(right)))


def decode_first_version(
    lattices: Sequence[Lattice], weights: Sequence[float], *, model: Any
) -> Hypothesis:
    """Weighted CNC decides if the model has no coefficients, or a system lacks the utterance."""
    networks = [confusion_network(with_doubt(lattice)) for lattice in lattices]
    if model.get("coefficients") is None or len(networks) != model["systems"]:
        return combine_networks(networks, weights).best()
    found = find_candidates(networks, weights)
    records = [model["words"].get(word, _UNSEEN) for word in found.spelled]
    for record in records:
        check_numbers(record, 2, "a word's record")
    evidence = np.hstack((found.evidence, word_record(*np.abs(np.reshape(records, (-1, 2))).T)))
    inputs = model_inputs(evidence, found.slot, found.word > 0, found.posterior)
    check_numbers(model["coefficients"], inputs.shape[1] + 1, "the model's coefficients")
    return found.hypothesis(predict(model["coefficients"], inputs))
