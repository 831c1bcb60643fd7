"""`learned`: a model that was fitted on a dev set picks each slot's word.

A vote gives a system the same say everywhere. This model learns when to believe whom, and which
slots are likely to be insertions. It is stored as plain numbers and words.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.methods.method import Method, Parameter
from decoding.methods.voting.vote import vote
from decoding.networks.poll import Poll
from decoding.networks.polling import take_poll
from decoding.runtime.errors import DataError, UsageError
from decoding.text.hypothesis import Hypothesis
from mbrl.learning.first_version import decode_first_version
from mbrl.learning.model import VERSION, Model

if TYPE_CHECKING:
    from hmm.language.ngram import LanguageModel


def without_model(systems: int, method: str) -> dict[str, Any]:
    """The stored form of "decide as `vote` does", or for any other method, "by weighted slots"."""
    fallback = "vote" if method == "vote" else "cnc"
    stored: dict[str, Any] = {
        "version": VERSION,
        "systems": systems,
        "coefficients": None,
        "words": {},
    }
    return stored | {"fallback": fallback}


def check_model(model: object) -> None:
    """Refuse a stored model that is newer than this release, or damaged."""
    if model is None:
        raise UsageError(
            "learned needs a model: fit one with `mbrl tune --method learned -o FILE`, "
            "and give it with --params FILE"
        )
    if not isinstance(model, Mapping) or type(model.get("version")) is not int:
        raise DataError("damaged parameters: the model has no version")
    if model["version"] > VERSION:
        raise DataError(f"the model has version {model['version']}; upgrade mbrl to read it")
    if not isinstance(model.get("words"), Mapping) or type(model.get("systems")) is not int:
        raise DataError('damaged parameters: the model needs "words" and "systems"')
    if model["version"] > 1 and model.get("coefficients") is not None:
        Model.from_dict(model)


def decide(
    poll: Poll, weights: Sequence[float], *, model: Any, lm: "LanguageModel | None" = None
) -> tuple[Poll, np.ndarray]:
    """The poll of the systems that take part, and the probability of each of its rows."""
    own = np.array(weights, float)
    poll = poll.among(own > 0)
    if model.get("coefficients") is None:
        return vote(poll, weights) if model.get("fallback") == "vote" else (poll, poll.shares(own))
    if len(own) != model["systems"]:
        raise UsageError(f"the combiner was fitted for {model['systems']} systems, not {len(own)}")
    return poll, Model.from_dict(model).chances(poll, own, lm)


def decode_learned(
    lattices: Sequence[Lattice],
    weights: Sequence[float],
    *,
    model: Any,
    lm: "LanguageModel | None" = None,
) -> Hypothesis:
    """One utterance. Unless all systems are there, the model cannot tell which is which."""
    check_model(model)
    if model["version"] == 1:
        return decode_first_version(lattices, weights, model=model)
    if len(lattices) != model["systems"]:
        model = without_model(len(lattices), "cnc")
    poll, chances = decide(take_poll([[lattices]], len(lattices)), weights, model=model, lm=lm)
    return poll.hypotheses(chances)[0]


def learned_method(model: Any, lm: "LanguageModel | None" = None) -> Method:
    """The method that applies this model, with the language model that it was fitted with."""
    check_model(model)
    if model["version"] == 1:
        return LEARNED
    return replace(LEARNED, function=partial(decode_learned, lm=lm), polled=partial(decide, lm=lm))


LEARNED = Method(
    "learned",
    "a model fitted on a dev set picks each slot's word",
    decode_learned,
    (Parameter("model", None),),
    combines_only=True,
    reads_confidences=True,
)
