"""Reading the tables of a data folder so that every fault is found, not only the first."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from decoding.runtime.errors import DataError
from decoding.runtime.files import read_text
from hmm.features.audio import Recording
from recipes.corpora.corpus import Subset

_log = logging.getLogger(__name__)


@dataclass
class TableReader:
    """Reads text files in one encoding, and collects what is wrong with them in `faults`.

    Where one list has the utterances of several sets, `roles` gets the set of each.
    """

    encoding: str | None = None
    faults: list[str] = field(default_factory=list)
    sources: list[Path] = field(default_factory=list)
    roles: dict[str, str] = field(default_factory=dict)

    def text(self, path: Path) -> str:
        """A file's content; nothing, and a fault, if it cannot be read."""
        try:
            text = read_text(path, self.encoding)
        except DataError as error:
            self.faults.append(str(error))
            return ""
        if not text.strip() and path.suffix.lower() not in (".txt", ".lab", ".filler"):
            _log.warning("%s is empty", path)
        return text

    def lines(self, path: Path) -> Iterator[tuple[str, str]]:
        """Yield ``file:line`` and the stripped text of each line that is not blank."""
        for number, line in enumerate(self.text(path).split("\n"), 1):
            if line := line.strip():
                yield f"{path}:{number}", line

    def table(self, *paths: Path) -> dict[str, tuple[str, str]]:
        """Map the first field of each line to ``file:line`` and the rest of the line."""
        table: dict[str, tuple[str, str]] = {}
        for path in paths:
            for place, line in self.lines(path):
                name, *rest = line.split(maxsplit=1)
                self.put(table, name, place, "".join(rest))
        return table

    def put(self, table: dict[str, tuple[str, str]], name: str, place: str, value: str) -> None:
        """Add a row to a table, unless its id is taken."""
        if name in table:
            self.faults.append(f'{place}: the id "{name}" is used twice; see {table[name][0]}')
        else:
            table[name] = place, value

    def subset(
        self,
        recordings: Mapping[str, Recording],
        transcripts: Mapping[str, tuple[str, ...]],
        speakers: Mapping[str, str],
    ) -> Subset:
        """Sort the tables by id. An utterance with no known speaker is its own."""
        names = sorted(recordings.keys() | transcripts.keys())
        return Subset(
            dict(sorted(recordings.items())),
            dict(sorted(transcripts.items())),
            {name: speakers.get(name, name) for name in names},
            faults=tuple(self.faults),
            sources=tuple(self.sources),
        )
