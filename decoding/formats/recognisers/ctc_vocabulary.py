"""The vocabularies of CTC models: reading them, and telling what each token does."""

import re
from pathlib import Path
from typing import Any

from decoding.formats.source import parse_json
from decoding.lattices.ctc_search import Alphabet
from decoding.runtime.errors import DataError, name_some
from decoding.runtime.files import StrPath, read_text, tidy_text

_BLANKS = ("<blank>", "<blk>", "<b>", "<pad>", "[pad]", "<eps>", "<ctc_blank>")
_SPACES = ("|", " ", "<space>", "<sp>")
_BYTE = re.compile(r"<0x([0-9A-F]{2})>")


def alphabet_of(tokens: list[str], columns: int) -> Alphabet:
    """Tell the blank, the word boundaries and the letters apart, by the usual conventions."""
    folded = [token.lower() for token in tokens]
    named = [folded.index(name) for name in _BLANKS if name in folded]
    if columns == len(tokens) + 2 and not any(re.fullmatch(r"<.+>|\[.+\]|\|", t) for t in tokens):
        tokens = ["<unk>", *tokens]  # NeMo's vocab.txt lacks that too, and marks pieces with ##
        tokens = tokens if any("##" in t or "▁" in t for t in tokens) else [f"▁{t}" for t in tokens]
        tokens[0] = "<unk>"
    spare = columns - len(tokens)
    # NeMo leaves the blank, which is last, out of its vocabulary. Hugging Face may add the two
    # sentence marks after vocab.json's entries.
    if spare == 1 and (not named or folded[named[0]] == "<pad>") and "|" not in tokens:
        blank = len(tokens)
    elif named and 0 <= spare <= 2:
        blank = named[0]
    elif spare == 1:
        blank = len(tokens)
    elif spare == 0 and (plain := [tokens.index(n) for n in ("", "_", "-") if n in tokens]):
        blank = plain[0]
    elif spare == 0:
        raise DataError("the vocabulary has no blank; call that token <blank>")
    else:
        raise DataError(
            f"the matrix has {columns} columns, but its vocabulary {len(tokens)} tokens"
        )
    tokens = [_byte(token) for token in tokens] + [""] * spare
    special = [re.fullmatch(r"<[^<>]+>|\[[^\[\]]+\]", token) is not None for token in tokens]
    if any(token.startswith("##") and len(token) > 2 for token in tokens):  # WordPiece
        opens = [not (t.startswith("##") or s) for t, s in zip(tokens, special, strict=True)]
        tokens = [token.removeprefix("##").lstrip("▁") for token in tokens]
    elif any(token in _SPACES or token.startswith(("▁", "Ġ")) for token in tokens):
        opens = [token in _SPACES or token.startswith(("▁", "Ġ")) for token in tokens]
        tokens = ["" if token in _SPACES else token.lstrip("▁Ġ") for token in tokens]
    else:  # phones, or a script without spaces: every token is a word
        opens = [not is_special for is_special in special]
    letters = ["" if s else "".join(t.split()) for t, s in zip(tokens, special, strict=True)]
    return Alphabet(letters, opens, blank)


def _byte(token: str) -> str:
    """SentencePiece's ``<0xC3>`` is one byte of UTF-8, which the search joins to the next."""
    found = _BYTE.fullmatch(token)
    return bytes.fromhex(found[1]).decode(errors="surrogateescape") if found else token


def read_vocabulary(path: StrPath, encoding: str | None = None) -> list[str]:
    """The tokens in column order, from JSON (a list, or token to id) or from a line for each."""
    text = read_text(path, encoding)
    if re.match(r'\s*[\[{]\s*"', text):
        return in_order(_hugging_face(parse_json(text, str(path)), Path(path)), path)
    lines = [line for line in text.split("\n") if line]
    rows = [line.split() for line in lines]
    is_scored = all(len(row) == 2 and re.fullmatch(r"-?[\d.]+", row[1]) for row in rows)
    if is_scored and any(row[1][0] == "-" for row in rows):  # SentencePiece's "token score"
        return [row[0] for row in rows]
    if all(row[-1].isdecimal() and len(row[-1]) < 9 for row in rows if row) and any(
        len(row) == 2 for row in rows
    ):
        # k2 lists disambiguation symbols after the model's outputs.
        ids = {row[0] if len(row) > 1 else " ": int(row[-1]) for row in rows if row}
        return in_order({t: n for t, n in ids.items() if not re.fullmatch(r"#\d+", t)}, path)
    return [row[0] if row else " " for row in rows]


def _hugging_face(table: Any, path: Path) -> Any:
    """A tokenizer's whole table. MMS has one for each language, and ids go on in another file."""

    def beside(name: str) -> dict[str, Any]:
        other = path.with_name(name)
        value = parse_json(read_text(other), str(other)) if other.is_file() else {}
        return value if isinstance(value, dict) else {}

    if not isinstance(table, dict):
        return table
    if all(isinstance(value, dict) for value in table.values()):
        language = next(iter(table)) if len(table) == 1 else None
        language = language or str(beside("tokenizer_config.json").get("target_lang"))
        if language not in table:
            raise DataError(
                f"{path}: has a table for each of several languages ({name_some(table)}); save the "
                "one that was used as a file of its own, and name it with --words"
            )
        table = table[language]
    added = beside("added_tokens.json").items()
    return table | {t: n for t, n in added if t not in table and n not in table.values()}


def in_order(table: Any, path: StrPath) -> list[str]:
    if isinstance(table, dict) and all(type(number) is int for number in table.values()):
        if sorted(table.values()) != list(range(len(table))):
            raise DataError(f"{path}: the tokens' ids must run from 0, each used once")
        table = sorted(table, key=table.__getitem__)
    if not (isinstance(table, list) and all(isinstance(token, str) for token in table)):
        raise DataError(f"{path}: expected a list of tokens, or a mapping from token to id")
    return [tidy_text(token) for token in table]
