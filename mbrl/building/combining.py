"""Combining systems: weights, a combiner fitted on dev, transcripts and their errors."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from decoding.formats.reading import read_system
from decoding.formats.writing import write_transcripts
from decoding.lattices.union import system_weights
from decoding.scoring.counts import total_errors
from decoding.systems.settings import Settings
from decoding.text.hypothesis import Hypothesis
from mbrl.building.dataset import Dataset
from mbrl.building.members import Member
from mbrl.building.scales import choose_weights
from mbrl.learning.tuning import apply_settings, calibrate, learn_combiner
from mbrl.leveraging.store import Done, Store, digest
from mbrl.systems.system import Lattices


class Combiner:
    """Stored steps over members' lattices. A single system is decoded from its networks."""

    def __init__(self, data: Dataset, store: Store) -> None:
        self._data, self._store = data, store
        self._weights: dict[str, list[float]] = {}  # a round's winner comes again, under a new name

    def weights(self, members: Sequence[Member], method: str) -> list[float] | None:
        """The systems' weights that dev supports."""
        if len(members) == 1:
            return None
        method = "cnc" if method in ("ideal", "learned") else method
        steps = [member.lattices("dev") for member in members]

        def build() -> list[float]:
            if (key := digest(steps, method)) not in self._weights:
                references = self._data.transcripts["dev"]
                self._weights[key] = choose_weights(_opened(steps), references, method)
            return self._weights[key]

        title = f"Weighting {_label(members)} for {method}"
        inputs = steps, self._data.text_keys["dev"]
        return list(self._store.step("combine", title, [], inputs, build).value)

    def transcribe(
        self, members: Sequence[Member], method: str, role: str, weights: Sequence[float] | None
    ) -> Done:
        """Write a set's transcript. The step's value has its errors.

        `learned` is fitted on dev, where each speaker is decoded by a model of the others, and
        that step's second file is the combiner.
        """
        method, data = method if len(members) > 1 else "cn", self._data
        steps, references = [member.lattices(role) for member in members], data.references(role)
        label = f"{_label(members)}.{method}{'.tuned' * bool(weights)}"
        outputs, fitted = [f"hyp/{role}/{label}.txt"], None
        if method == "learned" and role == "dev":
            outputs.append(f"params/{label}.json")
        elif method == "learned":
            fitted = self.transcribe(members, method, "dev", weights)

        def build(path: Path, params: Path | None = None) -> dict[str, Any]:
            found: Mapping[str, Hypothesis]
            if params:
                start, speakers = self._start(members, "cnc", weights), data.speech[role].speakers
                learned = learn_combiner(_opened(steps), references, start, speakers=speakers)
                learned.settings.save(params)
                found = learned.hypotheses
            elif fitted:
                found = apply_settings(_opened(steps), Settings.load(fitted.paths[1]))
            else:
                found = apply_settings(_opened(steps), self._start(members, method, weights))
            write_transcripts(path, {name: found.get(name, ()) for name in sorted(references)})
            return total_errors(references, found).as_dict()

        inputs = steps, weights, data.text_keys[role], fitted, data.splits_words
        return self._store.step(
            "combine", f"Decoding {outputs[0]}", outputs, inputs, build, quiet=True
        )

    def dev_errors(self, members: Sequence[Member], method: str, *, tune: bool) -> dict[str, Any]:
        weights = self.weights(members, method) if tune else None
        return dict(self.transcribe(members, method, "dev", weights).value)

    def settings(
        self, members: Sequence[Member], method: str, weights: Sequence[float] | None
    ) -> Done:
        """A file of settings that give `transcribe`'s words, with calibrated confidences."""
        method = method if len(members) > 1 else "cn"
        decoded = self.transcribe(members, method, "dev", weights)
        if method == "learned":
            return Done(decoded.key, decoded.paths[1:], None)

        def build(path: Path) -> None:
            settings = self._start(members, method, weights)
            if decoded.value["words"] > decoded.value["deletions"]:  # else no word has a confidence
                lattices = _opened([member.lattices("dev") for member in members])
                settings = calibrate(lattices, self._data.references("dev"), settings)
            settings.save(path)

        label = decoded.path.stem
        outputs = [f"params/{label}.json"]
        return self._store.step("combine", f"Calibrating {label}", outputs, decoded, build)

    def _start(
        self, members: Sequence[Member], method: str, weights: Sequence[float] | None
    ) -> Settings:
        shares, names = system_weights(weights, len(members)), tuple(m.name for m in members)
        unit = "char" if self._data.splits_words else "word"
        return Settings(method, tuple(shares), ({},) * len(members), names, unit)


def _label(members: Sequence[Member]) -> str:
    return "+".join(member.name for member in members)


def _opened(steps: Sequence[Done]) -> list[Lattices]:
    return [read_system(done.path) for done in steps]
