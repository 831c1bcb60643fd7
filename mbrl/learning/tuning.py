"""``mbrl tune --method learned``, ``--calibrate`` and ``--params`` as functions."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from decoding.methods.method import Method
from decoding.methods.table import find_method
from decoding.runtime.errors import UsageError
from decoding.scoring.counts import ErrorCounts, utterance_errors
from decoding.systems.deciding import decode_systems
from decoding.systems.joining import System
from decoding.systems.settings import Settings
from decoding.text.hypothesis import Hypothesis
from decoding.text.normalizer import plain_pieces, rewrite_named
from mbrl.learning.calibration import calibrated, fit_calibration
from mbrl.learning.combiner import LEARNED, check_model, decide, learned_method, without_model
from mbrl.learning.dev_set import DevSet, with_sources
from mbrl.outcomes.study import Outcome
from mbrl.weights.matching import Matched, References, match_systems

if TYPE_CHECKING:
    from hmm.language.ngram import LanguageModel


@dataclass(frozen=True)
class Learned:
    """What `learn_combiner` found.

    Attributes:
        settings: For `apply_settings`, or to save for ``--params``.
        cnc: The errors on the dev set of weighted CNC, or of `vote` if that was the method.
        held_out: The model's, each speaker decoded by one that had not seen them. None if there was
            too little data to fit one.
        uses_model: Whether the model won. If not, the settings decode by those, or by the best
            system alone if that is better.
        hypotheses: The winner's transcripts of the dev set, made as for `held_out`. Those of
            `apply_settings` there would flatter the model.
        errors: The errors of `hypotheses`.
    """

    settings: Settings
    cnc: ErrorCounts
    held_out: ErrorCounts | None
    uses_model: bool
    hypotheses: Mapping[str, Hypothesis] = field(default_factory=dict, repr=False)
    errors: ErrorCounts = field(default_factory=ErrorCounts)


def learn_combiner(
    systems: Sequence[System],
    references: References,
    settings: Settings,
    *,
    speakers: Mapping[str, str] | None = None,
    vocabularies: Sequence[Collection[str] | None] | None = None,
    lm: "LanguageModel | None" = None,
    without: Collection[int] = (),
) -> Learned:
    """Fit `learned` on a dev set, on top of the scales and weights of `settings`.

    Get those from `decoding.tune`, by "vote" for transcripts and by "cnc" for lattices. The model
    hears a system of weight 0 too, which may still be right about some words.

    Args:
        speakers: Each utterance's speaker; by default, the part of its id before the first - or _.
        vocabularies: For each system, the words that it can say, or None for any. They are stored.
        lm: An n-gram model to judge each word in its context. It is not stored: give the same one
            to `apply_settings`.
        without: The numbers, from 0, of systems that are to take no part.
    """
    if vocabularies is not None and len(vocabularies) != len(systems):
        raise UsageError(f"{len(vocabularies)} vocabularies for {len(systems)} systems")
    matched = match_systems(systems, references, quiet=True, **_ground(settings))
    dev = DevSet.of(matched, systems, without)
    weights = tuple(0.0 if k in without else own for k, own in enumerate(settings.weights))
    voted, model = _without_learning(matched, dev, systems, weights, settings.method)
    chosen = voted, weights, model
    for alone in dev.best_alone():
        own = dev.outcome(*decide(dev.poll, alone, model=without_model(len(systems), "cnc")))
        if own.counts.errors < chosen[0].counts.errors:
            chosen = own, alone, without_model(len(systems), "cnc")
    spelled = [_spelled(own, settings) for own in vocabularies or [None] * len(systems)]
    trained = dev.train(weights, speakers, spelled, lm)
    if uses_model := trained is not None and trained[0].counts.errors < chosen[0].counts.errors:
        assert trained is not None
        chosen = trained
    outcome, weights, model = chosen
    fitted = replace(
        settings,
        method=LEARNED.name,
        weights=weights,
        parameters={"model": model},
        calibration=fit_calibration(outcome.hypotheses, matched.references)
        if any(own.words for own in outcome.hypotheses.values())
        else None,
    )
    held_out = trained[0].counts if trained else None
    return Learned(fitted, voted.counts, held_out, uses_model, outcome.hypotheses, outcome.counts)


def _without_learning(
    matched: Matched, dev: DevSet, systems: Sequence[System], weights: Sequence[float], method: str
) -> tuple[Outcome, dict[str, Any]]:
    """What the model must beat, and its stored form: `vote`, or for any other method, CNC."""
    if method == "vote":
        # When the settings are applied, a system without weight does not even sway the alignment.
        silent = [index for index, weight in enumerate(weights) if not weight]
        fewer = dev if set(silent) == set(dev.without) else DevSet.of(matched, systems, silent)
        model = without_model(len(systems), method)
        return fewer.outcome(*decide(fewer.poll, weights, model=model)), model
    # CNC aligns by the weights, so it differs from a vote on the poll. Version 1 stands for it.
    model = {"version": 1, "systems": len(systems), "coefficients": None, "words": {}}
    voting = list(matched.for_voting().systems.values())
    found = decode_systems(
        voting, LEARNED, weights=weights, parameters={"model": model}, names=dev.names
    )
    return Outcome(dev.names, "cnc", found, utterance_errors(dev.references, found)), model


def _spelled(words: Collection[str] | None, settings: Settings) -> frozenset[str] | None:
    """A vocabulary as the slots spell it."""
    if words is None:
        return None
    rewrite = rewrite_named(settings.spelling)
    groups = (group for word in words for group in plain_pieces([word], rewrite, settings.unit))
    return frozenset(piece for group in groups for piece in group) or None


def calibrate(
    systems: Sequence[System],
    references: References,
    settings: Settings,
    *,
    lm: "LanguageModel | None" = None,
) -> Settings:
    """Add to any method's settings a calibration of its confidences, fitted on a dev set."""
    matched = match_systems(systems, references, quiet=True, **_ground(settings))
    method, voting = _method(settings, lm), matched.for_voting()
    hypotheses = decode_systems(
        with_sources(voting, systems),
        method,
        weights=settings.weights,
        parameters=method.as_stored(settings.parameters),
        names=list(matched.systems),
    )
    return replace(settings, calibration=fit_calibration(hypotheses, matched.references))


def apply_settings(
    systems: Sequence[System], settings: Settings, *, lm: "LanguageModel | None" = None
) -> dict[str, Hypothesis]:
    """Decode or combine systems just as the settings say, calibration included.

    `lm` is the language model that a learned combiner was fitted with, if there was one.
    """
    method = _method(settings, lm)
    hypotheses = decode_systems(
        systems,
        method,
        weights=settings.weights,
        parameters=method.as_stored(settings.parameters),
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


def _method(settings: Settings, lm: "LanguageModel | None") -> Method:
    if settings.method == LEARNED.name:
        return learned_method(settings.parameters.get("model"), lm)
    return find_method(settings.method)


def _ground(settings: Settings) -> dict[str, Any]:
    rewrite = rewrite_named(settings.spelling)
    return {
        "names": settings.names,
        "scales": settings.scales,
        "unit": settings.unit,
        "rewrite": rewrite,
    }
