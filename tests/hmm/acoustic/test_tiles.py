"""A processor picks one shape of each tile, so all are checked here on any of them."""

import numba
import numpy as np
import pytest

from hmm.acoustic import products, simd
from hmm.acoustic.simd import intrinsics


def random(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize(("vectors", "biased"), [(1, True), (2, True), (1, False), (3, False)])
def test_a_tile_is_the_matrix_product(vectors, biased):
    product, width = simd.tile_product(5, vectors, biased=biased), 16 * vectors
    a, x, out = random(8, 27), random(26, 64), random(7, 80)
    expected = out.copy()
    expected[1:6, :width] = a[2:7, :21] @ x[:21, 3 : 3 + width]
    expected[1:6, :width] += a[2:7, 21:22] if biased else out[1:6, :width]
    numba.njit(lambda out, a, x: product(out, 80, 80, a, 54, 27, x, 3, 64, 21))(out, a, x)
    np.testing.assert_allclose(out, expected, atol=1e-4)


def test_any_number_of_rows_is_cut_into_tiles():
    add, width = products.add_product, simd.ADDED_COLUMNS
    run = numba.njit(lambda out, a, x, rows: add(out, 0, width, a, 0, 9, x, 0, width, rows, 9))
    a, x = random(20, 9), random(9, width)
    for rows in range(20):
        out = np.zeros((20, width), np.float32)
        run(out, a, x, rows)
        np.testing.assert_allclose(out[:rows], a[:rows] @ x, atol=1e-4)
        assert not out[rows:].any()


@pytest.mark.parametrize("roomy", [False, True])
def test_a_tile_is_transposed(roomy, monkeypatch):
    monkeypatch.setattr(intrinsics, "ROOMY", roomy)
    source, target = random(18, 21), np.zeros((17, 40), np.float32)
    numba.njit(lambda a, b: simd.transpose(a, 23, 21, b, 45, 40))(source, target)
    assert np.array_equal(target[1:, 5:21], source[1:17, 2:18].T)
    assert np.count_nonzero(target) == 256
