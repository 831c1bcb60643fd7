"""Fitting a `Judge`, with a weight for each of many rare facts beside it, by Adam.

The loss is the cross-entropy of each slot's right candidate. All weights are drawn towards 0, so
with little data the scores stay near the given start, which is the vote.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from decoding.methods.voting.judge import Judge, chances
from decoding.runtime.blas import one_blas_thread

_SLOTS_IN_BATCH = 256
_FEWEST_STEPS, _MOST_STEPS = 400, 3000
_RATE, _MOMENTUM, _SMOOTHING = 0.01, 0.9, 0.99
#: The precision of the Gaussian prior on the weight of a rare fact.
_FACT_PRIOR = 4.0


@dataclass(frozen=True, eq=False)
class Examples:
    """Contested rows, sorted by slot.

    Attributes:
        start: Each row's score before any fitting.
        evidence: (rows, columns), float32.
        facts: (rows, facts), sparse.
        right: Whether each row is its slot's right candidate. A slot may have none.
        weight: How much each row's slot counts.
    """

    slot: np.ndarray
    start: np.ndarray
    evidence: np.ndarray
    facts: sparse.csr_array
    right: np.ndarray
    weight: np.ndarray

    def take(self, rows: np.ndarray) -> "Examples":
        return Examples(*(values[rows] for values in vars(self).values()))

    def scores(self, judge: Judge, facts: np.ndarray) -> np.ndarray:
        return self.start + judge.scores(self.evidence) + self.facts @ facts


def fit_judge(
    examples: Examples,
    rows: np.ndarray,
    *,
    units: int,
    prior: float,
    epochs: int = 8,
    seed: int = 0,
) -> tuple[Judge, np.ndarray]:
    """The judge and the facts' weights, from the given rows. `prior` is a Gaussian's precision."""
    random, columns = np.random.default_rng(seed), examples.evidence.shape[1]
    starts = [
        random.normal(0, 0.1, (columns, units)),
        np.zeros(units),
        random.normal(0, 0.1, units),
    ]
    starts += [np.zeros(columns), np.full(1, 2.0), np.zeros(examples.facts.shape[1])]
    weights = [own.astype(np.float32) for own in starts]
    judge, batches = Judge(*weights[:-1]), _batches(examples, rows, random)
    slots = len(np.unique(examples.slot[rows]))
    decays = [own / slots for own in (prior, 0, prior, prior, 0, _FACT_PRIOR)]
    steps = int(np.clip(epochs * len(batches), _FEWEST_STEPS, _MOST_STEPS))
    means, squares = ([np.zeros_like(own) for own in weights] for _ in range(2))
    with one_blas_thread():
        for step in range(1, steps + 1):
            batch, by_fact = batches[step % len(batches)]
            gradients = _gradients(judge, weights[-1], batch, by_fact)
            rate = _RATE * (1 - step / (steps + 1)) / (1 - _MOMENTUM**step)
            for own, gradient, decay, mean, square in zip(
                weights, gradients, decays, means, squares, strict=True
            ):
                gradient += decay * own
                mean += (1 - _MOMENTUM) * (gradient - mean)
                square += (1 - _SMOOTHING) * (gradient**2 - square)
                own -= rate * mean / (np.sqrt(square / (1 - _SMOOTHING**step)) + 1e-8)
            if step % 50 == 0:  # weights that decay to nearly 0 would make the products crawl
                for own in (*weights, *means, *squares):
                    own[np.abs(own) < 1e-15] = 0
    return judge, weights[-1]


def mean_judge(fits: Sequence[tuple[Judge, np.ndarray]]) -> tuple[Judge, np.ndarray]:
    """One judge whose scores are the mean of several, which is steadier than any of them."""
    judges, facts = zip(*fits, strict=True)
    joined = Judge(
        np.hstack([own.hidden for own in judges]),
        np.concatenate([own.thresholds for own in judges]),
        np.concatenate([own.output for own in judges]) / len(judges),
        np.mean([own.direct for own in judges], axis=0),
        np.mean([own.bias for own in judges], axis=0),
    )
    return joined, np.mean(facts, axis=0)


def _batches(
    examples: Examples, rows: np.ndarray, random: np.random.Generator
) -> list[tuple[Examples, sparse.csc_array]]:
    """Slots dealt out at random and numbered from 0, each batch with its facts transposed."""
    slots, number = np.unique(examples.slot[rows], return_inverse=True)
    count = -(-len(slots) // _SLOTS_IN_BATCH)
    place, batch = np.divmod(random.permutation(len(slots))[number], count)
    order = np.argsort(batch, kind="stable")
    batches = []
    for own in np.split(order, np.cumsum(np.bincount(batch))[:-1]):
        taken = examples.take(rows[own])
        taken.slot[:] = place[own]
        batches.append((taken, taken.facts.T))
    return batches


def _gradients(
    judge: Judge, facts: np.ndarray, batch: Examples, by_fact: sparse.csc_array
) -> list[np.ndarray]:
    x = batch.evidence
    active = np.maximum(x @ judge.hidden + judge.thresholds, 0)
    scores = active @ judge.output + x @ judge.direct + judge.bias + batch.facts @ facts
    error = (chances(batch.start + scores, batch.slot) - batch.right) * batch.weight
    error = (error / (batch.slot.max() + 1)).astype(np.float32)
    inner = np.outer(error, judge.output) * (active > 0)
    return [
        x.T @ inner,
        inner.sum(0),
        error @ active,
        error @ x,
        error.sum()[None],
        by_fact @ error,
    ]
