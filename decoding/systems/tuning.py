"""Fitting scales, system weights and a method's parameters to the error count on a dev set.

The search is Nelder and Mead's simplex, as in Hoffmeister, Schlüter and Ney (2009). An error count
is a rough staircase, so the simplices are large, and there are several starts.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize

from decoding.lattices.lattice import Lattice
from decoding.lattices.scales import Scales
from decoding.methods.method import Method
from decoding.methods.table import METHODS
from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.parallel import parallel_map, progress
from decoding.scoring.counts import ErrorCounts
from decoding.scoring.scorer import Scorer
from decoding.systems.deciding import Decoder, Rescaling, make_decoder, prepare
from decoding.systems.joining import Shard, System
from decoding.systems.settings import Settings
from decoding.text.ids import match_ids
from decoding.text.units import Rewrite

_LM_SCALES = (1, 2, 4, 7, 10, 12, 15, 20, 30)
_FARTHEST_STEPS = 8.0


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
    `starts` share about `evaluations` decodings of the utterances that have a reference.
    """
    if starts < 1 or evaluations < 1:
        raise UsageError("tuning needs at least one start and one evaluation")
    given = make_decoder(len(systems), method, weights, scales, unit, parameters, names, rewrite)
    scorer = Scorer(references, unit=unit, rewrite=rewrite)
    loaded = [_load(s, scorer, name) for s, name in zip(systems, given.names, strict=True)]
    tasks = given.tasks(loaded)
    before = _errors(given, tasks, scorer, quiet=False)
    own = [_first_scales(given, index, system, scorer) for index, system in enumerate(loaded)]
    space = _Space(replace(given, scales=own), loaded, fixed=set(parameters or ()))
    ticks = iter(progress(range(evaluations), evaluations, "Tuning"))
    tried: list[tuple[int, float, Decoder, ErrorCounts]] = [(before.errors, 0.0, given, before)]

    def cost(point: np.ndarray) -> float:
        next(ticks, None)
        decoder = space.decoder(point)
        counts = _errors(decoder, tasks, scorer)
        # Among equal counts the nearer point wins, which keeps the simplex off the plateaus' edges.
        tried.append((counts.errors, float(point @ point), decoder, counts))
        return counts.errors + 1e-3 * float(point @ point)

    for origin in space.origins(starts):
        simplex = np.vstack([origin, origin + np.eye(len(origin))])
        options = {
            "initial_simplex": simplex,
            "maxfev": max(evaluations // starts, 1),
            "xatol": 0.05,
            "fatol": 0.5,
        }
        minimize(cost, origin, method="Nelder-Mead", options=options)
    for _ in ticks:
        pass
    _, _, best, after = min(tried, key=lambda entry: entry[:2])
    return Tuned(_settings(best), before, after)


def _load(system: System, scorer: Scorer, name: str) -> dict[str, Lattice]:
    """Read the lattices that have a reference, once."""
    keys = list(system) if scorer.segments else match_ids(system, scorer.references)
    if not keys:
        raise DataError(f"{name}: no utterance id in common with the reference")
    return {key: system[key] for key in keys}


def _errors(
    decoder: Decoder, tasks: Sequence[Shard], scorer: Scorer, *, quiet: bool = True
) -> ErrorCounts:
    work = partial(Decoder.decode, decoder, confidences=bool(scorer.segments))  # an STM needs times
    decided = {key: words for part in parallel_map(work, tasks) for key, words in part.items()}
    return scorer.total(decided, name=", ".join(decoder.names), quiet=quiet)


def _has_choices(system: System) -> bool:
    return any(lattice.arc_count >= lattice.node_count for lattice in system.values())


def _has_two_scores(system: System) -> bool:
    lattices = system.values()
    return any(x.lm.any() for x in lattices) and any(x.acoustic.any() for x in lattices)


def _first_scales(given: Decoder, index: int, system: System, scorer: Scorer) -> Scales:
    """A system's scales. If nothing has set its LM scale, the best of a coarse grid."""
    largest = max(system.values(), key=lambda lattice: lattice.arc_count)
    scales = prepare(largest, given.scales[index]).scales
    if scales != Scales() or not (_has_choices(system) and _has_two_scores(system)):
        return scales
    alone = replace(
        given, method=METHODS["map"], weights=[1.0], parameters={}, names=[given.names[index]]
    )
    tasks = alone.tasks([system])
    grid = [Scales(float(lm_scale)) for lm_scale in _LM_SCALES]
    return min(grid, key=lambda own: _errors(replace(alone, scales=[own]), tasks, scorer).errors)


class _Space:
    """Maps a point to settings. The origin is the start, and 1 is a sensible step on any axis."""

    def __init__(self, start: Decoder, systems: Sequence[System], fixed: set[str]) -> None:
        self._start = start
        self._axes: list[tuple[str, int]] = []
        for index, system in enumerate(systems):
            if _has_choices(system):
                self._axes += [("lm", index)] * _has_two_scores(system) + [("penalty", index)]
                if len(systems) > 1 or start.method.name != "map":
                    self._axes.append(("posterior", index))
        self._axes += [("weight", index) for index in range(1, len(systems))]
        self._free = [
            p
            for p in start.method.parameters
            if p.bounds and isinstance(p.default, float) and p.name not in fixed
        ]

    def origins(self, count: int) -> Iterator[np.ndarray]:
        """The start; then flatter posteriors and fewer words, which often help; then random."""
        size, random = len(self._axes) + len(self._free), np.random.default_rng(0)
        usual = [-1.0 * (kind in ("posterior", "penalty")) for kind, _ in self._axes]
        for number in range(count if size else 0):
            if number == 1 and any(usual):
                yield np.array([*usual, *[0.0] * len(self._free)])
            else:
                yield random.normal(size=size) if number else np.zeros(size)

    def decoder(self, point: np.ndarray) -> Decoder:
        values = np.clip(point, -_FARTHEST_STEPS, _FARTHEST_STEPS).tolist()
        step = dict(zip(self._axes, values, strict=False))
        scales: list[Rescaling] = []
        for index, own in enumerate(self._start.scales):
            assert isinstance(own, Scales)
            if ("penalty", index) not in step:
                scales.append(None)
                continue
            growth, sharpness = (
                math.exp(0.2 * step.get(("lm", index), 0)),
                own.effective_posterior_scale,
            )
            posterior_scale = sharpness / growth * math.exp(0.4 * step.get(("posterior", index), 0))
            penalty = own.word_penalty + 0.7 * step["penalty", index] / sharpness
            scales.append(Scales(*map(_short, (own.lm_scale * growth, penalty, posterior_scale))))
        weights = [
            w * math.exp(0.4 * step.get(("weight", i), 0))
            for i, w in enumerate(self._start.weights)
        ]
        parameters = dict(self._start.parameters)
        for parameter, value in zip(self._free, values[len(self._axes) :], strict=True):
            low, high = parameter.bounds or (0, 1)
            moved = abs(
                parameter.default + 0.15 * (high - low) * value - low
            )  # mirrored at a bound
            parameters[parameter.name] = _short(max(low, high - abs(high - low - moved)))
        shares = [_short(weight / sum(weights)) for weight in weights]
        return replace(self._start, scales=scales, weights=shares, parameters=parameters)


def _short(value: float) -> float:
    """Four digits, so that what is stored is just what was tried."""
    return float(f"{value:.4g}")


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
