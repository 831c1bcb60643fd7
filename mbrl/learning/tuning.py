"""``mbrl tune --method learned``, ``--calibrate`` and ``--params`` as functions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from decoding.methods.method import Method
from decoding.methods.table import find_method
from decoding.scoring.counts import ErrorCounts
from decoding.systems.deciding import decode_systems
from decoding.systems.joining import System
from decoding.systems.pieces import join_hypotheses
from decoding.systems.settings import Settings
from decoding.text.hypothesis import Hypothesis
from decoding.text.normalizer import rewrite_named
from mbrl.learning.calibration import calibrated, fit_calibration
from mbrl.learning.combiner import LEARNED, check_model
from mbrl.learning.training import cnc_model, train_combiner
from mbrl.outcomes.study import Study
from mbrl.weights.matching import Matched, References, match_systems


@dataclass(frozen=True)
class Learned:
    """What `learn_combiner` found.

    Attributes:
        settings: For `apply_settings`, or to save for ``--params``.
        cnc: The errors of weighted CNC on the dev set.
        held_out: The model's, each speaker decoded by one that had not seen them. None if there was
            too little data to fit one.
        uses_model: Whether the model won. If not, the settings decode by weighted CNC.
        hypotheses: The winner's transcripts of the dev set, made as for `held_out`. Those of
            `apply_settings` there would flatter the model.
    """

    settings: Settings
    cnc: ErrorCounts
    held_out: ErrorCounts | None
    uses_model: bool
    hypotheses: Mapping[str, Hypothesis] = field(default_factory=dict, repr=False)


def learn_combiner(
    systems: Sequence[System],
    references: References,
    settings: Settings,
    *,
    speakers: Mapping[str, str] | None = None,
) -> Learned:
    """Fit `learned` on a dev set, on top of the scales and weights of `settings`.

    Get those from ``decoding.tune(systems, references, "cnc")``. `speakers` maps utterance ids to
    speakers; by default, an id's speaker is the part before its first - or _.
    """
    matched = _matched(systems, references, settings)
    study = Study(matched.systems, matched.references, settings.weights)
    names = tuple(name for name in study.names if study.weights[name] > 0)
    chosen = cnc = study.decoded(names)
    trained, model = train_combiner(study, speakers), cnc_model(len(names))
    if trained.held_out and trained.held_out.counts.errors < cnc.counts.errors:
        chosen, model = trained.held_out, trained.model
    fitted = replace(
        settings,
        method=LEARNED.name,
        parameters={"model": model},
        calibration=fit_calibration(chosen.hypotheses, study.references),
    )
    held_out = trained.held_out.counts if trained.held_out else None
    pieces: dict[str, list[Hypothesis]] = {}
    for key, hypothesis in chosen.hypotheses.items():
        whole = key if key in references else key.rpartition("#")[0] or key
        pieces.setdefault(whole, []).append(hypothesis)
    hypotheses = {key: join_hypotheses(own) for key, own in pieces.items()}
    return Learned(fitted, cnc.counts, held_out, chosen is not cnc, hypotheses)


def calibrate(systems: Sequence[System], references: References, settings: Settings) -> Settings:
    """Add to any method's settings a calibration of its confidences, fitted on a dev set."""
    matched = _matched(systems, references, settings)
    hypotheses = decode_systems(
        list(matched.systems.values()),
        _method(settings),
        weights=settings.weights,
        parameters=_method(settings).as_stored(settings.parameters),
        names=list(matched.systems),
    )
    return replace(settings, calibration=fit_calibration(hypotheses, matched.references))


def apply_settings(systems: Sequence[System], settings: Settings) -> dict[str, Hypothesis]:
    """Decode or combine systems just as the settings say, calibration included."""
    hypotheses = decode_systems(
        systems,
        _method(settings),
        weights=settings.weights,
        parameters=_method(settings).as_stored(settings.parameters),
        **_ground(settings),
    )
    if settings.calibration is None:
        return hypotheses
    return {key: calibrated(own, settings.calibration) for key, own in hypotheses.items()}


def check_settings(settings: Settings) -> None:
    """Refuse a damaged or newer model or calibration, before any work is done with it."""
    if settings.calibration is not None:
        calibrated(Hypothesis(()), settings.calibration)
    if settings.method == LEARNED.name:
        check_model(settings.parameters.get("model"))


def _method(settings: Settings) -> Method:
    return LEARNED if settings.method == LEARNED.name else find_method(settings.method)


def _ground(settings: Settings) -> dict[str, Any]:
    rewrite = rewrite_named(settings.spelling)
    return {
        "names": settings.names,
        "scales": settings.scales,
        "unit": settings.unit,
        "rewrite": rewrite,
    }


def _matched(systems: Sequence[System], references: References, settings: Settings) -> Matched:
    return match_systems(systems, references, quiet=True, **_ground(settings)).in_pieces()
