"""CTC output matrices, in ``.npy`` files or in HDF5, with the vocabulary that names the columns."""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from decoding.formats.detection import is_hdf5
from decoding.formats.recognisers.stretches import FileId, id_of_file
from decoding.formats.source import Source, parse_json
from decoding.lattices.ctc_search import Alphabet, ctc_lattice
from decoding.lattices.lattice import Lattice
from decoding.lattices.scales import Scales
from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath, join_chunks, read_text, tidy_text
from decoding.runtime.hdf5 import open_hdf5
from decoding.runtime.parallel import progress

VOCABULARY_FILES = ("vocab.json", "tokens.txt", "vocab.txt")
_VOCABULARY_KEYS = ("vocabulary", "vocab", "tokens")
_BLANKS = ("<blank>", "<blk>", "<b>", "<pad>", "[pad]", "<eps>", "<ctc_blank>")
_SPACES = ("|", " ", "<space>", "<sp>")
_FRAME_SHIFT = 0.02  # wav2vec2's and HuBERT's
_WITH_LM = Scales(lm_scale=0.5, word_penalty=1.0, posterior_scale=1.0)
_WITHOUT_LM = Scales(posterior_scale=1.0)
# Deflate shrinks data by at most about 1,000 times, so a larger claim is not backed by data.
_MOST_EXPANSION = 1100


def read_ctc(source: Source) -> Iterator[tuple[str, Lattice]]:
    with _matrices(source) as (matrices, stored):
        tokens = _find_vocabulary(source, stored)
        alphabets: dict[int, Alphabet] = {}
        label = "Searching CTC output" if len(matrices) > 1 else None
        for key in progress(matrices, len(matrices), label):
            with source.utterance(key):
                matrix = log_probabilities(matrices[key])
                if (columns := matrix.shape[1]) not in alphabets:
                    alphabets[columns] = alphabet_of(tokens, columns)
                lattice = ctc_lattice(
                    matrix,
                    alphabets[columns],
                    frame_shift=source.given_frame_shift or _FRAME_SHIFT,
                    lm=source.lm,
                    scales=_WITH_LM if source.lm else _WITHOUT_LM,
                )
            yield key, lattice


def log_probabilities(stored: Any) -> np.ndarray:
    """A (frames, tokens) matrix of logits, log-probabilities or probabilities, normalised."""
    shape = list(stored.shape or ())
    if stored.dtype.kind != "f" or shape[:-2] not in ([], [1]) or len(shape) < 2 or shape[-1] < 2:
        raise DataError(f"expected floats of shape (frames, tokens), found {stored.dtype} {shape}")
    try:
        matrix = np.asarray(stored, np.float32).reshape(shape[-2:])
    except OSError as error:
        raise DataError(f"the matrix is damaged ({error})") from None
    if not np.isfinite(top := matrix.max(axis=1, keepdims=True)).all():
        raise DataError("the matrix holds NaN or infinity")
    if (matrix >= 0).all() and np.allclose(matrix.sum(axis=1), 1, atol=0.01):
        return np.log(np.maximum(matrix, 1e-37))
    return matrix - top - np.log(np.exp(matrix - top).sum(axis=1, keepdims=True))


def alphabet_of(tokens: list[str], columns: int) -> Alphabet:
    """Tell the blank, the word boundaries and the letters apart, by the usual conventions."""
    folded = [token.lower() for token in tokens]
    named = [folded.index(name) for name in _BLANKS if name in folded]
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
    tokens = tokens + [""] * spare
    special = [re.fullmatch(r"<[^<>]+>|\[[^\[\]]+\]", token) is not None for token in tokens]
    if any(token.startswith("##") and len(token) > 2 for token in tokens):  # WordPiece
        opens = [not (t.startswith("##") or s) for t, s in zip(tokens, special, strict=True)]
        tokens = [token.removeprefix("##") for token in tokens]
    elif any(token in _SPACES or token.startswith(("▁", "Ġ")) for token in tokens):
        opens = [token in _SPACES or token.startswith(("▁", "Ġ")) for token in tokens]
        tokens = ["" if token in _SPACES else token.lstrip("▁Ġ") for token in tokens]
    else:  # phones, or a script without spaces: every token is a word
        opens = [not is_special for is_special in special]
    letters = ["" if s else "".join(t.split()) for t, s in zip(tokens, special, strict=True)]
    return Alphabet(letters, opens, blank)


def read_vocabulary(path: StrPath, encoding: str | None = None) -> list[str]:
    """The tokens in column order, from JSON (a list, or token to id) or from a line for each."""
    text = read_text(path, encoding)
    if re.match(r'\s*[\[{]\s*"', text):
        return _in_order(parse_json(text, str(path)), path)
    lines = [line for line in text.split("\n") if line]
    rows = [line.split() for line in lines]
    if all(row[-1].isdecimal() and len(row[-1]) < 9 for row in rows if row) and any(
        len(row) == 2 for row in rows
    ):
        # k2 lists disambiguation symbols after the model's outputs.
        ids = {row[0] if len(row) > 1 else " ": int(row[-1]) for row in rows if row}
        return _in_order({t: n for t, n in ids.items() if not re.fullmatch(r"#\d+", t)}, path)
    return [row[0] if row else " " for row in rows]


def _in_order(table: Any, path: StrPath) -> list[str]:
    if isinstance(table, dict) and all(type(number) is int for number in table.values()):
        if sorted(table.values()) != list(range(len(table))):
            raise DataError(f"{path}: the tokens' ids must run from 0, each used once")
        table = sorted(table, key=table.__getitem__)
    if not (isinstance(table, list) and all(isinstance(token, str) for token in table)):
        raise DataError(f"{path}: expected a list of tokens, or a mapping from token to id")
    return [tidy_text(token) for token in table]


def has_vocabulary(source: Source) -> bool:
    """Whether a file of matrices holds a vocabulary, or has one beside it."""
    if is_hdf5(source):
        with open_hdf5(source.path) as file:
            if any(key in file or key in file.attrs for key in _VOCABULARY_KEYS):
                return True
    return _vocabulary_beside(source) is not None


def _vocabulary_beside(source: Source) -> Path | None:
    """In the file's folder; for a folder of ``.npy`` files, also beside that."""
    folders = list(source.path.absolute().parents)[: 1 if is_hdf5(source) else 2]
    paths = (folder / name for folder in folders for name in VOCABULARY_FILES)
    return next((path for path in paths if path.is_file()), None)


def _find_vocabulary(source: Source, stored: Any) -> list[str]:
    if source.words is not None:
        return read_vocabulary(source.words, source.encoding)
    if isinstance(stored, str | bytes):
        text = stored if isinstance(stored, str) else stored.decode(errors="replace")
        return _in_order(parse_json(text, str(source.path)), source.path)
    if stored is not None:
        items = np.ravel(stored).tolist()
        tokens = [t.decode(errors="replace") if isinstance(t, bytes) else t for t in items]
        return _in_order(tokens, source.path)
    if beside := _vocabulary_beside(source):
        return read_vocabulary(beside, source.encoding)
    raise DataError(
        f"{source.path}: if these are CTC matrices, they need their vocabulary; put "
        f"{' or '.join(VOCABULARY_FILES)} beside them, or name it with --words"
    )


@contextmanager
def _matrices(source: Source) -> Iterator[tuple[Mapping[str, Any], Any]]:
    """Each utterance's matrix, and the vocabulary if the file holds one."""
    if not is_hdf5(source):
        yield {FileId(id_of_file(source.path.name)): _read_npy(source)}, None
        return
    with open_hdf5(source.path) as file:
        found: dict[str, h5py.Dataset] = {}

        def collect(name: str, item: object) -> None:
            if isinstance(item, h5py.Dataset):
                if item.nbytes > _MOST_EXPANSION * Path(source.path).stat().st_size:
                    raise DataError(f'{source.path}: "{name}" claims more than the file can hold')
                found[tidy_text(str(name))] = item

        file.visititems(collect)
        stored = [found.pop(key)[()] for key in _VOCABULARY_KEYS if key in found]
        stored += [file.attrs[key] for key in _VOCABULARY_KEYS if key in file.attrs]
        yield found, stored[0] if stored else None


def _read_npy(source: Source) -> np.ndarray:
    """The header's shape is checked against the bytes that are there, and nothing is unpickled."""
    data = join_chunks(source.chunks(), source.path)
    stream, npy = io.BytesIO(data), np.lib.format
    try:
        first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(stream)
        flat = np.frombuffer(data, dtype, offset=stream.tell())
        return flat.reshape(shape, order="F" if by_column else "C")
    except Exception as error:  # NumPy parses the header as Python, and passes on what that raises
        raise DataError(
            f"{source.path}: is damaged, or not an array of numbers ({error})"
        ) from None
