"""Fitting the learned combiner, with cross-validation by speaker to see whether it helps."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from decoding.methods.voting.ballot import Ballot
from decoding.methods.voting.habits import find_habits
from decoding.methods.voting.judge import Judge, row_chances
from decoding.networks.poll import Poll
from decoding.networks.truth import poll_truth
from decoding.runtime.parallel import progress
from mbrl.learning.evidence import coherence
from mbrl.learning.facts import find_facts
from mbrl.learning.fitting import Examples, fit_judge, mean_judge
from mbrl.learning.model import Layout, Model, familiarity
from mbrl.learning.phrases import Phrases, numbered, running_text

if TYPE_CHECKING:
    from hmm.language.ngram import LanguageModel

_log = logging.getLogger(__name__)
_FOLDS, _GROUPS = 5, 10
_FEWEST_WORDS, _FEWEST_SLOTS = 200, 30
_PRIOR = 15.0
#: A longer run of contested slots is one event, so each of its slots counts for less.
_RUN = 3
_FAINT_FACT = 0.01


def speaker_of(key: str, speakers: Mapping[str, str] | None) -> str:
    """By default, an id up to its first - or _. A piece of a recording is ``recording#number``."""
    whole = key if key in (speakers or {}) else re.sub(r"#\d+$", "", key)
    return (speakers or {}).get(whole) or re.split(r"(?<=.)[-_]", whole)[0]


def train_combiner(
    poll: Poll,
    weights: np.ndarray,
    references: Sequence[Sequence[str]],
    speakers: Sequence[str],
    layout: Layout,
    lm: "LanguageModel | None" = None,
) -> tuple[Model, np.ndarray] | None:
    """A model, and each row's probability under one that has not seen its speaker.

    There is a reference and a speaker for each utterance. None means too little data.
    """
    rows = poll.contested
    slot = poll.slot[rows]
    if sum(map(len, references)) < _FEWEST_WORDS or len(np.unique(slot)) < _FEWEST_SLOTS:
        return None
    group, texts = _groups(poll, references, speakers)
    if len(np.unique(group[slot] % _FOLDS)) < 2:
        return None
    ballot = Ballot(poll, weights)
    familiar = _familiarity(ballot, group, texts, counts_itself=not layout.doubting)
    habits = find_habits(poll, weights)
    start, evidence = layout.describe(ballot, habits, list(familiar), layout.unknown(poll), lm)
    facts, names = find_facts(ballot)
    right = poll.word[rows] == poll_truth(poll, references)[slot]
    settled = (np.maximum.reduceat(ballot.shares, poll.offsets[:-1]) > 0.95)[:, None]
    run = poll.run_totals(settled, ballot.spoken[:, None] > 0.1)[slot, 0]
    # In lattices nearly every slot is contested, so a run of them is no single event.
    weight = np.sqrt(_RUN / np.maximum(run * poll.of_transcripts, _RUN))
    examples, fold = Examples(slot, start, evidence, facts, right, weight), group[slot] % _FOLDS
    first, weighed, scores = _validated(
        examples, fold, "Fitting the combiner", fits=3 if layout.doubting else 1, units=32
    )
    again = coherence(ballot, row_chances(poll, scores))
    none = sparse.csr_array((len(rows), 0), dtype=np.float32)
    examples = replace(examples, start=scores, evidence=again, facts=none)
    second, _, scores = _validated(examples, fold, None, units=8, epochs=2)
    kept = zip(names, weighed.astype(float).round(3).tolist(), strict=True)
    records = {name: value for name, value in kept if abs(value) >= _FAINT_FACT}
    text = sorted(" ".join(words) for words in references if words)
    return Model(layout, first, second, records, text), row_chances(poll, scores)


def _validated(
    examples: Examples, fold: np.ndarray, label: str | None, fits: int = 1, **size: int
) -> tuple[Judge, np.ndarray, np.ndarray]:
    """The mean of so many `fits` to all rows, and each row's score from the other folds."""
    scores, folds = np.zeros(len(fold)), np.unique(fold)
    for number in progress(folds, len(folds), label):
        held_out = np.flatnonzero(fold == number)
        fitted = fit_judge(examples, np.flatnonzero(fold != number), prior=_PRIOR, **size)
        scores[held_out] = examples.take(held_out).scores(*fitted)
    every = np.arange(len(fold))
    final = [fit_judge(examples, every, prior=_PRIOR, seed=seed, **size) for seed in range(fits)]
    return *mean_judge(final), scores


def _groups(
    poll: Poll, references: Sequence[Sequence[str]], speakers: Sequence[str]
) -> tuple[np.ndarray, list[list[Sequence[str]]]]:
    """Each slot's group of speakers, and each group's references. One speaker is cut in parts."""
    names, speaker = np.unique(speakers, return_inverse=True)
    texts: list[list[Sequence[str]]] = [[] for _ in range(_GROUPS)]
    if len(names) > 1:
        for number, words in zip(speaker.tolist(), references, strict=True):
            texts[number % _GROUPS].append(words)
        return speaker[poll.utterance] % _GROUPS, texts
    _log.warning("only one speaker is known, so cross-validation cannot hold speakers out")
    group = np.arange(poll.slot_count) * _GROUPS // poll.slot_count
    for first, last, words in zip(poll.bounds, poll.bounds[1:], references, strict=False):
        numbers, counts = np.unique(group[first:last], return_counts=True)
        cuts = np.append(0, np.cumsum(counts)) * len(words) // max(last - first, 1)
        for number, begin, end in zip(numbers, cuts, cuts[1:], strict=False):
            texts[number].append(words[begin:end])
    return group, texts


def _familiarity(
    ballot: Ballot, group: np.ndarray, texts: list[list[Sequence[str]]], *, counts_itself: bool
) -> np.ndarray:
    """(columns, rows): each group's phrases are counted in the other groups' references."""
    poll, columns, places = ballot.poll, [], []
    ids = [numbered(own, poll.vocabulary) for own in texts]
    for number in np.unique(group).tolist():
        inside, text = group == number, [*ids[:number], *ids[number + 1 :]]
        if counts_itself:
            text.append(running_text(ballot.chosen[inside], poll.utterance[inside]))
        places.append(np.flatnonzero(inside[poll.slot[poll.contested]]))
        columns.append(
            familiarity(ballot, Phrases.of(np.concatenate(text)), counts_itself, places[-1])
        )
    return np.hstack(columns, dtype=np.float32)[:, np.argsort(np.concatenate(places))]
