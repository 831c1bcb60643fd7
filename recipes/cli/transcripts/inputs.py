"""From a command's arguments to systems in memory, with the scales that go with them."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from decoding.formats.content import Content
from decoding.formats.pairing import pair_up
from decoding.formats.reading import alone, only_one, read_contents, refuse_writing_inside
from decoding.formats.registry import input_format
from decoding.formats.tables.names import ROLES, parse_columns
from decoding.lattices.scales import Scales
from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import read_rows, refuse_overwrite
from decoding.text.ids import FileId
from recipes.cli.groups import OptionGroup
from recipes.cli.options import Encoding
from recipes.cli.transcripts.input_files import InputFile, is_doubtful, report
from recipes.cli.transcripts.options import for_each, numbers, per_system

if TYPE_CHECKING:
    from decoding import Lattice
    from decoding.scoring.choices import Token

_log = logging.getLogger(__name__)
_WITHOUT_SCALES = ("kaldi", "kaldi-binary", "kaldi-scp")
_READ_FROM_BESIDE = ("words.txt", "vocab.json", "tokens.txt", "vocab.txt", "utt2spk", "segments")


@dataclass(frozen=True)
class ReadingOptions(OptionGroup):
    """The options that say how systems and references are read."""

    lm: Annotated[
        Path | None, typer.Option(help="An ARPA language model for searching CTC matrices.")
    ] = None
    lm_scale: Annotated[
        list[str] | None,
        per_system("Weight of the LM score. Kaldi's acoustic scale 0.0833 is 12.", "X"),
    ] = None
    word_penalty: Annotated[
        list[str] | None,
        per_system("Log score added for each word; below 0 gives fewer words.", "X"),
    ] = None
    posterior_scale: Annotated[
        list[str] | None, per_system("Scale of a path's whole score. Default: 1 / LM scale.", "X")
    ] = None
    words: Annotated[
        list[Path] | None,
        per_system(
            "Kaldi symbol table or CTC vocabulary. Default: the one beside the system.", "FILE"
        ),
    ] = None
    frame_shift: Annotated[
        list[str] | None,
        per_system("Seconds in a frame. Default: 0.01 for Kaldi (chain: 0.03), 0.02 for CTC.", "X"),
    ] = None
    segments: Annotated[
        list[Path] | None,
        per_system(
            "Kaldi segments, by which utterances are joined into recordings; or none.", "FILE"
        ),
    ] = None
    input_format: Annotated[
        list[str] | None,
        per_system(
            "The format, such as text (id words), lines, csv or ctm. Default: auto.", "NAME"
        ),
    ] = None
    columns: Annotated[
        list[str] | None,
        per_system(
            f"A table's columns or JSON's fields, as in id=path,text=2. Roles: {', '.join(ROLES)}.",
            "ROLE=NAME,...",
        ),
    ] = None
    ref_format: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The reference's format, if it is not found by itself."),
    ] = None
    ref_columns: Annotated[
        str | None, typer.Option(metavar="ROLE=NAME,...", help="The reference's columns.")
    ] = None
    encoding: Encoding = None


class Inputs:
    """The systems that a command was given, with their options.

    A file may hold several systems, so the lists here have an entry for each system, not for each
    argument. Tables are read at once, to count theirs; all else is read when it is asked for.
    """

    def __init__(self, files: Sequence[InputFile], reading: ReadingOptions) -> None:
        self._systems = [(file, part) for file in files for part in range(file.count())]
        self._files, self._reading = files, reading
        self._paired: list[Content] | None = None
        self.lm, self.encoding = reading.lm, reading.encoding
        self.paths = [file.path for file, _ in self._systems]
        self.names = [file.name(part) for file, part in self._systems]
        self.words = [file.words for file, _ in self._systems]
        self.frame_shifts = [file.frame_shift for file, _ in self._systems]
        self.segments = [file.segments for file, _ in self._systems]
        self.scales: list[dict[str, float]] = [{} for _ in self._systems]
        for name in ("lm_scale", "word_penalty", "posterior_scale"):
            for own, value in zip(self.scales, self._each(name), strict=True):
                own |= {} if value is None else {name: value}
        for own in self.scales:
            Scales(**own)  # refuses values out of range before any lattice is read

    def _each(self, name: str) -> list[float | None]:
        """A number for each system, from one for all, for each argument or for each system."""
        option = "--" + name.replace("_", "-")
        values = numbers(getattr(self._reading, name), option)
        if len(values) == len(self._files):
            return [values[self._files.index(file)] for file, _ in self._systems]
        return for_each(values, len(self._systems), option)

    @classmethod
    def parse(cls, paths: Sequence[Path], reading: ReadingOptions) -> "Inputs":
        """Check the options, and give each system its own."""
        for path in paths:
            if re.fullmatch(r"\d*\.?\d+", str(path)) and not path.exists():
                raise UsageError(
                    f'"{path}" is no file; join an option\'s values with commas: 0.6,0.4'
                )

        def files(given: list[Path] | None, option: str) -> list[Path | None]:
            return [None if str(p) == "none" else p for p in for_each(given, len(paths), option)]

        formats = [name for text in reading.input_format or () for name in text.split(",")]
        for name in (*formats, reading.ref_format):
            input_format(name)
        for text in reading.columns or ():
            parse_columns(text)
        parse_columns(reading.ref_columns, "--ref-columns")
        own = map(
            partial(InputFile, lm=reading.lm, encoding=reading.encoding),
            paths,
            files(reading.words, "--words"),
            for_each(numbers(reading.frame_shift, "--frame-shift"), len(paths), "--frame-shift"),
            files(reading.segments, "--segments"),
            for_each(formats, len(paths), "--input-format"),
            for_each(reading.columns, len(paths), "--columns"),
        )
        return cls(list(own), reading)

    def protect(self, output: Path | None, *others: Path | None) -> None:
        """Refuse an output that would replace one of the inputs, or of `others`."""
        named = [path for path in (*self.paths, *others) if path is not None]
        beside = [path.parent / name for path in named for name in _READ_FROM_BESIDE]
        refuse_overwrite(output, *named, *self.words, *self.segments, self.lm, *beside)
        refuse_writing_inside(output, *named)

    def _pair(self, reference: Content | None = None) -> list[Content]:
        """Read every system, and settle with the reference what their ids are."""
        contents = [file.contents[part] for file, part in self._systems]
        if self.lm and all(content.format.name != "ctc" for content in contents):
            raise UsageError("--lm is for searching CTC matrices, and no system is one")
        if reference is None and len(contents) == 1:
            paired = [alone(contents[0])]
        else:
            first = [reference] if reference else []
            paired = pair_up([*first, *contents], has_reference=bool(first))
        self._paired = paired[reference is not None :]
        report(paired[0] if reference else None, self._paired)
        return paired

    def content(self, *, scales_matter: bool = True) -> Content:
        """The one system of a command that takes no more."""
        only_one([file.contents[part] for file, part in self._systems])
        return self.contents(scales_matter=scales_matter)[0]

    def contents(
        self, *, scales_matter: bool = True, reference_ids: Sequence[str] = ()
    ) -> list[Content]:
        """Every system. A command that has a reference must ask for `references` first."""
        contents = list(self._paired or self._pair())
        for index, (content, scales) in enumerate(zip(contents, self.scales, strict=True)):
            kind, lm_scale = content.format.name, scales.get("lm_scale")
            if scales_matter and kind in _WITHOUT_SCALES and lm_scale is None:
                _log.warning(
                    "%s: Kaldi lattices hold no LM scale, so 1 is used; give --lm-scale (usually 7 "
                    "to 17), or find it with `mbrl tune`",
                    content.path,
                )
            if kind == "ctc" and self.lm is None and lm_scale not in (None, 1):
                _log.warning("%s: has an LM scale, but is searched without --lm", content.path)
            # A reference may have become one recording only once its segments were joined.
            if any(self.segments) and len(reference_ids) == len(content.items) == 1:
                ((key, item),) = content.items.items()
                if isinstance(key, FileId):
                    contents[index] = replace(content, items={reference_ids[0]: item})
        return contents

    def systems(
        self, *, scales_matter: bool = True, reference_ids: Sequence[str] = ()
    ) -> list[Mapping[str, "Lattice"]]:
        contents = self.contents(scales_matter=scales_matter, reference_ids=reference_ids)
        return [content.lattices() for content in contents]

    def references(self, path: Path) -> dict[str, tuple["Token", ...]]:
        """With --segments, they are joined too: by a table beside them, or by a system's."""
        from decoding.formats.references import references_of

        format, columns = self._reading.ref_format, self._reading.ref_columns
        for file in self._files:
            if file.path == path:  # it holds both
                format, columns = format or file.format, columns or file.reference_columns()
            elif file.format in ("text", "lines", "prose") and format is None:
                # Either both have ids or neither has, so one option settles a doubt for both.
                format = file.format if is_doubtful(path, self.encoding) else None
        found = read_contents(
            path, encoding=self.encoding, format=format, columns=columns, as_reference=True
        )
        references = references_of(self._pair(only_one(found, as_reference=True))[0])
        if not any(self.segments):
            return references
        from decoding.formats.segments import by_recording, read_segments

        for table in (_beside(path, "segments"), *self.segments):
            segments = read_segments(table, self.encoding) if table else {}
            if references.keys() <= segments.keys():
                return {
                    recording: tuple(token for key in keys for token in references[key])
                    for recording, keys in by_recording(list(references), segments).items()
                }
        return references

    def speakers(self, reference: Path, utt2spk: Path | None) -> dict[str, str]:
        """The table that was given, else the ``utt2spk`` beside the reference, else none."""
        path, speakers = utt2spk or _beside(reference, "utt2spk"), {}
        for line, fields in read_rows(path, self.encoding) if path else ():
            if len(fields) != 2:
                raise DataError(f"{path}:{line}: found {len(fields)} fields; expected: id speaker")
            speakers[fields[0]] = fields[1]
        return speakers


def _beside(reference: Path, name: str) -> Path | None:
    path = (reference if reference.is_dir() else reference.parent) / name
    return path if path.is_file() else None
