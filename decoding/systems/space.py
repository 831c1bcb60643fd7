"""The space in which `tune`'s simplex moves: lattices' scales, weights, a method's parameters."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from decoding.lattices.scales import Scales
from decoding.systems.deciding import Decoder, Rescaling
from decoding.systems.joining import System

_FARTHEST_STEPS = 8.0


def has_choices(system: System) -> bool:
    return any(lattice.arc_count >= lattice.node_count for lattice in system.values())


def has_two_scores(system: System) -> bool:
    lattices = system.values()
    return any(x.lm.any() for x in lattices) and any(x.acoustic.any() for x in lattices)


class Space:
    """Maps a point to settings. The origin is the start, and 1 is a sensible step on any axis."""

    def __init__(self, start: Decoder, systems: Sequence[System], fixed: set[str]) -> None:
        self._start = start
        self._axes: list[tuple[str, int]] = []
        for index, system in enumerate(systems):
            if has_choices(system):
                self._axes += [("lm", index)] * has_two_scores(system) + [("penalty", index)]
                if len(systems) > 1 or start.method.name != "map":
                    self._axes.append(("posterior", index))
        if self._axes:  # else the weights make a staircase, which has a search of its own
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
            scales.append(Scales(*map(short, (own.lm_scale * growth, penalty, posterior_scale))))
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
            parameters[parameter.name] = short(max(low, high - abs(high - low - moved)))
        shares = [short(weight / sum(weights)) for weight in weights]
        return replace(self._start, scales=scales, weights=shares, parameters=parameters)


def short(value: float) -> float:
    """Four digits, so that what is stored is just what was tried."""
    return float(f"{value:.4g}")
