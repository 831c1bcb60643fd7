"""A finished run's folder, read through its ``results.json``."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from decoding.formats.reading import read_content, read_transcripts
from decoding.formats.source import parse_json
from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath, read_text
from decoding.runtime.hdf5 import check_version
from decoding.scoring.counts import utterance_errors
from mbrl.outcomes.study import Outcome

Row = dict[str, Any]
_NEWEST = 1


def variant(row: Row) -> tuple[tuple[str, ...], str]:
    """What tells a row from the others of its method and set: its systems, and how it was made."""
    remarks = [row.get("note"), "weighted" if row.get("weights") else None]
    remarks.append("†" if row.get("lattices") == "rescored" else None)
    return tuple(row["systems"]), " ".join(remark for remark in remarks if remark)


class Results:
    """The rows of a run, with the transcripts behind them."""

    def __init__(self, folder: StrPath) -> None:
        self.folder = Path(folder)
        path = self.folder / "results.json"
        self.stored: dict[str, Any] = parse_json(read_text(path), str(path))
        if not (isinstance(self.stored, dict) and self.stored.get("rows")):
            raise DataError(f"{path}: holds no rows")
        check_version(path, self.stored.get("format_version", 1), _NEWEST)
        self.rows: list[Row] = self.stored["rows"]
        self.sets = [s for s in ("dev", "test") if any(row["set"] == s for row in self.rows)]
        #: The set whose figures are reported. Choices are made on the first.
        self.reported = self.sets[-1]

    @cached_property
    def references(self) -> dict[str, tuple[str, ...]]:
        return read_transcripts(self.folder / self.stored["references"][self.reported])

    def find(self, like: Row, part: str, method: str | None = None) -> Row | None:
        """The same systems' row on another set, or by another method."""
        wanted = (like["systems"], part, method or like["method"])
        found = [r for r in self.rows if (r["systems"], r["set"], r["method"]) == wanted]
        return min(found, key=lambda row: variant(row) != variant(like), default=None)

    def chosen_on_dev(self, rows: Iterable[Row]) -> Row | None:
        """Of these rows, the reported one whose twin on dev is best. IDEAL is never a result."""

        def rank(row: Row) -> tuple[float, int]:
            twin = self.find(row, self.sets[0])
            return twin["wer"] if twin else float("inf"), len(row["systems"])

        reported = [r for r in rows if r["set"] == self.reported and r["method"] != "ideal"]
        return min(reported, key=rank, default=None)

    def with_role(self, role: str) -> Row | None:
        return self.chosen_on_dev(row for row in self.rows if row.get("role") == role)

    def outcome(self, row: Row) -> Outcome:
        """A reported row's transcript, scored."""
        hypotheses = read_content(self.folder / row["hypothesis"]).hypotheses()
        errors = utterance_errors(self.references, hypotheses)
        return Outcome(tuple(row["systems"]), row["method"], hypotheses, errors)

    def lattices(self, name: str) -> Path | None:
        """Where a system's lattices of the reported set are, if they were kept."""
        paths = self.stored.get("systems", {}).get(name, {}).get("lattices", {})
        path = self.folder / paths[self.reported] if self.reported in paths else None
        return path if path and path.exists() else None
