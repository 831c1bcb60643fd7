"""Folds, the ensemble's errors and the leveraging loop."""

from dataclasses import replace

import numpy as np
import pytest

import decoding
import hmm
import mbrl
from decoding import DataError, UsageError
from mbrl.leveraging.folds import held_out_model
from tests.decoding.enumeration import lattice_of
from tests.hmm import toy
from tests.hmm.backoff import Backoff

MODEL = toy.known_model(spread=0.7, gaussians=1)
SPOKEN = toy.sample(MODEL, 60)
SEARCH = hmm.SearchOptions(lm_scale=2, word_penalty=0, beam=30, word_beam=30, lattice_beam=4)


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    return SPOKEN.speech(tmp_path_factory.mktemp("speech"))


@pytest.fixture(scope="module")
def lm(tmp_path_factory):
    return Backoff.random(list(toy.ENTRIES), 2).read(tmp_path_factory.mktemp("lm"))


@pytest.fixture(scope="module")
def data(speech):
    return hmm.align(MODEL, speech, SPOKEN.transcripts, toy.LEXICON)


def test_posteriors_and_rivals_of_two_systems_by_hand():
    one = {"u": lattice_of(("a b", 0.6), ("a c", 0.4), seconds=1)}
    other = {"u": lattice_of(("a c", 0.8), ("d b", 0.2), seconds=1)}
    texts = {"u": ("a", "b")}
    scored = mbrl.ensemble_posteriors([one, other], texts)
    assert scored.posteriors == pytest.approx([0.9, 0.4])
    rivals = mbrl.ensemble_rivals([one, other], texts)["u"]
    assert rivals == [pytest.approx({"d": 0.1}), pytest.approx({"c": 0.6})]
    for loss, weights in (
        (mbrl.Loss(), [0, 0]),
        (mbrl.Loss(alpha=0.5, floor=0.25), [0.25, 1]),
        (mbrl.Loss(rule="share", share=0.5), [0, 1]),
        (mbrl.Loss(rule="soft"), [0.1, 0.6]),
    ):
        assert loss(scored)["u"] == pytest.approx(weights)


def test_lattices_without_transcripts_are_named(caplog):
    system = {name: lattice_of(("a", 1)) for name in ("u", "v")}
    assert list(mbrl.ensemble_posteriors([system], {"u": ["a"]})) == ["u"]
    assert "without a transcript (1): v" in caplog.text
    with pytest.raises(DataError, match="in common"):
        mbrl.ensemble_posteriors([system], {"w": ["a"]})


def test_a_folds_model_remembers_nothing_of_its_speakers(speech):
    """With several Gaussians a state, a model that is only re-estimated would."""
    data = hmm.align(MODEL, speech, SPOKEN.transcripts, toy.LEXICON, alignments=SPOKEN.alignments)
    fold = frozenset(name for name, speaker in SPOKEN.speakers.items() if speaker == "s0")
    start = toy.known_model(spread=0.7, gaussians=3)
    own = replace(data, alignments={name: data.alignments[name] for name in fold})
    one, other = (held_out_model(m, data, fold) for m in (start, hmm.retrain(start, own)))
    assert toy.same_mixtures(one.mixtures, other.mixtures)
    everyone = held_out_model(start, data, frozenset())
    assert not np.array_equal(one.mixtures.means[0], everyone.mixtures.means[0])


def test_folds_recognise_each_utterance_once_and_without_its_own_speaker(data, lm):
    def scores(model, folds, lattices=None):
        found = list(
            mbrl.recognize_training_set(
                model, data, toy.LEXICON, lm, SEARCH, folds=folds, lattices=lattices
            )
        )
        assert sorted(name for name, _ in found) == sorted(SPOKEN.features)
        return dict(found), sum(lattice.acoustic[best].sum() for lattice, best in map(path, found))

    def path(pair):
        return (pruned := decoding.prune(pair[1], 1e-6)), np.arange(pruned.arc_count)

    fitted = hmm.retrain(MODEL, data)
    lattices, seen = scores(fitted, 1)
    assert scores(fitted, 4)[1] < seen - 50
    assert scores(fitted, 2, lattices)[1] < seen - 50
    with pytest.raises(UsageError, match="4 speakers"):
        scores(fitted, 5)


def test_each_of_three_systems_learns_the_errors_of_all_before_it(speech, data, lm):
    other = replace(MODEL, mixtures=replace(MODEL.mixtures, means=0.9 * MODEL.mixtures.means))
    starts = [(MODEL, speech), (other, speech)]
    second, third = mbrl.leverage(
        (MODEL, speech), starts, SPOKEN.transcripts, toy.LEXICON, lm, search=SEARCH
    )
    heard = [
        dict(hmm.Recognizer(model, toy.LEXICON, lm, SEARCH).recognize(speech))
        for model in (MODEL, second.model, third.model)
    ]

    def posteriors(systems):
        networks = {
            name: decoding.combine_networks([decoding.confusion_network(s[name]) for s in systems])
            for name in SPOKEN.features
        }
        return mbrl.reference_posteriors(networks, SPOKEN.transcripts)

    for count, (start, _), found in zip((1, 2), starts, (second, third), strict=True):
        scored = posteriors(heard[:count])
        wrong = {name: scored.posteriors[scored.span(name)] < np.exp(-1) for name in scored}
        assert all((found.weights[name] == own).all() for name, own in wrong.items())
        assert 0.1 < found.weights.share < 0.7
        aligned = hmm.align(start, speech, SPOKEN.transcripts, toy.LEXICON)
        expected = hmm.retrain(start, aligned, weights=wrong)
        assert toy.same_mixtures(found.model.mixtures, expected.mixtures)

    first, leveraged = (posteriors([system]).posteriors for system in heard[:2])
    assert leveraged[first < np.exp(-1)].mean() > first[first < np.exp(-1)].mean() + 0.02
