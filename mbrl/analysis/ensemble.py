"""Which systems to combine, what that gains, and how much the combiner leaves behind."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import combinations
from typing import Any

import numpy as np

from decoding.runtime.parallel import progress
from decoding.scoring.counts import ErrorCounts
from decoding.scoring.significance import Comparison, paired_bootstrap
from mbrl.analysis.worth import Choice, worth_paying_for
from mbrl.outcomes.study import Names, Outcome, Study


@dataclass(frozen=True)
class Group:
    """Two or more systems: their CNC, and two bounds that read the reference."""

    cnc: Outcome
    ideal: ErrorCounts
    oracle_errors: int
    #: Of the reference words that any of the systems gets wrong, the share that all get wrong.
    overlap: float


@dataclass(frozen=True, eq=False)
class Analysis:
    """What `analyze_systems` found.

    Attributes:
        singles: Each system alone.
        groups: Every pair, larger groups that looked promising, and all systems together.
        others: Methods other than CNC.
        best: Whatever made the fewest errors; on a tie, the simplest.
        baseline: The best single system.
        gain: The error rate of `best` less that of `baseline`, with its 95% interval.
        choices: The best set of systems of each size, from one up.
    """

    study: Study
    singles: Sequence[Outcome]
    groups: Sequence[Group]
    others: Sequence[Outcome]
    best: Outcome
    baseline: Outcome
    gain: Comparison
    choices: Sequence[Choice] = ()

    def as_dict(self) -> dict[str, Any]:
        """What ``mbrl analyze --json`` prints. Rates are in percent."""
        words, oracles = max(self.study.words, 1), self.study.lattice_oracles
        rows = [_row(s) | {"oracle_wer": 100 * oracles[s.systems[0]] / words} for s in self.singles]
        rows += [
            _row(group.cnc)
            | {
                "ideal_wer": group.ideal.wer,
                "oracle_wer": 100 * group.oracle_errors / words,
                "overlap": 100 * group.overlap,
            }
            for group in self.groups
        ]
        return {
            "best": _row(self.best),
            "baseline": _row(self.baseline),
            "gain": asdict(self.gain),
            "rows": rows + [_row(outcome) for outcome in self.others],
            "choices": [choice.as_dict() for choice in self.choices],
            "worth_paying_for": list(worth_paying_for(self.choices).systems)
            if self.choices
            else None,
        }


def _row(outcome: Outcome) -> dict[str, Any]:
    return {"systems": list(outcome.systems), "method": outcome.method, **outcome.counts.as_dict()}


def measure_group(study: Study, names: Names) -> Group:
    """CNC, IDEAL, oracle and overlap of the named systems."""
    wrong = np.sum([study.missed[name] for name in names], axis=0)
    overlap = int((wrong == len(names)).sum()) / max(int((wrong > 0).sum()), 1)
    return Group(study.decoded(names), study.ideal(names), study.oracle(names), overlap)


def promising_groups(study: Study) -> list[Names]:
    """Every pair; the best pair grown by one system at a time while that helps; and all systems."""
    groups: list[Names] = list(combinations(study.names, 2))

    def errors(names: Names) -> int:
        return study.decoded(names).counts.errors

    current = min(groups, key=errors, default=study.names)
    while len(current) < len(study.names):
        larger = [
            tuple(name for name in study.names if name in (*current, added))
            for added in study.names
            if added not in current
        ]
        if errors(grown := min(larger, key=errors)) >= errors(current):
            return [*groups, study.names]
        groups.append(current := grown)
    return groups


def conclude(study: Study, groups: Sequence[Names], others: Sequence[Outcome] = ()) -> Analysis:
    """Measure the groups, and set the best of everything against the best single system."""
    singles = [study.decoded((name,)) for name in study.names]
    measured = [measure_group(study, g) for g in progress(groups, len(groups), "Combining")]
    candidates = [*singles, *(group.cnc for group in measured), *others]
    baseline, best = (min(c, key=lambda x: x.counts.errors) for c in (singles, candidates))
    gain = paired_bootstrap(baseline.by_utterance, best.by_utterance)
    return Analysis(study, singles, measured, others, best, baseline, gain)
