"""The rows of `results.json`: each a transcript on disk, and its errors."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from decoding.formats.reading import read_system, read_transcripts
from decoding.formats.writing import write_transcripts
from decoding.lattices.expansion import expand_characters
from decoding.lattices.lattice import Lattice
from decoding.networks.pivot import confusion_network
from decoding.runtime.parallel import parallel_map
from decoding.scoring.counts import total_errors, utterance_errors
from decoding.scoring.significance import paired_bootstrap
from decoding.systems.joining import Shard, join_systems, shards
from decoding.text.hypothesis import Hypothesis
from hmm.alignment.forced import Transcripts
from mbrl.building.builder import Builder
from mbrl.building.combining import Combiner
from mbrl.building.members import Member
from mbrl.leveraging.store import Done
from mbrl.outcomes.ideal import ideal_combination

Row = dict[str, Any]
SETS = ("dev", "test")


class Table:
    """Decodes and scores on request, and keeps what is to be reported."""

    def __init__(self, builder: Builder, combiner: Combiner) -> None:
        self._builder, self._combiner, self._store = builder, combiner, builder.store
        self.rows: list[Row] = []
        self.comparisons: list[dict[str, Any]] = []

    def report(
        self, systems: Sequence[str], method: str, *, tune: bool = False, role: str | None = None
    ) -> None:
        """Add the dev and test rows of one system or combination."""
        for part in SETS:
            row = self.row(systems, method, part, tune=tune)
            same = [r for r in self.rows if r["hypothesis"] == row["hypothesis"]]
            known = next((r for r in same if not role or r.get("role", role) == role), None)
            if known is None:
                self.rows.append(known := row)
            if role:
                known["role"] = role

    def compare(
        self, a: Sequence[str], b: Sequence[str], method: str, *, tune: bool = False
    ) -> None:
        """Add the paired bootstrap interval of `b`'s test WER less `a`'s."""
        references = self._builder.data.references("test")
        paths = [self.row(systems, method, "test", tune=tune)["hypothesis"] for systems in (a, b)]
        errors = [
            utterance_errors(references, read_transcripts(self._store.root / p)) for p in paths
        ]
        found = {"a": list(a), "b": list(b), "method": method, "set": "test"}
        found |= asdict(paired_bootstrap(*errors))
        if found not in self.comparisons:
            self.comparisons.append(found)

    def row(self, systems: Sequence[str], method: str, part: str, *, tune: bool = False) -> Row:
        """One result. A single system is always decoded from its confusion networks."""
        members = [self._builder.members[name] for name in systems]
        method = method if len(systems) > 1 else "cn"
        weights = self._combiner.weights(members, method) if tune else None
        if method == "ideal":
            done = self._ideal(members, part, weights)
        else:
            done = self._combiner.transcribe(members, method, part, weights)
        output, *fitted = (path.relative_to(self._store.root).as_posix() for path in done.paths)
        rescored = any(member.facts().get("rescored") for member in members)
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

    def _ideal(self, members: Sequence[Member], part: str, weights: Sequence[float] | None) -> Done:
        data, steps = self._builder.data, [member.lattices(part) for member in members]
        references = data.references(part)

        def build(path: Path) -> dict[str, Any]:
            systems: list[Mapping[str, Lattice]] = [read_system(done.path) for done in steps]
            if data.splits_words:
                systems = [{n: expand_characters(own) for n, own in s.items()} for s in systems]
            found = _ideal(systems, references, weights)
            write_transcripts(path, {name: found.get(name, ()) for name in sorted(references)})
            return total_errors(references, found).as_dict()

        label = "+".join(member.name for member in members)
        output = f"hyp/{part}/{label}.ideal{'.tuned' * bool(weights)}.txt"
        inputs = steps, weights, data.text_keys[part], data.splits_words
        return self._store.step(
            "combine", f"Decoding {output}", [output], inputs, build, quiet=True
        )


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
