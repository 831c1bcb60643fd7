"""Which systems are worth paying for: the best set of each size, and what the smaller ones lose."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from decoding.networks.truth import poll_truth
from decoding.scoring.significance import Comparison, paired_bootstrap
from decoding.systems.staircase import shrinking_sets
from mbrl.learning.dev_set import DevSet
from mbrl.outcomes.study import Names, Outcome


@dataclass(frozen=True)
class Choice:
    """Some systems' vote under the weights that suit them.

    Attributes:
        loss: Its error rate less that of the best choice, with the 95% interval.
    """

    systems: Names
    weights: tuple[float, ...]
    outcome: Outcome
    loss: Comparison

    def as_dict(self) -> dict[str, Any]:
        rates = {"wer": self.outcome.counts.wer, "loss": self.loss.difference}
        limits = {"low": self.loss.low, "high": self.loss.high}
        return {"systems": list(self.systems), "weights": list(self.weights), **rates, **limits}


def measure_choices(dev: DevSet, weights: Sequence[float]) -> list[Choice]:
    """From one system to all, each set being the next larger one less its least useful system."""
    truth = poll_truth(dev.poll, [dev.references[key] for key in dev.keys])
    sets = shrinking_sets(dev.poll, truth, weights)[::-1]
    outcomes = [dev.outcome(dev.poll, dev.poll.shares(own), "vote") for _, own in sets]
    best = min(outcomes, key=lambda outcome: outcome.counts.errors)
    return [
        Choice(
            tuple(dev.names[index] for index in members),
            tuple(np.round(own[members], 3).tolist()),
            outcome,
            paired_bootstrap(best.by_utterance, outcome.by_utterance, samples=2000),
        )
        for (members, own), outcome in zip(sets, outcomes, strict=True)
    ]


def worth_paying_for(choices: Sequence[Choice]) -> Choice:
    """The smallest set that cannot be told from the best."""
    return next(choice for choice in choices if choice.loss.low <= 0)
