"""The table of formats. To add one, write its reader and list it here."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from decoding.formats import detection
from decoding.formats.item import Item
from decoding.formats.recognisers import detection as recognisers
from decoding.formats.source import Source
from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import StrPath
from decoding.runtime.lazy import Lazy


@dataclass(frozen=True, slots=True)
class Format:
    """One file format.

    Attributes:
        name: What ``--format`` calls it.
        title: What people call it.
        detect: Whether a file is in this format, from its head. It must not import numpy.
        read: Yields (utterance id, lattice or hypothesis), or returns a lazy mapping of lattices.
        write: Turns (utterance id, lattice or hypothesis) into text.
        extensions: Those that choose this format for output.
        holds_lattices: Whether it is written from lattices, and not from hypotheses.
    """

    name: str
    title: str
    detect: Callable[[Source], bool]
    read: Callable[[Source], Iterable[tuple[str, Item]] | Mapping[str, Item]]
    write: Callable[..., Any] | None = None
    extensions: tuple[str, ...] = ()
    holds_lattices: bool = False


def _lazy(module: str, name: str) -> Lazy:
    return Lazy(f"decoding.formats.{module}", name)


def _recogniser(module: str, name: str) -> Lazy:
    return Lazy(f"decoding.formats.recognisers.{module}", name)


#: In the order in which they are tried.
FORMATS = [
    Format(
        "ctc",
        "CTC matrices",
        recognisers.is_ctc,
        _recogniser("ctc", "read_ctc"),
        holds_lattices=True,
    ),
    Format(
        "archive",
        "mbrl lattice archive",
        detection.is_hdf5,
        _lazy("lattices.archive", "read_archive"),
        _lazy("lattices.archive", "write_archive"),  # binary, so it takes the path and all items
        (".h5", ".hdf5"),
        holds_lattices=True,
    ),
    Format(
        "kaldi-binary",
        "Kaldi binary lattices",
        detection.is_kaldi_binary,
        _lazy("lattices.kaldi_binary", "read_binary"),
        holds_lattices=True,
    ),
    Format(
        "kaldi-posterior",
        "Kaldi confusion networks",
        detection.is_kaldi_posterior,
        _lazy("lattices.kaldi_posterior", "read_posteriors"),
        holds_lattices=True,
    ),
    Format("mlf", "HTK MLF", detection.is_mlf, _lazy("transcripts.mlf", "read_mlf")),
    Format("nemo", "NeMo manifest", recognisers.is_nemo, _recogniser("records", "read_manifest")),
    Format(
        "whisper", "Whisper JSON", recognisers.is_whisper, _recogniser("records", "read_results")
    ),
    Format(
        "pipeline",
        "Hugging Face pipeline output",
        recognisers.is_pipeline,
        _recogniser("records", "read_results"),
    ),
    Format(
        "subtitles",
        "SRT or WebVTT",
        recognisers.is_subtitles,
        _recogniser("subtitles", "read_subtitles"),
    ),
    Format(
        "jsonl",
        "JSON Lines",
        detection.is_json,
        _lazy("transcripts.jsonl", "read_jsonl"),
        _lazy("transcripts.jsonl", "format_jsonl"),
        (".jsonl", ".json"),
    ),
    Format(
        "slf",
        "HTK SLF",
        detection.is_slf,
        _lazy("lattices.slf_reader", "read_slf"),
        _lazy("lattices.slf_writer", "format_slf"),
        (".slf", ".lat", ".htk"),
        holds_lattices=True,
    ),
    Format(
        "mesh",
        "SRILM word mesh",
        detection.is_mesh,
        _lazy("lattices.mesh", "read_mesh"),
        _lazy("lattices.mesh", "format_mesh"),
        (".mesh", ".cn", ".sausage"),
        holds_lattices=True,
    ),
    Format(
        "kaldi",
        "Kaldi text lattices",
        detection.is_kaldi_text,
        _lazy("lattices.kaldi_text", "read_text_archive"),
        _lazy("lattices.kaldi_text", "format_kaldi"),
        (".ark", ".kaldi", ".lats"),
        holds_lattices=True,
    ),
    Format(
        "ctm",
        "CTM",
        detection.is_ctm,
        _lazy("transcripts.ctm", "read_ctm"),
        _lazy("transcripts.ctm", "format_ctm"),
        (".ctm",),
    ),
    Format("stm", "STM", detection.is_stm, _lazy("transcripts.stm", "read_stm")),
    Format(
        "trn",
        "NIST trn",
        detection.is_trn,
        _lazy("transcripts.lines", "read_trn"),
        _lazy("transcripts.lines", "format_trn"),
        (".trn",),
    ),
    Format("prose", "plain text", recognisers.is_prose, _recogniser("stretches", "read_prose")),
    Format(
        "text",
        "Kaldi transcripts",
        lambda source: True,
        _lazy("transcripts.lines", "read_kaldi_text"),
        _lazy("transcripts.lines", "format_kaldi_text"),
        (".txt", ".text", ".hyp", ""),
    ),
]


def detect_format(source: Source) -> Format:
    """The format of a file, from its content. Known files of other kinds are refused by name."""
    if kind := detection.unreadable_kind(source):
        raise DataError(f"{source.path}: is {kind}")
    return next(format for format in FORMATS if format.detect(source))


def output_format(path: StrPath | None, name: str | None = None) -> Format:
    """The format called `name`, else the one that the extension of `path` chooses."""
    writable = [format for format in FORMATS if format.write]
    extension = Path(str(path or "").lower().removesuffix(".gz")).suffix
    for format in writable:
        if format.name == name or (name is None and extension in format.extensions):
            return format
    if name is not None:
        raise UsageError(
            f'cannot write "{name}"; choose from {", ".join(f.name for f in writable)}'
        )
    known = ", ".join(format.extensions[0] for format in writable)
    raise UsageError(f'{path}: "{extension}" names no format; use one of {known}, or give --format')
