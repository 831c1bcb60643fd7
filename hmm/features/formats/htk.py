"""HTK parameter files, in either byte order, with or without compression (_C) and checksum (_K)."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from decoding.runtime.errors import DataError
from hmm.features.formats.source import Entry

HEADER_BYTES = 12
_BASE_KIND = 0o77
_NO_ABSOLUTE_ENERGY, _COMPRESSED, _CHECKSUM, _VQ = 0o200, 0o2000, 0o10000, 0o40000
_DERIVATIVES = 0o400, 0o1000, 0o100000  # _D, _A and _T
_INTEGER_KINDS = {0: "a waveform", 5: "16-bit reflection coefficients", 10: "VQ indices"}
_LAST_KIND = 12


@dataclass(frozen=True)
class HtkFile:
    """A file's header. `period` is in units of 100 ns, and `order` is ``<`` or ``>``."""

    path: Path
    order: str
    rows: int
    period: int
    row_bytes: int
    kind: int

    @property
    def is_waveform(self) -> bool:
        """Whether the file holds audio."""
        return not self.kind & _BASE_KIND

    @property
    def deltas(self) -> int:
        """How many orders of derivatives follow the static columns in blocks of their size."""
        if self.kind & _NO_ABSOLUTE_ENERGY:
            return 0
        return sum(bool(self.kind & flag) for flag in _DERIVATIVES)

    def entry(self) -> Entry:
        """The file's matrix."""
        if found := _INTEGER_KINDS.get(self.kind & _BASE_KIND, self.kind & _VQ and "VQ indices"):
            raise DataError(f"{self.path}: this HTK file holds {found}, not features")
        compressed = self.kind & _COMPRESSED  # then four rows' worth holds a scale and an offset
        frames, width = (self.rows - 4, 2) if compressed else (self.rows, 4)
        if frames < 0 or self.row_bytes % width:
            raise DataError(f"{self.path}: the HTK header is damaged")
        return Entry(frames, self.row_bytes // width, self._read)

    def _read(self) -> np.ndarray:
        size = self.rows * self.row_bytes
        data = self.path.read_bytes()[HEADER_BYTES : HEADER_BYTES + size]
        if len(data) < size:
            raise OSError(f"{self.path} has shrunk since it was opened")
        if not self.kind & _COMPRESSED:
            return np.frombuffer(data, f"{self.order}f4").reshape(self.rows, -1)
        dim = self.row_bytes // 2
        scale, offset = np.frombuffer(data, f"{self.order}f4", 2 * dim).reshape(2, dim)
        codes = np.frombuffer(data, f"{self.order}i2", offset=8 * dim).reshape(-1, dim)
        with np.errstate(all="ignore"):  # the archive names a NaN when it checks the result
            return (codes + offset) / scale


def find_htk_header(path: Path) -> HtkFile | None:
    """HTK files have no magic number: a file is one if its header gives its size."""
    with path.open("rb") as file:
        head = file.read(HEADER_BYTES)
    if len(head) < HEADER_BYTES:
        return None
    size = path.stat().st_size - HEADER_BYTES
    for order in "><":
        rows, period, row_bytes, kind = struct.unpack(f"{order}iihH", head)
        spare = (0, 2) if kind & _CHECKSUM else (0,)
        credible = rows >= 0 and period > 0 and row_bytes > 0 and kind & _BASE_KIND <= _LAST_KIND
        if credible and size - rows * row_bytes in spare:
            return HtkFile(path.absolute(), order, rows, period, row_bytes, kind)
    return None
