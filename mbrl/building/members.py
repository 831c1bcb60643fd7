"""A system with the stored steps behind it, as the loop and the combiner see it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from decoding.formats.writing import write_lattices
from mbrl.building.dataset import Dataset
from mbrl.leveraging.loop import Conditions
from mbrl.leveraging.store import Done, Store
from mbrl.systems.system import System


class Member(Protocol):
    """A system while an ensemble is built."""

    @property
    def name(self) -> str: ...

    def lattices(self, role: str) -> Done:
        """Its lattices of dev or test, with the scales that it will transcribe with."""

    def training_lattices(self, conditions: Conditions) -> Done:
        """Its lattices of the training speech, under those conditions that it can meet."""

    def system(self) -> System:
        """What transcribes new speech, as `lattices` did."""

    def facts(self) -> dict[str, Any]:
        """What a report says of it. ``rescored`` is true if it makes no search of its own."""


@dataclass(frozen=True, eq=False)
class FixedMember:
    """Any system that comes trained. It has seen none of the speech, so it needs no folds.

    Attributes:
        key: Changes whenever its output might, as with another model or other audio.
    """

    name: str
    given: System
    data: Dataset
    store: Store
    key: object = None
    description: str = ""

    def lattices(self, role: str) -> Done:
        def build(path: Path) -> None:
            write_lattices(path, self.given.recognize(self.data.speech[role], {}))

        title, outputs = f"Recognising {role} with {self.name}", [f"lattices/{role}/{self.name}.h5"]
        inputs = self.key, sorted(self.data.speech[role].speakers)
        return self.store.step("recognize", title, outputs, inputs, build)

    def training_lattices(self, conditions: Conditions) -> Done:
        return self.lattices("train")

    def system(self) -> System:
        return self.given

    def facts(self) -> dict[str, Any]:
        return {"description": self.description}
