from collections import defaultdict
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given

import decoding
from decoding import Hypothesis, Lattice
from decoding.networks.frames import frame_slots
from decoding.networks.pivot import pivot_slots
from tests.decoding.enumeration import ensembles, lattice_of, lattices, paths, random_lattice, seeds

CLUSTERINGS = {
    "cn": lambda lattice: pivot_slots(lattice, decoding.arc_posteriors(lattice))[0],
    "cn-frame": lambda lattice: frame_slots(lattice)[0],
}


@pytest.mark.parametrize("method", CLUSTERINGS)
@given(seed=seeds)
def test_slots_keep_every_path_in_order_and_each_takes_its_best_word(method, seed):
    lattice = random_lattice(seed, nodes=9)
    slot, votes = CLUSTERINGS[method](lattice), defaultdict(lambda: defaultdict(float))
    for path in paths(lattice):
        own = [slot[arc] for arc in path.arcs if lattice.word[arc]]
        assert all(a < b for a, b in pairwise([-1, *own]))
        for k in range(slot.max() + 1):
            votes[k][path.words[own.index(k)] if k in own else ""] += path.probability
    best = [max(votes[k], key=votes[k].get) for k in sorted(votes)]
    found = decoding.METHODS[method](lattice)
    assert found.words == tuple(filter(None, best))
    assert found.risk == pytest.approx(sum(1 - max(own.values()) for own in votes.values()))


@given(lattices)
def test_frame_slots_are_those_of_the_papers_figure(lattice):
    posterior, frames = decoding.arc_posteriors(lattice), np.rint(lattice.times * 100).astype(int)
    pool = {
        a: range(frames[lattice.source[a]], frames[lattice.target[a]])
        for a in np.flatnonzero(lattice.word)
    }
    expected = []
    while pool:
        heard = np.zeros((frames[-1], 4))
        for arc, span in pool.items():
            heard[span, lattice.word[arc]] += posterior[arc]
        heard = heard.round(12)
        peaks = {
            arc: [
                t
                for t in span
                if heard[t, lattice.word[arc]] == heard[span, lattice.word[arc]].max()
            ]
            for arc, span in pool.items()
        }
        moment = min(
            (t for own in peaks.values() for t in own), key=lambda t: (-heard[t].sum().round(9), t)
        )
        expected.append({arc for arc in pool if moment in peaks[arc]})
        pool = {arc: span for arc, span in pool.items() if arc not in expected[-1]}
    slot, count, _ = frame_slots(lattice)
    assert {frozenset(np.flatnonzero(slot == k)) for k in range(count)} == set(
        map(frozenset, expected)
    )


def test_a_long_path_against_silence_gets_a_slot_for_each_word():
    words = [f"w{n}" for n in range(200)]
    lattice = lattice_of(("", 0.6), (" ".join(words), 0.4), seconds=20)
    assert [list(slot) for slot in decoding.confusion_network(lattice).slots()] == [
        ["", w] for w in words
    ]


@pytest.mark.parametrize("seconds", [None, 2])
def test_consensus_can_be_a_sentence_that_no_path_has(seconds):
    lattice = lattice_of(("a x", 0.4), ("b y", 0.35), ("b z", 0.25), seconds=seconds)
    network = decoding.confusion_network(lattice)
    assert network.slots() == [
        pytest.approx({"b": 0.6, "a": 0.4}),
        pytest.approx({"x": 0.4, "y": 0.35, "z": 0.25}),
    ]
    assert network.best().words == ("b", "x")


def disagreement(first, second):
    return 1 - sum(posterior * second.get(word, 0) for word, posterior in first.items())


@given(lattices, lattices)
def test_cnc_takes_the_cheapest_of_all_slot_alignments(one, other):
    networks = [decoding.confusion_network(lattice) for lattice in (one, other)]
    ours, theirs = (network.slots() for network in networks)
    costs = [
        sum(disagreement(ours[i], theirs[j]) for i, j in zip(left, right, strict=True))
        + sum(disagreement(slot, {"": 1}) for i, slot in enumerate(ours) if i not in left)
        + sum(disagreement(slot, {"": 1}) for j, slot in enumerate(theirs) if j not in right)
        for pairs in range(min(len(ours), len(theirs)) + 1)
        for left in combinations(range(len(ours)), pairs)
        for right in combinations(range(len(theirs)), pairs)
    ]
    aligned = [network.slots() for network in decoding.align_networks(networks)]
    assert sum(map(disagreement, *aligned)) == pytest.approx(min(costs))


@given(ensembles())
def test_cnc_is_the_weighted_mean_of_the_aligned_networks(ensemble):
    systems, weights = ensemble
    networks = [decoding.confusion_network(lattice) for lattice in systems]
    aligned = [network.slots() for network in decoding.align_networks(networks, weights)]
    for own, network in zip(aligned, networks, strict=True):
        assert [s for s in own if any(s)] == [pytest.approx(slot) for slot in network.slots()]
    for k, slot in enumerate(decoding.combine_networks(networks, weights).slots()):
        assert sum(slot.values()) == pytest.approx(1)
        for word, posterior in slot.items():
            votes = [w * own[k].get(word, 0) for own, w in zip(aligned, weights, strict=True)]
            assert posterior == pytest.approx(sum(votes))


@pytest.mark.parametrize("method", ["cnc", "ibr", "cn", "rover", "erover", "nbest", "smbr"])
def test_times_come_from_the_systems_that_have_them(method):
    timed = Lattice.from_words(Hypothesis(("a", "b"), ((1.0, 2.0), (2.0, 3.0))))
    plain = Lattice.from_words(["a", "x"])
    found = decoding.METHODS[method]([plain, timed, plain])
    assert (found.words, np.ravel(found.times)) == (("a", "x"), pytest.approx([1, 2, 2, 3]))
