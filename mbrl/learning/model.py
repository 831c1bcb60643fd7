"""The model of `learned`: two judges, the weights of rare facts, and what its evidence needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from decoding.methods.voting.ballot import Ballot
from decoding.methods.voting.evidence import blind_evidence
from decoding.methods.voting.habits import find_habits
from decoding.methods.voting.judge import Judge, row_chances
from decoding.methods.voting.vote import SHARPNESS, SLOTS_AT_ONCE
from decoding.networks.poll import Poll
from decoding.runtime.errors import DataError, UsageError
from mbrl.learning import evidence
from mbrl.learning.facts import find_facts
from mbrl.learning.logistic import check_numbers
from mbrl.learning.phrases import Phrases, numbered, running_text

if TYPE_CHECKING:
    from hmm.language.ngram import LanguageModel

VERSION = 2


@dataclass(frozen=True, eq=False)
class Layout:
    """Which evidence a model has, which depends on what it was fitted on.

    Attributes:
        by_source: Rows named their sources, so a system was only a position.
        doubting: Systems gave posteriors or confidences.
        timed: They gave times.
        vocabularies: The words that each system can say, or None for any.
        lm: The `fingerprint` of the n-gram model, if one was used.
    """

    by_source: bool
    doubting: bool
    timed: bool
    vocabularies: Sequence[frozenset[str] | None]
    lm: str | None

    def unknown(self, poll: Poll) -> np.ndarray | None:
        """(words, systems): whether a system cannot say a word of the poll."""
        if all(own is None for own in self.vocabularies):
            return None
        words = poll.vocabulary
        return np.column_stack(
            [
                [bool(w) and own is not None and w not in own for w in words]
                for own in self.vocabularies
            ]
        )

    def describe(
        self,
        ballot: Ballot,
        habits: np.ndarray,
        familiarity: evidence.Columns,
        unknown: np.ndarray | None,
        lm: "LanguageModel | None",
    ) -> tuple[np.ndarray, np.ndarray]:
        """The contested rows' scores before any fitting, and their evidence."""
        # Known systems' habits are in the model, and no utterance then depends on another.
        strays = habits.sum(axis=2) if self.by_source else np.ones(habits.shape[:2])
        blind = blind_evidence(ballot, strays)
        start = blind[:, 0].copy()
        columns = [*familiarity, *(evidence.centred(ballot, own) for own in familiarity)]
        columns += evidence.position(ballot)
        if self.by_source:
            columns += evidence.each_source(ballot, habits)
        else:
            columns += evidence.each_system(ballot)
        if self.doubting:
            columns += evidence.posteriors(ballot) + evidence.surroundings(ballot)
        if self.timed:
            columns += evidence.timing(ballot)
        if unknown is not None:
            columns += (own := evidence.vocabularies(ballot, unknown))
            start += own[0]
        if lm is not None and self.lm is not None:
            from mbrl.learning.language import language_evidence

            columns += language_evidence(ballot, lm)
        start *= 1 if self.doubting else SHARPNESS
        return start, np.hstack((blind, np.stack(columns, axis=1, dtype=np.float32)))


@dataclass(frozen=True, eq=False)
class Model:
    """`first` scores each candidate, and `second` corrects that by how its neighbours fared.

    Attributes:
        text: The references of the dev set, for their phrases.
    """

    layout: Layout
    first: Judge
    second: Judge
    facts: Mapping[str, float]
    text: Sequence[str]

    def chances(self, poll: Poll, weights: np.ndarray, lm: "LanguageModel | None") -> np.ndarray:
        """The probability of each row of the poll."""
        self._check_lm(lm)
        if not poll.slot_count:
            return np.zeros(0)
        habits, unknown = np.ones((*poll.present.shape, 3)), self.layout.unknown(poll)
        text = numbered(map(str.split, self.text), poll.vocabulary)
        if self.layout.by_source:
            habits = find_habits(poll, weights)
        parts = [
            (first, last)
            for first, last in poll.parts(SLOTS_AT_ONCE)
            if poll.bounds[first] < poll.bounds[last]
        ]
        if counts_itself := not self.layout.doubting:
            chosen = [Ballot(poll.part(*part), weights).chosen for part in parts]
            text = np.append(text, running_text(np.concatenate(chosen), poll.utterance))
        phrases, known = Phrases.of(text), {name: k for k, name in enumerate(self.facts)}
        facts, found = np.array(list(self.facts.values())), []
        for first, last in parts:
            ballot = Ballot(part := poll.part(first, last), weights)
            scores = np.zeros(0)
            if len(part.contested):
                familiar = familiarity(ballot, phrases, counts_itself)
                start, rows = self.layout.describe(
                    ballot, habits[first:last], familiar, unknown, lm
                )
                scores = start + self.first.scores(rows) + find_facts(ballot, known)[0] @ facts
                scores += self.second.scores(evidence.coherence(ballot, row_chances(part, scores)))
            found.append(row_chances(part, scores))
        return np.concatenate(found)

    def _check_lm(self, lm: "LanguageModel | None") -> None:
        if self.layout.lm is None:
            return
        from mbrl.learning.language import fingerprint

        if lm is None or fingerprint(lm) != self.layout.lm:
            given = "none was given" if lm is None else f"this one has {fingerprint(lm)}"
            raise UsageError(
                f"the combiner was fitted with a language model of {self.layout.lm}, and {given}; "
                "give the same one with --context-lm"
            )

    def as_dict(self) -> dict[str, Any]:
        layout = dict(vars(self.layout))
        layout["vocabularies"] = [own and " ".join(sorted(own)) for own in layout["vocabularies"]]
        return {
            "version": VERSION,
            "systems": len(self.layout.vocabularies),
            "evidence": layout,
            "coefficients": [self.first.as_dict(), self.second.as_dict()],
            "words": dict(self.facts),
            "text": list(self.text),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Model":
        for weight in stored["words"].values():
            check_numbers([weight], 1, "a word's record")
        try:
            first, second = stored["coefficients"]
        except (TypeError, ValueError):
            raise DataError(
                "damaged parameters: the model's coefficients must be two sets"
            ) from None
        judges = Judge.from_dict(first), Judge.from_dict(second)
        try:
            fields = dict(stored["evidence"])
            lists = fields["vocabularies"]
            fields["vocabularies"] = [
                None if own is None else frozenset(own.split()) for own in lists
            ]
            if len(lists) != stored["systems"]:
                raise ValueError("there is not one vocabulary for each system")
            text = [" ".join(sentence.split()) for sentence in stored["text"]]
            return cls(Layout(**fields), *judges, stored["words"], text)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise DataError(f"damaged parameters: the model's evidence: {error}") from None


def familiarity(
    ballot: Ballot, phrases: Phrases, counts_itself: bool, among: np.ndarray | slice = slice(None)
) -> evidence.Columns:
    """The evidence of `phrases`, for all contested rows or for those `among` them.

    Where there are no posteriors to go by, a set's own first count is among the phrases too.
    """
    rows = ballot.poll.contested[among]
    word, slot = ballot.poll.word[rows], ballot.poll.slot[rows]
    own = (word == ballot.chosen[slot]) & counts_itself
    return phrases.evidence(word, ballot.context[:, slot], own)
