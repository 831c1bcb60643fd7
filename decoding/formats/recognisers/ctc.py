"""CTC output matrices, in ``.npy`` files or in HDF5, with the vocabulary that names the columns."""

import io
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from decoding.formats.detection import is_hdf5
from decoding.formats.recognisers.ctc_vocabulary import alphabet_of, in_order, read_vocabulary
from decoding.formats.source import Source, parse_json
from decoding.formats.spoken.stretches import id_of_file
from decoding.lattices.ctc_search import Alphabet, ctc_lattice
from decoding.lattices.lattice import Lattice
from decoding.lattices.scales import Scales
from decoding.runtime.errors import DataError
from decoding.runtime.files import join_chunks, tidy_text
from decoding.runtime.hdf5 import open_hdf5
from decoding.runtime.parallel import progress
from decoding.text.ids import FileId

_log = logging.getLogger(__name__)

VOCABULARY_FILES = ("vocab.json", "tokens.txt", "vocab.txt", "tokenizer.vocab")
_VOCABULARY_KEYS = ("vocabulary", "vocab", "tokens")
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
                if alphabets[columns].blank >= len(tokens) and source.given_frame_shift is None:
                    _warn_of_frame_shift(source.path.parent)
                lattice = ctc_lattice(
                    matrix,
                    alphabets[columns],
                    frame_shift=source.given_frame_shift or _FRAME_SHIFT,
                    lm=source.lm,
                    scales=_WITH_LM if source.lm else _WITHOUT_LM,
                )
            yield key, lattice


@lru_cache(maxsize=1)  # once for a folder of matrices
def _warn_of_frame_shift(folder: Path) -> None:
    _log.warning(
        "%s: the blank is last, as in NeMo, but frames are taken to be %g s; give --frame-shift "
        "(0.08 for FastConformer, 0.04 for Conformer), or the words' times will be wrong",
        *(folder, _FRAME_SHIFT),
    )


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
        return in_order(parse_json(text, str(source.path)), source.path)
    if stored is not None:
        items = np.ravel(stored).tolist()
        tokens = [t.decode(errors="replace") if isinstance(t, bytes) else t for t in items]
        return in_order(tokens, source.path)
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
