import gzip
import os
import pickle
import random
import struct

import h5py
import numpy as np
import pytest

from decoding.runtime.errors import DataError
from hmm.features.archive import FeatureArchive
from hmm.features.describe import describe_features, is_feature_file
from tests.hmm.features import foreign
from tests.hmm.features.foreign import MATRICES


def saved(path, data):
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def text_ark(path):
    return foreign.ark(path, foreign.text_matrix)


def htk_list(path, template):
    foreign.htk_folder(path.with_name("my files"))
    return saved(path, "".join(template.format(name) + "\n" for name in MATRICES))


LAYOUTS = {
    "datasets": lambda path: foreign.hdf5(path, MATRICES),
    "half floats": lambda path: foreign.hdf5(
        path, {n: x.astype("f2") for n, x in MATRICES.items()}
    ),
    "returnn": foreign.returnn,
    "h5features": foreign.h5features,
    "ark": foreign.ark,
    "double ark": lambda path: foreign.ark(path, lambda x: foreign.binary_matrix(x, "DM")),
    "gzipped ark": lambda path: saved(path, gzip.compress(foreign.ark(path).read_bytes(), mtime=0)),
    "text ark": text_ark,
    "windows text ark": lambda path: saved(
        path, text_ark(path).read_text("utf-8").replace("\n", "\r\n").encode("utf-16")
    ),
    "scp": lambda path: foreign.ark(path).with_suffix(".scp"),
    "text scp": lambda path: text_ark(path).with_suffix(".scp"),
    "htk": foreign.htk_folder,
    "little-endian htk": lambda path: foreign.htk_folder(path, order="<"),
    "compressed htk": lambda path: foreign.htk_folder(path, kind=0o12011),
    "htk script": lambda path: htk_list(path, "my files/{}.mfc"),
    "scp of htk": lambda path: htk_list(path, "{0} my files/{0}.mfc"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_features(tmp_path, layout):
    path = LAYOUTS[layout](tmp_path / "data")
    archive = pickle.loads(pickle.dumps(FeatureArchive(path)))
    assert (list(archive), archive.dim, archive.spec.kind) == (list(MATRICES), 3, "external")
    for name, expected in MATRICES.items():
        assert archive[name].dtype == np.float32 and archive[name].flags.writeable
        np.testing.assert_allclose(archive[name], expected, atol=2e-4 * ("compressed" in layout))
    assert is_feature_file(path) and describe_features(path)["frames"] == 9


@pytest.mark.parametrize(
    "text",
    [
        "u1 hello\n",
        "u1 [ 5 0.5 6 0.5 ] [ 7 1 ]\n",
        "u1\n0 1 5 1,2,3_4\n1\n",
        "u1 1 0.0 0.3 a\n",
        "",
    ],
)
def test_transcripts_and_lattices_are_not_features(tmp_path, text):
    assert not is_feature_file(saved(tmp_path / "file", text))


@pytest.mark.parametrize(
    ("kind", "span", "body", "expected"),
    [
        (b"CM3", 510, bytes([0, 1, 2, 3, 4, 255]), [[-1, 1], [3, 5], [7, 509]]),
        (b"CM2", 65535, struct.pack("<6H", 0, 1, 2, 3, 4, 65535), [[-1, 0], [1, 2], [3, 65534]]),
        (
            b"CM",
            65535,
            struct.pack("<8H6B", 0, 128, 256, 319, 1, 2, 4, 67, 0, 32, 128, 64, 193, 255),
            [[-1, 1], [63, 4], [191, 66]],
        ),
    ],
)
def test_kaldis_compression_worked_by_hand(tmp_path, kind, span, body, expected):
    entry = b" \0B" + kind + b" " + struct.pack("<ffii", -1, span, 3, 2) + body
    archive = FeatureArchive(saved(tmp_path / "ark", b"a" + entry + b"b" + entry))
    np.testing.assert_allclose(archive["b"], expected, atol=1e-4)


def test_files_written_by_kaldi_and_htk(shared):
    folder = shared / "lattices/samples/features"
    text = FeatureArchive(folder / "feats_ascii.ark")
    compressed = FeatureArchive(folder / "feats_compressed.ark")
    assert len(text) == 2 and text[min(text)][0, :2] == pytest.approx([42.32011, -12.48208])
    for name in text:
        np.testing.assert_allclose(compressed[name], text[name], atol=1e-3)
    shapes = {"test-mfcc.ark": (979, 13), "test.wav.fea_htk.1": (142, 39)}
    for file, shape in shapes.items():
        assert [x.shape for x in FeatureArchive(folder / file).values()] == [shape]
    assert FeatureArchive(folder / "test.wav.fea_htk.1", static=True).dim == 13


def test_ranges_include_their_last_frame(tmp_path):
    foreign.ark(tmp_path / "a.ark")
    foreign.htk(tmp_path / "b.mfc", MATRICES["one"])
    lines = "a a.ark:4[1:2,1:2]\nb a.ark:4[:,0:1]\nc a.ark:4[3:6,0:1]\n"
    archive, x = FeatureArchive(saved(tmp_path / "list", lines)), MATRICES["one"]
    np.testing.assert_equal(dict(archive), {"a": x[1:3, 1:], "b": x[:, :2], "c": x[3:, :2]})
    archive = FeatureArchive(saved(tmp_path / "list", "part.mfc=b.mfc[1,3]"))
    np.testing.assert_equal(dict(archive), {"part": x[1:4]})


def test_a_copied_kaldi_folder_is_read_with_a_warning(tmp_path, caplog):
    foreign.ark(tmp_path / "raw.1.ark")
    saved(tmp_path / "feats.scp", f"one {tmp_path}/gone/raw.1.ark:4\n")
    np.testing.assert_array_equal(FeatureArchive(tmp_path)["one"], MATRICES["one"])
    assert "read from beside the list" in caplog.text


def test_another_frame_shift_is_named(tmp_path, caplog):
    FeatureArchive(foreign.htk(tmp_path / "slow.mfc", MATRICES["one"], period=300000))
    assert "not 10 ms apart" in caplog.text and "slow" in caplog.text


def test_nothing_in_a_file_is_ever_run(tmp_path):
    marker = tmp_path / "ran"

    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(marker),)

    with pytest.raises(DataError, match="pickles are never loaded"):
        FeatureArchive(saved(tmp_path / "a.ark", b"a PKL" + pickle.dumps(Trap())))
    with pytest.raises(DataError, match=r"a\.scp:1: .*never run"):
        FeatureArchive(saved(tmp_path / "a.scp", f"a mkdir {marker} |\n"))
    assert len(FeatureArchive(foreign.h5features(tmp_path / "a.h5", pickle.dumps(Trap())))) == 2
    assert not marker.exists()


def huge_dataset(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", (10**9, 40), "f4", chunks=(10, 40))
    return path


def half_written_htk(path):
    file = foreign.htk_folder(path) / "one.mfc"
    return saved(file, file.read_bytes()[:-5]).parent


ONE = foreign.binary_matrix(MATRICES["one"])
REFUSED = {
    "lilcom": lambda path: foreign.hdf5(path, {"a": np.void(b"L\x01\x02")}),
    "SIDEKIT": lambda path: foreign.hdf5(path, {"a/bounds": [0.5], "a/cep": np.ones((4, 3), "u2")}),
    r"expected \(frames, dim\)": lambda path: foreign.hdf5(path, {"a": np.ones(9)}),
    "points into another file": lambda path: foreign.hdf5(path, {"a": h5py.ExternalLink("b", "/")}),
    "1000000000 frames": huge_dataset,
    "does not fit the 9 frames": lambda path: foreign.returnn(path, [[5], [5]]),
    r"3 columns, but not b \(2\)": lambda path: foreign.hdf5(path, {**MATRICES, "b": np.eye(2)}),
    "holds no features": lambda path: foreign.hdf5(path, {}),
    '"a" is used twice': lambda path: saved(path, (b"a " + ONE) * 2),
    '"b" is cut short': lambda path: saved(path, b"a " + ONE + b"b " + ONE[:-1]),
    "claims 2000000000": lambda path: saved(
        path, b"a \0BFM " + struct.pack("<bi", 4, 2 * 10**9) * 2
    ),
    "a vector": lambda path: saved(path, b"a \0BFV \4\1\0\0\0\0\0\0\0"),
    "3 values in frame 1": lambda path: saved(path, "a [\n1 2\n1 2 3 ]\n"),
    "decimal points": lambda path: saved(path, "a [\n1,5 2,5 ]\n"),
    r":2: .*b\.ark: no such file": lambda path: saved(path, "\na b.ark:2\n"),
    "holds a waveform": lambda path: foreign.htk(path, np.eye(2), kind=0),
    r"one\.mfc.* cut short": half_written_htk,
    "not a feature file": lambda path: saved(path, "a some words\n"),
    "No such file": lambda path: path,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_files_are_refused_with_their_cause(tmp_path_factory, cause):
    path = REFUSED[cause](tmp_path_factory.mktemp("bad") / "data")
    with pytest.raises(DataError, match=cause) as raised:
        dict(FeatureArchive(path))
    assert str(path) in str(raised.value)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.filterwarnings("error")
def test_damaged_files_give_features_or_a_data_error(tmp_path, layout):
    path = LAYOUTS[layout](tmp_path / "data")
    path = path / "one.mfc" if path.is_dir() else path
    whole, generator, refused = path.read_bytes(), random.Random(layout), 0
    # In HDF5, we parse only the index arrays, which come last. The rest is libhdf5's.
    first = len(whole) - 64 if h5py.is_hdf5(path) else 0
    for trial in range(int(os.environ.get("FUZZ_TRIALS", 60))):
        data = bytearray(whole)
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(first, len(whole))
            patch = generator.choice(
                [generator.randbytes(1), b"\xff\xff\xff\x7f", b"\0", b"]", b""]
            )
            data[at : at + generator.choice([len(patch), len(patch), 1, 999])] = patch
        damaged = saved(tmp_path / f"{trial}{path.suffix}", bytes(data))
        is_feature_file(damaged)
        try:
            archive = FeatureArchive(damaged)
            for name, x in archive.items():
                assert x.shape == (archive.frames(name), archive.dim) and np.isfinite(x).all()
        except DataError:
            refused += 1
    assert refused
