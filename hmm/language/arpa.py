"""Reading and writing ARPA language models."""

import logging
import math
import re
from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from decoding.runtime.errors import DataError, name_some, warn_about
from decoding.runtime.files import (
    StrPath,
    decode_text,
    read_bytes,
    text_encoding,
    tidy_text,
    write_pieces,
)
from hmm.language.editing import respell_lm
from hmm.language.ngram import LanguageModel, build_language_model
from hmm.language.tables import NEVER, SENTENCE_END, SENTENCE_START, Ngrams, Tables

_log = logging.getLogger(__name__)

_COUNT = re.compile(r"ngram(\d{1,3})=(\d{1,18})")
_SECTION = re.compile(r"\\(\d{1,3})-grams:")
_OTHER_MARKS = {SENTENCE_START: ("<S>", "!ENTER"), SENTENCE_END: ("</S>", "!EXIT")}
_FIELD = re.compile(r"[^ \t]+")
_OTHER_SPACE = re.compile(r"[^\S \t\n]")
_LINES_AT_ONCE = 1 << 16
#: How other formats begin, what they are, and how to get an ARPA file.
_NOT_ARPA = {
    b"mmap lm ": "a binary KenLM model; give the ARPA file from which build_binary made it",
    b"blmt": "a binary IRSTLM model; convert it with: compile-lm --text=yes",
    b"Qblmt": "a binary IRSTLM model; convert it with: compile-lm --text=yes",
    b"qARPA": "a quantised IRSTLM model; give the ARPA file from which quantize-lm made it",
    b"Trie Language Model": "a binary Sphinx model; convert it with: sphinx_lm_convert -ofmt arpa",
    b"\x11\0\0\0Darpa": "a binary Sphinx model; convert it with: sphinx_lm_convert -ofmt arpa",
    b"\0\0\0\x11Darpa": "a binary Sphinx model; convert it with: sphinx_lm_convert -ofmt arpa",
    b"SRILM_BINARY": "a binary SRILM model; convert it with: ngram -lm MODEL -write-lm",
    b"\xd6\xfd\xb2\x7e": "an OpenFst graph; give the ARPA file from which arpa2fst made it",
}

_Rows = Iterator[tuple[int, list[str]]]


def read_arpa(path: StrPath, *, encoding: str | None = None) -> LanguageModel:
    """Read a back-off model of any order, plain or gzipped. IRSTLM's iARPA is read too."""
    text = _read_as_written(path, encoding)
    intermediate, rows = bool(re.match(r"\s*iARPA\s", text)), _rows(text)
    del text
    counts, number, heading = _read_header(path, rows)
    ids: dict[str, int] = {}
    orders = []
    for order, count in enumerate(counts, 1):
        if order > 1 and heading == "\\end\\" and not any(counts[order - 1 :]):
            break
        if not (found := _SECTION.fullmatch(heading)) or int(found[1]) != order:
            raise DataError(f'{path}:{number}: expected "\\{order}-grams:", found "{heading}"')
        ngrams, number, heading = _read_section(path, rows, order, ids)
        if len(ngrams.scores) != count:
            raise DataError(
                f"{path}:{number}: the header promises {count} {order}-grams, "
                f"but the section that ends here has {len(ngrams.scores)}"
            )
        orders.append(ngrams)
    if heading != "\\end\\":
        raise DataError(f'{path}:{number}: expected "\\end\\", found "{heading}"')
    if not ids:
        raise DataError(f"{path}: the language model has no words")
    vocabulary = list(ids)
    for mark, others in _OTHER_MARKS.items():
        if written := next((word for word in (mark, *others) if word in ids), None):
            vocabulary[ids[written]] = mark
        else:
            _log.warning("%s: has no %s, so that end of a sentence is not scored", path, mark)
    lm = (_interpolated if intermediate else build_language_model)(vocabulary, orders)
    forms = {word: form for word in vocabulary if (form := tidy_text(word) or word) != word}
    warn_about(
        f"{path}: words merged, as they are listed in two Unicode forms",
        [form for form in forms.values() if form in ids],
    )
    return respell_lm(lm, forms)


def write_arpa(path: StrPath, lm: LanguageModel) -> None:
    """Write a model as an ARPA file, gzipped if the name ends in ``.gz``."""
    if broken := [word for word in lm.vocabulary if not re.fullmatch(r"[^ \t\r\n]+", word)]:
        raise DataError(f"{path}: no word of an ARPA file can hold a space: {name_some(broken)}")
    write_pieces(path, _pieces(lm))


def _pieces(lm: LanguageModel) -> Iterator[str]:
    names, orders = np.array(lm.vocabulary, object), lm.orders
    yield "\\data\\\n"
    yield from (f"ngram {n}={len(ngrams.scores)}\n" for n, ngrams in enumerate(orders, 1))
    for order, ngrams in enumerate(orders, 1):
        yield f"\n\\{order}-grams:\n"
        line = "%.7g\t" + " ".join(["%s"] * order) + ("\t%.7g\n" if order < len(orders) else "\n")
        for first in range(0, len(ngrams.scores), _LINES_AT_ONCE):
            words, scores, backoffs = (part[first : first + _LINES_AT_ONCE] for part in ngrams)
            columns = [np.minimum(scores, 0) / math.log(10), *names[words.T]]
            columns += [backoffs / math.log(10)] * (order < len(orders))
            yield "".join(map(line.__mod__, zip(*(c.tolist() for c in columns), strict=True)))
    yield "\n\\end\\\n"


def _read_as_written(path: StrPath, encoding: str | None) -> str:
    """The text, not yet in NFC: that would make one word of two that the model tells apart."""
    data = read_bytes(path)
    for start, what in _NOT_ARPA.items():
        if data.startswith(start):
            raise DataError(f"{path}: not an ARPA file, but {what}")
    try:
        text = data.decode(text_encoding(data, encoding))
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        decode_text(data, path, encoding)  # says what is wrong
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").removesuffix("\x1a")


def _rows(text: str) -> _Rows:
    """Only spaces and tabs part fields, unless an editor has replaced even the header's spaces."""
    keeps_other_spaces = _OTHER_SPACE.search(text) and not re.search(r"ngram[^\S \t\n]", text)
    split = _FIELD.findall if keeps_other_spaces else str.split
    for number, line in enumerate(text.split("\n"), 1):
        if line and not line.isspace():
            yield number, split(line)


def _interpolated(vocabulary: Sequence[str], orders: list[Ngrams]) -> LanguageModel:
    """An iARPA file lists only each n-gram's own share, without that of the order below."""
    tables = Tables(vocabulary, orders)
    for level, ngrams in enumerate(tables.orders[1:], 1):
        backoffs = tables.orders[level - 1].backoffs[tables.histories(level)]
        own = np.nan_to_num(ngrams.scores, nan=-np.inf)
        scores = np.logaddexp(own, backoffs + tables.scores(ngrams.words[:, 1:]))
        tables.orders[level] = ngrams._replace(scores=scores)
    return build_language_model(vocabulary, tables.orders)


def _read_header(path: StrPath, rows: _Rows) -> tuple[list[int], int, str]:
    """Skip the prose, which may itself mention the marker, up to a marker that counts follow."""
    counts: list[int] | None = None
    for number, fields in rows:
        line = "".join("".join(fields).split()).lower()
        if line == "\\data\\":
            counts = []
        elif counts is not None and (found := _COUNT.fullmatch(line)):
            if int(found[1]) != len(counts) + 1:
                raise DataError(f'{path}:{number}: expected "ngram {len(counts) + 1}=COUNT"')
            counts.append(int(found[2]))
        elif counts:
            return counts, number, line
    raise DataError(f'{path}: not an ARPA file: no "\\data\\" line with n-gram counts after it')


def _read_section(
    path: StrPath, rows: _Rows, order: int, ids: dict[str, int]
) -> tuple[Ngrams, int, str]:
    words, numbers = array("i"), array("d")
    for number, fields in rows:
        if fields[0][0] == "\\":
            scores = np.maximum(np.array(numbers).reshape(-1, 2) * math.log(10), NEVER)
            heading = "".join("".join(fields).split()).lower()
            return Ngrams(np.array(words).reshape(-1, order), *scores.T), number, heading
        try:
            score = float(fields[0].replace(",", "."))
            backoff = float(fields[-1].replace(",", ".")) if len(fields) == order + 2 else 0.0
            # NaN fails these comparisons too.
            if not (order < len(fields) <= order + 2 and score < 1e-3 and backoff < 1e3):
                raise ValueError
            if order == 1:
                if fields[1] in ids:
                    raise DataError(f'{path}:{number}: the word "{fields[1]}" is listed twice')
                ids[fields[1]] = len(ids)
            words.extend([ids[word] for word in fields[1 : order + 1]])
        except KeyError as error:
            raise DataError(
                f'{path}:{number}: "{error.args[0]}" is not among the 1-grams'
            ) from None
        except DataError:
            raise
        except ValueError:
            raise DataError(
                f'{path}:{number}: found "{" ".join(fields)[:80]}"; '
                f"expected: log10-probability (at most 0), {order} word(s), "
                "optional back-off weight"
            ) from None
        numbers.extend((score, backoff))
    raise DataError(f'{path}: the file stops inside the {order}-grams, with no "\\end\\"')
