"""The poll: what every system says in every slot of a whole set of utterances.

Systems are aligned once, without weights. After that a vote under any weights, or the evidence for
a model, takes a few operations on whole arrays.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from decoding.networks.network import ConfusionNetwork, times_in_order
from decoding.text.hypothesis import Hypothesis


@dataclass(frozen=True, eq=False)
class Poll:
    """Utterances hold slots, and slots hold candidates, one in each row.

    Attributes:
        bounds: Utterance ``u`` holds the slots ``bounds[u]:bounds[u + 1]``.
        present: (utterances, systems): whether the system has the utterance.
        slot: Each row's slot, rising. A slot's rows are in the order of their spelling.
        word: Each row's index into `vocabulary`, int32. 0 is the empty word.
        support: (rows, systems), float32: each system's posterior. Those of a slot sum to 1, or to
            0 for a system that is not present.
        times: (rows, 2): begin and end in seconds; NaN in an utterance without times.
        of_transcripts: Whether every system gave one transcript, and no lattice of several paths.
        sources: (utterances, systems): the name of each transcript's author, where rows name one.
    """

    bounds: np.ndarray
    present: np.ndarray
    slot: np.ndarray
    word: np.ndarray
    support: np.ndarray
    times: np.ndarray
    vocabulary: Sequence[str] = field(repr=False)
    of_transcripts: bool = True
    sources: np.ndarray | None = None

    @property
    def slot_count(self) -> int:
        return int(self.bounds[-1])

    @cached_property
    def offsets(self) -> np.ndarray:
        """Slot ``k`` holds the rows ``offsets[k]:offsets[k + 1]``."""
        return np.searchsorted(self.slot, np.arange(self.slot_count + 1))

    @cached_property
    def utterance(self) -> np.ndarray:
        """The utterance of each slot."""
        return np.repeat(np.arange(len(self.present)), np.diff(self.bounds))

    @cached_property
    def contested(self) -> np.ndarray:
        """The rows that have a rival."""
        return np.flatnonzero(np.diff(self.offsets)[self.slot] > 1)

    @cached_property
    def choice(self) -> np.ndarray:
        """(slots, systems): the row that each system likes best, or -1 if it is not present."""
        rows = np.column_stack([self.winners(own) for own in self.support.T])
        return np.where(self.present[self.utterance], rows, -1)

    @cached_property
    def said(self) -> np.ndarray:
        """(slots, systems): the word of each `choice`, or -1."""
        return np.append(self.word, -1)[self.choice]

    @cached_property
    def is_plain(self) -> bool:
        """Whether every system says one thing in each slot, without any doubt."""
        return bool(((self.support == 0) | (self.support == 1)).all())

    def winners(self, scores: np.ndarray) -> np.ndarray:
        """The row with the highest score in each slot; on a tie, the last."""
        if not len(scores):
            return np.zeros(0, np.int64)
        best = np.maximum.reduceat(scores, self.offsets[:-1])
        rows = np.where(scores == best[self.slot], np.arange(len(scores)), 0)
        return np.maximum.reduceat(rows, self.offsets[:-1])

    def shares(self, weights: np.ndarray) -> np.ndarray:
        """Each row's share of its slot's votes, under weights of (systems) or (slots, systems).

        Where only systems without any weight are present, they vote alike.
        """
        weights = np.maximum(weights, 1e-12)
        votes = (
            self.support @ weights
            if weights.ndim == 1
            else np.einsum("rs,rs->r", self.support, weights[self.slot])
        )
        return votes / np.bincount(self.slot, votes)[self.slot]

    def around(self, values: np.ndarray, before: int, after: int) -> np.ndarray:
        """For each slot, the sum of `values` over it and its neighbours in the same utterance."""
        total = np.concatenate((np.zeros((1, *values.shape[1:])), np.cumsum(values, 0, float)))
        slots = np.arange(self.slot_count)
        first = np.maximum(slots - before, self.bounds[self.utterance])
        return total[np.minimum(slots + after + 1, self.bounds[self.utterance + 1])] - total[first]

    def by_utterance(self, values: np.ndarray) -> np.ndarray:
        """The sum of the slots' `values` in each utterance."""
        total = np.concatenate((np.zeros((1, *values.shape[1:])), np.cumsum(values, 0, float)))
        return np.diff(total[self.bounds], axis=0)

    def hypotheses(
        self, probabilities: np.ndarray, winners: np.ndarray | None = None
    ) -> list[Hypothesis]:
        """Each utterance's likeliest candidates, or else the given row of each slot."""
        winners = self.winners(probabilities) if winners is None else winners
        risks = np.maximum(self.by_utterance(1 - probabilities[winners]), 0).tolist()
        rows = winners[self.word[winners] > 0]
        words = [self.vocabulary[word] for word in self.word[rows].tolist()]
        sure, spans = np.minimum(probabilities[rows], 1).tolist(), self.times[rows]
        found = []
        limits = np.searchsorted(self.slot[rows], self.bounds).tolist()
        for (first, last), risk in zip(pairwise(limits), risks, strict=True):
            timed = first == last or not np.isnan(spans[first, 0])
            times = times_in_order(*spans[first:last].T) if timed else None
            found.append(Hypothesis(tuple(words[first:last]), times, tuple(sure[first:last]), risk))
        return found

    def networks(self, probabilities: np.ndarray) -> list[ConfusionNetwork]:
        """Each utterance's confusion network, with the rows' probabilities scaled to sum to 1."""
        probabilities = probabilities / np.bincount(self.slot, probabilities)[self.slot]
        order = np.lexsort((-np.arange(len(self.slot)), -probabilities, self.slot))
        found = []
        for first, last in pairwise(self.bounds.tolist()):
            offsets = self.offsets[first : last + 1]
            rows = order[offsets[0] : offsets[-1]]
            times = (None, None) if np.isnan(self.times[rows]).any() else self.times[rows].T
            entries = self.word[rows], probabilities[rows], self.vocabulary
            found.append(
                ConfusionNetwork((offsets - offsets[0]).astype(np.int32), *entries, *times)
            )
        return found

    def part(self, first: int, last: int) -> "Poll":
        """The utterances from `first` to before `last`."""
        bounds = self.bounds[first : last + 1]
        rows = slice(self.offsets[bounds[0]], self.offsets[bounds[-1]])
        return Poll(
            bounds - bounds[0],
            self.present[first:last],
            self.slot[rows] - bounds[0],
            self.word[rows],
            self.support[rows],
            self.times[rows],
            self.vocabulary,
            self.of_transcripts,
            None if self.sources is None else self.sources[first:last],
        )

    def parts(self, slots: int) -> list[tuple[int, int]]:
        """Arguments of `part` that cut the poll into parts of about so many slots."""
        firsts = np.unique(self.bounds[:-1] // slots, return_index=True)[1].tolist()
        return list(pairwise([*firsts, len(self.present)]))

    def among(self, present: np.ndarray) -> "Poll":
        """The poll of the systems that are true in `present`.

        An utterance that none of the others has keeps its systems.
        """
        present = self.present & present
        present = np.where(present.any(axis=1, keepdims=True), present, self.present)
        if (present == self.present).all():
            return self
        support = self.support * present[self.utterance[self.slot]]
        return replace(self, present=present).supported_by(support)[0]

    def hardened(self) -> tuple["Poll", np.ndarray]:
        """`supported_by` each system's `choice` alone."""
        return self.supported_by(self.choice[self.slot] == np.arange(len(self.slot))[:, None])

    def supported_by(self, support: np.ndarray) -> tuple["Poll", np.ndarray]:
        """The poll with this support, less what is left without any; and the rows that it keeps."""
        wanted = support.any(axis=1)
        spoken = np.bincount(self.slot, wanted & (self.word > 0), self.slot_count) > 0
        rows, passed = np.flatnonzero(wanted & spoken[self.slot]), np.append(0, np.cumsum(spoken))
        kept = replace(
            self,
            bounds=passed[self.bounds],
            slot=passed[self.slot[rows]],
            word=self.word[rows],
            support=support[rows].astype(np.float32),
            times=self.times[rows],
        )
        return kept, rows

    def run_totals(self, breaks: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(slots, columns): the sum of `values` over the run between `breaks` that a slot is in."""
        starts = breaks.copy()
        starts[1:] |= breaks[:-1] | (np.diff(self.utterance) > 0)[:, None]
        starts[:1] = True
        run = np.cumsum(starts.T.ravel())
        return np.bincount(run, (values * ~breaks).T.ravel())[run].reshape(breaks.T.shape).T
