"""A dev set whose systems are aligned once, on which any way of voting is quick to try."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.methods.voting.vote import standing_of
from decoding.networks.poll import Poll
from decoding.networks.polling import join_polls, take_poll
from decoding.networks.truth import poll_truth
from decoding.runtime.parallel import parallel_map
from decoding.scoring.counts import utterance_errors
from decoding.systems.deciding import in_pieces
from decoding.systems.forms import reconcile
from decoding.systems.joining import System
from decoding.systems.sources import Sourced, source_table
from decoding.text.ids import match_ids
from decoding.text.units import Rewrite
from mbrl.learning.model import Layout
from mbrl.learning.training import speaker_of, train_combiner
from mbrl.outcomes.study import Outcome
from mbrl.weights.matching import Matched

if TYPE_CHECKING:
    from hmm.language.ngram import LanguageModel

_UTTERANCES_IN_TASK = 64
#: In the vote that the model starts from, no system has less than this part of the largest weight.
_LEAST_WEIGHT = 0.2


def with_sources(matched: Matched, systems: Sequence[System]) -> list[System]:
    """The matched systems, with the sources that the given ones had."""
    found = list(matched.systems.values())
    for index, system in enumerate(systems):
        if sources := getattr(system, "sources", None):
            ids = match_ids(matched.references, sources)
            found[index] = Sourced(found[index], {key: sources[own] for key, own in ids.items()})
    return found


def _poll(
    rewrite: Rewrite | None, without: Collection[int], task: tuple[Sequence[str], Sequence[System]]
) -> Poll:
    keys, systems = task

    def heard(key: str) -> dict[int, Lattice]:
        there = [index for index, own in enumerate(systems) if key in own]
        there = [index for index in there if index not in without] or there
        agreed = reconcile([systems[index][key] for index in there], rewrite)
        return dict(zip(there, agreed, strict=True))

    return take_poll((in_pieces(heard(key), len(systems)) for key in keys), len(systems))


@dataclass(frozen=True, eq=False)
class DevSet:
    """`poll` has the utterances `keys`: those of the references that any system has."""

    names: tuple[str, ...]
    references: Mapping[str, Sequence[str]]
    keys: Sequence[str]
    poll: Poll
    without: Collection[int]

    @classmethod
    def of(
        cls, matched: Matched, given: Sequence[System], without: Collection[int] = ()
    ) -> "DevSet":
        keys = [k for k in matched.references if any(k in own for own in matched.systems.values())]
        parts = [
            keys[k : k + _UTTERANCES_IN_TASK] for k in range(0, len(keys), _UTTERANCES_IN_TASK)
        ]
        tasks = [(part, matched.systems_of(part)) for part in parts]
        poll = join_polls(
            list(parallel_map(partial(_poll, matched.rewrite, without), tasks, "Aligning"))
        )
        sources = source_table(with_sources(matched, given), [[key] * len(given) for key in keys])
        poll = replace(poll, sources=sources)
        return cls(tuple(matched.systems), matched.references, keys, poll, without)

    def outcome(self, poll: Poll, chances: np.ndarray, method: str = "learned") -> Outcome:
        """The transcripts that these chances of the rows give, and their errors."""
        found = dict(zip(self.keys, poll.hypotheses(chances), strict=True))
        return Outcome(self.names, method, found, utterance_errors(self.references, found))

    def best_alone(self) -> list[tuple[float, ...]]:
        """Weights for each of the two systems that are wrong in the fewest slots, alone."""
        truth = poll_truth(self.poll, [self.references[key] for key in self.keys])
        order = np.argsort((self.poll.said != truth[:, None]).sum(axis=0), kind="stable").tolist()
        best = [index for index in order if index not in self.without][:2]
        return [tuple(float(k == index) for k in range(len(order))) for index in best]

    def train(
        self,
        weights: Sequence[float],
        speakers: Mapping[str, str] | None,
        vocabularies: Sequence[frozenset[str] | None] | None = None,
        lm: "LanguageModel | None" = None,
    ) -> tuple[Outcome, tuple[float, ...], dict[str, Any]] | None:
        """The held-out outcome, the weights and the stored model; None if there is too little."""
        poll, own = self.poll, np.array(weights, float)
        if poll.is_plain:  # weights that were tuned on a staircase are too abrupt to start from
            own = np.sqrt(own / own.max()) * standing_of(poll).weights
        own = np.maximum(own / max(own.max(), 1e-9), _LEAST_WEIGHT if poll.is_plain else 0.05)
        own[list(self.without)] = 0
        own = (own / own.sum()).round(4)
        mark = None
        if lm is not None:
            from mbrl.learning.language import fingerprint

            mark = fingerprint(lm)
        timed = not np.isnan(poll.times).all()
        lists = vocabularies or [None] * len(own)
        layout = Layout(poll.sources is not None, not poll.is_plain, timed, lists, mark)
        said = [self.references[key] for key in self.keys]
        groups = [speaker_of(key, speakers) for key in self.keys]
        if (trained := train_combiner(poll, own, said, groups, layout, lm)) is None:
            return None
        return self.outcome(poll, trained[1]), tuple(own.tolist()), trained[0].as_dict()
