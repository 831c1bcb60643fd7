"""The table of formats. To add one, write its reader and list it here."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from decoding.formats import detection
from decoding.formats.item import Item, Parts
from decoding.formats.notes import stated_format
from decoding.formats.recognisers import detection as recognisers
from decoding.formats.source import Source
from decoding.formats.tables import delimited
from decoding.formats.transcripts import plain
from decoding.runtime.errors import DataError, UsageError
from decoding.runtime.files import StrPath
from decoding.runtime.lazy import Lazy


@dataclass(frozen=True, slots=True)
class Format:
    """One file format.

    Attributes:
        name: What ``--format`` and ``--input-format`` call it.
        title: What people call it.
        detect: Whether a file is in this format, from its head. It must not import numpy.
        read: Yields (utterance id, lattice or hypothesis), or returns a lazy mapping of lattices,
            or the `Parts` of a file that may hold several systems.
        write: Turns (utterance id, lattice or hypothesis) into text.
        extensions: Those that choose this format for output.
        holds_lattices: Whether it is written from lattices, and not from hypotheses.
        is_loose: Whether so many files fit it that every other format is tried first.
        opening: What a written file begins with.
        comment: What starts a comment, in a format whose ids must be single, plain fields.
    """

    name: str
    title: str
    detect: Callable[[Source], bool]
    read: Callable[[Source], Iterable[tuple[str, Item]] | Mapping[str, Item] | Parts]
    write: Callable[..., Any] | None = None
    extensions: tuple[str, ...] = ()
    holds_lattices: bool = False
    is_loose: bool = False
    opening: str = ""
    comment: str = ""

    @property
    def holds_several(self) -> bool:
        """Whether one file may hold several systems."""
        return self.read in (_JSON, _TABLE)


def _lazy(module: str, name: str) -> Lazy:
    return Lazy(f"decoding.formats.{module}", name)


def _recogniser(module: str, name: str) -> Lazy:
    return Lazy(f"decoding.formats.recognisers.{module}", name)


_JSON = _recogniser("records", "read_json")
_TABLE = _lazy("tables.files", "read_table")
_SUBTITLES = _recogniser("subtitles", "read_subtitles")


def _by_name_only(source: Source) -> bool:
    """For a written form of a format that another entry recognises."""
    return False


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
        "slf",
        "HTK SLF",
        detection.is_slf,
        _lazy("lattices.slf_reader", "read_slf"),
        _lazy("lattices.slf_writer", "format_slf"),
        (".slf", ".lat", ".htk"),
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
    Format("nemo", "NeMo manifest", recognisers.is_nemo, _JSON),
    Format("whisper", "Whisper JSON", recognisers.is_whisper, _JSON),
    Format(
        "pipeline",
        "Hugging Face pipeline output",
        recognisers.is_pipeline,
        _JSON,
    ),
    Format("subtitles", "SRT or WebVTT", recognisers.is_subtitles, _SUBTITLES),
    Format("srt", "SRT", _by_name_only, _SUBTITLES, _recogniser("cues", "format_srt"), (".srt",)),
    Format(
        "vtt", "WebVTT", _by_name_only, _SUBTITLES, _recogniser("cues", "format_vtt"), (".vtt",)
    ),
    Format(
        "timed-lines",
        "timed lines",
        recognisers.is_timed_lines,
        _recogniser("subtitles", "read_timed_lines"),
    ),
    Format(
        "jsonl",
        "JSON Lines",
        detection.is_json,
        _JSON,
        _lazy("transcripts.jsonl", "format_jsonl"),
        (".jsonl", ".json"),
    ),
    Format(
        "mesh",
        "SRILM word mesh",
        detection.is_mesh,
        _lazy("lattices.mesh", "read_mesh"),
        _lazy("lattices.mesh", "format_mesh"),
        (".mesh", ".cn", ".sausage"),
        holds_lattices=True,
        comment="##",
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
        "kaldi-scp",
        "a list of Kaldi lattices",
        detection.is_kaldi_scp,
        _lazy("lattices.kaldi_scp", "read_scp"),
        holds_lattices=True,
    ),
    Format(
        "srilm-nbest",
        "SRILM N-best list",
        detection.is_srilm_nbest,
        _lazy("lattices.srilm_nbest", "read_nbest"),
        holds_lattices=True,
    ),
    Format("nlp", "Rev NLP", detection.is_nlp, _lazy("transcripts.nlp", "read_nlp")),
    Format(
        "icefall",
        "icefall recogs",
        detection.is_recogs,
        _lazy("transcripts.icefall", "read_recogs"),
    ),
    Format("table", "a table", delimited.is_table, _TABLE),
    Format(
        "csv",
        "CSV",
        _by_name_only,
        _TABLE,
        _lazy("tables.files", "format_csv"),
        (".csv",),
        opening="id,text\n",
    ),
    Format(
        "tsv",
        "TSV",
        _by_name_only,
        _TABLE,
        _lazy("tables.files", "format_tsv"),
        (".tsv",),
        opening="id\ttext\n",
    ),
    Format(
        "ctm",
        "CTM",
        detection.is_ctm,
        _lazy("transcripts.ctm", "read_ctm"),
        _lazy("transcripts.ctm", "format_ctm"),
        (".ctm",),
        comment=";;",
    ),
    Format("stm", "STM", detection.is_stm, _lazy("transcripts.stm", "read_stm")),
    Format(
        "trn",
        "NIST trn",
        detection.is_trn,
        _lazy("transcripts.lines", "read_trn"),
        _lazy("transcripts.lines", "format_trn"),
        (".trn",),
        comment=";;",
    ),
    Format("bare-table", "a table", delimited.is_bare_table, _TABLE, is_loose=True),
    Format("prose", "plain text", plain.is_prose, plain.read_prose, is_loose=True),
    Format(
        "lines",
        "one sentence a line",
        plain.is_lines,
        plain.read_lines,
        plain.format_line,
        is_loose=True,
    ),
    Format(
        "text",
        "Kaldi transcripts",
        plain.may_have_ids,
        _lazy("transcripts.lines", "read_kaldi_text"),
        _lazy("transcripts.lines", "format_kaldi_text"),
        (".txt", ".text", ".hyp", ""),
        is_loose=True,
        comment=";;",
    ),
]


def detect_format(source: Source) -> Format:
    """The format of a file, from its content. Known files of other kinds are refused by name."""
    if (name := stated_format(source)) and (own := [f for f in FORMATS if f.name == name]):
        return own[0]
    if kind := detection.unreadable_kind(source):
        raise DataError(f"{source.path}: is {kind}")
    strict = next((f for f in FORMATS if not f.is_loose and f.detect(source)), None)
    if strict is None and (kind := detection.other_text(source)):
        raise DataError(
            f"{source.path}: is {kind}; if it is a transcript after all, state its format with "
            f"{'--ref-format' if source.as_reference else '--input-format'}"
        )
    return strict or next(f for f in FORMATS if f.is_loose and f.detect(source))


def input_format(name: str | None) -> Format | None:
    """The format that the user states, or None to have it found."""
    if name in (None, "auto"):
        return None
    for format in FORMATS:
        if format.name == ("jsonl" if name == "json" else name):
            return format
    raise UsageError(f'"{name}" names no format; choose from {", ".join(f.name for f in FORMATS)}')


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
    known = ", ".join(format.extensions[0] for format in writable if format.extensions)
    raise UsageError(f'{path}: "{extension}" names no format; use one of {known}, or give --format')
