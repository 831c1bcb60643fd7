"""``mbrl analyze`` as a function."""

from collections.abc import Mapping, Sequence

from decoding.lattices.union import system_weights
from decoding.methods.table import METHODS
from decoding.runtime.parallel import progress
from decoding.systems.deciding import Rescaling
from decoding.systems.joining import System
from decoding.text.units import Rewrite
from mbrl.analysis.ensemble import Analysis, conclude, promising_groups
from mbrl.learning.training import train_combiner
from mbrl.outcomes.study import Names, Outcome, Study
from mbrl.weights.matching import Matched, References, match_systems


def analyze_systems(
    systems: Sequence[System],
    references: References,
    *,
    names: Sequence[str] | None = None,
    weights: Sequence[float] | None = None,
    scales: Sequence[Rescaling] | None = None,
    unit: str = "word",
    rewrite: Rewrite | None = None,
    speakers: Mapping[str, str] | None = None,
) -> Analysis:
    """Measure each system and their combinations, and find the best way to use them.

    It tries CNC on every pair and on promising larger groups, `ibr` on the best group, and
    `learned` on all systems, which is scored only on `speakers` that its model did not see. The
    other arguments are those of `decoding.decode_systems`.
    """
    matched = match_systems(
        systems, references, names=names, scales=scales, unit=unit, rewrite=rewrite
    ).in_pieces()
    study = Study(matched.systems, matched.references, system_weights(weights, len(systems)))
    if not (groups := promising_groups(study)):
        return conclude(study, groups)
    best = min(groups, key=lambda group: study.decoded(group).counts.errors)
    others = [_by_ibr(matched, study, best), train_combiner(study, speakers).held_out]
    return conclude(study, groups, [outcome for outcome in others if outcome])


def _by_ibr(matched: Matched, study: Study, names: Names) -> Outcome:
    hypotheses = {}
    for key in progress(study.references, len(study.references), "Combining by ibr"):
        if lattices := [matched.systems[n][key] for n in names if key in matched.systems[n]]:
            hypotheses[key] = METHODS["ibr"](lattices, study.inputs(names, key)[1])
    return study.outcome(names, "ibr", hypotheses)
