"""Small random lattices, and the slow, obvious answers that come from listing their paths."""

import math
import random
from collections import defaultdict
from typing import NamedTuple

from hypothesis import strategies as st
from kaldialign import edit_distance

from decoding import Lattice, PhoneMarks, Scales

WORDS = ("", "a", "b", "c")


class Path(NamedTuple):
    arcs: tuple
    words: tuple
    spans: tuple  # (word, first frame, frame after the last), empty words included
    probability: float


def random_lattice(seed, timed=True, nodes=None):
    rng = random.Random(seed)
    nodes = nodes or rng.randint(2, 7)
    ends = [(node, node + 1) for node in range(nodes - 1)]
    for _ in range(rng.randint(0, nodes + 1)):
        source = rng.randrange(nodes - 1)
        ends.append((source, min(nodes - 1, source + rng.randint(1, 3))))
    times = [0, *sorted(rng.sample(range(1, 8 * nodes), nodes - 2)), 8 * nodes]
    vocabulary = ("", *rng.sample(WORDS[1:], 3))
    halves = [(times[target] - times[source]) / 200 for source, target in ends for _ in "12"]
    phones = [rng.randrange(3) for _ in halves]
    return Lattice.from_sorted(
        *zip(*ends, strict=True),
        [rng.randrange(4) for _ in ends],
        [rng.uniform(-2, 0) for _ in ends],
        [rng.uniform(-1, 0) for _ in ends],
        vocabulary,
        times=[time / 100 for time in times] if timed else None,
        scales=Scales(rng.choice([1.0, 2.0]), rng.choice([0.0, -0.3]), rng.choice([None, 0.7])),
        phones=PhoneMarks(range(0, len(halves) + 1, 2), phones, halves, rng.sample("xyz", 3)),
    )


seeds = st.integers(0, 10**6)
lattices = seeds.map(random_lattice)


@st.composite
def ensembles(draw, timed=True):
    """One to three lattices of the same duration, and their weights."""
    rng = random.Random(draw(seeds))
    nodes = rng.randint(3, 6)
    systems = [random_lattice(rng.random(), timed, nodes) for _ in range(rng.randint(1, 3))]
    weights = [rng.uniform(0.5, 1) for _ in systems]
    return systems, [weight / sum(weights) for weight in weights]


def paths(lattice, weight=1.0):
    scales, found = lattice.scales, []

    def walk(node, arcs):
        if node == lattice.node_count - 1:
            found.append(arcs)
        for arc in range(lattice.arc_count):
            if lattice.source[arc] == node:
                walk(lattice.target[arc], (*arcs, arc))

    def score(arc):
        penalty = scales.word_penalty if lattice.word[arc] else 0
        total = lattice.acoustic[arc] + scales.lm_scale * lattice.lm[arc] + penalty
        return total * (scales.posterior_scale or 1 / scales.lm_scale)

    def frame(node):
        return 0 if lattice.times is None else round(lattice.times[node] * 100)

    walk(0, ())
    masses = [math.exp(sum(map(score, arcs))) for arcs in found]
    result = []
    for arcs, mass in zip(found, masses, strict=True):
        labels = [lattice.vocabulary[lattice.word[arc]] for arc in arcs]
        spans = tuple(
            (label, frame(lattice.source[arc]), frame(lattice.target[arc]))
            for label, arc in zip(labels, arcs, strict=True)
        )
        result.append(Path(arcs, tuple(filter(None, labels)), spans, weight * mass / sum(masses)))
    return result


def pooled_paths(systems, weights):
    return [p for x, weight in zip(systems, weights, strict=True) for p in paths(x, weight)]


def sentences(all_paths):
    probability = defaultdict(float)
    for path in all_paths:
        probability[path.words] += path.probability
    return dict(probability)


def distance(first, second):
    if not first or not second:
        return len(first) + len(second)
    return edit_distance(list(first), list(second))["total"]


def risk(words, evidence):
    return sum(probability * distance(words, other) for other, probability in evidence.items())


def lattice_of(*sentences_with_probabilities, seconds=None):
    """Parallel paths. With `seconds`, each path's words share that time evenly."""
    arcs, times, vocabulary = [], [0.0, seconds or 0.0], [""]
    for text, probability in sentences_with_probabilities:
        words, node = text.split() or [""], 0
        for index, word in enumerate(words, 1):
            if word not in vocabulary:
                vocabulary.append(word)
            after = 1 if index == len(words) else len(times)
            if after > 1:
                times.append((seconds or 0) * index / len(words))
            arcs.append(
                (node, after, vocabulary.index(word), math.log(probability) * (index == 1), 0)
            )
            node = after
    columns = zip(*arcs, strict=True)
    return Lattice.from_arcs(*columns, vocabulary, start=0, end=1, times=times if seconds else None)
