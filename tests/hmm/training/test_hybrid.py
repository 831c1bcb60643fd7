"""A network in place of the Gaussians, on speech from a known model."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import hmm
from decoding.runtime.errors import UsageError
from decoding.runtime.parallel import workers
from hmm.training.hybrid import regrow_tdnn
from tests.hmm import toy

pytest.importorskip("torch", reason="needs the extra neural")

OPTIONS = hmm.TrainOptions(
    states=30, gaussians=60, passes=3, projection="none", mllt=False, normalize="none", epochs=8
)


@pytest.fixture(scope="module")
def known():
    """Its columns differ widely in mean and spread, as an encoder's do."""
    model = toy.known_model(spread=0.8)
    samples = toy.sample(model, 150), toy.sample(model, 40, seed=1)
    for own in samples:
        for name, rows in own.features.items():
            own.features[name] = (rows * [1, 30, 0.1, 1] + [0, 0, 5, -100]).astype("f")
    return samples


@pytest.fixture(scope="module")
def speech(known, tmp_path_factory):
    return [own.speech(tmp_path_factory.mktemp("speech")) for own in known]


def train(known, speech, options=OPTIONS):
    own = known[0]
    return hmm.train(speech[0], own.transcripts, toy.LEXICON, options, alignments=own.alignments)


@pytest.fixture(scope="module")
def trained(known, speech):
    return train(known, speech)


def right_frames(model, known, speech, word=None):
    """The share of unseen frames, perhaps of one word, whose best state is of the right phone."""
    right = []
    for shard in speech[1].prepare(model.front_end).shards:
        for name, rows in shard.utterances():
            own, words = known[1].alignments[name], (*known[1].transcripts[name], None)
            lengths = own.durations.sum(axis=1)
            wanted = np.repeat([word in (None, words[index]) for index in own.words], lengths)
            best = model.places[model.mixtures.log_likelihoods(rows).argmax(axis=1)] // 3
            right += (best == np.repeat(own.phones, lengths))[wanted].tolist()
    return np.mean(right)


def test_a_network_tells_unseen_phones_apart_better_than_gaussians(known, speech, trained):
    plain = train(known, speech, replace(OPTIONS, epochs=0)).model
    assert plain.front_end.tdnn is None
    assert right_frames(trained.model, known, speech) > right_frames(plain, known, speech) + 0.1


def test_its_file_gives_the_same_scores_whatever_the_jobs(known, speech, tmp_path):
    scores, rows = [], known[1].features["s0-000"]
    for jobs in (1, 2):
        with workers(jobs):
            model = train(known, speech, replace(OPTIONS, epochs=0.5)).model
        if jobs == 2:
            model.save(tmp_path / "model.h5")
            model = hmm.AcousticModel.load(tmp_path / "model.h5")
        frames = model.front_end.apply(rows, np.array([0, len(rows)]))
        scores.append(model.mixtures.log_likelihoods(frames))
    np.testing.assert_array_equal(*scores)


def test_a_new_tree_starts_from_what_the_network_has_learnt(known, speech, trained):
    texts = known[0].transcripts
    data = hmm.align(trained.model, speech[0], texts, toy.LEXICON, alignments=trained.alignments)
    model = regrow_tdnn(trained.model, speech[0], data, replace(OPTIONS, states=40, epochs=0.01))
    before, after = (np.linalg.norm(own.mixtures.means, axis=1) for own in (trained.model, model))
    assert after.max() < 1.05 * before.max()
    assert right_frames(model, known, speech) > right_frames(trained.model, known, speech) - 0.02


def test_a_word_without_weight_is_unlearnt(known, speech, trained):
    texts = known[0].transcripts
    data = hmm.align(trained.model, speech[0], texts, toy.LEXICON, alignments=trained.alignments)
    heavy, light = (
        regrow_tdnn(
            trained.model,
            speech[0],
            data,
            OPTIONS,
            weights={n: np.where(np.array(own) == "bad", weight, 1.0) for n, own in texts.items()},
        )
        for weight in (5, 0)
    )
    assert right_frames(heavy, known, speech, "bad") > right_frames(light, known, speech, "bad")


def test_its_gaussians_are_not_trained_as_if_they_were_a_gmms(known, speech, trained):
    texts = known[0].transcripts
    data = hmm.align(trained.model, speech[0], texts, toy.LEXICON, alignments=trained.alignments)
    with pytest.raises(UsageError, match="is a network"):
        hmm.retrain(trained.model, data)


def test_what_a_network_cannot_do_is_refused_before_any_training(known, speech, monkeypatch):
    with pytest.raises(UsageError, match="turn adapt off"):
        replace(OPTIONS, adapt=True)
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.setattr("hmm.training.trainer.starting_point", None)
    with pytest.raises(UsageError, match="extra `neural`"):
        train(known, speech)
