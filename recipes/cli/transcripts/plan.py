"""How systems are to be decoded: a command's options laid over a file of parameters."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from decoding.methods.method import Method
from decoding.methods.table import METHODS
from decoding.runtime.errors import DataError, UsageError
from decoding.systems.settings import Settings
from decoding.text.normalizer import rewrite_named
from recipes.cli.groups import OptionGroup
from recipes.cli.text_options import TextOptions
from recipes.cli.transcripts import options
from recipes.cli.transcripts.inputs import Inputs

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PlanOptions(OptionGroup):
    """The options that say how systems are decoded and combined."""

    method: Annotated[
        str | None,
        typer.Option(
            "--method", "-m", help=f"One of {', '.join(options.METHOD_NAMES)}. Default: ibr."
        ),
    ] = None
    params: Annotated[
        Path | None, typer.Option(help="A file from `mbrl tune`. Other options beat it.")
    ] = None
    set: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="A parameter of the method, such as form=node."
        ),
    ] = None
    weights: Annotated[
        list[str] | None, options.per_system("The systems' weights, such as 0.6,0.4.", "X,X")
    ] = None


@dataclass(frozen=True)
class Plan:
    """`ground` is what every function over systems takes: names, weights, scales, unit, rewrite."""

    method: str
    parameters: dict[str, Any]
    ground: dict[str, Any]
    calibration: tuple[float, ...] | None

    @classmethod
    def parse(cls, inputs: Inputs, given: PlanOptions, text: TextOptions) -> "Plan":
        """Stored scales join `inputs.scales`."""
        method, params, unit = given.method, given.params, text.unit
        shares = options.numbers(given.weights, "--weights")
        parameters = options.assignments(given.set)
        rewrite, calibration = text.rewrite(), None
        if params is not None:
            stored = _load(params, inputs)
            inputs.scales[:] = [
                {**a, **b} for a, b in zip(stored.scales, inputs.scales, strict=True)
            ]
            method, unit = method or stored.method, unit or stored.unit
            shares = shares or list(stored.weights)
            rewrite = text.rewrite(stored.spelling)
            if method == stored.method:
                parameters, calibration = {**stored.parameters, **parameters}, stored.calibration
            else:
                _log.warning(
                    "%s: tuned for %s; only its scales and weights are used", params, stored.method
                )
        if method not in (None, *options.METHOD_NAMES):
            known = ", ".join(options.METHOD_NAMES)
            raise UsageError(f'unknown method "{method}"; choose from {known}')
        ground: dict[str, Any] = {"names": inputs.names, "weights": shares or None}
        ground |= {"scales": inputs.scales, "unit": unit or "word", "rewrite": rewrite}
        return cls(method or "ibr", parameters, ground, calibration)

    def rule(self) -> Method:
        """The method, once its parameters have been checked."""
        if self.method in METHODS:
            rule = METHODS[self.method]
        else:
            from mbrl.learning.combiner import LEARNED, check_model

            rule = LEARNED
            check_model(self.parameters.get("model"))
        rule.settings(self.parameters)
        return rule


def _load(params: Path, inputs: Inputs) -> Settings:
    stored = Settings.load(params)
    if len(stored.weights) != len(inputs.paths):
        raise UsageError(
            f"{params}: tuned for {len(stored.weights)} systems, not {len(inputs.paths)}"
        )
    then, now = ([Path(name).name for name in names] for names in (stored.names, inputs.names))
    if then != now and sorted(then) == sorted(now):
        raise UsageError(f"{params}: tuned for the systems in another order: {', '.join(then)}")
    try:
        rewrite_named(stored.spelling)
        if stored.method == "learned" or stored.calibration is not None:
            from mbrl.learning.tuning import check_settings

            check_settings(stored)
    except (DataError, UsageError) as error:
        raise DataError(f"{params}: {error}") from None
    return stored
