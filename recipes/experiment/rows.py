"""The rows of `results.json`: each a transcript on disk, and its errors."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from decoding.formats.reading import read_system, read_transcripts
from decoding.formats.writing import write_transcripts
from decoding.lattices.lattice import Lattice
from decoding.lattices.union import system_weights
from decoding.networks.pivot import confusion_network
from decoding.runtime.parallel import parallel_map
from decoding.scoring.counts import total_errors, utterance_errors
from decoding.scoring.significance import paired_bootstrap
from decoding.systems.deciding import Shard, decode_systems, join_systems, shards
from decoding.systems.settings import Settings
from decoding.text.hypothesis import Hypothesis
from hmm.alignment.forced import Transcripts
from mbrl.learning.tuning import apply_settings, learn_combiner
from mbrl.outcomes.ideal import ideal_combination
from recipes.experiment.scales import choose_weights
from recipes.experiment.steps import Done
from recipes.experiment.workshop import Workshop

Row = dict[str, Any]
SETS = ("dev", "test")


class Table:
    """Decodes and scores on request, and keeps what is to be reported."""

    def __init__(self, workshop: Workshop) -> None:
        self._workshop, self._folder, self._inputs = workshop, workshop.folder, workshop.inputs
        self.rows: list[Row] = []
        self.comparisons: list[dict[str, Any]] = []

    def report(
        self, systems: Sequence[str], method: str, *, tune: bool = False, role: str | None = None
    ) -> None:
        """Add the dev and test rows of one system or combination."""
        for part in SETS:
            row = self.row(systems, method, part, tune=tune)
            known = next((r for r in self.rows if r["hypothesis"] == row["hypothesis"]), None)
            if known is None or (role and known.get("role", role) != role):
                self.rows.append(known := row)
            if role:
                known["role"] = role

    def compare(
        self, a: Sequence[str], b: Sequence[str], method: str, *, tune: bool = False
    ) -> None:
        """Add the paired bootstrap interval of `b`'s test WER less `a`'s."""
        references = self._inputs.subsets["test"].transcripts
        paths = [self.row(systems, method, "test", tune=tune)["hypothesis"] for systems in (a, b)]
        errors = [
            utterance_errors(references, read_transcripts(self._folder.root / p)) for p in paths
        ]
        found = asdict(paired_bootstrap(*errors))
        self.comparisons.append(
            {"a": list(a), "b": list(b), "method": method, "set": "test", **found}
        )

    def row(self, systems: Sequence[str], method: str, part: str, *, tune: bool = False) -> Row:
        """One result. A single system is always decoded from its confusion networks."""
        method = method if len(systems) > 1 else "cn"
        weights = self._weights(systems, method) if tune and len(systems) > 1 else None
        done = self._decode(systems, method, part, weights)
        output, *fitted = (path.relative_to(self._folder.root).as_posix() for path in done.paths)
        rescored = any(self._workshop.systems[name].settings.rescore for name in systems)
        return {
            "systems": list(systems),
            "method": method,
            "set": part,
            **done.value,
            "hypothesis": output,
            "lattices": "rescored" if rescored else "search",
            **({"weights": weights} if weights else {}),
            **({"params": fitted[0]} if fitted else {}),
        }

    def _decode(
        self, systems: Sequence[str], method: str, part: str, weights: Sequence[float] | None
    ) -> Done:
        """`learned` is fitted on dev, where each speaker is decoded by a model of the others."""
        steps = [self._workshop.listener.lattices(name, part) for name in systems]
        subset = self._inputs.subsets[part]
        references = subset.transcripts
        label = f"{'+'.join(systems)}.{method}{'.tuned' * bool(weights)}"
        outputs = [f"hyp/{part}/{label}.txt"]
        inputs: tuple[object, ...] = steps, weights, self._inputs.text_keys[part]
        fitted = None
        if method == "learned" and part == "dev":
            outputs.append(f"params/{label}.json")
        elif method == "learned":
            fitted = self._decode(systems, method, "dev", weights)
            inputs = *inputs, fitted

        def build(path: Path, params: Path | None = None) -> dict[str, Any]:
            lattices = [read_system(done.path) for done in steps]
            found: Mapping[str, Hypothesis]
            if params:
                shares = tuple(system_weights(weights, len(systems)))
                cnc = Settings("cnc", shares, ({},) * len(systems), tuple(systems))
                learned = learn_combiner(lattices, references, cnc, speakers=subset.speakers)
                learned.settings.save(params)
                found = learned.hypotheses
            elif fitted:
                found = apply_settings(lattices, Settings.load(fitted.paths[1]))
            elif method == "ideal":
                found = _ideal(lattices, references, weights)
            else:
                found = decode_systems(
                    lattices, method, weights=weights, names=systems, confidences=False
                )
            write_transcripts(path, {name: found.get(name, ()) for name in sorted(references)})
            return total_errors(references, found).as_dict()

        title = f"Decoding {outputs[0]}"
        return self._folder.step("combine", title, outputs, inputs, build, quiet=True)

    def _weights(self, systems: Sequence[str], method: str) -> list[float]:
        method = "cnc" if method in ("ideal", "learned") else method
        steps = [self._workshop.listener.lattices(name, "dev") for name in systems]

        def build() -> list[float]:
            lattices = [read_system(done.path) for done in steps]
            return choose_weights(lattices, self._inputs.subsets["dev"].transcripts, method)

        title = f"Weighting {'+'.join(systems)} for {method}"
        return list(self._folder.step("combine", title, [], steps, build).value)


def _ideal(
    systems: Sequence[Mapping[str, Lattice]],
    references: Transcripts,
    weights: Sequence[float] | None,
) -> dict[str, Hypothesis]:
    joined = join_systems(systems, [f"system {number + 1}" for number in range(len(systems))])
    tasks = [(s, {n: references[n] for n in s.keys}, weights) for s in shards(systems, joined)]
    return {name: h for found in parallel_map(_ideal_shard, tasks, "IDEAL") for name, h in found}


def _ideal_shard(
    task: tuple[Shard, Transcripts, Sequence[float] | None],
) -> list[tuple[str, Hypothesis]]:
    shard, references, weights = task
    found = []
    for name, keys in shard.keys.items():
        present = [index for index, key in enumerate(keys) if key]
        networks = [confusion_network(shard.systems[index][name]) for index in present]
        shares = weights and [weights[index] for index in present]
        found.append((name, ideal_combination(networks, references[name], weights=shares)))
    return found
