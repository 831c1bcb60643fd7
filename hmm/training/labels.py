"""Aligned, weighted frames: what every estimation step reads."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import TypeVar

import numpy as np

from decoding.runtime.parallel import parallel_map
from hmm.acoustic.mixtures import Mixtures
from hmm.acoustic.statistics import Occupancies, Statistics, accumulate
from hmm.acoustic.tree import NOISE, SILENCE, Tree
from hmm.alignment.alignment import Alignment
from hmm.speech import Frames, Shard

_Result = TypeVar("_Result")

#: For each utterance, one weight for each word of its transcript.
Weights = Mapping[str, np.ndarray]


def with_mean_one(weights: Weights | None) -> Weights | None:
    """Scale weights so that they shift emphasis without changing how much data there is."""
    if not weights:
        return None
    mean = np.concatenate(list(weights.values())).mean()
    return {name: np.divide(values, mean or 1) for name, values in weights.items()}


@dataclass(frozen=True, eq=False)
class Labels:
    """A shard with its alignments, as one table with a row for each phone."""

    shard: Shard
    contexts: np.ndarray  # (phones, 4)
    durations: np.ndarray  # (phones, 3)
    weights: np.ndarray  # (phones,) the weight of each phone's word; 1 for silence
    frames: np.ndarray  # the shard's frames that have an alignment

    @classmethod
    def of(
        cls, shard: Shard, alignments: Mapping[str, Alignment], weights: Weights | None = None
    ) -> "Labels":
        found = shard.select(alignments)
        rows = [np.zeros((0, 6), np.int32), *(alignment.rows for alignment in found.values())]
        whole = Alignment(np.concatenate(rows))
        factors = [np.ones(len(whole.rows))]
        if weights:
            factors = [np.append(weights[name], 1)[own.words] for name, own in found.items()]
        # No context reaches from one utterance into the next.
        contexts, seams = whole.contexts(), np.cumsum([len(own) for own in rows])[1:-1]
        contexts[seams, 1] = contexts[seams - 1, 2] = SILENCE
        present = np.repeat([name in found for name in shard.ids], np.diff(shard.offsets))
        return cls(
            shard,
            contexts,
            whole.durations,
            np.concatenate([[], *factors]).astype(np.float32),
            np.flatnonzero(present).astype(np.int32),
        )

    def entries(self, states: np.ndarray, *, speech_only: bool = False) -> Occupancies:
        """Frame by frame, given the (phones, 3) class of each state."""
        weights = self.weights * (self.contexts[:, 0] > NOISE) if speech_only else self.weights
        return Occupancies(
            self.frames,
            np.repeat(states.ravel(), self.durations.ravel()),
            np.repeat(weights, self.durations.sum(axis=1)),
        )


def over_shards(
    function: Callable[[Labels], _Result],
    frames: Frames,
    alignments: Mapping[str, Alignment],
    weights: Weights | None = None,
) -> Iterable[_Result]:
    """Apply `function` to each shard's labels, in parallel."""
    tasks = [(s, s.select(alignments), weights and s.select(weights)) for s in frames.shards]
    return parallel_map(partial(_on_labels, function), tasks)


def _on_labels(
    function: Callable[[Labels], _Result],
    task: tuple[Shard, Mapping[str, Alignment], Weights | None],
) -> _Result:
    return function(Labels.of(*task))


def gather(
    mixtures: Mixtures,
    tree: Tree,
    frames: Frames,
    alignments: Mapping[str, Alignment],
    weights: Weights | None = None,
) -> Statistics:
    """The E step with fixed state boundaries, over the utterances that have an alignment."""
    return reduce(add, over_shards(partial(_gather, mixtures, tree), frames, alignments, weights))


def _gather(mixtures: Mixtures, tree: Tree, labels: Labels) -> Statistics:
    return accumulate(mixtures, labels.shard.load(), labels.entries(tree.states(labels.contexts)))


def self_loops(tree: Tree, alignments: Mapping[str, Alignment]) -> np.ndarray:
    """Each state's probability of staying, with a few frames of prior so that none is 0 or 1."""
    states = tree.states(np.concatenate([a.contexts() for a in alignments.values()])).ravel()
    durations = np.concatenate([a.durations for a in alignments.values()]).ravel()
    frames = np.bincount(states, durations, tree.size)
    return (frames - np.bincount(states, minlength=tree.size) + 3) / (frames + 5)
