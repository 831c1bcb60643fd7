"""Fitting the learned combiner, with cross-validation by speaker to see whether it helps."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from decoding.runtime.parallel import progress
from decoding.text.hypothesis import Hypothesis
from mbrl.learning.candidates import Candidates, find_candidates, model_inputs
from mbrl.learning.combiner import MODEL_VERSION, word_record
from mbrl.learning.logistic import fit_logistic, predict
from mbrl.outcomes.study import Outcome, Study
from mbrl.weights.alignment import align_reference

_log = logging.getLogger(__name__)
_FOLDS = 5
_STRENGTHS = (30.0, 300.0)
_FEWEST_WORDS = 200
# More rows than this hardly move a few hundred coefficients, and cost memory.
_MOST_ROWS = 150_000


@dataclass(frozen=True)
class Validated:
    """A model, and what its kind made of speakers that it had not seen (None: too little data)."""

    model: dict[str, Any]
    held_out: Outcome | None


def cnc_model(systems: int) -> dict[str, Any]:
    """The stored form of "use weighted CNC"."""
    return {"version": MODEL_VERSION, "systems": systems, "coefficients": None, "words": {}}


def speaker_of(key: str, speakers: Mapping[str, str] | None) -> str:
    """By default, an id up to its first - or _. A piece of a recording is ``recording#number``."""
    whole = key if key in (speakers or {}) else re.sub(r"#\d+$", "", key)
    return (speakers or {}).get(whole) or re.split(r"(?<=.)[-_]", whole)[0]


def train_combiner(study: Study, speakers: Mapping[str, str] | None = None) -> Validated:
    """Fit a model to the study's systems, of which those with weight 0 take no part."""
    names = tuple(name for name in study.names if study.weights[name] > 0)
    found: dict[str, Candidates] = {}
    for key in progress(study.references, len(study.references), "Describing slots"):
        networks, weights = study.inputs(names, key)
        if len(networks) == len(names):
            found[key] = find_candidates(networks, weights)
    found = {key: candidates for key, candidates in found.items() if len(candidates.slot)}
    if len(found) < _FOLDS or sum(len(study.references[key]) for key in found) < _FEWEST_WORDS:
        return Validated(cnc_model(len(names)), None)
    rows = _Rows(found, study, _groups(list(found), speakers))
    folds = _folds(rows.group)
    guesses = {strength: np.zeros(len(rows.right)) for strength in _STRENGTHS}
    for held_out in progress(folds, len(folds), "Cross-validating"):
        inputs = rows.inputs(~held_out)
        for strength, guess in guesses.items():
            guess[held_out] = predict(rows.fit(inputs, ~held_out, strength), inputs[held_out])
    # Likelihood is a steadier guide than a count of errors.
    strength = max(guesses, key=lambda s: np.log(np.abs(~rows.right - guesses[s]) + 1e-12).sum())
    parts = np.split(guesses[strength], np.cumsum([len(c.slot) for c in found.values()]))
    hypotheses: dict[str, Hypothesis] = dict(study.decoded(names).hypotheses)
    hypotheses |= {
        key: c.hypothesis(part) for (key, c), part in zip(found.items(), parts, strict=False)
    }
    everything = np.ones(len(rows.right), bool)
    model = cnc_model(len(names)) | {
        "coefficients": rows.fit(rows.inputs(everything), everything, strength),
        "words": rows.records(),
    }
    return Validated(model, study.outcome(names, "learned", hypotheses))


def _groups(keys: list[str], speakers: Mapping[str, str] | None) -> np.ndarray:
    """A number for each utterance's speaker; with one speaker, for each stretch of utterances."""
    names, groups = np.unique([speaker_of(key, speakers) for key in keys], return_inverse=True)
    if len(names) > 1:
        return groups
    _log.warning("only one speaker is known, so cross-validation cannot hold speakers out")
    return np.arange(len(keys)) * _FOLDS // len(keys)


def _folds(group: np.ndarray) -> list[np.ndarray]:
    from sklearn.model_selection import GroupKFold

    splits = GroupKFold(min(_FOLDS, int(group.max()) + 1)).split(group, groups=group)
    return [np.isin(np.arange(len(group)), held_out) for _, held_out in splits]


class _Rows:
    """The candidates of a whole dev set, with whether each is right."""

    def __init__(self, found: Mapping[str, Candidates], study: Study, groups: np.ndarray) -> None:
        every = list(found.values())
        firsts = np.cumsum([0, *(len(c.network) for c in every)])
        self.slot = np.concatenate([c.slot + n for c, n in zip(every, firsts, strict=False)])
        self.group = np.repeat(groups, [len(c.slot) for c in every])
        self.evidence = np.vstack([c.evidence for c in every], dtype=np.float32)
        self.posterior = np.concatenate([c.posterior for c in every])
        self.is_word = np.concatenate([c.word > 0 for c in every])
        truths = [align_reference(c.network, study.references[k]).truth for k, c in found.items()]
        self.right = np.concatenate(
            [t[c.slot] == c.word for t, c in zip(truths, every, strict=True)]
        )
        self.index: dict[str, int] = {}
        spelled = (word for c in every for word in c.spelled)
        self.word = np.array([self.index.setdefault(word, len(self.index)) for word in spelled])

    def inputs(self, training: np.ndarray) -> np.ndarray:
        """Each row's word record comes from the `training` rows of the other speakers."""
        pair = np.unique(self.group * len(self.index) + self.word, return_inverse=True)[1]
        sums = []
        for values in (self.right, self.posterior):
            counted = values * training * self.is_word
            others = np.bincount(self.word, counted)[self.word] - np.bincount(pair, counted)[pair]
            sums.append(np.maximum(others, 0))
        evidence = np.hstack((self.evidence, word_record(*sums)), dtype=np.float32)
        return model_inputs(evidence, self.slot, self.is_word, self.posterior.astype(np.float32))

    def fit(self, inputs: np.ndarray, training: np.ndarray, strength: float) -> list[float]:
        used = np.flatnonzero(training)
        used = used[:: 1 + len(used) // _MOST_ROWS]
        # CNC's own evidence is trusted, so that is what a model of little data comes down to.
        block = inputs.shape[1] // 4
        trusted = [0, 1, 2 * block, 2 * block + 1, 4 * block]
        return fit_logistic(
            inputs[used].astype(float), self.right[used], strength=strength, trusted=trusted
        )

    def records(self) -> dict[str, list[float]]:
        sums = np.transpose([np.bincount(self.word, v) for v in (self.right, self.posterior)])
        rows = zip(self.index, sums.round(2).tolist(), strict=True)
        return {word: record for word, record in sorted(rows) if word and sum(record) > 0.1}
