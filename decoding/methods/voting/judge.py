"""The judge: a small neural network that scores each candidate of a slot from its evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from decoding.networks.poll import Poll
from decoding.runtime.errors import DataError

_LARGEST = 1e6


@dataclass(frozen=True, eq=False)
class Judge:
    """``score = relu(x @ hidden + thresholds) @ output + x @ direct + bias``, in float32."""

    hidden: np.ndarray
    thresholds: np.ndarray
    output: np.ndarray
    direct: np.ndarray
    bias: np.ndarray

    def scores(self, evidence: np.ndarray) -> np.ndarray:
        if evidence.shape[1] != len(self.direct):
            raise DataError(
                f"damaged parameters: the model's coefficients must be for {evidence.shape[1]} "
                f"kinds of evidence, not {len(self.direct)}"
            )
        active = np.maximum(evidence @ self.hidden + self.thresholds, 0)
        return active @ self.output + evidence @ self.direct + self.bias

    def as_dict(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name).astype(float).round(4).tolist() for f in fields(self)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Judge":
        try:
            arrays = [np.array(stored[field.name], np.float32) for field in fields(cls)]
            columns, units = arrays[0].shape
        except (KeyError, TypeError, ValueError, OverflowError):
            raise DataError("damaged parameters: the model's coefficients must be tables") from None
        if [own.shape for own in arrays[1:]] != [(units,), (units,), (columns,), (1,)] or not all(
            (np.abs(own) <= _LARGEST).all() for own in arrays
        ):
            raise DataError("damaged parameters: the model's coefficients must be ordinary numbers")
        return cls(*arrays)


def chances(scores: np.ndarray, slot: np.ndarray) -> np.ndarray:
    """A softmax over each slot's rows and one more of score 0, which is that all are wrong."""
    odds = np.exp(np.clip(scores, -30, 30), dtype=float)
    return odds / (np.bincount(slot, odds)[slot] + 1)


def row_chances(poll: Poll, scores: np.ndarray) -> np.ndarray:
    """The `chances` of the contested rows, among all rows.

    A word that n systems all have is wrong about once in 20 n times.
    """
    found = 1 - 0.05 / poll.present.sum(axis=1)[poll.utterance[poll.slot]]
    found[poll.contested] = chances(scores, poll.slot[poll.contested])
    return found
