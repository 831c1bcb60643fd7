"""``mbrl analyze`` as a function."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from decoding.lattices.union import system_weights
from decoding.methods.table import METHODS
from decoding.methods.voting.vote import vote
from decoding.runtime.parallel import progress
from decoding.systems.deciding import Rescaling
from decoding.systems.defaults import default_method
from decoding.systems.joining import System
from decoding.text.units import Rewrite
from mbrl.analysis.ensemble import Analysis, conclude, promising_groups
from mbrl.analysis.worth import measure_choices
from mbrl.learning.dev_set import DevSet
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

    It tries CNC on every pair and on promising larger groups, `ibr` on the best group, `vote` on
    all systems if any gives transcripts, and `learned`, which is scored only on `speakers` that its
    model did not see. The other arguments are those of `decoding.decode_systems`.
    """
    matched = match_systems(
        systems, references, names=names, scales=scales, unit=unit, rewrite=rewrite
    ).in_pieces()
    shares, voting = system_weights(weights, len(systems)), matched.for_voting()
    study = Study(matched.systems, matched.references, shares, voting=voting.systems, central=True)
    if not (groups := promising_groups(study)):
        return conclude(study, groups)
    unused = [index for index, share in enumerate(shares) if not share]
    dev = DevSet.of(replace(voting, rewrite=None), systems, unused)
    best = min(groups, key=lambda group: study.decoded(group).counts.errors)
    others = [_by_ibr(voting, study, best)]
    if default_method(systems) == "vote":
        others.append(dev.outcome(*vote(dev.poll, shares), "vote"))
    if trained := dev.train(shares, speakers):
        others.append(trained[0])
    # Where rows name their sources, a system is only a position, which nobody pays for.
    choices = measure_choices(dev, shares) if dev.poll.sources is None else []
    return replace(conclude(study, groups, others), choices=choices)


def _by_ibr(matched: Matched, study: Study, names: Names) -> Outcome:
    hypotheses = {}
    for key in progress(study.references, len(study.references), "Combining by ibr"):
        if lattices := [matched.systems[n][key] for n in names if key in matched.systems[n]]:
            hypotheses[key] = METHODS["ibr"](lattices, study.inputs(names, key)[1])
    return study.outcome(names, "ibr", hypotheses)
