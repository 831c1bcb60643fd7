"""Each method against the enumeration of its own objective."""

from collections import defaultdict
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoding import METHODS, Hypothesis, Lattice, align_networks, confusion_network, ibr
from decoding.lattices.union import union
from decoding.methods.astar import search
from decoding.methods.nbest import edit_distances
from decoding.methods.segmental import cut_lattice
from decoding.networks.edit_statistics import Evidence
from tests.decoding.enumeration import (
    distance,
    ensembles,
    lattice_of,
    paths,
    pooled_paths,
    random_lattice,
    risk,
    seeds,
    sentences,
)

ALL = 2000  # a list that holds every sentence


@given(ensembles())
def test_map_is_the_most_probable_path_of_any_system(ensemble):
    every = pooled_paths(*ensemble)
    assert METHODS["map"](*ensemble).words == max(every, key=lambda path: path.probability).words


@pytest.mark.parametrize("form", ["arc", "node"])
@given(ensemble=ensembles(timed=False))
def test_ibr_bounds_the_true_risk_and_never_raises_the_bound(form, ensemble):
    evidence = sentences(pooled_paths(*ensemble))
    steps = list(Evidence(*ensemble).improve(form))
    for step in steps:
        assert step.risk >= risk(step.hypothesis().words, evidence) - 1e-9
        assert np.add.reduceat(step.network.posterior, step.network.offsets[:-1]) == pytest.approx(
            1
        )
    assert all(after.risk <= before.risk + 1e-4 for before, after in pairwise(steps))


@given(ensembles(timed=False))
def test_the_arc_form_is_the_tighter_bound(ensemble):
    assert (
        ibr(*ensemble, iterations=0).risk <= ibr(*ensemble, form="node", iterations=0).risk + 1e-9
    )


@given(st.lists(st.lists(st.sampled_from("abc"), max_size=5).map(" ".join), min_size=1, max_size=4))
def test_ibr_is_exact_where_paths_never_merge(texts):
    lattice = lattice_of(*((text, index + 1) for index, text in enumerate(texts)))
    found = ibr(lattice)
    assert found.risk == pytest.approx(risk(found.words, sentences(paths(lattice))), abs=1e-3)


@given(st.lists(st.lists(st.integers(1, 3), max_size=8), min_size=2, max_size=5))
def test_the_diagonal_method_gives_levenshtein_distances(lists):
    words = np.array([word for own in lists for word in own], np.int32)
    found = edit_distances(np.cumsum([0, *map(len, lists)]), words)
    assert found.tolist() == [[distance(a, b) for b in lists] for a in lists]


@pytest.mark.parametrize("method", ["nbest", "astar"])
@given(ensemble=ensembles(timed=False))
def test_exact_methods_find_the_sentence_of_least_risk(method, ensemble):
    evidence = sentences(pooled_paths(*ensemble))
    found = METHODS[method](*ensemble, size=ALL).words
    assert risk(found, evidence) == pytest.approx(min(risk(words, evidence) for words in evidence))


def test_astar_looks_beyond_the_list_and_falls_back_on_it():
    lattice = lattice_of(("x b c", 0.34), ("a y c", 0.33), ("a b z", 0.32), ("a b c", 0.01))
    assert METHODS["astar"](lattice, size=3).words == ("a", "b", "c")
    assert METHODS["astar"](lattice, size=3, budget=0).words == ("x", "b", "c")
    assert [search(lattice, 3, budget)[1] for budget in (0, 100)] == [False, True]


def overlap(a, b):
    return max(0, min(a[2], b[2]) - max(a[1], b[1]))


def length(span):
    return span[2] - span[1]


def frame_gain(span, path, alpha, gamma=1.0):
    def normalised(other):
        return gamma / (1 + alpha * (length(span) - 1)) + (1 - gamma) / (
            1 + alpha * (length(other) - 1)
        )

    return -sum(overlap(span, other) * normalised(other) for other in path if other[0] != span[0])


def mdt_gain(span, path, beta, phi, chi):
    values = [-1]
    for other in path:
        theirs, ours = overlap(span, other) / length(other), overlap(span, other) / length(span)
        if other[0] and theirs > beta:
            values.append(phi * (theirs - 1) + chi * (ours - 1) + theirs * (other[0] == span[0]))
    return max(values) if span[0] else 0


def disc_gain(span, path, beta):
    rivals = [other for other in path if other[0] and overlap(span, other) / length(other) > beta]
    return max((other[0] == span[0] for other in rivals), default=-1) if span[0] else 0


def chains(spans, begin, end):
    if begin == end:
        yield ()
    for span in spans:
        if span[1] == begin:
            yield from ((span, *rest) for rest in chains(spans, span[2], end))


@pytest.mark.parametrize("space", ["time", "lattice"])
@pytest.mark.parametrize(
    ("method", "gain", "parameters"),
    [
        ("fwer", frame_gain, {"alpha": 0.05}),
        ("frame", frame_gain, {"alpha": 0.8, "gamma": 0.3}),
        ("mdt", mdt_gain, {"beta": 0.0, "phi": 1.0, "chi": 0.0}),
        ("mdt", mdt_gain, {"beta": 0.4, "phi": 0.9, "chi": 0.6}),
        ("disc", disc_gain, {"beta": 0.5}),
    ],
)
@given(ensemble=ensembles())
def test_overlap_methods_maximise_their_expected_gain(method, gain, parameters, space, ensemble):
    every = pooled_paths(*ensemble)
    expected = {
        span: sum(path.probability * gain(span, path.spans, **parameters) for path in every)
        for span in {span for path in every for span in path.spans}
    }
    candidates = (
        chains(expected, 0, every[0].spans[-1][2]) if space == "time" else (p.spans for p in every)
    )
    best = defaultdict(lambda: -np.inf)
    for chain in candidates:
        words = tuple(span for span in chain if span[0])
        best[words] = max(best[words], sum(map(expected.get, chain)))
    found = METHODS[method](*ensemble, space=space, **parameters)
    chosen = tuple(
        (w, round(100 * b), round(100 * e))
        for w, (b, e) in zip(found.words, found.times, strict=True)
    )
    assert best[chosen] == pytest.approx(max(best.values()), abs=1e-6)


def units(lattice, path, level):
    for arc, (word, begin, end) in zip(path.arcs, path.spans, strict=True):
        if word and level == "word":
            yield word, begin, end
        elif word:
            first, second = (
                lattice.phones.names[p] for p in lattice.phones.phone[2 * arc : 2 * arc + 2]
            )
            yield from ((first, begin, (begin + end) / 2), (second, (begin + end) / 2, end))


@pytest.mark.parametrize("level", ["word", "phone"])
@given(ensemble=ensembles(), length_weight=st.sampled_from([0.0, 1.0]))
def test_mhpe_beats_every_sentences_best_path(level, ensemble, length_weight):
    every = [
        (p, list(units(x, p, level))) for x, w in zip(*ensemble, strict=True) for p in paths(x, w)
    ]

    def objective(own):
        accuracy = sum(
            path.probability
            * max([-1, *(-1 + overlap(q, z) / length(z) * (1 + (q[0] == z[0])) for z in own)])
            for path, theirs in every
            for q in theirs
        )
        return accuracy - length_weight * len(own)

    found = METHODS["mhpe"](*ensemble, size=ALL, level=level, length_weight=length_weight)
    spans = [
        (w, round(100 * b), round(100 * e))
        for w, (b, e) in zip(found.words, found.times, strict=True)
    ]
    readings = [
        {
            tuple(units(x, p._replace(arcs=[arc], spans=[span]), level))
            for x in ensemble[0]
            for p in paths(x)
            for arc, own in zip(p.arcs, p.spans, strict=True)
            if own == span
        }
        for span in spans
    ]
    reached = max(objective(sum(reading, ())) for reading in product(*readings))
    listed = {path.words: own for path, own in sorted(every, key=lambda pair: pair[0].probability)}
    assert reached >= max(map(objective, listed.values())) - 1e-6


def best_strings(evidence):
    least = min(risk(words, evidence) for words in evidence)
    return [words for words in evidence if risk(words, evidence) < least + 1e-9]


@pytest.mark.parametrize("cut", ["word", "periodic", "confidence"])
@given(ensemble=ensembles(timed=False))
def test_smbr_joins_the_least_risk_string_of_each_piece(cut, ensemble):
    piece, lattice = cut_lattice(Evidence(*ensemble), cut, 2, 0.6), union(*ensemble)
    marginals = [defaultdict(float) for _ in range(piece.max() + 1)]
    for path in paths(lattice):
        own = [piece[arc] for arc in path.arcs if lattice.word[arc]]
        assert own == sorted(own)
        for index, marginal in enumerate(marginals):
            string = tuple(word for word, p in zip(path.words, own, strict=True) if p == index)
            marginal[string] += path.probability
    found = METHODS["smbr"](*ensemble, cut=cut, period=2, threshold=0.6, size=ALL)
    assert found.words in {sum(strings, ()) for strings in product(*map(best_strings, marginals))}


def test_the_three_cuts_fall_where_they_should():
    evidence = Evidence(lattice_of(("a b c d e", 0.6), ("a x y d z", 0.4)))

    def pieces(cut):
        piece, lattice = cut_lattice(evidence, cut, 2, 0.9), evidence.lattice
        words = np.array(lattice.vocabulary)[lattice.word]
        return ["".join(sorted(set(words[piece == index]))) for index in np.unique(piece)]

    assert pieces("word") == ["a", "bx", "cy", "d", "ez"]
    assert pieces("periodic") == ["abx", "cdy", "ez"]
    assert pieces("confidence") == ["a", "bcxy", "d", "ez"]


@given(seeds)
def test_erover_in_one_piece_is_least_risk_over_the_systems_networks(seed):
    systems, weights = [random_lattice(seed + n, nodes=3) for n in range(2)], [0.55, 0.45]
    systems.append(Lattice.from_words([]))  # so that no word is certain
    weights.append(0.01)
    evidence = defaultdict(float)
    networks = align_networks([confusion_network(x) for x in systems], weights)
    for network, weight in zip(networks, weights, strict=True):
        for entries in product(*(slot.items() for slot in network.slots())):
            evidence[tuple(w for w, _ in entries if w)] += weight * np.prod([p for _, p in entries])
    assert METHODS["erover"](systems, weights, threshold=1, size=ALL).words in best_strings(
        evidence
    )


def test_erover_with_every_word_pinched_is_voting():
    systems = [Lattice.from_words(text.split()) for text in ("x b c", "a y c", "a b z")]
    assert METHODS["erover"](systems, threshold=0.5).words == ("a", "b", "c")


@given(
    st.lists(st.tuples(st.sampled_from(["", "a", "b"]), st.floats(0, 1)), min_size=2, max_size=5),
    st.floats(0, 1),
    st.sampled_from(["max", "mean"]),
)
def test_rover_scores_a_slot_by_votes_and_confidence(votes, alpha, pooling):
    systems = [
        Lattice.from_words(
            Hypothesis(("x", word, "y"), None, (1, sure, 1))
            if word
            else Hypothesis(("x", "y"), None, (1, 1))
        )
        for word, sure in votes
    ]
    scores = {}
    for word in {word for word, _ in votes}:
        own = [sure if word else 0.4 for other, sure in votes if other == word]
        pooled = max(own) if pooling == "max" else np.mean(own)
        scores[word] = alpha * len(own) / len(votes) + (1 - alpha) * pooled
    found = METHODS["rover"](systems, alpha=alpha, null_confidence=0.4, confidence=pooling)
    assert scores["".join(found.words[1:-1])] == pytest.approx(max(scores.values()), abs=1e-8)
