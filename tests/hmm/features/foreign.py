"""Writers of other tools' feature files, from the formats' descriptions."""

import struct

import h5py
import numpy as np

MATRICES = {
    "one": np.arange(15, dtype=np.float32).reshape(5, 3) / 4,
    "två": -np.arange(12, dtype=np.float32).reshape(4, 3),
}


def binary_matrix(x, kind="FM"):
    data = x.astype({"FM": "<f4", "DM": "<f8"}[kind]).tobytes()
    return b"\0B" + kind.encode() + struct.pack("<cbibi", b" ", 4, len(x), 4, x.shape[1]) + data


def text_matrix(x):
    rows = "".join("\n  " + " ".join(f"{value:g}" for value in row) + " " for row in x)
    return f" [{rows}]\n".encode()


def ark(path, encode=binary_matrix):
    """Write the archive and, beside it, its scp."""
    data, lines = b"", ""
    for name, x in MATRICES.items():
        data += name.encode() + b" "
        lines += f"{name} {path.name}:{len(data)}\n"
        data += encode(x)
    path.write_bytes(data)
    path.with_suffix(".scp").write_text(lines, encoding="utf-8")
    return path


def htk(path, x, *, kind=9, order=">", period=100000):
    rows, width, data = len(x), 4, x.astype(f"{order}f4").tobytes()
    if kind & 0o2000:
        high, low = x.max(axis=0), x.min(axis=0)
        scale, offset = 2 * 32767 / (high - low), (high + low) * 32767 / (high - low)
        data = np.array([scale, offset], f"{order}f4").tobytes()
        data += np.round(scale * x - offset).astype(f"{order}i2").tobytes()
        rows, width = rows + 4, 2
    header = struct.pack(f"{order}iihH", rows, period, width * x.shape[1], kind)
    path.write_bytes(header + data + (b"\0\0" if kind & 0o10000 else b""))
    return path


def htk_folder(path, **options):
    path.mkdir()
    for name, x in MATRICES.items():
        htk(path / f"{name}.mfc", x, **options)
    return path


def hdf5(path, datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)
    return path


def returnn(path, lengths=((5, 1), (4, 1))):
    tags = np.array([name.encode() for name in MATRICES])
    inputs = np.concatenate([*MATRICES.values()])
    return hdf5(path, {"inputs": inputs, "seqTags": tags, "seqLengths": np.array(lengths)})


def h5features(path, properties=b"."):
    datasets = {
        "mfcc/features": np.concatenate([*MATRICES.values()], dtype=np.float64),
        "mfcc/items": np.array(list(MATRICES), h5py.string_dtype()),
        "mfcc/index": [4, 8],
        "mfcc/properties": np.void(properties),
    }
    return hdf5(path, datasets)
