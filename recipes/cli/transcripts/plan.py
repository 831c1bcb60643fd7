"""How systems are to be decoded: a command's options laid over a file of parameters."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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

if TYPE_CHECKING:
    from decoding.systems.joining import System
    from hmm.language.ngram import LanguageModel

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PlanOptions(OptionGroup):
    """The options that say how systems are decoded and combined."""

    method: Annotated[
        str | None,
        typer.Option(
            "--method",
            "-m",
            help=f"One of {', '.join(options.METHOD_NAMES)}. Default: ibr for one system or for "
            "lattices; else vote, and in tune, learned.",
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
    missing: Annotated[
        str | None,
        typer.Option(
            metavar="silence|skip",
            help="What it means that a system lacks an utterance. Default: skip, unless most "
            "systems lack it and cannot list an empty one, as in a CTM.",
        ),
    ] = None
    context_lm: Annotated[
        Path | None,
        typer.Option(help="An ARPA model by which learned judges each word in its context."),
    ] = None


@dataclass(frozen=True)
class Plan:
    """`ground` is what every function over systems takes: names, weights, scales, unit, rewrite."""

    #: None until the systems are read, if it is to go by their kind.
    method: str | None
    parameters: dict[str, Any]
    ground: dict[str, Any]
    calibration: tuple[float, ...] | None
    given: PlanOptions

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
                own = stored.parameters
                own = METHODS[method].as_stored(own) if method in METHODS else own
                parameters, calibration = {**own, **parameters}, stored.calibration
            else:
                _log.warning(
                    "%s: tuned for %s; only its scales and weights are used", params, stored.method
                )
        if method not in (None, *options.METHOD_NAMES):
            known = ", ".join(options.METHOD_NAMES)
            raise UsageError(f'unknown method "{method}"; choose from {known}')
        ground: dict[str, Any] = {"names": inputs.names, "weights": shares or None}
        ground |= {"scales": inputs.scales, "unit": unit or "word", "rewrite": rewrite}
        if given.missing not in (None, "silence", "skip"):
            raise UsageError(f'--missing: found "{given.missing}"; expected silence or skip')
        if method is None and parameters:  # of the default methods, only this one has any
            method = "ibr"
        return cls(method, parameters, ground, calibration, given)

    def completed(self, systems: Sequence["System"]) -> Sequence["System"]:
        """The systems, with empty transcripts where a missing utterance stands for silence."""
        if len(systems) < 2 or self.given.missing == "skip":
            return systems
        from decoding.systems.defaults import with_silences

        return with_silences(systems, self.ground["names"], always=bool(self.given.missing))

    def settled(self, systems: Sequence["System"]) -> "Plan":
        """With the default method for these systems; and for many lattices, default weights."""
        if self.method is not None:
            return self
        from decoding.systems.deciding import make_decoder
        from decoding.systems.defaults import default_method, lattice_weights, sample_of

        method, ground = default_method(systems), self.ground
        if method == "ibr" and len(systems) > 2 and ground["weights"] is None:
            decoder = make_decoder(len(systems), method, parameters=None, **ground)
            heard = (own for _, own in decoder.heard(sample_of(systems)))
            ground = ground | {"weights": lattice_weights(heard, ground["names"])}
        return replace(self, method=method, ground=ground)

    def language_model(self) -> "LanguageModel | None":
        if self.given.context_lm is None:
            return None
        from hmm.language.arpa import read_arpa

        return read_arpa(self.given.context_lm)

    def rule(self) -> Method:
        """The method, once its parameters have been checked."""
        if self.method in METHODS:
            rule = METHODS[self.method]
            if self.given.context_lm:
                raise UsageError(f"--context-lm is for the method learned, not for {rule.name}")
        else:
            from mbrl.learning.combiner import learned_method

            rule = learned_method(self.parameters.get("model"), self.language_model())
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
