"""A model's probabilities by the textbook recursion, and their sums over every history."""

import math
import random
from itertools import product

import pytest

from tests.hmm.backoff import Backoff


def as_backoff(lm):
    return Backoff(
        (tuple(lm.vocabulary[w] for w in row), (score / math.log(10), backoff / math.log(10)))
        for ngrams in lm.orders
        for row, score, backoff in zip(*ngrams, strict=True)
    )


def probability(lm, *words):
    return 10 ** as_backoff(lm).word_score(words[:-1], words[-1])


def assert_sums_to_one(lm, tolerance=1e-9):
    table = as_backoff(lm)
    for size in range(table.order):
        for history in product(lm.vocabulary, repeat=size):
            total = sum(10 ** table.word_score(history, word) for word in lm.vocabulary)
            assert total == pytest.approx(1, abs=tolerance), history


def sentences(seed, words="abcde", count=60):
    """Text in which a word tends to be followed by the next in the alphabet."""
    rng, text = random.Random(seed), []
    for _ in range(count):
        line = [rng.randrange(len(words))]
        while rng.random() < 0.8:
            line.append((line[-1] + rng.choice([1, 1, 1, 2, rng.randrange(9)])) % len(words))
        text.append([words[index] for index in line])
    return text
