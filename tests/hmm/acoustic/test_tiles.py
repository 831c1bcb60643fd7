"""A processor picks one form of each tiled product, so both are checked here on any of them."""

import numba
import numpy as np
import pytest

from hmm.acoustic import mixtures, statistics


def run(kernel, *arguments):
    numba.njit(lambda a: kernel(*a))(arguments)


def random(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("name", ["_score_half_blocks", "_score_whole_blocks"])
def test_scoring_is_the_matrix_product(name):
    table, blocks, out = random(12, 27), random(2, 26, 32), np.zeros((8, 32), np.float32)
    run(getattr(mixtures, name), table, 2, 6, blocks, 1, out)
    np.testing.assert_allclose(out[:6], table[2:8, :-1] @ blocks[1] + table[2:8, -1:], atol=1e-4)


@pytest.mark.parametrize("name", ["_add_narrow_products", "_add_wide_products"])
def test_summing_is_the_matrix_product(name):
    posteriors, rows, out = random(8, 32), random(32, 112), random(8, 96)
    expected = out[:6] + posteriors[:6, :21] @ rows[:21, :96]
    run(getattr(statistics, name), posteriors, 6, rows, 21, out)
    np.testing.assert_allclose(out[:6], expected, atol=1e-4)
