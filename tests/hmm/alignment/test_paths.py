"""The transcript's graph, Viterbi and forward-backward, against a list of every path."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import hmm
from hmm.alignment.graph import build_graph
from hmm.alignment.trellis import occupancies
from tests.hmm import toy

MODEL = toy.known_model()
ENCODED = toy.LEXICON.encoded(toy.PHONES)


def graph_of(text):
    return build_graph(MODEL, ENCODED.arrays, ENCODED.encode(text.split()))


@pytest.mark.parametrize("text", ["", "a", "a a a", "it's bad", "bad it's it's a", "see ab abd"])
def test_the_graph_holds_each_reading_once_with_its_cross_word_states(text):
    graph = graph_of(text)

    def back(state):
        if graph.starts[state] == 0:
            yield (state,)
        for source in graph.sources[graph.bounds[state] : graph.bounds[state + 1]]:
            if source < state:
                yield from ((*path, state) for path in back(source))

    paths = [np.array(p) for end in np.flatnonzero(np.isfinite(graph.finals)) for p in back(end)]
    found = Counter((tuple(graph.states[p]), tuple(graph.words[p[::3] // 3])) for p in paths)
    readings = toy.readings(text.split())
    assert found == Counter((tuple(toy.chain(r)), tuple(row[2] for row in r)) for r in readings)


@pytest.mark.parametrize(
    ("text", "frames"), [("", 3), ("", 11), ("a", 3), ("a", 12), ("it's a", 13), ("bad it's", 14)]
)
def test_viterbi_and_forward_backward_equal_enumeration(text, frames):
    features = np.random.default_rng(frames).standard_normal((frames, 4)).astype("f")
    likelihoods = toy.log_likelihoods(MODEL.mixtures, features)
    scores, paths = zip(*toy.state_paths(MODEL, text.split(), likelihoods), strict=True)
    graph = graph_of(text)

    best, score = occupancies(graph, MODEL.mixtures, features)
    assert score == pytest.approx(max(scores), abs=1e-3)
    assert tuple(graph.states[best.states]) == paths[np.argmax(scores)]

    soft, total = occupancies(graph, MODEL.mixtures, features, viterbi=False)
    assert total == pytest.approx(logsumexp(scores), abs=1e-3)
    found, expected = np.zeros((2, frames, toy.STATES))
    np.add.at(found, (soft.frames, graph.states[soft.states]), soft.weights)
    np.add.at(expected, (np.arange(frames), np.array(paths)), np.exp(np.c_[list(scores)] - total))
    assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("viterbi", [True, False])
@pytest.mark.parametrize(("text", "frames"), [("", 2), ("abd", 8), ("a a", 1)])
def test_too_few_frames_fit_no_path(text, frames, viterbi):
    features = np.zeros((frames, 4), "f")
    assert occupancies(graph_of(text), MODEL.mixtures, features, viterbi=viterbi) is None


def test_a_word_with_very_many_variants_outgrows_the_first_arrays():
    variants = [[x, y, z] for x in "abcd" for y in "abcd" for z in "abcd"]
    encoded = hmm.Lexicon({"any": variants}).encoded(toy.PHONES)
    graph = build_graph(MODEL, encoded.arrays, encoded.encode(["any"] * 3))
    # The middle word's first and last phones each have five neighbours, silence among them.
    assert np.count_nonzero(graph.words == 1) == 64 * (5 + 1 + 5)


def test_alignment_finds_the_boundaries_that_made_the_speech(tmp_path):
    model = toy.known_model(spread=8, gaussians=1)
    spoken = toy.sample(model, 20, pauses=False)
    found = hmm.align(model, spoken.speech(tmp_path), spoken.transcripts, toy.LEXICON).alignments
    assert {n: a.rows.tolist() for n, a in found.items()} == {
        n: a.rows.tolist() for n, a in spoken.alignments.items()
    }


def test_word_and_phone_times():
    rows = [(0, 0, -1, 1, 2, 3), (2, 3, 0, 1, 1, 2), (2, 1, 1, 5, 5, 5), (3, 2, 1, 1, 1, 1)]
    alignment = hmm.Alignment(np.array([*rows, (0, 0, -1, 1, 1, 1), (0, 0, -1, 2, 1, 1)]))
    assert hmm.word_intervals(alignment, ["a", "ab"]) == [
        (0, 0.06, ""), (0.06, 0.1, "a"), (0.1, 0.28, "ab"), (0.28, 0.35, ""),
    ]  # fmt: skip
    assert hmm.phone_intervals(alignment, toy.PHONES) == [
        (0, 0.06, ""), (0.06, 0.1, "a"), (0.1, 0.25, "a"), (0.25, 0.28, "b"), (0.28, 0.35, ""),
    ]  # fmt: skip
