"""Reading ARPA language models."""

import logging
import math
import re
from array import array
from collections.abc import Iterator

import numpy as np

from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath, read_rows
from hmm.language.ngram import (
    SENTENCE_END,
    SENTENCE_START,
    LanguageModel,
    Ngrams,
    build_language_model,
)

_log = logging.getLogger(__name__)

_COUNT = re.compile(r"ngram(\d{1,3})=(\d{1,18})")
_SECTION = re.compile(r"\\(\d{1,3})-grams:")
_NEVER = -99.0  # the format's own stand-in for log10(0)
_OTHER_MARKS = {SENTENCE_START: ("<S>", "!ENTER"), SENTENCE_END: ("</S>", "!EXIT")}

_Rows = Iterator[tuple[int, list[str]]]


def read_arpa(path: StrPath, *, encoding: str | None = None) -> LanguageModel:
    """Read a back-off model of any order, plain or gzipped."""
    rows = read_rows(path, encoding)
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
    return build_language_model(vocabulary, orders)


def _read_header(path: StrPath, rows: _Rows) -> tuple[list[int], int, str]:
    """Skip the prose, which may itself mention the marker, up to a marker that counts follow."""
    counts: list[int] | None = None
    for number, fields in rows:
        line = "".join(fields).lower()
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
            scores = np.maximum(np.array(numbers).reshape(-1, 2), _NEVER) * math.log(10)
            heading = "".join(fields).lower()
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
