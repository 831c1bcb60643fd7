"""Several systems' confusion networks on one test set, and what can be measured from them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from decoding.lattices.expansion import with_doubt
from decoding.lattices.lattice import Lattice
from decoding.lattices.paths import best_path
from decoding.lattices.union import system_weights
from decoding.networks.centrality import central_order
from decoding.networks.combination import combine_networks
from decoding.networks.network import ConfusionNetwork
from decoding.networks.pivot import confusion_network
from decoding.runtime.parallel import parallel_map
from decoding.scoring.counts import ErrorCounts, total_errors, utterance_errors
from decoding.scoring.oracle import oracle_errors
from decoding.text.alignment import edit_operations
from decoding.text.hypothesis import Hypothesis
from mbrl.outcomes.ideal import ideal_combination
from mbrl.weights.alignment import score_reference

Names = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one method makes of some systems."""

    systems: Names
    method: str
    hypotheses: Mapping[str, Hypothesis]
    by_utterance: Mapping[str, ErrorCounts]

    @cached_property
    def counts(self) -> ErrorCounts:
        return sum(self.by_utterance.values(), ErrorCounts())


def _read(
    references: Mapping[str, Sequence[str]], system: Mapping[str, Lattice]
) -> tuple[dict[str, ConfusionNetwork], dict[str, Hypothesis], int]:
    """One system's networks, its own transcripts, and its lattices' oracle errors."""
    networks, hypotheses, oracle = {}, {}, 0
    for key, reference in references.items():
        if key not in system:
            oracle += len(reference)
            continue
        lattice = system[key]
        networks[key] = confusion_network(with_doubt(lattice))
        one_path = lattice.arc_count == lattice.node_count - 1
        hypotheses[key] = best_path(lattice) if one_path else networks[key].best()
        oracle += oracle_errors(lattice, reference)
    return networks, hypotheses, oracle


class Study:
    """Each lattice is read once; after that, any subset of the systems is quick to combine.

    An utterance that a system lacks is deleted when it decodes alone, and is decoded from the
    others in a combination. `voting` has the systems as combinations see them, if that differs.
    With `central`, three or more are combined in the order that `cnc` takes by default.
    """

    def __init__(
        self,
        systems: Mapping[str, Mapping[str, Lattice]],
        references: Mapping[str, Sequence[str]],
        weights: Sequence[float] | None = None,
        *,
        voting: Mapping[str, Mapping[str, Lattice]] | None = None,
        central: bool = False,
    ) -> None:
        self._voting = (voting or systems) if central else None
        self.names: Names = tuple(systems)
        self.references = references
        self.weights = dict(zip(systems, weights or [1.0] * len(systems), strict=True))
        self.words = sum(map(len, references.values()))
        self.networks: dict[str, dict[str, ConfusionNetwork]] = {}
        self.lattice_oracles: dict[str, int] = {}
        self._outcomes: dict[Names, Outcome] = {}
        self._paths: dict[tuple[str, str], Lattice] = {}
        label = "Building confusion networks"
        read = parallel_map(partial(_read, references), list(systems.values()), label)
        for name, (networks, hypotheses, oracle) in zip(systems, read, strict=True):
            self.networks[name], self.lattice_oracles[name] = networks, oracle
            self._outcomes[name,] = self.outcome((name,), "cn", hypotheses)
            if voting is not None and voting[name] is not systems[name]:
                self.networks[name] = {
                    key: confusion_network(with_doubt(voting[name][key])) for key in networks
                }

    def outcome(self, names: Names, method: str, hypotheses: Mapping[str, Hypothesis]) -> Outcome:
        """Score hypotheses against this study's references."""
        return Outcome(names, method, hypotheses, utterance_errors(self.references, hypotheses))

    def inputs(self, names: Names, key: str) -> tuple[list[ConfusionNetwork], list[float] | None]:
        """The networks and weights of those of the named systems that have an utterance."""
        present = [name for name in names if key in self.networks[name]]
        weights = [self.weights[name] for name in present]
        return [self.networks[name][key] for name in present], weights if any(weights) else None

    def combined(self, names: Names) -> Iterator[tuple[str, ConfusionNetwork]]:
        """Each utterance's combined network."""
        for key in self.references:
            networks, weights = self.inputs(self._ordered(names, key), key)
            if networks:
                yield key, combine_networks(networks, weights) if networks[1:] else networks[0]

    def _ordered(self, names: Names, key: str) -> Names:
        present = [name for name in names if key in self.networks[name] and self.weights[name]]
        if self._voting is None or len(present) < 3:
            return names
        paths = [self._path(name, key) for name in present]
        shares = system_weights([self.weights[name] for name in present], len(present))
        return tuple(present[k] for k in central_order(paths, shares))

    def _path(self, name: str, key: str) -> Lattice:
        if (name, key) not in self._paths:
            assert self._voting is not None
            self._paths[name, key] = Lattice.from_words(best_path(self._voting[name][key]).words)
        return self._paths[name, key]

    def decoded(self, names: Names) -> Outcome:
        """One system's confusion network decoding, or several systems' CNC."""
        if names not in self._outcomes:
            hypotheses = {key: network.best() for key, network in self.combined(names)}
            self._outcomes[names] = self.outcome(names, "cnc", hypotheses)
        return self._outcomes[names]

    def ideal(self, names: Names) -> ErrorCounts:
        """The errors of IDEAL, which trusts the first of the systems where it is right."""
        hypotheses = {}
        for key, reference in self.references.items():
            networks, weights = self.inputs(names, key)
            if networks:
                hypotheses[key] = ideal_combination(networks, reference, weights=weights)
        return total_errors(self.references, hypotheses)

    def oracle(self, names: Names) -> int:
        """The errors left if each slot of the combined network gave its best word."""
        errors = {key: len(reference) for key, reference in self.references.items()}
        for key, network in self.combined(names):
            errors[key] = oracle_errors(network.as_lattice(), self.references[key])
        return sum(errors.values())

    @cached_property
    def missed(self) -> dict[str, np.ndarray]:
        """For each system, whether it gets each reference word wrong."""
        missed = {}
        for name in self.names:
            hypotheses, nothing = self.decoded((name,)).hypotheses, Hypothesis(())
            operations = "".join(
                edit_operations(reference, hypotheses.get(key, nothing).words)
                for key, reference in self.references.items()
            )
            missed[name] = np.array([step != "C" for step in operations if step != "I"], bool)
        return missed

    def posteriors(self, names: Names) -> np.ndarray:
        """The posterior of every reference word in the systems' combined network."""
        found: dict[str, np.ndarray] = {k: np.zeros(len(r)) for k, r in self.references.items()}
        for key, network in self.combined(names):
            found[key] = score_reference(network, self.references[key]).posteriors
        return np.concatenate(list(found.values()))
