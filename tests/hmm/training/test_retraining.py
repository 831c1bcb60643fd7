"""Weighted and plain EM passes over speech sampled from a known model."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hmm
from decoding import DataError, UsageError
from hmm.acoustic.mixtures import Mixtures
from hmm.alignment.graph import build_graph
from hmm.alignment.trellis import occupancies as align_softly
from hmm.training.retraining import expect
from mbrl import Loss
from tests.hmm import toy

TRUTH = toy.known_model(spread=1.5)
SPOKEN = toy.sample(TRUTH, 60)
START = replace(TRUTH, mixtures=replace(TRUTH.mixtures, means=0.7 * TRUTH.mixtures.means + 0.2))
PLAIN = hmm.RetrainOptions(passes=1, min_occupancy=0.1, variance_smoothing=0)
BOTH = pytest.mark.parametrize("occupancies", ["fixed", "forward-backward"])


def aligned(folder, features=None):
    speech = SPOKEN.speech(folder, features)
    return hmm.align(START, speech, SPOKEN.transcripts, toy.LEXICON, alignments=SPOKEN.alignments)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return aligned(tmp_path_factory.mktemp("speech"))


def weights_of(weight):
    return {
        name: np.array([weight(w) for w in words]) for name, words in SPOKEN.transcripts.items()
    }


def frame_values(name, values, pause):
    rows = SPOKEN.alignments[name].rows
    return np.repeat(np.append(values, pause)[rows[:, 2]], rows[:, 3:].sum(axis=1))


@BOTH
def test_weights_of_one_are_plain_maximum_likelihood(occupancies, data):
    options = hmm.RetrainOptions(occupancies=occupancies)
    plain = hmm.retrain(START, data, options).mixtures
    weighted = hmm.retrain(START, data, options, weights=weights_of(lambda word: 1)).mixtures
    assert toy.same_mixtures(plain, weighted) and not toy.same_mixtures(plain, START.mixtures, 0.1)


def test_a_weighted_pass_gives_each_states_weighted_mean_and_variance(data):
    weights = weights_of(lambda word: len(word) / 2)
    start = replace(START, mixtures=Mixtures.blank(toy.STATES, 4))
    found = hmm.retrain(start, data, PLAIN, weights=weights).mixtures
    frames = np.concatenate(list(SPOKEN.features.values()))
    states = np.concatenate([SPOKEN.states(name) for name in weights])
    counts = np.concatenate([frame_values(name, own, 1) for name, own in weights.items()])
    for state in np.unique(states):
        x, w = frames[states == state], counts[states == state]
        mean = np.average(x, axis=0, weights=w)
        assert_allclose(found.means[state], mean, atol=1e-4)
        assert_allclose(found.variances[state], np.average((x - mean) ** 2, 0, w), atol=1e-3)


def test_a_word_of_weight_zero_changes_nothing(data, tmp_path):
    weights = weights_of(lambda word: word != "bad")
    ruined = {
        name: x + 50 * (1 - frame_values(name, weights[name], 1))[:, None]
        for name, x in SPOKEN.features.items()
    }
    other = aligned(tmp_path, ruined)
    clean, dirty = (hmm.retrain(START, d, weights=weights).mixtures for d in (data, other))
    assert toy.same_mixtures(clean, dirty)
    assert not toy.same_mixtures(clean, hmm.retrain(START, other).mixtures, 1)


def test_soft_boundaries_give_a_words_weight_to_its_own_states(tmp_path):
    clear = toy.known_model(spread=8, gaussians=1)
    spoken = toy.sample(clear, 12)
    data = hmm.align(clear, spoken.speech(tmp_path), spoken.transcripts, toy.LEXICON)
    weights = {name: np.arange(len(words)) * 2.0 for name, words in spoken.transcripts.items()}
    fixed, soft = (expect(clear, data, weights, soft=soft) for soft in (False, True))
    assert_allclose(soft.occupancy, fixed.occupancy, atol=1e-2)
    assert_allclose(soft.first, fixed.first, atol=0.1)


@BOTH
def test_likelihood_rises_under_em(occupancies, data):
    def likelihood(model):
        if occupancies == "fixed":
            return expect(model, data).log_likelihood
        total = 0
        for name, words in SPOKEN.transcripts.items():
            graph = build_graph(model, data.lexicon.arrays, data.lexicon.encode(words))
            total += align_softly(graph, model.mixtures, SPOKEN.features[name], viterbi=False)[1]
        return total

    models = [START]
    for _ in range(4):
        models.append(hmm.retrain(models[-1], data, replace(PLAIN, occupancies=occupancies)))
    scores = list(map(likelihood, models))
    assert all(after > before for before, after in pairwise(scores))
    assert scores[-1] > likelihood(TRUTH) > scores[0]


def test_smoothing_holds_every_pass_to_the_starting_model(data):
    start = replace(START, mixtures=Mixtures.blank(toy.STATES, 4))
    found = hmm.retrain(start, data, replace(PLAIN, passes=3, smoothing=40)).mixtures
    x = np.concatenate([x[SPOKEN.states(name) == 7] for name, x in SPOKEN.features.items()])
    assert_allclose(found.means[7], x.sum(axis=0) / (len(x) + 40), atol=1e-4)


@BOTH
def test_states_with_no_weighted_occupancy_are_kept_and_named(occupancies, data, caplog):
    options = hmm.RetrainOptions(occupancies=occupancies)
    found = hmm.retrain(START, data, options, weights=weights_of(lambda word: 0)).mixtures
    speech = found.owners >= 3
    assert_allclose(found.means[speech], START.mixtures.means[speech])
    assert_allclose(found.variances[speech], START.mixtures.variances[speech])
    assert_allclose(found.weights[speech], START.mixtures.weights[speech])
    assert "no weighted occupancy" in caplog.text and "6 (a, state 1)" in caplog.text


BAD_WEIGHTS = [
    ({"other": [1]}, "no utterance id in common"),
    ({"s0-000": np.ones(9)}, "s0-000: 9 word weights for"),
    (weights_of(lambda word: np.nan), "finite"),
    (weights_of(lambda word: -1), "negative"),
]


@pytest.mark.parametrize(("weights", "message"), BAD_WEIGHTS)
def test_bad_weights_are_refused(weights, message, data, tmp_path):
    with pytest.raises(DataError, match=message):
        hmm.retrain(START, data, weights=weights)
    for use in ("weights", "structure_weights"):
        with pytest.raises(DataError, match=message):
            hmm.train(SPOKEN.speech(tmp_path), SPOKEN.transcripts, toy.LEXICON, **{use: weights})


def test_utterances_without_weights_are_named(data, caplog):
    weights = weights_of(lambda word: 1)
    del weights["s1-001"]
    hmm.retrain(START, data, weights=weights)
    assert "no word weights (1): s1-001" in caplog.text


def test_alignments_of_other_speech_are_refused(tmp_path):
    cut = SPOKEN.features | {"s1-001": SPOKEN.features["s1-001"][:-1]}
    with pytest.raises(DataError, match=r"alignments.*s1-001"):
        aligned(tmp_path, cut)
    texts = SPOKEN.transcripts | {"s2-002": ()}
    with pytest.raises(DataError, match=r"alignments.*s2-002"):
        hmm.train(SPOKEN.speech(tmp_path), texts, toy.LEXICON, alignments=SPOKEN.alignments)


@pytest.mark.parametrize(
    ("options", "name", "value"),
    [
        (hmm.TrainOptions, "projection", "LDA"),
        (hmm.TrainOptions, "normalize", "cmvn"),
        (hmm.TrainOptions, "states", 0),
        (hmm.RetrainOptions, "occupancies", "viterbi"),
        (hmm.RetrainOptions, "smoothing", np.nan),
        (hmm.DiscriminativeOptions, "criterion", "smbr"),
        (hmm.SearchOptions, "beam", -1),
        (Loss, "rule", "hard"),
        (Loss, "alpha", 2),
    ],
)
def test_a_bad_setting_is_named(options, name, value):
    with pytest.raises(UsageError, match=f"{name} must be"):
        options(**{name: value})
