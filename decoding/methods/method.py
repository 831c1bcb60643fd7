"""What every method has: named parameters, checks on its input, and confidences in its output."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from decoding.runtime.errors import DataError, UsageError
from decoding.text.hypothesis import Hypothesis

if TYPE_CHECKING:
    from decoding.lattices.lattice import Lattice


@dataclass(frozen=True, slots=True)
class Parameter:
    """One setting of a method. Its type is that of `default`, and `tune` fits the floats.

    Attributes:
        bounds: The least and the greatest value of a number.
        choices: The values of a string. Without bounds or choices, any value passes as it is.
        former: For a parameter that came later, the value that gives what was done before.
    """

    name: str
    default: Any
    bounds: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    former: str | None = None

    def checked(self, value: Any) -> Any:
        """The value in its proper type. It may come as text."""
        if self.choices and value not in self.choices:
            raise UsageError(
                f'{self.name} cannot be "{value}"; choose from {", ".join(self.choices)}'
            )
        if self.bounds is None:
            return value
        low, high = self.bounds
        try:
            if low <= float(value) <= high and (
                number := type(self.default)(float(value))
            ) == float(value):
                return number
        except (TypeError, ValueError, OverflowError):
            pass
        kind = "a whole number" if isinstance(self.default, int) else "a number"
        raise UsageError(f'{self.name} must be {kind} from {low} to {high}, not "{value}"')


#: A method that lists this gets three or more systems with the most central first, so that the
#: order in which they were named can settle only exact ties.
ORDER = Parameter("order", "central", choices=("central", "given"), former="given")


@dataclass(frozen=True, slots=True)
class Method:
    """A decision rule. Call it as ``method(lattices, weights=None, **parameters)``.

    Attributes:
        function: Takes a list of lattices, their weights (above 0, summing to 1) and every
            parameter by keyword. It may leave out times, confidences and risk.
        needs_times: Whether it refuses lattices without times.
        combines_only: Whether ``mbrl decode`` leaves it to ``mbrl combine``.
        reads_confidences: Whether it uses a 1-best input's confidences itself. For the other
            methods they are turned into posteriors.
        network: From lattices and weights to the confusion network that it decodes, if it has one.
        polled: If it decides a whole set at once: from the set's `Poll`, the weights and the
            parameters, to a poll and the probability of each of its rows.
    """

    name: str
    summary: str
    function: Callable[..., Hypothesis]
    parameters: tuple[Parameter, ...] = ()
    needs_times: bool = False
    combines_only: bool = False
    reads_confidences: bool = False
    network: Callable[..., Any] | None = None
    polled: Callable[..., Any] | None = None

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter's value: the given one, checked, or else the default."""
        known = {parameter.name: parameter for parameter in self.parameters}
        for name in given.keys() - known.keys():
            offer = f"its parameters are {', '.join(known)}" if known else "it has none"
            raise UsageError(f'{self.name} has no parameter "{name}"; {offer}')
        return {n: p.checked(given[n]) if n in given else p.default for n, p in known.items()}

    def __call__(
        self,
        lattices: "Lattice | Sequence[Lattice]",
        weights: Sequence[float] | None = None,
        **parameters: Any,
    ) -> Hypothesis:
        """Decode one utterance, with confidences, a risk, and times if the input has them.

        What the rule does not give comes from aligning its words with the lattices, as `ibr` does.
        """
        from decoding.networks.edit_statistics import Evidence

        systems, shares, settings = self.arguments(lattices, weights, parameters)
        chosen = self.function(systems, shares, **settings)
        own = systems[0].confidence
        if len(systems) == 1 and own is not None and len(own) == systems[0].node_count - 1:
            from decoding.lattices.paths import best_path

            chosen = best_path(
                systems[0]
            )  # nothing to decide, and its own confidences are the best
            return Hypothesis(chosen.words, chosen.times, chosen.confidences, _doubt(chosen))
        if chosen.confidences is not None and chosen.risk is not None:
            return chosen
        evidence = Evidence(systems, shares)
        aligned = evidence.align(evidence.ids(chosen.words)).hypothesis()
        times, confidences = (
            chosen.times or aligned.times,
            chosen.confidences or aligned.confidences,
        )
        return Hypothesis(chosen.words, times, confidences, aligned.risk)

    def words(
        self,
        lattices: "Lattice | Sequence[Lattice]",
        weights: Sequence[float] | None = None,
        **parameters: Any,
    ) -> tuple[str, ...]:
        """The same words as a call gives, without the cost of confidences."""
        systems, shares, settings = self.arguments(lattices, weights, parameters)
        return self.function(systems, shares, **settings).words

    def arguments(
        self,
        lattices: "Lattice | Sequence[Lattice]",
        weights: Sequence[float] | None,
        parameters: Mapping[str, Any],
    ) -> tuple[list["Lattice"], list[float], dict[str, Any]]:
        """What `function` and `network` take. The parameter `ORDER` is used up here."""
        systems, shares = weighted = self.inputs(lattices, weights)
        settings = self.settings(parameters)
        if ORDER in self.parameters and settings.pop(ORDER.name) == "central" and len(systems) > 2:
            from decoding.networks.centrality import central_first

            systems, shares = central_first(*weighted)
        return systems, shares, settings

    def as_stored(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """Stored parameters, with what a file that is older than a parameter meant by its lack."""
        return {p.name: p.former for p in self.parameters if p.former} | dict(parameters)

    def inputs(
        self, lattices: "Lattice | Sequence[Lattice]", weights: Sequence[float] | None
    ) -> tuple[list["Lattice"], list[float]]:
        """The lattices that have any weight, checked, and their weights."""
        from decoding.lattices.expansion import with_doubt
        from decoding.lattices.union import weighted_systems

        systems, shares = weighted_systems(lattices, weights)
        if self.needs_times and any(system.times is None for system in systems):
            raise DataError(
                f"{self.name} needs word times, and the input has none; use ibr or cn, which do not"
            )
        if len(systems) > 1 and not self.reads_confidences:
            systems = [with_doubt(system) for system in systems]
        return systems, shares


def _doubt(hypothesis: Hypothesis) -> float:
    return sum((1 - confidence for confidence in hypothesis.confidences or ()), 0.0)
