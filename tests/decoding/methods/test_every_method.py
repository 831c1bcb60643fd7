"""What all methods promise, whatever their rule."""

import random
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings

import decoding
from decoding import METHODS, DataError, Hypothesis, Lattice, UsageError
from decoding.lattices import bands
from decoding.networks import combination
from decoding.scoring import oracle
from tests.decoding.enumeration import ensembles, lattice_of, random_lattice

pytestmark = pytest.mark.filterwarnings("error")
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@every_method
@settings(max_examples=15)
@given(ensemble=ensembles())
def test_words_come_with_times_in_order_and_confidences(method, ensemble):
    found = method(*ensemble)
    assert found.words == method.words(*ensemble)
    assert len(found.words) == len(found.times) == len(found.confidences)
    assert all(a <= b + 1e-9 for a, b in pairwise(np.ravel(found.times)))
    assert all(0 <= confidence <= 1 for confidence in found.confidences)
    assert found.risk >= 0


@every_method
def test_empty_lattices_give_no_words_or_are_outvoted(method):
    empty, said = Lattice.from_words([]), lattice_of(("a b", 1), seconds=1)
    assert method([empty]).words == method([empty, empty]).words == ()
    assert method([empty, said], [0.1, 0.9]).words == ("a", "b")


@every_method
def test_ten_systems_recover_what_none_of_them_said_alone(method):
    truth = [f"w{n}" for n in range(10)]
    texts = [" ".join([*truth[:n], f"wrong{n}", *truth[n + 1 :]]) for n in range(10)]
    found = method([lattice_of((text, 1), seconds=5) for text in texts])
    keeps_to_paths = method.name in ("map", "nbest", "astar")
    assert decoding.count_errors(truth, found).errors == keeps_to_paths


@every_method
def test_a_weight_of_zero_silences_a_system(method):
    one, other = random_lattice(1, nodes=7), random_lattice(2, nodes=7)
    assert method([one, other], [0, 3]) == method([other])


@every_method
def test_words_of_no_duration_and_links_that_run_backwards_are_kept(method):
    said = Hypothesis(("a", "b", "c"), ((1.0, 1.0), (1.0, 1.5), (1.2, 1.3)))
    assert method([Lattice.from_words(said)] * 2).words == said.words


@every_method
def test_a_method_that_needs_times_names_one_that_does_not(method):
    lattice = lattice_of(("a b", 0.7), ("a", 0.3))
    if method.needs_times:
        with pytest.raises(DataError, match=r"needs word times.*ibr"):
            method(lattice)
    else:
        found = method(lattice)
        assert (found.words, found.times) == (("a", "b"), None)


@pytest.mark.parametrize(
    ("method", "parameters", "message"),
    [
        ("ibr", {"from": "arc"}, "its parameters are form, iterations"),
        ("ibr", {"form": "edge"}, "choose from arc, node"),
        ("nbest", {"size": "2.5"}, "a whole number"),
        ("frame", {"gamma": "nan"}, "from 0 to 1"),
    ],
)
def test_bad_parameters_are_refused(method, parameters, message):
    with pytest.raises(UsageError, match=message):
        METHODS[method](Lattice.from_words([]), **parameters)


def long_lattice(seed, timed):
    """400 slots of a shared text, with this system's own errors."""
    text, rng = random.Random(0), random.Random(seed)
    arcs = []
    for slot in range(400):
        for word in (text.randrange(1, 50), rng.randrange(50), 0):
            arcs.append(
                (
                    slot,
                    min(400, slot + rng.choice([1, 1, 1, 2])) if word == 0 else slot + 1,
                    word,
                    rng.gauss(-2 * (len(arcs) % 3), 2),
                    0,
                )
            )
    vocabulary = ("", *(f"w{n}" for n in range(1, 50)))
    return Lattice.from_sorted(
        *zip(*arcs, strict=True), vocabulary, times=np.arange(401) / 4 if timed else None
    )


@pytest.mark.parametrize("timed", [True, False])
def test_bands_give_what_full_alignment_gives(timed, monkeypatch):
    systems = [long_lattice(seed, timed) for seed in (1, 2)]
    reference = decoding.best_path(long_lattice(3, timed)).words

    def results():
        found = [decoding.ibr(systems, form=form) for form in ("arc", "node")]
        return (
            [h.risk for h in found],
            METHODS["cnc"](systems).words,
            decoding.oracle_errors(systems[0], reference),
        )

    monkeypatch.setattr(combination, "_MOST_UNBANDED_CELLS", 0)
    monkeypatch.setattr(oracle, "_MOST_UNBANDED_CELLS", 0)
    risks, *banded = results()
    monkeypatch.undo()
    monkeypatch.setattr(bands, "LONGEST_UNBANDED", 10**6)
    full_risks, *full = results()
    assert banded == full
    assert risks == pytest.approx(full_risks, rel=5e-3)
