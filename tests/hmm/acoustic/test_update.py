"""The updates, worked by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.mixture import GaussianMixture

from hmm.acoustic.mixtures import Mixtures
from hmm.acoustic.statistics import Occupancies, accumulate
from hmm.acoustic.update import extended_baum_welch, maximize, pseudo_counts, split, with_distance
from tests.hmm.toy import random_mixtures, same_mixtures


def statistics_of(mixtures, values, weights):
    """All frames in state 0."""
    features = np.reshape(values, (len(weights), -1))
    frames = np.arange(len(weights))
    return accumulate(mixtures, features, Occupancies(frames, 0 * frames, np.array(weights)))


def moments(mixtures):
    return [*mixtures.means.ravel(), *mixtures.variances.ravel()]


def test_a_weighted_update():
    # The Gaussians are so far apart that each frame belongs wholly to one of them.
    start = Mixtures(np.array([0, 2]), np.full(2, 0.5), np.array([[0.0], [20]]), np.ones((2, 1)))
    found = maximize(start, statistics_of(start, [0, 2, 3, 19, 22], [3, 1, 0, 4, 8]))
    assert found.weights == pytest.approx([4 / 16, 12 / 16])
    # (3*0 + 1*2) / 4, (4*19 + 8*22) / 12; (3*0.25 + 1*2.25) / 4, (4*4 + 8*1) / 12
    assert moments(found) == pytest.approx([0.5, 21, 0.75, 2], rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*converge")
def test_weights_of_one_give_scikit_learns_em_step():
    start = random_mixtures([3], 5, spread=0.5)
    frames = np.random.default_rng(1).standard_normal((400, 5))
    peer = GaussianMixture(
        3, covariance_type="diag", max_iter=1, reg_covar=0, init_params="random",
        weights_init=start.weights, means_init=start.means, precisions_init=1 / start.variances,
    ).fit(frames)  # fmt: skip
    expected = Mixtures(start.offsets, peer.weights_, peer.means_, peer.covariances_)
    assert same_mixtures(maximize(start, statistics_of(start, frames, [1] * 400)), expected, 1e-4)


def test_map():
    current, prior = Mixtures.blank(1, 1), Mixtures.single(np.array([[1.0]]), np.array([[2.0]]))
    found = maximize(current, statistics_of(current, [4, 6], [2, 2]), prior=prior, tau=4)
    # (20 + 4*1) / 8, and (104 + 4*(2 + 1)) / 8 - 9
    assert moments(found) == pytest.approx([3, 5.5])


def test_map_moves_from_maximum_likelihood_to_the_prior():
    start = random_mixtures([3], 2)
    seen = statistics_of(start, np.random.default_rng(1).standard_normal((300, 2)), [1] * 300)
    assert same_mixtures(maximize(start, seen, tau=1e-6), maximize(start, seen), 1e-5)
    assert same_mixtures(maximize(start, seen, tau=1e9), start, 1e-5)


@pytest.mark.parametrize("options", [{}, {"tau": 5}, {"variance_tau": 5}, {"min_occupancy": 0}])
def test_a_state_with_no_occupancy_keeps_its_parameters(options):
    start = random_mixtures([1, 1], 2)
    found = maximize(start, statistics_of(start, [[1, 2], [3, 5]], [9, 9]), **options)
    assert_allclose(found.means[1], start.means[1])
    assert_allclose(found.variances[1], start.variances[1])
    assert not np.allclose(found.means[0], start.means[0])


def test_identical_frames_leave_a_positive_variance():
    start = Mixtures.blank(1, 2)
    found = maximize(start, statistics_of(start, [[0.1, 0]] * 9, [1] * 9))
    assert (found.variances > 0).all() and np.isfinite(found.table).all()


def test_extended_baum_welch():
    start = Mixtures.blank(1, 1)
    pulls, pushes = statistics_of(start, [1, 2], [3, 1]), statistics_of(start, [-1, 1], [1, 1])
    # The variance is positive from D = (sqrt(109) - 7) / 2 = 1.72, so D = max(2 * 2, 3.44).
    mean = 5 / 6  # (5 - 0 + D*0) / (4 - 2 + D)
    expected = [mean, (7 - 2 + 4) / 6 - mean**2]
    assert moments(extended_baum_welch(start, pulls, pushes)) == pytest.approx(expected)


def test_extended_baum_welch_holds_twice_what_keeps_the_variance_positive():
    start = Mixtures.blank(1, 1)
    found = extended_baum_welch(
        start, statistics_of(start, [0], [0]), statistics_of(start, [3], [1])
    )
    # (D - 9)(D - 1) - 9 has its larger root at 10, so D = 20.
    assert moments(found) == pytest.approx([-3 / 19, 11 / 19 - (3 / 19) ** 2])


@pytest.mark.parametrize("weight", [0, 1])
def test_extended_baum_welch_rests_where_pulls_and_pushes_balance(weight):
    start = random_mixtures([2, 3], 2)
    both = statistics_of(start, [[1, 2], [0, -1]], [weight] * 2)
    assert same_mixtures(extended_baum_welch(start, both, both), start, 1e-9)


def test_splitting_follows_occupancy_and_keeps_each_states_mean():
    start = random_mixtures([4, 4, 2], 3)
    occupancy = start.weights * np.array([16 * 500, 500, 45])[start.owners]
    found = split(start, occupancy, 14, np.random.default_rng(0))
    assert np.diff(found.offsets).tolist() == [8, 4, 2]
    assert_allclose(found.by_state(found.weights), 1)
    assert_allclose(*(m.by_state(m.weights[:, None] * m.means) for m in (found, start)))
    assert len(np.unique(found.means, axis=0)) == 14
    most = split(start, occupancy, 1000, np.random.default_rng(0))
    assert np.diff(most.offsets).tolist() == [8, 8, 2]
    assert same_mixtures(split(start, occupancy, 3, np.random.default_rng(0)), start)


def test_a_gaussian_with_too_few_frames_keeps_its_weight():
    means = np.array([[0.0], [20], [40]])
    start = Mixtures(np.array([0, 3]), np.array([0.5, 0.3, 0.2]), means, np.ones((3, 1)))
    seen = statistics_of(start, [1, 21, 41], [30, 10, 0.01])
    found = maximize(start, seen)
    assert found.weights == pytest.approx([0.6, 0.2, 0.2]) and found.means[2] == 40
    assert maximize(start, seen, keep_weights=False).weights[2] < 0.001


def test_extended_baum_welch_moves_weight_to_the_gaussian_that_is_pulled():
    start = Mixtures(np.array([0, 2]), np.full(2, 0.5), np.array([[0.0], [20]]), np.ones((2, 1)))
    pulls = statistics_of(start, [-1, 1], [2, 2]) + pseudo_counts(start, 6)
    pushes = statistics_of(start, [19, 21], [1, 1])
    # Net counts 4 and -2 give the gradients 3 and -3, over 6 + 4 and 6 - 2 + 2 * 2 frames.
    found = extended_baum_welch(start, pulls, pushes, weight_smoothing=6)
    assert found.weights[0] / found.weights[1] == pytest.approx(np.exp(3 / 10 + 3 / 8), rel=1e-4)
    assert extended_baum_welch(start, pulls, pushes).weights.tolist() == [0.5, 0.5]


def test_a_step_of_another_length():
    start, end = Mixtures.blank(1, 1), Mixtures.single(np.array([[0.2]]), np.array([[0.5]]))
    assert moments(with_distance(start, end, 0.4)) == pytest.approx([0.4, 0.25])
    assert moments(with_distance(start, start, 0.4)) == [0, 1]
