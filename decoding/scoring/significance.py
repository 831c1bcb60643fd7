"""Whether two recognisers really differ.

The bootstrap is Bisani and Ney's, "Bootstrap estimates for confidence intervals in ASR performance
evaluation" (2004). The matched-pairs test is Gillick and Cox's, "Some statistical issues in the
comparison of speech recognition algorithms" (1989).
"""

import math
import statistics
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from decoding.runtime.errors import DataError
from decoding.scoring.counts import ErrorCounts

_DRAWS_AT_ONCE = 1_000_000
_BOUNDARY_WORDS = 2


@dataclass(frozen=True, slots=True)
class Comparison:
    """The second error rate less the first, in percentage points, with its 95% interval.

    `p_value` is two-sided: twice the share of resamples on the less common side of 0.
    """

    difference: float
    low: float
    high: float
    p_value: float


@dataclass(frozen=True, slots=True)
class MatchedPairs:
    """The matched-pairs test. `z` is positive if the second system makes more errors."""

    segments: int
    z: float
    p_value: float


def paired_bootstrap(
    first: Mapping[str, ErrorCounts],
    second: Mapping[str, ErrorCounts],
    *,
    samples: int = 10_000,
    seed: int = 0,
) -> Comparison:
    """Resample the utterances (or whatever the keys are, such as speakers) of two systems alike.

    The arguments are what `utterance_errors` gives. One key alone shows nothing, so its interval
    is as wide as can be.
    """
    import numpy as np

    if not first or first.keys() != second.keys():
        raise DataError("a paired comparison needs the same utterances from both systems")
    keys = sorted(first)
    change = np.array([second[key].errors - first[key].errors for key in keys])
    words = np.array([first[key].words for key in keys])
    difference = float(100 * change.sum() / max(words.sum(), 1))
    if len(keys) == 1:
        return Comparison(difference, min(difference, -100.0), max(difference, 100.0), 1.0)
    random, step, batches = np.random.default_rng(seed), max(1, _DRAWS_AT_ONCE // len(keys)), []
    for done in range(0, samples, step):
        drawn = random.integers(len(keys), size=(min(step, samples - done), len(keys)))
        batches.append(100 * change[drawn].sum(axis=1) / np.maximum(words[drawn].sum(axis=1), 1))
    resampled = np.concatenate(batches)
    low, high = np.percentile(resampled, [2.5, 97.5]).tolist()
    rarer = min((resampled <= 0).sum(), (resampled >= 0).sum())
    return Comparison(difference, low, high, float(min(1.0, 2 * (rarer + 1) / (samples + 1))))


def matched_pairs(alignments: Iterable[tuple[str, str]]) -> MatchedPairs:
    """Test two systems' edit operations, utterance by utterance, as NIST's MAPSSWE does.

    Segments end where both systems get two words in a row right, which makes their errors nearly
    independent. The normal approximation wants about 50 of them.
    """
    differences = [d for first, second in alignments for d in _segment_differences(first, second)]
    if len(differences) < 2 or not any(differences):
        return MatchedPairs(len(differences), 0.0, 1.0)
    mean, spread = statistics.fmean(differences), statistics.stdev(differences)
    if spread == 0:  # every segment differs alike, which leaves the sign test
        z = math.copysign(math.sqrt(len(differences)), mean)
        return MatchedPairs(len(differences), z, 2.0 ** (1 - len(differences)))
    z = mean / spread * math.sqrt(len(differences))
    return MatchedPairs(len(differences), z, math.erfc(abs(z) / math.sqrt(2)))


def _segment_differences(first: str, second: str) -> Iterator[int]:
    ours, theirs = _errors_by_place(first), _errors_by_place(second)
    if len(ours) != len(theirs):  # they took different choices of the reference
        ours, theirs = [sum(ours)], [sum(theirs)]
    difference, has_errors, run = 0, False, 0
    for place, (a, b) in enumerate(zip(ours, theirs, strict=True)):
        if a or b:
            difference, has_errors, run = difference + b - a, True, 0
        elif (run := run + place % 2) >= _BOUNDARY_WORDS and has_errors:
            yield difference
            difference, has_errors = 0, False
    if has_errors:
        yield difference


def _errors_by_place(operations: str) -> list[int]:
    """Errors in each gap (even places) and at each reference word (odd places)."""
    errors = [0]
    for operation in operations:
        if operation == "I":
            errors[-1] += 1
        else:
            errors += [int(operation != "C"), 0]
    return errors
