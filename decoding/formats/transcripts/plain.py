"""Text with no markup: whether its lines begin with ids, and reading it if they do not.

``good morning all`` is a sentence, and is also the utterance "good" in Kaldi's format. Where the
file itself does not tell, `decoding.formats.pairing` asks the files that it is compared with.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from pathlib import Path
from string import ascii_lowercase

from decoding.formats.source import Source
from decoding.formats.spoken.speakers import TAG, without_labels
from decoding.formats.spoken.stretches import (
    Stretch,
    hypothesis_of,
    id_of_file,
    with_words_whole,
)
from decoding.text.hypothesis import Hypothesis
from decoding.text.ids import FileId, LineId

_PROSE_EXTENSIONS = (".txt", ".lab")
_FILES_SAMPLED = 30
#: So many sentences in a row hardly ever begin with different words, or come sorted by them.
_MANY, _MANY_IF_SORTED = 60, 6
_ID_SIGN = re.compile(r"\d|_|[A-Za-z][/\\.][A-Za-z]{2}|\w-\w+-\w")
_CLOCK = r"[\[(]?\d+:\d\d(?::\d\d)?(?:[.,]\d+)?[\])]?"
_NO_ID = re.compile(_CLOCK + r"|[$€£¥].*|\d+(st|nd|rd|th|s|%)[.,]?|\d{1,3}(,\d{3})+")
_UNSPACED_TEXT = re.compile(r"[\u0e00-\u0eff\u3040-\u9fff][^_]{2,}[\u0e00-\u0eff\u3001-\u9fff]")
_OPENERS = frozenset(
    """the a an i we you he she it they this that these those there here and but so or if when
    what who why how where which is are was were do does did can could will would should have has
    had in on at to for of with as my our your his her their not no yes yeah oh well okay hello hi
    good thank thanks please let then now all some i'm it's that's we're don't let's""".split()  # noqa: SIM905
)


class Ids(Enum):
    """What a text says, on its own, of whether its lines begin with ids."""

    PRESENT = "present"
    ABSENT = "absent"
    UNSURE = "unsure"


def looks_like_id(field: str) -> bool:
    """Whether a field has a digit, a ``_`` or a path's signs, and is not part of a sentence."""
    if not _ID_SIGN.search(field) or TAG.match(field) or _NO_ID.fullmatch(field):
        return False
    return field.isascii() or "_" in field or not _UNSPACED_TEXT.search(field)


def evidence(source: Source) -> Ids:
    rows = source.head_rows
    firsts = [row[0] for row in rows]
    if not rows or _has_ids([source]):
        return Ids.PRESENT
    if len(set(firsts)) < len(firsts) or all(len(row) == 1 for row in rows):
        return Ids.ABSENT
    tabbed = sum(re.fullmatch(r"\s*\S+\t[^\t]*", line) is not None for line in source.head_lines)
    is_lettered = len(rows) > 1 and "".join(firsts).lower() == ascii_lowercase[: len(rows)]
    if tabbed >= len(rows) or is_lettered or source.path.name in ("text", "text.gz"):
        return Ids.PRESENT
    opens = [w.lower() in _OPENERS or not (w[0].isalnum() and w[-1] not in ",.?!:") for w in firsts]
    if 2 * sum(opens) >= len(rows):
        return Ids.ABSENT
    if all(row[0].islower() and "".join(row[1:2])[:1].isupper() for row in rows):
        return Ids.PRESENT
    if len(rows) > 1 and len({first[:3] for first in firsts}) == 1 and not any(opens):
        return Ids.PRESENT
    if len(rows) >= (_MANY_IF_SORTED if firsts == sorted(firsts) else _MANY) and not any(opens):
        return Ids.PRESENT if not _is_in_sentences(source) else Ids.UNSURE
    return Ids.ABSENT if _is_in_sentences(source) else Ids.UNSURE


def _is_in_sentences(source: Source) -> bool:
    if not source.head_rows or source.head_rows[0][0].lstrip("\"'“‘¿¡[")[:1].islower():
        return False
    return re.search(r"[^\s\dA-Z_][.,?!।](\s|$)|[。？！]", source.head_text) is not None


def is_prose(source: Source) -> bool:
    """One recording's transcript: a file in a folder of such, one line, or running sentences."""
    if source.among_prose and source.suffix in _PROSE_EXTENSIONS:
        return True
    is_whole = len(source.head_rows) == 1 or _is_in_sentences(source)
    return is_whole and evidence(source) is Ids.ABSENT


def is_lines(source: Source) -> bool:
    return evidence(source) is Ids.ABSENT


def may_have_ids(source: Source) -> bool:
    return evidence(source) is not Ids.ABSENT


def holds_prose(folder: Path, open_file: Callable[[Path], Source]) -> bool:
    """Whether a folder's text files are one for each utterance, without ids in them."""
    names = {file: file.name.lower().removesuffix(".gz") for file in sorted(folder.iterdir())}
    files = [file for file, name in names.items() if name.endswith(_PROSE_EXTENSIONS)]
    sources = [open_file(file) for file in files[:_FILES_SAMPLED] if file.is_file()]
    return bool(sources) and not _has_ids(sources)


def _has_ids(sources: Sequence[Source]) -> bool:
    """Whether most lines start with what looks like an id, or with the file's name."""
    firsts = [(row[0], id_of_file(s.path.name)) for s in sources for row in s.head_rows]
    return 2 * sum(first == name or looks_like_id(first) for first, name in firsts) > len(firsts)


def read_prose(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    """The whole file is one utterance."""
    lines = with_words_whole([Stretch(line) for line in _spoken_lines(source)])
    yield FileId(id_of_file(source.path.name)), hypothesis_of(lines, source)


def read_lines(source: Source) -> Iterator[tuple[str, Hypothesis]]:
    """Each line is an utterance, named by its number. A blank line is one without words."""
    for number, line in enumerate(_spoken_lines(source), 1):
        yield LineId(number), hypothesis_of([Stretch(line)], source)


def _spoken_lines(source: Source) -> list[str]:
    lines = source.text.removesuffix("\n").split("\n")
    stamp = re.compile(rf"\s*{_CLOCK}(?:(?<=[\])])|(?!\S))")
    stamped = sum(stamp.match(line) is not None for line in lines)
    if stamped > 1 and 3 * stamped >= sum(bool(line.strip()) for line in lines):
        source.details.append("time stamps left out")
        lines = [line[found.end() :] if (found := stamp.match(line)) else line for line in lines]
    return without_labels(lines, source)


def format_line(key: str, hypothesis: Hypothesis) -> str:
    return " ".join(hypothesis.words) + "\n"
