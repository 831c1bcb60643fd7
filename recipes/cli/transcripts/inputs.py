"""From a command's arguments to systems in memory, with the scales that go with them."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from decoding.formats.reading import Content, read_content, refuse_writing_inside
from decoding.lattices.scales import Scales
from decoding.runtime.errors import UsageError
from decoding.runtime.files import refuse_overwrite
from recipes.cli.transcripts.options import for_each, numbers

if TYPE_CHECKING:
    from decoding import Lattice

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Inputs:
    """The systems that a command was given, with their options, checked but not yet read."""

    paths: Sequence[Path]
    scales: list[dict[str, float]]
    words: list[Path | None]
    frame_shifts: list[float]
    encoding: str | None

    @classmethod
    def parse(
        cls,
        paths: Sequence[Path],
        *,
        lm_scale: list[str] | None = None,
        word_penalty: list[str] | None = None,
        posterior_scale: list[str] | None = None,
        words: list[Path] | None = None,
        frame_shift: list[str] | None = None,
        encoding: str | None = None,
    ) -> "Inputs":
        for path in paths:
            if re.fullmatch(r"\d*\.?\d+", str(path)) and not path.exists():
                raise UsageError(
                    f'"{path}" is no file; join an option\'s values with commas: 0.6,0.4'
                )

        def each(texts: list[str] | None, name: str) -> list[float | None]:
            option = "--" + name.replace("_", "-")
            return for_each(numbers(texts, option), len(paths), option)

        given = {
            "lm_scale": lm_scale,
            "word_penalty": word_penalty,
            "posterior_scale": posterior_scale,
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
        shifts = [0.01 if shift is None else shift for shift in each(frame_shift, "frame_shift")]
        return cls(paths, scales, for_each(words, len(paths), "--words"), shifts, encoding)

    @property
    def names(self) -> list[str]:
        return list(map(str, self.paths))

    def protect(self, output: Path | None, *others: Path | None) -> None:
        """Refuse an output that would replace one of the inputs, or of `others`."""
        beside = [path.parent / "words.txt" for path in self.paths]
        refuse_overwrite(output, *self.paths, *self.words, *beside, *others)
        refuse_writing_inside(output, *self.paths, *others)

    def content(self, index: int, *, scales_matter: bool = True) -> Content:
        content = read_content(
            self.paths[index],
            words=self.words[index],
            frame_shift=self.frame_shifts[index],
            encoding=self.encoding,
        )
        if (
            scales_matter
            and content.format.name in ("kaldi", "kaldi-binary")
            and "lm_scale" not in self.scales[index]
        ):
            _log.warning(
                "%s: Kaldi lattices hold no LM scale, so 1 is used; give --lm-scale (usually 7 to "
                "17), or find it with `mbrl tune`",
                content.path,
            )
        return content

    def systems(self, *, scales_matter: bool = True) -> list[Mapping[str, "Lattice"]]:
        return [
            self.content(i, scales_matter=scales_matter).lattices() for i in range(len(self.paths))
        ]
