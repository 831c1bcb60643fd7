"""The kernel behind MLLT and fMLLR, against NumPy."""

import numpy as np
import pytest

from hmm.training.outer_sums import weighted_outer_sums


@pytest.mark.parametrize(("frames", "dim"), [(0, 3), (1, 1), (129, 40), (2048, 5), (1100, 50)])
def test_weighted_outer_sums(frames, dim):
    rng = np.random.default_rng(frames)
    vectors, precisions = rng.normal(size=(frames, dim + 1)), rng.random((frames, dim))
    expected = np.einsum("ti,tj,tk->ijk", precisions, vectors, vectors, optimize=True)
    np.testing.assert_allclose(weighted_outer_sums(vectors, precisions), expected, atol=5e-3)
