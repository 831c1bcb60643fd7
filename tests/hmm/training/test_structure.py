"""The transforms and the tree must find what was planted in the speech."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles
from scipy.stats import kstest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import hmm
from hmm.acoustic.front_end import FrontEnd
from hmm.acoustic.mixtures import Mixtures
from hmm.acoustic.update import maximize
from hmm.training.clustering import build_tree
from hmm.training.labels import gather
from hmm.training.transforms import adapt_frames, estimate_projection, update_mllt
from tests.hmm import toy

MODEL = toy.known_model(spread=3, gaussians=1)
SPOKEN = toy.sample(MODEL, 240, speakers=2)
STATES = {name: SPOKEN.states(name) for name in SPOKEN.features}
MIXING = np.eye(4) + 0.3 * np.random.default_rng(3).standard_normal((4, 4))


def drawn(means, variances):
    rng = np.random.default_rng(0)
    return {name: rng.normal(means[own], variances[own] ** 0.5) for name, own in STATES.items()}


def mixed(features):
    return {name: x @ MIXING.T for name, x in features.items()}


def project(speech, dim, **options):
    return estimate_projection(
        MODEL.front_end, speech.static, SPOKEN.alignments, MODEL.tree, dim, **options
    ).transform


@pytest.mark.parametrize("left_out", [None, "bad"])
def test_lda_equals_scikit_learns(left_out, tmp_path):
    features = mixed(SPOKEN.features)
    weights = {n: np.array([w != left_out for w in s]) for n, s in SPOKEN.transcripts.items()}
    found = project(SPOKEN.speech(tmp_path, features), 2, heteroscedastic=False, weights=weights)
    used = np.concatenate(
        [
            np.repeat(np.append(weights[name], False)[a.words], a.durations.sum(axis=1))
            for name, a in SPOKEN.alignments.items()
        ]
    )
    x, y = (np.concatenate(list(values.values()))[used] for values in (features, STATES))
    expected = LinearDiscriminantAnalysis(solver="eigen").fit(x, y).scalings_[:, :2].T
    assert_allclose(found * np.sign(found[:, :1] * expected[:, :1]), expected, atol=2e-3)


def test_hlda_finds_a_direction_in_which_states_differ_only_in_variance(tmp_path):
    means, variances = np.zeros((toy.STATES, 4)), np.ones((toy.STATES, 4))
    means[:, 0], means[:, 2] = MODEL.mixtures.means[:, 0], 0.04 * MODEL.mixtures.means[:, 2]
    variances[::2, 1] = 9
    speech = SPOKEN.speech(tmp_path, mixed(drawn(means, variances)))
    hlda, lda = (
        subspace_angles((project(speech, 2, heteroscedastic=h) @ MIXING).T, np.eye(4, 2)).max()
        for h in (True, False)
    )
    assert hlda < 0.15 and lda > 0.5


def test_mllt_undoes_a_mixing_of_diagonal_gaussians(tmp_path):
    variances = np.random.default_rng(1).choice([0.2, 1, 5], (toy.STATES, 4))
    speech = SPOKEN.speech(tmp_path, mixed(drawn(MODEL.mixtures.means, variances)))
    model, frames = MODEL, speech.prepare(MODEL.front_end)
    for _ in range(12):
        found = gather(model.mixtures, model.tree, frames, SPOKEN.alignments)
        model = replace(model, mixtures=maximize(model.mixtures, found))
        model, frames = update_mllt(model, frames, SPOKEN.alignments)
    # Up to the order and scale of its rows, the product is the identity.
    product = np.abs(model.front_end.transform @ MIXING)
    assert sorted(product.argmax(axis=1)) == [0, 1, 2, 3]
    assert (np.sort(product, axis=1)[:, -2] < 0.05 * product.max(axis=1)).all()
    again = speech.prepare(model.front_end)
    assert_allclose(again.shards[0].load(), frames.shards[0].load(), atol=1e-3)


def test_fmllr_undoes_each_speakers_own_distortion(tmp_path):
    distorted = {
        name: x @ MIXING.T + 1 if name < "s1" else x @ MIXING - 2
        for name, x in SPOKEN.features.items()
    }
    frames = SPOKEN.speech(tmp_path, distorted).prepare(MODEL.front_end)
    for speaker in adapt_frames(MODEL, frames, SPOKEN.alignments).speakers():
        clean = np.concatenate([SPOKEN.features[name] for name in speaker.ids])
        assert np.abs(speaker.load() - clean).mean() < 0.08


def test_a_speaker_with_too_little_speech_is_not_adapted(tmp_path):
    frames = SPOKEN.speech(tmp_path).subset(["s0-000"]).prepare(MODEL.front_end)
    adapted = adapt_frames(MODEL, frames, SPOKEN.alignments)
    assert_allclose(adapted.shards[0].load(), SPOKEN.features["s0-000"])


def test_with_a_prior_a_brief_speaker_loses_part_of_its_distortion_and_gains_none(tmp_path):
    names = sorted(SPOKEN.features)[:3]
    clean = np.concatenate([SPOKEN.features[name] for name in names])
    assert 100 < len(clean) < 500

    def error_left(offset):
        (folder := tmp_path / str(offset)).mkdir()
        features = {name: x + offset for name, x in SPOKEN.features.items()}
        frames = SPOKEN.speech(folder, features).subset(names).prepare(MODEL.front_end)
        adapted = adapt_frames(MODEL, frames, SPOKEN.alignments, brief=True)
        return np.abs(adapted.shards[0].load() - clean).mean()

    assert error_left(1) < 0.6
    assert error_left(0) < 0.2


def test_gaussianisation_undoes_a_monotonic_warp():
    normal = np.random.default_rng(0).standard_normal(8000)
    static = np.column_stack([np.exp(normal), normal**3 + normal, 0 * normal]).astype("f")
    front_end = FrontEnd(hmm.FeatureSpec("external"), 3, deltas=0, gaussianize=True)
    found = front_end.apply(static, np.array([0, 3000, 8000]))
    for column in found.T[:2]:
        assert np.median(np.abs(column - normal)) < 0.03
        assert kstest(column, "norm").statistic < 0.02
    assert_allclose(found[:, 2], 0, atol=1e-3)


def test_each_speaker_is_normalised_alone_and_derivatives_stop_at_utterances(tmp_path):
    front_end = replace(MODEL.front_end, normalize="variance", deltas=1)
    for speaker in SPOKEN.speech(tmp_path).prepare(front_end).speakers():
        stored = np.concatenate([SPOKEN.features[name] for name in speaker.ids])
        for name, found in speaker.utterances():
            static = (SPOKEN.features[name] - stored.mean(axis=0)) / stored.std(axis=0)
            assert_allclose(found, hmm.add_deltas(static, 1), atol=1e-3)


def grown(speech, leaves, seed=0, **options):
    """Each (phone, left, right, position, index) of the speech, and its tied state."""
    rng = np.random.default_rng(seed)
    tree = build_tree(speech.static, SPOKEN.alignments, len(toy.PHONES), leaves, rng=rng, **options)
    contexts = np.unique(np.concatenate([a.contexts() for a in SPOKEN.alignments.values()]), axis=0)
    keys = [(*context, index) for context, index in product(contexts.tolist(), range(3))]
    return tree, dict(zip(keys, tree.states(contexts).ravel().tolist(), strict=True))


def planted(places):
    """Features in which context matters only at `places`, by so much at each."""
    means = MODEL.mixtures.means.copy()
    for number, (phone, index) in enumerate(toy.SPLITS):
        means[3 * len(toy.PHONES) + number] = means[3 * phone + index] + places.get(
            (phone, index), 0
        )
    return drawn(means, np.ones_like(means))


@pytest.mark.parametrize("place", [(toy.A, 2), (toy.D, 0), (toy.D, 1)])
def test_the_tree_spends_its_one_split_on_the_planted_context(place, tmp_path):
    tree, states = grown(SPOKEN.speech(tmp_path, planted({place: 2})), 19)
    pairs = {(state, toy.tied(*key)) for key, state in states.items() if key[::4] == place}
    assert tree.size == 19
    assert len(pairs) == len(dict(pairs)) == 2


def test_word_weights_move_the_split(tmp_path):
    speech = SPOKEN.speech(tmp_path, planted({(toy.A, 2): 4, (toy.D, 0): 2}))
    weights = {
        name: np.array([0.02 if word in ("ab", "abd") else 1 for word in words])
        for name, words in SPOKEN.transcripts.items()
    }
    assert grown(speech, 19)[0].roots[toy.A, 2] == 0
    assert grown(speech, 19, weights=weights)[0].roots[toy.D, 0] == 0


def test_a_large_tree_parts_what_differs_and_starves_no_leaf(tmp_path):
    speech = SPOKEN.speech(tmp_path)
    tree, states = grown(speech, 1000)
    counts = gather(Mixtures.blank(tree.size, 4), tree, speech.static, SPOKEN.alignments).occupancy
    assert toy.STATES < tree.size < 1000 and np.count_nonzero(counts < 60) == 3  # unknown speech
    pairs = {(state, toy.tied(*key)) for key, state in states.items()}
    assert len(pairs) < 1.1 * len(dict(pairs))  # a rare context may lack the frames for a leaf


def test_random_trees_depend_on_their_seed_alone(tmp_path):
    speech = SPOKEN.speech(tmp_path)
    one, same, other = (grown(speech, 25, seed, choices=3)[1] for seed in (1, 1, 2))
    assert one == same != other
