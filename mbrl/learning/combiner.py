"""`learned`: a logistic regression picks each slot's word from what every system says there.

CNC gives a system the same say everywhere. This model learns on a dev set when to believe whom, and
which slots are likely to be insertions. It is stored as plain numbers.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from decoding.lattices.expansion import with_doubt
from decoding.lattices.lattice import Lattice
from decoding.methods.method import Method, Parameter
from decoding.networks.combination import combine_networks
from decoding.networks.pivot import confusion_network
from decoding.runtime.errors import DataError, UsageError
from decoding.text.hypothesis import Hypothesis
from mbrl.learning.candidates import find_candidates, model_inputs
from mbrl.learning.logistic import check_numbers, predict

MODEL_VERSION = 1
_UNSEEN = (0.0, 0.0)
# So many imagined sightings keep a rare word's record near neutral.
_PRIOR_COUNT = 3.0


def word_record(right: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Evidence from how often a word was right on dev, and how often its posteriors promised."""
    surprise = np.log((right + _PRIOR_COUNT) / (expected + _PRIOR_COUNT))
    return np.column_stack((surprise, np.log1p(expected), np.log1p(right)))


def check_model(model: object) -> None:
    """Refuse a stored model that is newer than this release, or damaged."""
    if model is None:
        raise UsageError(
            "learned needs a model: fit one with `mbrl tune --method learned -o FILE`, "
            "and give it with --params FILE"
        )
    if not isinstance(model, Mapping) or type(model.get("version")) is not int:
        raise DataError("damaged parameters: the model has no version")
    if model["version"] > MODEL_VERSION:
        raise DataError(f"the model has version {model['version']}; upgrade mbrl to read it")
    if not isinstance(model.get("words"), Mapping) or type(model.get("systems")) is not int:
        raise DataError('damaged parameters: the model needs "words" and "systems"')


def decode_learned(
    lattices: Sequence[Lattice], weights: Sequence[float], *, model: Any
) -> Hypothesis:
    """Weighted CNC decides if the model has no coefficients, or a system lacks the utterance."""
    check_model(model)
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


LEARNED = Method(
    "learned",
    "a model fitted on a dev set picks each slot's word",
    decode_learned,
    (Parameter("model", None),),
    combines_only=True,
    reads_confidences=True,
)
