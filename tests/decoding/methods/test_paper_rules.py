"""The papers' own rules, where our defaults add to them."""

import pytest

from decoding import METHODS
from tests.decoding.enumeration import lattice_of

# Each sentence has one wrong word of "a b c", which none of them is.
NEAR_MISSES = lattice_of(("x b c", 0.4), ("a y c", 0.3), ("a b z", 0.3), seconds=3)


def test_mhpe_can_be_held_to_its_n_best_list():
    assert METHODS["mhpe"].words(NEAR_MISSES) == ("a", "b", "c")
    assert METHODS["mhpe"].words(NEAR_MISSES, candidates="nbest") == ("x", "b", "c")


def test_cnc_frame_averages_the_systems_frame_networks():
    other = lattice_of(("x y c", 1.0), seconds=3)
    network = METHODS["cnc-frame"].network([NEAR_MISSES, other], [0.75, 0.25])
    expected = [{"x": 0.55, "a": 0.45}, {"b": 0.525, "y": 0.475}, {"c": 0.775, "z": 0.225}]
    assert network.slots() == [pytest.approx(slot) for slot in expected]
    assert METHODS["cnc-frame"].words([NEAR_MISSES, other], [3, 1]) == ("x", "b", "c")
