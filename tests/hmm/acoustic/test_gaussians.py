"""Gaussian scores and statistics, against scipy and numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from hmm.acoustic.mixtures import Mixtures
from hmm.acoustic.statistics import Occupancies, accumulate
from tests.hmm.toy import log_densities, log_likelihoods, random_mixtures

# Sizes on both sides of each vector, tile, batch and block boundary.
DIMS = [1, 2, 7, 8, 15, 16, 17, 24, 25, 32, 39, 40, 48, 49, 143]
SIZES = [1, 2, 3, 4, 5, 1, 63, 1, 65, 9]


def plain_statistics(mixtures, features, entries):
    x = features[entries.frames].astype(float)
    own = mixtures.owners == entries.states[:, None]
    scores = np.where(own, log_densities(mixtures, x), -np.inf)
    totals = logsumexp(scores, axis=1)
    mass = np.exp(scores - totals[:, None]) * entries.weights[:, None]
    return mass.sum(axis=0), mass.T @ x, mass.T @ x**2, totals @ entries.weights


def parts(statistics):
    return statistics.occupancy, statistics.first, statistics.second, statistics.log_likelihood


def assert_same(found, expected, tolerance=1e-3):
    for one, other in zip(found, expected, strict=True):
        assert_allclose(one, other, rtol=tolerance, atol=tolerance)


def random_entries(count, states, dim):
    rng = np.random.default_rng(dim)
    weights = rng.uniform(-1, 2, count) * (rng.random(count) > 0.2)
    entries = Occupancies(rng.integers(50, size=count), rng.integers(states, size=count), weights)
    return rng.standard_normal((50, dim)).astype("f"), entries


@pytest.mark.parametrize("dim", DIMS)
def test_scores_equal_scipy(dim):
    mixtures = random_mixtures(SIZES, dim)
    frames = np.random.default_rng(1).standard_normal((33, dim)).astype("f")
    expected = log_likelihoods(mixtures, frames)
    assert_allclose(mixtures.log_likelihoods(frames), expected, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("frames", [0, 1, 31, 32, 65])
@pytest.mark.parametrize("states", [1, 16, 33, 70])
def test_scores_of_any_number_of_frames_and_states(frames, states):
    mixtures = random_mixtures([2] * states, 3)
    features = np.random.default_rng(1).standard_normal((frames, 3))
    found = mixtures.log_likelihoods(features)
    assert found.shape == (frames, states)
    assert_allclose(found, log_likelihoods(mixtures, features), atol=1e-4)


def test_a_frame_far_from_every_gaussian_keeps_its_exact_score():
    mixtures, frames = random_mixtures([5, 1], 13), np.full((2, 13), [[300], [-3000]])
    assert_allclose(mixtures.log_likelihoods(frames), log_likelihoods(mixtures, frames), rtol=1e-5)


@pytest.mark.parametrize("dim", DIMS)
def test_statistics_equal_numpy(dim):
    mixtures = random_mixtures(SIZES, dim, spread=0.3)
    features, entries = random_entries(150, len(SIZES) - 1, dim)  # the last state sees nothing
    found = accumulate(mixtures, features, entries)
    assert_same(parts(found), plain_statistics(mixtures, features, entries))


@pytest.mark.parametrize("count", [0, 1, 32, 33, 512, 513, 1100])
def test_statistics_of_a_run_of_any_length(count):
    mixtures = random_mixtures([5], 17)
    features, entries = random_entries(count, 1, 17)
    entries = entries._replace(weights=np.abs(entries.weights) + 0.1)
    found = accumulate(mixtures, features, entries)
    assert_same(parts(found), plain_statistics(mixtures, features, entries))


def test_a_million_frames_lose_no_precision():
    entries = Occupancies(np.zeros(10**6, int), np.zeros(10**6, int), np.full(10**6, 0.1))
    found = accumulate(Mixtures.blank(1, 1), np.array([[1.7]]), entries)
    assert_same(parts(found)[:3], ([1e5], [[1.7e5]], [[2.89e5]]), 1e-5)


def test_shards_add_up_and_subtract():
    mixtures = random_mixtures([3, 1, 6], 5)
    features, entries = random_entries(300, 3, 5)
    whole, one, other = (
        accumulate(mixtures, features, Occupancies(*(column[cut] for column in entries)))
        for cut in (slice(None), slice(77), slice(77, None))
    )
    assert_same(parts(one + other), parts(whole), 1e-4)
    assert_same(parts(whole - one), parts(other), 1e-4)


@pytest.mark.parametrize(("frame", "state"), [(-1, 0), (5, 0), (0, -1), (0, 2)])
def test_an_entry_out_of_range_never_reaches_the_kernel(frame, state):
    with pytest.raises(ValueError, match="does not exist"):
        accumulate(Mixtures.blank(2, 3), np.zeros((5, 3)), Occupancies([frame], [state], [1]))
