"""The lines of a lexicon file, in the styles of Kaldi, Sphinx, HTK and the Montreal aligner."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from decoding.runtime.errors import DataError, name_some, warn_about
from decoding.runtime.files import StrPath

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_COMMENT = re.compile(r";;;.*|#+")
_DECIMAL = re.compile(r"\d*[.,]\d+([eE][-+]?\d+)?|\d[eE]-\d+")
_NUMBER = re.compile(rf"\d|{_DECIMAL.pattern}")
#: Heads a file in which some word or phone would otherwise be taken for markup.
_LITERAL = ";;; literal: each line is a word and its phones"

_Rows = list[tuple[int, list[str]]]


def parse_entries(text: str, path: StrPath) -> dict[str, list[list[str]]]:
    """Each word's pronunciations, without comments, probabilities and other markup."""
    literal = text.startswith(_LITERAL)
    lines = {
        number: line.strip()
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and (number > 1 if literal else not _COMMENT.fullmatch(line.split()[0]))
    }
    rows = [(number, line.split()) for number, line in _without_phrases(lines, path).items()]
    if not rows:
        raise DataError(f"{path}: the lexicon is empty")
    weighted = _is_weighted(rows)
    entries: dict[str, list[list[str]]] = {}
    for number, (word, *phones) in rows:
        if not (phones := phones if literal else _without_markup(phones, weighted)):
            raise DataError(
                f'{path}:{number}: "{word}" has no phones; expected: word phone phone ...'
            )
        entries.setdefault(word if literal else _VARIANT.sub("", word), []).append(phones)
    return entries


def format_entries(entries: Mapping[str, Sequence[Sequence[str]]]) -> str:
    """The text from which `parse_entries` gives `entries` back."""
    rows = [(0, [word, *phones]) for word, variants in entries.items() for phones in variants]
    if spaced := {fields[0] for _, fields in rows if " ".join(fields).split() != fields}:
        raise DataError(
            f"no word or phone of a lexicon can hold a space: {name_some(sorted(spaced))}"
        )
    weighted = _is_weighted(rows)
    plain = all(
        not (_COMMENT.fullmatch(word) or _VARIANT.search(word))
        and _without_markup(phones, weighted) == phones
        for _, (word, *phones) in rows
    )
    lines = (f"{word}\t{' '.join(phones)}\n" for _, (word, *phones) in rows)
    return ("" if plain else _LITERAL + "\n") + "".join(lines)


def _is_weighted(rows: _Rows) -> bool:
    """Whether a "1" after a word is a probability. In X-SAMPA it is a phone."""
    firsts = [fields[1] for _, fields in rows if len(fields) > 2 and _NUMBER.fullmatch(fields[1])]
    if "1" not in firsts:
        return False
    if 2 * sum(first == "1" or len(first) > 1 for first in firsts) > len(rows):
        return True
    after_a_phone = any(
        phone == "1" and not _NUMBER.fullmatch(before)
        for _, fields in rows
        for before, phone in pairwise(fields[1:])
    )
    return not after_a_phone and len(firsts) > 1


def _without_markup(phones: list[str], weighted: bool) -> list[str]:
    if "#" in phones:
        phones = phones[: phones.index("#")]
    if len(phones) > 1 and phones[0][0] + phones[0][-1] == "[]":
        phones = phones[1:]
    if len(phones) > 1 and _NUMBER.fullmatch(phones[0]):
        # The Montreal aligner's four columns, any of which may be written as a whole number.
        four = len(phones) > 4 and all(map(_NUMBER.fullmatch, phones[:4]))
        if four and (weighted or any(map(_DECIMAL.fullmatch, phones[:4]))):
            phones = phones[4:]
        elif phones[0] == "1" and (weighted or _DECIMAL.fullmatch(phones[1])):
            phones = phones[1:]
    while phones and _DECIMAL.fullmatch(phones[0]):
        phones = phones[1:]
    return phones[:-1] if len(phones) > 1 and phones[-1] == "sp" else phones


def _without_phrases(lines: dict[int, str], path: StrPath) -> dict[int, str]:
    """Leave out the entries whose word holds a space, whose halves would pass for phones."""
    heads = {
        number: line.partition("\t")[0].split()
        for number, line in lines.items()
        if "\t" in line and "\t" in re.split(r"\s+#(?:\s|$)", line)[0]
    }
    if 2 * sum(len(head) == 1 for head in heads.values()) < len(lines):
        # With no tabs to go by, another kind of space is inside a word unless phones follow it.
        heads = {n: re.split("[ \t]", line, maxsplit=1)[0].split() for n, line in lines.items()}
        odd = {number for number, head in heads.items() if len(head) > 1}
        usual = (line for number, line in lines.items() if number not in odd)
        phones = {phone for line in usual for phone in line.split()[1:]} if odd else set()
        heads = {
            number: heads[number]
            for number in sorted(odd)
            if 2 * len(odd) <= len(lines)
            and heads[number] != lines[number].split()
            and not phones.issuperset(heads[number][1:])
        }
    phrases = {number: " ".join(head) for number, head in heads.items() if len(head) > 1}
    warn_about(
        f"{path}: entries left out, as no word of a transcript holds a space",
        [f'"{phrase}" (line {number})' for number, phrase in phrases.items()],
    )
    return {number: line for number, line in lines.items() if number not in phrases}
