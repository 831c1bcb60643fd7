import math
import pickle
import random
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import decoding
from decoding import DataError, Hypothesis, Lattice, PhoneMarks, Scales, UsageError
from decoding.lattices.expansion import respell, with_doubt
from decoding.lattices.paths import best_words
from decoding.lattices.sentences import best_sentences
from tests.decoding.enumeration import (
    distance,
    lattice_of,
    lattices,
    paths,
    random_lattice,
    seeds,
    sentences,
)


@given(lattices)
def test_posteriors_equal_enumeration(lattice):
    expected = np.zeros(lattice.arc_count)
    for path in paths(lattice):
        expected[list(path.arcs)] += path.probability
    assert decoding.arc_posteriors(lattice) == pytest.approx(expected)


def test_posteriors_survive_scores_of_minus_fifty_thousand():
    lattice = Lattice.from_sorted([0, 0], [1, 1], [1, 2], [-5e4, -5e4 - math.log(3)], [0, 0], "_ab")
    assert decoding.arc_posteriors(lattice) == pytest.approx([0.75, 0.25])


@given(lattices)
def test_best_path_is_the_most_probable(lattice):
    best = max(paths(lattice), key=lambda path: path.probability)
    found = decoding.best_path(lattice)
    assert found.words == best.words
    assert found.times == tuple((b / 100, e / 100) for word, b, e in best.spans if word)


@given(lattices, st.floats(0, 2))
def test_pruning_keeps_just_the_arcs_of_paths_within_the_beam(lattice, beam):
    every = paths(lattice)
    floor = max(path.probability for path in every) * math.exp(-beam) * (1 - 1e-9)
    kept = {arc for path in every if path.probability >= floor for arc in path.arcs}
    pruned = decoding.prune(lattice, beam)
    assert sorted(pruned.acoustic) == sorted(lattice.acoustic[list(kept)])
    assert pruned.phones.offsets[-1] == 2 * len(kept)


@given(lattices, st.lists(st.sampled_from("abcd"), max_size=5))
def test_oracle_is_the_nearest_path(lattice, reference):
    expected = min(distance(reference, path.words) for path in paths(lattice))
    assert decoding.oracle_errors(lattice, reference) == expected


@given(lattices)
def test_sentences_add_up_their_paths(lattice):
    found = best_sentences(lattice, 1000)
    spelled = [
        tuple(lattice.vocabulary[w] for w in lattice.word[found.arcs(i)]) for i in range(len(found))
    ]
    assert dict(zip(spelled, found.posterior, strict=True)) == pytest.approx(
        sentences(paths(lattice))
    )
    assert list(found.posterior) == sorted(found.posterior, reverse=True)


def test_a_short_list_holds_the_best_sentences():
    lattice = lattice_of(*((f"w{n} x", 1 + n * 37 % 101) for n in range(101)))
    assert best_sentences(lattice, 3).posterior == pytest.approx(np.array([101, 100, 99]) / 300)


@given(lattices, seeds)
def test_shuffled_nodes_and_dead_ends_change_nothing(lattice, seed):
    rng, count = random.Random(seed), lattice.node_count
    name = np.array(rng.sample(range(count + 2), count + 2))
    times = np.zeros(count + 2)
    times[name[:count]] = lattice.times
    order = rng.sample(range(lattice.arc_count + 2), lattice.arc_count + 2)
    columns = (
        name[np.append(lattice.source, [0, count + 1])],
        name[np.append(lattice.target, [count, count - 1])],
        *(np.append(c, [1, 1]) for c in (lattice.word, lattice.acoustic, lattice.lm)),
    )
    again = Lattice.from_arcs(
        *(column[order] for column in columns),
        lattice.vocabulary,
        start=name[0],
        end=name[count - 1],
        times=times,
        scales=lattice.scales,
    )
    assert again.arc_count == lattice.arc_count
    assert sentences(paths(again)) == pytest.approx(sentences(paths(lattice)))
    assert decoding.best_path(again) == decoding.best_path(lattice)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source": [0, 1, 1], "target": [1, 0, 2]}, "cycle"),
        ({"target": [1, 1, 1], "source": [0, 0, 0]}, "no complete path"),
        ({"acoustic": [0, math.nan, 0]}, "NaN"),
        ({"lm": [0, math.inf, 0]}, "infinite"),
        ({"lm": [0, 0, -math.inf]}, "no complete path"),
        ({"word": [1, 2, 0]}, "not in the vocabulary"),
        ({"word": [1, -1, 0]}, "not in the vocabulary"),
        ({"source": [0, -1, 1]}, "does not exist"),
        ({"times": [0, 1]}, "does not exist"),
        ({"times": [0, math.nan, 1]}, "time is NaN"),
        ({"lm": [0]}, "differ in length"),
        ({"target": [1, 2_000_000_000, 2]}, "far beyond"),
        ({"phones": PhoneMarks([0, 1, 1, 1], [3], [0.1], "x")}, "phone marks"),
    ],
)
def test_bad_graphs_are_refused(change, message):
    good = {
        "source": [0, 0, 1],
        "target": [1, 1, 2],
        "word": [1, 0, 1],
        "acoustic": [0] * 3,
        "lm": [0] * 3,
    }
    with pytest.raises(DataError, match=message):
        Lattice.from_arcs(**good | change, vocabulary=("", "a"), start=0, end=2)


@pytest.mark.parametrize(
    ("source", "target"), [([1, 0], [0, 2]), ([0, 0], [1, 2]), ([0, 1], [2, 2])]
)
def test_the_cheap_constructor_still_checks(source, target):
    with pytest.raises(DataError, match="out of order or not all on a complete path"):
        Lattice.from_sorted(source, target, [0, 0], [0, 0], [0, 0], ("",))


@pytest.mark.parametrize("scales", [(-1,), (math.nan,), (1, math.inf), (1, 0, 0)])
def test_bad_scales_are_refused(scales):
    with pytest.raises(UsageError):
        Scales(*scales)


def test_a_transcript_keeps_gaps_overlaps_and_confidences_through_a_pickle():
    said = Hypothesis(("a", "b", "a"), ((0.5, 1.0), (0.9, 1.2), (2.0, 2.0)), (0.2, 1.0, 0.5))
    assert decoding.best_path(pickle.loads(pickle.dumps(Lattice.from_words(said)))) == said
    assert decoding.best_path(Lattice.from_words([])).words == ()


@given(lattices)
def test_respelling_keeps_each_paths_probability(lattice):
    table = {"a": ["x", "y", "x"], "b": [], "c": ["y"], "": []}
    expected = defaultdict(float)
    for words, probability in sentences(paths(lattice)).items():
        expected[tuple(piece for word in words for piece in table[word])] += probability
    assert sentences(paths(respell(lattice, lambda run: table[run[0]]))) == pytest.approx(expected)


def test_characters_share_their_words_time_and_latin_stays_whole():
    lattice = decoding.expand_characters(lattice_of(("我用iPhone <unk>", 1), seconds=6))
    expected = Hypothesis(("我", "用", "iPhone", "<unk>"), ((0, 1), (1, 2), (2, 3), (3, 6)))
    assert decoding.best_path(lattice) == expected


def test_doubt_keeps_the_words_and_ranks_them_by_confidence():
    lattice = with_doubt(Lattice.from_words(Hypothesis(("a", "b"), None, (0.6, 0.0))))
    best = decoding.confusion_network(lattice).best()
    assert (best.words, best.confidences) == (("a", "b"), pytest.approx((0.8, 0.501)))


@pytest.mark.parametrize("seed", range(30))
def test_the_best_words_under_many_scales_are_those_under_each(seed):
    lattice = random_lattice(seed)
    grid = [Scales(lm_scale, penalty) for lm_scale in (0.1, 1, 9) for penalty in (-5, 0, 5)]
    each = [decoding.best_path(lattice.with_scales(scales)).words for scales in grid]
    assert best_words(lattice, grid) == each
