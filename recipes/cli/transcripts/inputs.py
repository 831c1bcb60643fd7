"""From a command's arguments to systems in memory, with the scales that go with them."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from decoding.formats.reading import Content, read_content, refuse_writing_inside
from decoding.formats.recognisers.stretches import FileId
from decoding.lattices.scales import Scales
from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import read_rows, refuse_overwrite
from recipes.cli.groups import OptionGroup
from recipes.cli.options import Encoding
from recipes.cli.transcripts.options import for_each, numbers, per_system

if TYPE_CHECKING:
    from decoding import Lattice
    from decoding.scoring.choices import Token

_log = logging.getLogger(__name__)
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
    encoding: Encoding = None


@dataclass(frozen=True)
class Inputs:
    """The systems that a command was given, with their options, checked but not yet read."""

    paths: Sequence[Path]
    scales: list[dict[str, float]]
    words: list[Path | None]
    frame_shifts: list[float | None]
    segments: list[Path | None]
    lm: Path | None
    encoding: str | None

    @classmethod
    def parse(cls, paths: Sequence[Path], reading: ReadingOptions) -> "Inputs":
        """Check the options, and give each system its own."""
        for path in paths:
            if re.fullmatch(r"\d*\.?\d+", str(path)) and not path.exists():
                raise UsageError(
                    f'"{path}" is no file; join an option\'s values with commas: 0.6,0.4'
                )

        def each(texts: list[str] | None, name: str) -> list[float | None]:
            option = "--" + name.replace("_", "-")
            return for_each(numbers(texts, option), len(paths), option)

        def files(given: list[Path] | None, option: str) -> list[Path | None]:
            return [None if str(p) == "none" else p for p in for_each(given, len(paths), option)]

        given = {
            "lm_scale": reading.lm_scale,
            "word_penalty": reading.word_penalty,
            "posterior_scale": reading.posterior_scale,
        }
        columns = {name: each(texts, name) for name, texts in given.items()}
        scales = [
            {
                name: value
                for name, column in columns.items()
                if (value := column[index]) is not None
            }
            for index in range(len(paths))
        ]
        for own in scales:
            Scales(**own)  # refuses values out of range before any file is read
        tables, shifts = files(reading.words, "--words"), each(reading.frame_shift, "frame_shift")
        segments = files(reading.segments, "--segments")
        return cls(paths, scales, tables, shifts, segments, reading.lm, reading.encoding)

    @property
    def names(self) -> list[str]:
        return list(map(str, self.paths))

    def protect(self, output: Path | None, *others: Path | None) -> None:
        """Refuse an output that would replace one of the inputs, or of `others`."""
        named = [path for path in (*self.paths, *others) if path is not None]
        beside = [path.parent / name for path in named for name in _READ_FROM_BESIDE]
        refuse_overwrite(output, *named, *self.words, *self.segments, self.lm, *beside)
        refuse_writing_inside(output, *named)

    @cached_property
    def _language_model(self) -> Any:
        if self.lm is None:
            return None
        from hmm.language.arpa import read_arpa

        return read_arpa(self.lm, encoding=self.encoding)

    def content(self, index: int, *, scales_matter: bool = True) -> Content:
        """One system, with its segments joined into recordings if it has a table of them."""
        content = read_content(
            self.paths[index],
            words=self.words[index],
            frame_shift=self.frame_shifts[index],
            lm=self._language_model,
            encoding=self.encoding,
        )
        kind, lm_scale = content.format.name, self.scales[index].get("lm_scale")
        if scales_matter and kind in ("kaldi", "kaldi-binary") and lm_scale is None:
            _log.warning(
                "%s: Kaldi lattices hold no LM scale, so 1 is used; give --lm-scale (usually 7 to "
                "17), or find it with `mbrl tune`",
                content.path,
            )
        if kind == "ctc" and self.lm is None and lm_scale not in (None, 1):
            _log.warning("%s: has an LM scale, but is searched without --lm", content.path)
        if (table := self.segments[index]) is None:
            return content
        from decoding.formats.segments import join_recordings, read_segments

        joined = join_recordings(content.lattices(), read_segments(table, self.encoding))
        return replace(content, items=joined)

    def contents(
        self, *, scales_matter: bool = True, reference_ids: Sequence[str] = ()
    ) -> list[Content]:
        """Every system. Files that each hold one recording need not have the same name."""
        contents = [self.content(i, scales_matter=scales_matter) for i in range(len(self.paths))]
        if self.lm and all(content.format.name != "ctc" for content in contents):
            raise UsageError("--lm is for searching CTC matrices, and no system is one")
        if len(reference_ids) > 1 or any(len(content.items) != 1 for content in contents):
            return contents
        keys = [*reference_ids, *(key for content in contents for key in content.items)]
        common = keys[0] if reference_ids else min(keys, key=lambda key: isinstance(key, FileId))
        for index, content in enumerate(contents):
            ((key, item),) = content.items.items()
            if key != common and (isinstance(key, FileId) or isinstance(common, FileId)):
                _log.info('%s: taken to be the recording "%s"', content.path, common)
                contents[index] = replace(content, items={common: item})
        return contents

    def systems(
        self, *, scales_matter: bool = True, reference_ids: Sequence[str] = ()
    ) -> list[Mapping[str, "Lattice"]]:
        contents = self.contents(scales_matter=scales_matter, reference_ids=reference_ids)
        return [content.lattices() for content in contents]

    def references(self, path: Path) -> dict[str, tuple["Token", ...]]:
        """With --segments, they are joined too: by a table beside them, or by a system's."""
        from decoding.formats.references import read_references

        references = read_references(path, encoding=self.encoding)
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
