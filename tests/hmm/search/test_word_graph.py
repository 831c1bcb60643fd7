"""Spelling out spans of words, against a plain enumeration."""

from itertools import product

import numpy as np
import pytest

from hmm.search.word_graph import WordGraph, spell_spans
from tests.hmm import toy

LEXICON = toy.LEXICON.encoded(toy.PHONES).arrays


def phones_of(variant):
    return LEXICON.phones[LEXICON.offsets[variant] : LEXICON.offsets[variant + 1]].tolist()


@pytest.mark.parametrize("seed", range(20))
def test_each_span_is_spelled_in_every_variant_and_context(seed):
    rng = np.random.default_rng(seed)
    begins = rng.integers(2, 7, 40)
    words = rng.integers(len(LEXICON.variants) - 1, size=40)
    spans = np.column_stack([begins, begins + rng.integers(1, 4, 40), words])[: 1 + 2 * seed]
    first, last = spans[:, 0].min(), spans[:, 1].max()
    said = {(b, e, v) for b, e, w in spans.tolist() for v in range(*LEXICON.variants[w : w + 2])}
    expected = set()
    for begin, end, variant in said:
        lefts = {phones_of(v)[-1] for _, e, v in said if e == begin} - (
            {0} if not variant else set()
        )
        rights = {phones_of(v)[0] for b, _, v in said if b == end} - ({0} if not variant else set())
        contexts = product({0} if begin == first else lefts, {0} if end == last else rights)
        expected |= {(begin, end, variant, *context) for context in contexts}
    arcs = spell_spans(spans, LEXICON)
    assert sorted(map(tuple, arcs.tolist())) == sorted(expected)
    assert np.array_equal(arcs, WordGraph.of(arcs, np.zeros(len(arcs))).arcs)
