"""One argument of a command as a file of systems, and what the user is told of its reading."""

import filecmp
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

from decoding.formats.content import Content
from decoding.formats.reading import read_contents
from decoding.formats.registry import Format, detect_format, input_format
from decoding.formats.source import Source
from decoding.formats.spoken.speakers import TAG
from decoding.formats.tables.names import parse_columns
from decoding.formats.transcripts.plain import Ids, evidence
from decoding.runtime.errors import DataError, name_some
from decoding.text.hypothesis import Hypothesis

_log = logging.getLogger(__name__)
#: No recogniser gets so many words right, with their case and punctuation, and none wrong.
_TOO_GOOD = 1000
_SCORE = re.compile(r"-?\d+\.\d+")


@dataclass(frozen=True, eq=False)
class InputFile:
    """A file or a folder, with the options that were given for it."""

    path: Path
    words: Path | None
    frame_shift: float | None
    segments: Path | None
    format: str | None
    columns: str | None
    lm: Path | None
    encoding: str | None

    @cached_property
    def contents(self) -> list[Content]:
        """Its systems, with their segments joined into recordings if there is a table of them."""
        contents = read_contents(
            self.path,
            words=self.words,
            frame_shift=self.frame_shift,
            lm=None if self.lm is None else _language_model(self.lm, self.encoding),
            encoding=self.encoding,
            format=self.format,
            columns=self.columns,
        )
        if self.segments is None:
            return contents
        from decoding.formats.segments import join_recordings, read_segments

        segments = read_segments(self.segments, self.encoding)
        return [
            replace(own, items=join_recordings(own.lattices(), segments), undecided=None)
            for own in contents
        ]

    def count(self) -> int:
        """How many systems it holds. Only what may hold several is read to find out."""
        return len(self.contents) if self._may_hold_several() else 1

    def name(self, part: int) -> str:
        return self.contents[part].name if "contents" in vars(self) else str(self.path)

    def _may_hold_several(self) -> bool:
        if self.path.is_dir():
            return any(next(self.path.glob(f"*.{kind}"), None) for kind in ("[ct]sv*", "json*"))
        if not self.path.is_file():
            return self.path.exists()  # a pipe cannot be looked into
        try:
            format: Format = input_format(self.format) or detect_format(self._source())
        except DataError:  # it comes again when the file is read
            return False
        return format.holds_several

    def _source(self) -> Source:
        return Source(self.path, encoding=self.encoding, columns=parse_columns(self.columns))

    def reference_columns(self) -> str | None:
        """Those of its stated columns that also hold when it is read as the reference."""
        stated = parse_columns(self.columns).items()
        return ",".join(f"{r}={name}" for r, name in stated if r not in ("text", "system")) or None


@lru_cache(maxsize=1)
def _language_model(path: Path, encoding: str | None) -> Any:
    from hmm.language.arpa import read_arpa

    return read_arpa(path, encoding=encoding)


def is_doubtful(path: Path, encoding: str | None) -> bool:
    """Whether a file is plain text in which no ids are evident."""
    if not path.is_file():
        return False
    source = Source(path, encoding=encoding, as_reference=True)
    is_plain = detect_format(source).name in ("text", "lines", "prose")
    return is_plain and evidence(source) is not Ids.PRESENT


def report(reference: Content | None, systems: Sequence[Content]) -> None:
    """Say in one line how each input was read, and warn of what no user would mean.

    A lone system, in a format that leaves nothing to choose, goes without saying.
    """
    if reference is not None:
        _log.info("%s: the reference, read as %s", reference.path, _summary([reference]))
    first = systems[0]
    had_choice = first.how != first.format.title or first.format.name in ("lines", "prose")
    told = systems if reference is not None or systems[1:] or had_choice else []
    for path, own in groupby(told, key=lambda content: content.path):
        _log.info("%s: read as %s", path, _summary(list({c.part: c for c in own}.values())))
    for content in filter(None, (reference, *systems)):
        _check_labels(content)
    for content in systems:
        items = content.items.values() if isinstance(content.items, dict) else [None]
        if all(isinstance(item, Hypothesis) and not item.words for item in items):
            _log.warning("%s: holds no words at all", content.name)
        elif reference is not None and _is_copy(content, reference):
            _log.warning(
                "%s: is the reference itself, word for word; if it holds a recogniser's text too, "
                "name that with --columns text=NAME",
                content.name,
            )


def _summary(contents: list[Content]) -> str:
    count = len({key for content in contents for key in content.items})
    summary = f"{contents[0].how}, {count:,} utterance{'s' * (count != 1)}"
    if len(contents) == 1:
        return summary
    if contents[0].sources is None:
        return f"{summary}, {len(contents)} systems: {name_some([c.part for c in contents])}"
    sources = {name for content in contents for name in (content.sources or {}).values()}
    return f"{summary}, {len(sources):,} sources; system k is each utterance's k-th row"


def _is_copy(system: Content, reference: Content) -> bool:
    if not isinstance(system.items, dict) or system.items.keys() != reference.items.keys():
        return False
    size = 0
    for key, item in system.items.items():
        said = reference.items[key]
        if not (isinstance(item, Hypothesis) and isinstance(said, Hypothesis)):
            return False
        if item.words != said.words:
            return False
        size += len(item.words)
    if system.path == reference.path:
        return system.part == reference.part and system.how == reference.how
    return size >= _TOO_GOOD or filecmp.cmp(system.path, reference.path, shallow=False)


def _check_labels(content: Content) -> None:
    """Words are opaque in the formats of research tools, so a label or score is only named."""
    if content.format.name in ("text", "trn", "stm") and isinstance(content.items, dict):
        items = [item for item in content.items.values() if isinstance(item, Hypothesis)][:200]
        if label := next(filter(None, (TAG.match(" ".join(i.words[:2])) for i in items)), None):
            _log.warning(
                '%s: "%s" looks like a speaker\'s label, but counts as words',
                content.name,
                label[0],
            )
        if len(items) > 1 and all(_SCORE.fullmatch("".join(i.words[:1])) for i in items):
            _log.warning("%s: every utterance opens with a number, which is a word", content.name)
