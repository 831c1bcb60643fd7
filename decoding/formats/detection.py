"""Recognising each format from the first bytes of a file.

A text format is recognised by most of its rows, not all, so that a damaged row gets an error from
the right reader and is never read as a plain transcript.
"""

import re
from collections.abc import Callable

from decoding.formats.source import Source
from decoding.text.ids import MEDIA

FST_MAGIC = b"\xd6\xfd\xb2\x7e"
TRN_ID = re.compile(r"\(\s*([^()\s]+)(?:\s+-?\d+)?\s*\)$")
RECOGS_LINE = re.compile(r"(\S+):\s+((?:timestamp_)?(?:ref|hyp))=")
_NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|\*|(?i:nan|inf)")
_COST = r"(?:[-+]?[\d.]+(?:[eE][-+]?\d+)?|(?i:-?nan|-?inf\w*))"
_KALDI_ARC = re.compile(rf"\d+ (\d+ (\d+ )?\S+ )?{_COST},{_COST}(,[\d_]*)?")


_OFFICE = (".xlsx", ".xls", ".ods", ".docx", ".doc", ".odt")
_OTHER_TEXTS = {
    r"(?i)<(\?xml|!doctype|html|tt\b|transcript)": "XML or HTML, which is not read",
    r'File type = "ooTextFile': "a Praat TextGrid, which is not read as a recogniser's output",
    r"\[Script Info\]": "SubStation Alpha subtitles; ffmpeg turns them into SRT",
    r"%PDF-|\{\\rtf": "a document; save its text as plain text",
    r"\[?\{'\w+': ": "a Python dictionary as it prints; write it with json.dump",
    r"version https://git-lfs": "a Git LFS pointer; fetch the file with `git lfs pull`",
    r"SPEAKER\s+\S+\s+\d+\s+[\d.]+\s+[\d.]+\s+<NA>": "an RTTM file of speakers, with no words",
}


def _most(source: Source, test: Callable[[list[str]], object]) -> bool:
    return 2 * sum(bool(test(row)) for row in source.head_rows) > len(source.head_rows)


def _named(source: Source, extension: str) -> bool:
    return extension in map(str.lower, source.path.suffixes[-2:])


def _has_times(source: Source, first: int, extension: str) -> bool:
    """Whether rows have two times from column `first`, and are not just transcripts of digits."""
    rows = source.head_rows
    timed = [
        r for r in rows if len(r) > first + 1 and all(map(_NUMBER.fullmatch, r[first : first + 2]))
    ]
    if timed and _named(source, extension):
        return True
    fractions = any(not (row[first] + row[first + 1]).isdecimal() for row in timed)
    return 2 * len(timed) > len(rows) and (fractions or len({row[0] for row in rows}) < len(rows))


def is_hdf5(source: Source) -> bool:
    return source.head.startswith(b"\x89HDF\r\n\x1a\n")


def is_kaldi_binary(source: Source) -> bool:
    return re.match(rb"\S+ (\0B)?" + re.escape(FST_MAGIC), source.head) is not None


def is_kaldi_text(source: Source) -> bool:
    lines = [" ".join(row) for row in source.head_rows]
    if len(lines) < 2 or _KALDI_ARC.fullmatch(lines[0]):
        return False
    if any(map(_KALDI_ARC.fullmatch, lines)) and any(line.startswith("0") for line in lines):
        return any(line.split()[0] == "0" for line in lines) or _most(
            source, lambda r: "," in r[-1]
        )
    return " " not in lines[0] and re.fullmatch(r"0 \d+ \S+( \d+)?", lines[1]) is not None


def is_kaldi_posterior(source: Source) -> bool:
    if re.match(rb"\S+ \0B\x04", source.head):
        return True
    rows = [row for row in source.head_rows if len(row) > 1]
    return bool(rows) and all(row[1] == "[" and "".join(row[2:3]).isdecimal() for row in rows)


def is_slf(source: Source) -> bool:
    """It is tried early, and splits no rows, since a folder may hold thousands of these files."""
    first = re.search(r"^[^\S\n]*(?!#|;;)(\S+)", source.head_text, re.MULTILINE)
    known = re.compile(r"^[^\S\n]*(VERSION|UTTERANCE|NODES|LINKS|[NLIJ])=", re.MULTILINE)
    return first is not None and "=" in first[1] and known.search(source.head_text) is not None


def is_mesh(source: Source) -> bool:
    return any(len(r) == 2 and r[0] == "numaligns" for r in source.head_rows)


def is_mlf(source: Source) -> bool:
    return source.head_text.lstrip().startswith("#!MLF!#")


def is_json(source: Source) -> bool:
    if re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]"])', source.head_text):
        return True
    if source.suffix in (".json", ".jsonl") and re.search(r"^\s*[{\[]", source.head_text, re.M):
        return True  # damaged, perhaps
    after_stray_lines = r'(?:.*\n\s*){0,3}?(?:\[\s*)?\{\s*"\w+"\s*:'
    return re.match(after_stray_lines, source.head_text[:2000].lstrip()) is not None


def is_nlp(source: Source) -> bool:
    return any(
        re.match(r"token *\|.*\| *ts *\|", line.strip(), re.I) for line in source.head_lines[:9]
    )


def is_recogs(source: Source) -> bool:
    return _most(source, lambda row: RECOGS_LINE.match(" ".join(row[:2])))


def is_kaldi_scp(source: Source) -> bool:
    entry = re.compile(r".*([/\\]|\.[a-z]|lat).*:\d+")
    return _most(source, lambda row: len(row) == 2 and entry.fullmatch(row[1]))


def is_srilm_nbest(source: Source) -> bool:
    def fits(row: list[str]) -> bool:
        scores = len(row) > 2 and all(map(_NUMBER.fullmatch, row[:2])) and row[2].isdecimal()
        return scores and (row[0][0] == "-" or row[1][0] == "-")

    rows = source.head_rows
    return bool(rows) and (rows[0][0] in ("NBestList1.0", "NBestList2.0") or _most(source, fits))


def is_ctm(source: Source) -> bool:
    def fits(row: list[str]) -> bool:
        return len(row) <= 5 or row[5] == "NA" or _NUMBER.fullmatch(row[5]) is not None

    if not source.head_rows:
        return _named(source, ".ctm") or ";; mbrl empty" in source.head_text
    if _named(source, ".stm") and is_stm(source):
        return False
    return _has_times(source, 2, ".ctm") and (_named(source, ".ctm") or _most(source, fits))


def is_stm(source: Source) -> bool:
    return _has_times(source, 3, ".stm")


def is_trn(source: Source) -> bool:
    ids = [found[1] for row in source.head_rows if (found := TRN_ID.search(" ".join(row[-3:])))]
    if _named(source, ".trn") or not ids:
        return bool(ids)
    # A Kaldi transcript may end in "(laughs)" too, but its first column is the one with the ids.
    numbered = sum(any(map(str.isdecimal, row[0])) and row[0][0] != "(" for row in source.head_rows)
    if numbered == len(source.head_rows) and not any(map(str.isdecimal, "".join(ids))):
        return False
    return 2 * len(ids) >= len(source.head_rows)


def unreadable_kind(source: Source) -> str | None:
    """What the file is, if it is known to hold no lattices or transcripts that we read."""
    text, head = source.head_text, source.head
    if "(NODEID" in text and re.search(r"^Nodes \d+ \(NODEID WORD", text, re.MULTILINE):
        return "a Sphinx-3 lattice, an obsolete format; have the decoder write HTK SLF"
    if re.search(r"^T -?\d+ A -?\d+ L -?\d+ ", text[:4000], re.MULTILINE):
        return "a Sphinx-3 N-best list, an obsolete format; have the decoder write HTK SLF"
    if "\\data" in text and re.search(r"^\\data\\\s+ngram ", text, re.MULTILINE):
        return "an ARPA language model, not a recogniser's output"
    if re.match(rb"\S+ (\0B[FDC][MV]| ?\[\r?\n\s*[-\d])", head) and not is_json(source):
        return "a Kaldi archive of matrices, not of lattices"
    if re.match(r"\s*version 2\s+name ", text):
        return "an SRILM posterior lattice; have lattice-tool write a word mesh or HTK SLF"
    if re.match(r"\s*(name .*\s+)?nodes \d+ .*\s+initial \d+\s+final \d+", text):
        return "an SRILM PFSG; have lattice-tool write HTK SLF (-write-htk) or a word mesh"
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) and source.suffix in _OFFICE:
        return "an office document; save a sheet as CSV, or a text as plain text"
    if head.startswith((b"PAR1", b"ARROW1")) and b"\0" in head:
        return "a Parquet or Arrow table; save it as CSV or JSON Lines"
    if head.startswith((b"RIFF", b"fLaC", b"OggS", b"NIST_1A", b"ID3\x03", b"ID3\x04")) and (
        b"\0" in head or head.startswith(b"NIST_1A\n") or source.suffix in (".wav", ".flac")
    ):
        return "audio; `mbrl recognize` turns it into lattices"
    if head.startswith((b"PK\x03\x04", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"\x1f\x8b")):
        return "an archive that must be unpacked first; only one layer of gzip is read directly"
    return None


def other_text(source: Source) -> str | None:
    """What a file that fits no strict format is, if it is known not to be a plain transcript."""
    for opening, kind in _OTHER_TEXTS.items():
        if re.match(opening, source.head_text.lstrip()):
            return kind
    audio = re.compile(rf"\S+ (\S+\.({MEDIA})|.* \|)", re.IGNORECASE)
    if _most(source, lambda row: audio.fullmatch(" ".join(row))):
        return "a list of audio files, not a recogniser's output"
    return None
