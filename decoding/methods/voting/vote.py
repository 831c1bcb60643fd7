"""`vote`: align the systems, mute what fails, and let a judge that knows no names pick each word.

The judge in ``judge.json`` is fitted by ``python -m tests.benchmarks.fit_judge``.
"""

import json
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

import numpy as np

from decoding.lattices.lattice import Lattice
from decoding.methods.voting.ballot import Ballot
from decoding.methods.voting.evidence import blind_evidence
from decoding.methods.voting.habits import find_habits
from decoding.methods.voting.judge import Judge, row_chances
from decoding.methods.voting.standing import Standing, find_standing, poll_distances
from decoding.networks.network import ConfusionNetwork
from decoding.networks.poll import Poll
from decoding.networks.polling import take_poll
from decoding.text.hypothesis import Hypothesis

#: The judge's scores are added to this multiple of the logarithm of a candidate's share.
SHARPNESS = 2.0
#: Evidence is made for so many slots at a time.
SLOTS_AT_ONCE = 20_000
#: A smaller set shows too little of its systems for the judge to overrule a majority.
_FEWEST_SLOTS = 200
#: What the recognisers' own confidences add to a score, for each unit of share that they move.
_CONFIDENCE = 16.0
_TIE = 1e-6


@cache
def shipped_judge() -> Judge:
    stored = json.loads(files(__package__).joinpath("judge.json").read_text("utf-8"))
    return Judge.from_dict(stored["judge"])


def vote(
    poll: Poll, weights: Sequence[float], judge: Judge | None = None
) -> tuple[Poll, np.ndarray]:
    """The poll of the systems that take part, and the probability of each of its rows.

    Weights that differ are obeyed: the vote is then just a weighted one, and the judge settles
    only ties. If they are all equal or 0, the systems' `Standing` takes their place.
    """
    own = np.array(weights, float)
    poll = poll.among(own > 0)
    if weighted := are_chosen(weights):
        shares = poll.shares(own)
    else:
        standing = standing_of(poll)
        poll, own = poll.among(~standing.muted), standing.weights
        shares = _first_count(poll, own)
    if not poll.of_transcripts or not len(poll.contested):
        return poll, shares
    plain, rows = poll.hardened()
    scores = _scores(plain, own, judge or shipped_judge())
    if not poll.is_plain:
        moved = poll.shares(own)[rows] - plain.shares(own)
        scores += _CONFIDENCE * moved[plain.contested]
    judged = np.zeros(len(shares))
    judged[rows] = row_chances(plain, scores)
    if weighted or poll.slot_count < _FEWEST_SLOTS:
        return poll, shares * (1 - _TIE * (np.diff(poll.offsets) > 1)[poll.slot] * (1 - judged))
    doubted = np.setdiff1d(rows, rows[plain.contested], assume_unique=True)
    judged[doubted] *= shares[doubted]
    return poll, judged


def are_chosen(weights: Sequence[float]) -> bool:
    """Whether the weights say more than which systems take part."""
    used = [weight for weight in weights if weight > 0]
    return max(used) - min(used) > 1e-9 * max(used)


def standing_of(poll: Poll) -> Standing:
    """Where rows name their sources, a system is only a row's position, and all stand alike."""
    differences, words = poll_distances(poll)
    return find_standing(differences, words * (poll.sources is None))


def _first_count(poll: Poll, weights: np.ndarray) -> np.ndarray:
    parts = [poll.part(*part) for part in poll.parts(SLOTS_AT_ONCE)]
    return np.concatenate([[], *(Ballot(part, weights).shares for part in parts if len(part.slot))])


def _scores(poll: Poll, weights: np.ndarray, judge: Judge) -> np.ndarray:
    strays, scores = find_habits(poll, weights).sum(axis=2), [np.zeros(0)]
    for first, last in poll.parts(SLOTS_AT_ONCE):
        if len((part := poll.part(first, last)).contested):
            evidence = blind_evidence(Ballot(part, weights), strays[first:last])
            scores.append(SHARPNESS * evidence[:, 0] + judge.scores(evidence))
    return np.concatenate(scores)


def decode_vote(lattices: Sequence[Lattice], weights: Sequence[float]) -> Hypothesis:
    """One utterance, as a set of its own."""
    poll, probabilities = vote(take_poll([[lattices]], len(lattices)), weights)
    return poll.hypotheses(probabilities)[0]


def vote_network(lattices: Sequence[Lattice], weights: Sequence[float]) -> ConfusionNetwork:
    poll, probabilities = vote(take_poll([[lattices]], len(lattices)), weights)
    return poll.networks(probabilities)[0]
