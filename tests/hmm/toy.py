"""A small known HMM, speech sampled from it, and its scores worked out the slow, obvious way."""

import math
import random
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

import hmm
from hmm.acoustic.front_end import FrontEnd
from hmm.acoustic.mixtures import Mixtures
from hmm.acoustic.model import SILENCE_LOOP
from hmm.acoustic.tree import BEGIN, END, LEFT, POSITION, RIGHT, Tree

#: A word of one phone, a prefix of another word, two homophones, and two words with variants.
ENTRIES = {
    "a": ["a"],
    "ab": ["a b"],
    "abd": ["a b d"],
    "see": ["c d"],
    "sea": ["c d"],
    "bad": ["b a", "d a c"],
    "it's": ["d", "c b"],
}
LEXICON = hmm.Lexicon({word: [v.split() for v in spoken] for word, spoken in ENTRIES.items()})
LEXICON_TEXT = "".join(f"{word} {v}\n" for word, spoken in ENTRIES.items() for v in spoken)
PHONES = ("<sil>", "<spn>", "a", "b", "c", "d")
A, B, C, D = range(2, 6)

#: The (phone, state) pairs that have a second tied state, and the contexts that select it.
SPLITS = {
    (A, 0): (LEFT, {B, D}),
    (A, 2): (RIGHT, {B}),
    (B, 2): (RIGHT, {0, C}),
    (C, 0): (LEFT, {0, A}),
    (D, 0): (LEFT, {C}),
    (D, 1): (POSITION, {BEGIN + END}),
    (D, 2): (RIGHT, {A, D}),
}
STATES = 3 * len(PHONES) + len(SPLITS)


def tied(phone, left, right, position, index):
    subject, values = SPLITS.get((phone, index), (LEFT, ()))
    if (left, right, position)[subject] in values:
        return 3 * len(PHONES) + list(SPLITS).index((phone, index))
    return 3 * phone + index


def random_mixtures(sizes, dim, seed=0, spread=1.0):
    rng, count = np.random.default_rng(seed), sum(sizes)
    return Mixtures(
        np.cumsum([0, *sizes]),
        np.concatenate([rng.dirichlet(np.full(size, 8.0)) for size in sizes]),
        spread * rng.standard_normal((count, dim)),
        rng.uniform(0.5, 1.5, (count, dim)),
    )


def known_model(spread=1.0, dim=4, gaussians=2, seed=0):
    """The further the means are `spread`, the fewer errors it makes."""
    roots, nodes = Tree.monophone(len(PHONES)).roots, []
    questions = np.zeros((len(SPLITS), len(PHONES)), bool)
    for node, (place, (subject, values)) in enumerate(SPLITS.items()):
        nodes.append((subject, node, roots[place], ~(roots.size + node)))
        roots[place], questions[node, list(values)] = node, True
    return hmm.AcousticModel(
        PHONES,
        Tree(roots, np.array(nodes, np.int32), questions),
        np.random.default_rng(seed).uniform(0.4, 0.7, STATES),
        random_mixtures([gaussians] * STATES, dim, seed, spread),
        FrontEnd(hmm.FeatureSpec("external"), dim, normalize="none", deltas=0),
    )


def log_densities(mixtures, frames):
    """(frames, Gaussians), with the mixture weights."""
    each = norm.logpdf(np.asarray(frames, float)[:, None], mixtures.means, mixtures.variances**0.5)
    return each.sum(axis=2) + np.log(mixtures.weights)


def log_likelihoods(mixtures, frames):
    parts = np.split(log_densities(mixtures, frames), mixtures.offsets[1:-1], axis=1)
    return np.stack([logsumexp(part, axis=1) for part in parts], axis=1)


def readings(words):
    """Each way to say `words`, as rows of phone, position and word index (-1 for a pause)."""
    for variants in product(*(ENTRIES[word] for word in words)):
        for pauses in product([0, 1], repeat=len(words) + 1):
            rows = [(0, 0, -1)] * pauses[0]
            for index, variant in enumerate(map(str.split, variants)):
                for at, phone in enumerate(variant):
                    position = BEGIN * (at == 0) + END * (at == len(variant) - 1)
                    rows.append((PHONES.index(phone), position, index))
                rows += [(0, 0, -1)] * pauses[index + 1]
            if rows:
                yield tuple(rows)


def chain(reading):
    """The tied states that a reading passes through."""
    phones = [0, *(row[0] for row in reading), 0]
    return [
        tied(phone, phones[at], phones[at + 2], position, index)
        for at, (phone, position, _) in enumerate(reading)
        for index in range(3)
    ]


def state_paths(model, words, likelihoods):
    """Every path of a transcript, as its log score and its tied state on each frame."""

    def walk(reading, states, at, score, path):
        path = (*path, states[at])
        score += likelihoods[len(path) - 1, states[at]]
        stay = model.self_loops[states[at]]
        leave, left = math.log(1 - stay), len(likelihoods) - len(path)
        if left < len(states) - 1 - at:
            return
        if not left:
            yield score + leave, path
            return
        yield from walk(reading, states, at, score + math.log(stay), path)
        if at + 1 < len(states):
            yield from walk(reading, states, at + 1, score + leave, path)
        if at % 3 == 2 and reading[at // 3][2] < 0:
            yield from walk(reading, states, at - 2, score + leave + SILENCE_LOOP, path)

    return [p for reading in readings(words) for p in walk(reading, chain(reading), 0, 0.0, ())]


class Sample(NamedTuple):
    features: dict
    transcripts: dict
    speakers: dict
    alignments: dict

    def speech(self, folder, features=None):
        hmm.write_features(folder / "features.h5", features or self.features)
        return hmm.Speech(hmm.FeatureArchive(folder / "features.h5"), self.speakers)

    def states(self, name):
        rows = self.alignments[name].rows
        return np.repeat(chain(rows[:, :3].tolist()), rows[:, 3:].ravel())


def sample(model, utterances, speakers=4, seed=0, lengths=(1, 4), pauses=True):
    """Speech drawn from `model`. With `pauses`, each utterance begins and ends with one."""
    rng, chooser = np.random.default_rng(seed), random.Random(seed)
    found, mixtures = Sample({}, {}, {}, {}), model.mixtures
    size = mixtures.offsets[1]
    for number in range(utterances):
        name = f"s{number % speakers}-{number:03}"
        words = tuple(chooser.choices(list(ENTRIES), k=chooser.randint(*lengths)))
        ways = [r for r in readings(words) if not pauses or r[0][2] == r[-1][2] == -1]
        reading = chooser.choices(ways, [0.3 ** sum(row[2] < 0 for row in r) for r in ways])[0]
        durations = rng.geometric(1 - model.self_loops[chain(reading)])
        states = np.repeat(chain(reading), durations)
        limits = mixtures.weights.reshape(-1, size).cumsum(axis=1)[states, :-1]
        drawn = size * states + (rng.random((len(states), 1)) > limits).sum(axis=1)
        frames = rng.normal(mixtures.means[drawn], mixtures.variances[drawn] ** 0.5)
        rows = np.hstack([reading, durations.reshape(-1, 3)]).astype(np.int32)
        found.features[name], found.alignments[name] = frames.astype("f"), hmm.Alignment(rows)
        found.transcripts[name], found.speakers[name] = words, name.split("-")[0]
    return found


def same_mixtures(one, other, tolerance=0.0):
    return all(
        np.allclose(getattr(one, name), getattr(other, name), tolerance, tolerance)
        for name in ("offsets", "weights", "means", "variances")
    )
