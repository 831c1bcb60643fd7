import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest

from decoding.runtime.errors import DataError, UsageError
from hmm.features.archive import FeatureArchive, write_features
from hmm.features.convert import convert_features
from hmm.features.describe import is_feature_file
from hmm.features.dynamics import add_deltas
from hmm.features.extract import compute_features
from hmm.features.spec import FeatureSpec
from tests.hmm.features import foreign
from tests.hmm.features.signals import noise, voice

STORED = Path(__file__).parents[2] / "stored" / "features-v1.h5"


def test_any_id_comes_back_as_it_was_written(tmp_path):
    names = [
        "a",
        "a/b",
        "c/d",
        "c",
        "/abs/e",
        "f//g",
        ".",
        "..",
        "%a%2Fb",
        "50%",
        "語",
        "h/",
        "i j",
    ]
    features = {name: np.full((n, 2), n, np.float32) for n, name in enumerate(names)}
    write_features(tmp_path / "a.h5", features)
    np.testing.assert_equal(dict(FeatureArchive(tmp_path / "a.h5")), features)
    with h5py.File(tmp_path / "a.h5") as file:  # plain h5py finds ordinary ids
        np.testing.assert_array_equal(file["c"]["d"], features["c/d"])


def test_a_name_that_promises_another_format_gets_a_warning(tmp_path, caplog):
    write_features(tmp_path / "feats.ark", {"u": np.ones((2, 3))})
    assert "feats.ark: features are written as HDF5" in caplog.text


def test_ids_are_compared_in_nfc(tmp_path):
    assert list(FeatureArchive(foreign.hdf5(tmp_path / "a", {"e\u0301": np.eye(2)}))) == ["\xe9"]


def test_threads_and_pickles(tmp_path, monkeypatch):
    features = {f"u{n:02}": noise(3000, seed=n).reshape(-1, 3) for n in range(40)}
    monkeypatch.chdir(tmp_path)
    write_features("a.h5", features)
    archive = FeatureArchive("a.h5")
    monkeypatch.chdir(tmp_path.parent)
    pickled = pickle.dumps(archive)
    assert len(pickled) < 1000
    for copy in (archive, pickle.loads(pickled)):
        with ThreadPoolExecutor(4) as pool:
            np.testing.assert_equal(list(pool.map(copy.get, features)), list(features.values()))


def test_a_worker_indexes_an_archive_once_until_it_is_rewritten(tmp_path):
    write_features(tmp_path / "a.h5", {"old": np.eye(2)})
    pickled = pickle.dumps(FeatureArchive(tmp_path / "a.h5"))
    assert pickle.loads(pickled) is pickle.loads(pickled)
    write_features(tmp_path / "a.h5", {"new": np.eye(2)})
    assert list(pickle.loads(pickled)) == ["new"]


@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (1e300, "an infinite value")])
def test_a_value_that_is_not_finite_is_named_when_it_is_read_or_written(tmp_path, value, name):
    bad = np.array([[0, 0], [0, 0], [0, value]])
    archive = FeatureArchive(foreign.hdf5(tmp_path / "a.h5", {"bad": bad, "good": np.eye(2)}))
    assert "bad" in archive and archive.frames("bad") == 3 and archive["good"].trace() == 2
    with pytest.raises(DataError, match=f'a.h5: "bad" has {name} in frame 2, column 1'):
        archive["bad"]
    with pytest.raises(DataError, match=name):
        write_features(tmp_path / "b.h5", {"bad": bad})
    assert not (tmp_path / "b.h5").exists()


def test_the_wrong_dimension_is_not_written(tmp_path):
    with pytest.raises(DataError, match=r"expected \(frames, 13\)"):
        write_features(tmp_path / "a.h5", {"a": np.eye(12)}, spec=FeatureSpec())
    with pytest.raises(DataError, match=r'"b" has shape \(3, 3\)'):
        write_features(tmp_path / "a.h5", {"a": np.eye(2), "b": np.eye(3)})


def test_format_1_still_opens_and_its_features_mean_the_same():
    archive = FeatureArchive(STORED)
    assert archive.spec == FeatureSpec("plp", pitch=True)
    assert (archive.dim, archive.deltas, archive.normalization) == (28, 1, "none")
    expected = add_deltas(compute_features(voice([200] * 1600), 16000, archive.spec), 1)
    np.testing.assert_allclose(archive["tone/200"], expected, atol=1e-3)


def test_an_encoders_features_of_version_2_still_open():
    archive = FeatureArchive(STORED.with_name("features-v2.h5"))
    assert str(archive.spec) == "layer 4 of openai/whisper-tiny, every 20 ms"
    assert archive.spec.revision == "169d4a4341b33bc18d8881c4b69c2e104e1cc0af"
    np.testing.assert_array_equal(archive["u"], np.arange(12, dtype=np.float32).reshape(3, 4) / 4)
    assert archive["u"].dtype == np.float32


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [
        ("format_version", 3, "upgrade mbrl"),
        ("mbrl_kind", "model", "expected features, found model"),
        ("spec", "{", "damaged"),
        ("spec", "[" * 10**5, "damaged"),
        ("spec", '{"kind": "mfcc"}', "28 columns cannot be mfcc"),
        ("deltas", -1, "damaged"),
    ],
    ids=range(6),
)
def test_a_newer_or_damaged_archive_is_refused(tmp_path, attribute, value, message):
    path = shutil.copy(STORED, tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs[attribute] = value
    with pytest.raises(DataError, match=message):
        FeatureArchive(path)
    assert is_feature_file(path) == (attribute != "mbrl_kind")


def test_a_damaged_dataset_header_is_refused(tmp_path):
    data = bytearray(STORED.read_bytes())
    with h5py.File(STORED) as file:
        data[h5py.h5o.get_info(file["tone/200"].id).addr] = 99
    (tmp_path / "a.h5").write_bytes(data)
    with pytest.raises(DataError, match="damaged"):
        FeatureArchive(tmp_path / "a.h5")


@pytest.fixture
def small(tmp_path):
    features = {"a1": [[1, 7], [1, 7]], "a2": [[5, 7], [5, 7]], "b1": [[0, 1], [6, 3]]}
    write_features(tmp_path / "in.h5", features)
    return FeatureArchive(tmp_path / "in.h5")


@pytest.mark.parametrize(
    ("normalization", "a2", "b1"), [("mean", [2, 0], [3, 1]), ("variance", [1, 0], [1, 1])]
)
def test_speaker_normalisation_worked_by_hand(tmp_path, small, normalization, a2, b1):
    speakers = {name: name[0] for name in small}
    convert_features(small, tmp_path / "out.h5", normalization=normalization, speakers=speakers)
    result = FeatureArchive(tmp_path / "out.h5")
    assert (result["a2"][1].tolist(), result["b1"][1].tolist()) == (a2, b1)
    assert result.normalization == normalization


def test_nothing_is_applied_twice(tmp_path, small):
    convert_features(small, tmp_path / "1.h5", deltas=2, normalization="variance")
    once = FeatureArchive(tmp_path / "1.h5")
    convert_features(once, tmp_path / "2.h5", deltas=2, normalization="mean")
    twice = FeatureArchive(tmp_path / "2.h5")
    assert (twice.dim, twice.deltas, twice.normalization) == (6, 2, "variance")
    np.testing.assert_allclose(twice["b1"], once["b1"], atol=1e-6)
    static = pickle.loads(pickle.dumps(FeatureArchive(twice.path, static=True)))
    assert (static.dim, static.deltas, static["b1"].tolist()) == (2, 0, [[-1, -1], [1, 1]])


def test_an_utterance_with_no_speaker_is_named(tmp_path, small):
    with pytest.raises(DataError, match="no speaker is given for a2, b1"):
        convert_features(small, tmp_path / "out.h5", normalization="mean", speakers={"a1": "a"})


def test_an_ark_behind_a_list_is_never_overwritten(tmp_path):
    ark = foreign.ark(tmp_path / "a.ark")
    with pytest.raises(UsageError, match="overwrite"):
        convert_features(FeatureArchive(ark.with_suffix(".scp")), ark)
