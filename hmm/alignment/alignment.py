"""Fixed state boundaries, in a form that suits any tree and any front end."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath
from decoding.runtime.hdf5 import DEFLATE_LIMIT, create_hdf5, read_hdf5
from hmm.acoustic.tree import SILENCE

KIND = "alignments"
#: Version 2 compresses the rows.
FORMAT_VERSION = 2


@dataclass(frozen=True, eq=False)
class Alignment:
    """One utterance's phones in order.

    A row holds the phone, its position in its word, the word's index in the transcript (-1 for
    silence), and the frames spent in each of its three states.
    """

    rows: np.ndarray  # (phones, 6) int32

    @property
    def phones(self) -> np.ndarray:
        return self.rows[:, 0]

    @property
    def words(self) -> np.ndarray:
        return self.rows[:, 2]

    @property
    def durations(self) -> np.ndarray:
        return self.rows[:, 3:]

    def word_frames(self) -> tuple[np.ndarray, np.ndarray]:
        """The transcript index of each word or pause (-1) in turn, and the frames between them."""
        firsts = np.flatnonzero(np.diff(self.words, prepend=-2))
        bounds = np.append(0, np.cumsum(self.durations.sum(axis=1)))
        return self.words[firsts], bounds[np.append(firsts, -1)]

    def contexts(self) -> np.ndarray:
        """(phones, 4): phone, left, right, position."""
        contexts = np.full((len(self.rows), 4), SILENCE, np.int32)
        contexts[:, 0], contexts[:, 3] = self.phones, self.rows[:, 1]
        contexts[1:, 1], contexts[:-1, 2] = self.phones[:-1], self.phones[1:]
        return contexts


def save_alignments(path: StrPath, alignments: Mapping[str, Alignment]) -> None:
    """Write alignments to one HDF5 file."""
    with create_hdf5(path, KIND, FORMAT_VERSION) as file:
        file["ids"] = [name.encode() for name in alignments]
        file["sizes"] = [len(alignment.rows) for alignment in alignments.values()]
        rows = np.concatenate([alignment.rows for alignment in alignments.values()])
        packing = {"compression": 1, "shuffle": True, "chunks": (min(len(rows), 1 << 16), 1)}
        file.create_dataset("rows", data=rows, **packing)


def load_alignments(path: StrPath, phones: int) -> dict[str, Alignment]:
    """Read alignments that were made with a model of so many phones."""
    with read_hdf5(path, KIND, FORMAT_VERSION) as file:
        try:
            packed = int(file.attrs["format_version"]) > 1
            shares = {"ids": 1, "sizes": 1, "rows": DEFLATE_LIMIT if packed else 1}
            if any(file[n].nbytes > most * file.id.get_filesize() for n, most in shares.items()):
                raise ValueError("it claims more data than it holds")
            ids, sizes = (
                list(file["ids"].asstr("utf-8")[()]),
                np.asarray(file["sizes"][()], np.int64),
            )
            rows = np.asarray(file["rows"][()], np.int32)
        except (ValueError, TypeError, AttributeError, OSError) as error:
            raise DataError(f"{path}: the alignments are damaged ({error})") from None
    fits = sizes.shape == (len(ids),) and (sizes > 0).all() and rows.shape == (sizes.sum(), 6)
    if not (fits and (rows >= [0, 0, -1, 1, 1, 1]).all() and (rows[:, :2] < [phones, 4]).all()):
        raise DataError(f"{path}: the alignments are damaged, or are for another phone set")
    parts = np.split(rows, np.cumsum(sizes)[:-1])
    return {name: Alignment(part) for name, part in zip(ids, parts, strict=True)}
