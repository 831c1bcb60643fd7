"""Simulated recognisers with habits that weighted voting cannot use, but a model can."""

import random

from decoding import Hypothesis, Lattice

SHORT = [f"{letter}{vowel}" for letter in "bdfgk" for vowel in "aeio"]
LONG = [f"{first}{second}ington" for first in SHORT[:5] for second in SHORT[-4:]]


def simulate(utterances, seed):
    """References, and two systems: the first fails on long words and the second on short ones.

    Both are too sure: a wrong word's confidence is skewed to 0.6, and a right one's to 1.
    """
    chance, references, systems = random.Random(seed), {}, [{}, {}]
    for number in range(utterances):
        key = f"s{seed}{number % 6}-{number:04}"
        said = references[key] = tuple(chance.choices(SHORT + LONG, k=8))
        times = tuple((0.5 * k, 0.5 * k + 0.4) for k in range(len(said)))
        for system, weak in zip(systems, (LONG, SHORT), strict=True):
            heard = [
                chance.choice(weak) if w in weak and chance.random() < 0.4 else w for w in said
            ]
            sure = [
                chance.triangular(0.6, 1, 1 if h == w else 0.6)
                for h, w in zip(heard, said, strict=True)
            ]
            system[key] = Lattice.from_words(Hypothesis(tuple(heard), times, tuple(sure)))
    return references, systems
