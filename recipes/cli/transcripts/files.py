"""`info` and `convert`."""

import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from decoding.formats.item import Item
from decoding.formats.registry import output_format
from decoding.runtime.errors import UsageError
from decoding.runtime.files import refuse_overwrite
from decoding.runtime.parallel import progress
from decoding.text.units import Rewrite, check_unit
from recipes.cli.groups import Without
from recipes.cli.options import AsJson, Jobs
from recipes.cli.text_options import TextOptions
from recipes.cli.transcripts import options
from recipes.cli.transcripts.inputs import Inputs, ReadingOptions

if TYPE_CHECKING:
    from decoding.formats.content import Content

_log = logging.getLogger(__name__)


def info(
    *,
    file: Annotated[Path, typer.Argument(help="Any file or folder that mbrl reads.")],
    ref: Annotated[
        Path | None, typer.Option(help="Reference, for error rates and the oracle's.")
    ] = None,
    text: TextOptions,
    reading: ReadingOptions,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Describe lattices, transcripts, features, a model or any other file that mbrl reads."""
    from recipes.cli.transcripts.other_files import describe_other

    check_unit(text.unit or "word")
    facts = None if ref or _is_stated(reading) else describe_other(file, reading.encoding)
    if facts is None and len((inputs := Inputs.parse([file], reading)).names) > 1 and ref is None:
        facts = _describe_table(inputs.contents())
    elif facts is None:
        from decoding.systems.description import describe_system

        references = None if ref is None else inputs.references(ref)
        facts = describe_system(
            inputs.content(scales_matter=ref is not None),
            references,
            scales=inputs.scales[0],
            unit=text.unit or "word",
            rewrite=text.rewrite(),
        )
    if as_json:
        print(json.dumps(facts))
        return
    width = max(map(len, facts))
    for name, value in facts.items():
        if value is not None:
            shown = ("yes" if value else "no") if isinstance(value, bool) else value
            print(f"{name.replace('_', ' '):{width}}  {shown}")


def _is_stated(reading: ReadingOptions) -> bool:
    """Whether the options show that the file is a recogniser's output."""
    return bool(reading.words or reading.input_format or reading.columns)


def _describe_table(contents: list["Content"]) -> dict[str, Any]:
    sources = {name for content in contents for name in (content.sources or {}).values()}
    return {
        "kind": "transcripts of several systems",
        "format": contents[0].how,
        "utterances": len({key for content in contents for key in content.items}),
        "systems": ", ".join(content.part for content in contents),
        "sources": len(sources) or None,
    }


def convert(
    *,
    source: Annotated[
        Path, typer.Argument(metavar="IN", help="Lattices, transcripts or features.")
    ],
    output: Annotated[
        Path,
        typer.Argument(
            metavar="OUT",
            help="A .h5, .slf, .ark, .mesh, .ctm, .trn, .jsonl, .csv, .tsv, .srt, .vtt or .txt "
            "file, or a folder (SLF).",
        ),
    ],
    format: options.FormatName = None,
    beam: Annotated[
        float | None, typer.Option(min=0, help="Prune lattices to this beam, in Kaldi's units.")
    ] = None,
    text: TextOptions,
    reading: Annotated[ReadingOptions, Without("ref_format", "ref_columns")],
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Convert between formats. Lattices written as transcripts give their best paths."""
    from decoding.formats.symbols import read_symbols
    from decoding.formats.writing import is_folder, write_items
    from recipes.cli.transcripts.other_files import convert_other

    refuse_overwrite(output, source)
    check_unit(text.unit or "word")
    if output.is_dir() and source.resolve().parent == output.resolve():
        raise UsageError(
            f"{output}: holds the input, which might be overwritten; choose another folder"
        )
    kind = output_format(output, format)
    count = None if _is_stated(reading) else convert_other(source, output, reading.encoding)
    if count is None:
        inputs = Inputs.parse([source], reading)
        inputs.protect(output)
        keeps_scores = (kind.holds_lattices and kind.name != "mesh") or is_folder(output)
        content = inputs.content(scales_matter=beam is not None or not keeps_scores)
        if (
            format is None
            and is_folder(output)
            and (content.format.holds_lattices or output.is_dir())
        ):
            kind = output_format(None, "slf")
        extra: dict[str, Any] = {}
        if kind.name == "kaldi":
            extra["frame_shift"] = inputs.frame_shifts[0] or 0.01
            if table := inputs.words[0]:
                extra["symbols"] = {
                    w: number for number, w in read_symbols(table, inputs.encoding).items()
                }
        items = _converted(
            content,
            inputs.scales[0],
            text.unit or "word",
            text.rewrite(),
            beam,
        )
        write_items(output, _warning_of_scales(items, output) if extra else items, kind, **extra)
        count = len(content.items)
    if as_json:
        print(json.dumps({"output": str(output), "utterances": count}))


def _converted(
    content: "Content",
    scales: dict[str, float],
    unit: str,
    rewrite: Rewrite | None,
    beam: float | None,
) -> Iterator[tuple[str, Item]]:
    if not (scales or rewrite or unit != "word" or beam is not None):
        yield from progress(content.items.items(), len(content.items), "Converting")
        return
    from decoding import prune
    from decoding.systems.deciding import prepare

    for key, lattice in progress(content.lattices().items(), len(content.items), "Converting"):
        lattice = prepare(lattice, scales, unit, rewrite)
        yield key, lattice if beam is None else prune(lattice, beam)


def _warning_of_scales(
    items: Iterator[tuple[str, Item]], output: Path
) -> Iterator[tuple[str, Item]]:
    from decoding import Lattice, Scales

    lost = None
    for key, item in items:
        if isinstance(item, Lattice) and item.scales != Scales():
            lost = item.scales
        yield key, item
    if lost is not None:
        _log.warning(
            "%s: Kaldi's format holds no scales; read it with --lm-scale %g --word-penalty %g",
            *(output, lost.lm_scale, lost.word_penalty),
        )
