"""Fitting scales, system weights and a method's parameters to the error count on a dev set.

Scales and parameters are searched by Nelder and Mead's simplex, as in Hoffmeister, Schlüter and Ney
(2009), with large simplices and several starts. Weights are searched in `staircase`. Whatever
either proposes is judged by really decoding, as is each system alone.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from decoding.lattices.scales import Scales
from decoding.methods.method import Method
from decoding.methods.table import METHODS
from decoding.networks.truth import poll_truth
from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.parallel import progress
from decoding.scoring.choices import first_choice
from decoding.scoring.counts import ErrorCounts
from decoding.scoring.scorer import Scorer
from decoding.systems.deciding import Decoder, Rescaling, make_decoder, prepare
from decoding.systems.joining import Shard, System
from decoding.systems.settings import Settings
from decoding.systems.sources import Sourced
from decoding.systems.space import Space, has_choices, has_two_scores, short
from decoding.systems.staircase import search_weights
from decoding.text.ids import match_ids
from decoding.text.units import Rewrite

_LM_SCALES = (1, 2, 4, 7, 10, 12, 15, 20, 30)


@dataclass(frozen=True, slots=True)
class Tuned:
    """The fitted settings, and the errors on the tuning set with the given ones and with those."""

    settings: Settings
    before: ErrorCounts
    after: ErrorCounts


def tune(
    systems: Sequence[System],
    references: Mapping[str, Any],
    method: str | Method,
    *,
    weights: Sequence[float] | None = None,
    scales: Sequence[Rescaling] | None = None,
    unit: str = "word",
    parameters: Mapping[str, Any] | None = None,
    names: Sequence[str] | None = None,
    rewrite: Rewrite | None = None,
    starts: int = 3,
    evaluations: int = 150,
) -> Tuned:
    """Find the settings with the fewest errors. See `decode_systems` for the arguments.

    `weights` and `scales` are where the search begins; the given `parameters` stay fixed. The
    simplex's `starts` share about `evaluations` decodings of the utterances that have a reference.
    The result is never worse there than the given settings, or than any one system alone.
    """
    if starts < 1 or evaluations < 1:
        raise UsageError("tuning needs at least one start and one evaluation")
    given = make_decoder(len(systems), method, weights, scales, unit, parameters, names, rewrite)
    scorer = Scorer(references, unit=unit, rewrite=rewrite)
    loaded = [_load(s, scorer, name) for s, name in zip(systems, given.names, strict=True)]
    trials = _Trials(given, loaded, scorer)
    own = [_first_scales(given, index, system, scorer) for index, system in enumerate(loaded)]
    start, scaled = replace(given, scales=own), any(map(has_choices, loaded))
    search = partial(trials.simplex, fixed=set(parameters or ()), starts=starts, budget=evaluations)
    if scaled:
        search(start)
    if sum(weight > 0 for weight in given.weights) > 1:
        # The simplex does well with the one weight of two lattices, whose posteriors vary smoothly.
        if len(loaded) > 2 or not all(map(has_choices, loaded)):
            trials.staircase()
        for ground in (trials.best, start) if scaled else (given,):
            for index in np.flatnonzero(given.weights):
                trials.attempt(replace(ground, weights=np.eye(len(loaded))[index].tolist()))
    if not scaled:
        search(replace(trials.best, scales=own))
    _, _, best, after = min(trials.tried, key=lambda entry: entry[:2])
    return Tuned(_settings(best), trials.tried[0][3], after)


class _Trials:
    """The settings that have been decoded with, and their errors. The first are the given ones."""

    def __init__(self, given: Decoder, systems: Sequence[System], scorer: Scorer) -> None:
        self._systems, self._scorer, self._tasks = systems, scorer, given.tasks(systems)
        self.tried: list[tuple[int, float, Decoder, ErrorCounts]] = []
        self.attempt(given, 0.0)

    @property
    def best(self) -> Decoder:
        return min(self.tried, key=lambda entry: entry[:2])[2]

    def attempt(self, decoder: Decoder, remoteness: float = math.inf) -> int:
        """Decode and score. Among equal counts the least remote wins, and then the earliest."""
        counts = _errors(decoder, self._systems, self._tasks, self._scorer, quiet=bool(self.tried))
        self.tried.append((counts.errors, remoteness, decoder, counts))
        return counts.errors

    def simplex(self, start: Decoder, *, fixed: set[str], starts: int, budget: int) -> None:
        space = Space(start, self._systems, fixed)
        if not (origins := list(space.origins(starts))):
            return
        from scipy.optimize import minimize

        ticks = iter(progress(range(budget), budget, "Tuning"))

        def cost(point: np.ndarray) -> float:
            next(ticks, None)
            # The nearer of equal points wins, which keeps the simplex off the plateaus' edges.
            remoteness = float(point @ point)
            return self.attempt(space.decoder(point), remoteness) + 1e-3 * remoteness

        for origin in origins:
            options = {
                "initial_simplex": np.vstack([origin, origin + np.eye(len(origin))]),
                "maxfev": max(budget // starts, 1),
                "xatol": 0.05,
                "fatol": 0.5,
            }
            minimize(cost, origin, method="Nelder-Mead", options=options)
        for _ in ticks:
            pass

    def staircase(self) -> None:
        """Try the best weights for the aligned slots, and their systems with equal weights."""
        ground = self.best
        if any(getattr(system, "sources", None) for system in self._systems):
            return  # these systems are only the positions of rows
        keys, poll = ground.poll(self._systems, self._tasks)
        said = _plain_references(self._scorer)
        own = match_ids(keys, said)
        truth = poll_truth(poll, [said[own[key]] if key in own else () for key in keys])
        truth[~np.array([key in own for key in keys])[poll.utterance]] = -1
        found = [tuple(map(short, own)) for own in search_weights(poll, truth, ground.weights)]
        subsets = [tuple(short((w > 0) / np.count_nonzero(own)) for w in own) for own in found[:1]]
        for weights in dict.fromkeys([*found[:2], *subsets]):
            if not np.allclose(weights, ground.weights, atol=1e-3):
                self.attempt(replace(ground, weights=weights))


def _plain_references(scorer: Scorer) -> dict[str, tuple[str, ...]]:
    """The first wording of each reference. An STM's segments are joined by recording."""
    said = {key: first_choice(tokens) for key, tokens in scorer.references.items()}
    for segment in sorted(scorer.segments, key=lambda segment: segment.begin):
        words = said.pop(segment, ())
        for key in (segment.recording, f"{segment.recording}-{segment.channel}"):
            said[key] = (*said.get(key, ()), *words)
    return said


def _load(system: System, scorer: Scorer, name: str) -> System:
    """Read the lattices that have a reference, once."""
    keys = list(system) if scorer.segments else match_ids(system, scorer.references)
    if not keys:
        raise DataError(f"{name}: no utterance id in common with the reference")
    return Sourced({key: system[key] for key in keys}, getattr(system, "sources", None))


def _errors(
    decoder: Decoder,
    systems: Sequence[System],
    tasks: Sequence[Shard],
    scorer: Scorer,
    *,
    quiet: bool = True,
) -> ErrorCounts:
    decided = decoder.decide(systems, tasks, confidences=bool(scorer.segments))  # STMs need times
    return scorer.total(decided, name=", ".join(decoder.names), quiet=quiet, rewritten=True)


def _first_scales(given: Decoder, index: int, system: System, scorer: Scorer) -> Scales:
    """A system's scales. If nothing has set its LM scale, the best of a coarse grid."""
    largest = max(system.values(), key=lambda lattice: lattice.arc_count)
    scales = prepare(largest, given.scales[index]).scales
    if scales != Scales() or not (has_choices(system) and has_two_scores(system)):
        return scales
    alone = replace(
        given, method=METHODS["map"], weights=[1.0], parameters={}, names=[given.names[index]]
    )
    tasks = alone.tasks([system])
    grid = [Scales(float(lm_scale)) for lm_scale in _LM_SCALES]
    found = [_errors(replace(alone, scales=[own]), [system], tasks, scorer).errors for own in grid]
    return grid[found.index(min(found))]


def _settings(decoder: Decoder) -> Settings:
    scales = [asdict(own) if isinstance(own, Scales) else own or {} for own in decoder.scales]
    return Settings(
        decoder.method.name,
        tuple(decoder.weights),
        tuple({name: value for name, value in own.items() if value is not None} for own in scales),
        tuple(decoder.names),
        decoder.unit,
        decoder.parameters,
    )
