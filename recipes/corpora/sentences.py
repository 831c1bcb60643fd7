"""The sentences of a text file, of a file of transcripts, or of a data set."""

import logging
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from decoding.runtime.errors import DataError
from hmm.language.text import read_sentences, text_files

_log = logging.getLogger(__name__)

_SAMPLE = 1000
_TABLES = (".csv", ".tsv", ".json", ".jsonl", ".parquet", ".fileids", ".stm", ".srt", ".vtt")
_ID = re.compile(r"(?=.*\d)(?!\d{1,4}[.,:)]?$)[\w.:/-]*[^\W_]", re.ASCII)


def read_any_sentences(
    path: Path, encoding: str | None = None, *, ids: bool | None = None
) -> Iterator[list[str]]:
    """Each sentence's words. `ids` says whether a plain file's lines begin with utterance ids."""
    if path.is_dir() or path.name.lower().removesuffix(".gz").endswith(_TABLES):
        from recipes.corpora.layouts import read_subset

        try:
            transcripts = read_subset(path, encoding).transcripts
        except DataError:
            if not path.is_dir() or any(not _is_text(file) for file in path.rglob("*")):
                raise
            transcripts = {}
        if transcripts:
            yield from map(list, transcripts.values())
            return
        if not path.is_dir():
            raise DataError(f"{path}: has no transcripts")
    for file in text_files(path):
        lines = read_sentences(file, encoding)
        sample = list(islice(lines, _SAMPLE))
        if has_ids := _has_ids(sample) if ids is None else ids:
            _log.info("%s: the first field of each line is taken as an id (see --no-ids)", file)
        yield from (_without_id(words, has_ids) for words in chain(sample, lines))


def _is_text(path: Path) -> bool:
    return path.is_dir() or path.name[0] == "." or path.name.lower().endswith((".txt", ".txt.gz"))


def _has_ids(lines: list[list[str]]) -> bool:
    firsts = {words[0] for words in lines}
    is_table = len(firsts) == len(lines) > 1 and any(len(words) > 1 for words in lines)
    return is_table and all(map(_ID.fullmatch, firsts))


def _without_id(words: list[str], has_ids: bool) -> list[str]:
    if len(words) > 2 and words[0] == "<s>" and words[-2] == "</s>" and words[-1][0] == "(":
        return words[1:-2]  # a Sphinx transcription
    return words[has_ids:]
