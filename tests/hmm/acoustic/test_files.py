"""Model and alignment files: stored samples, damage, and features that do not fit."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import hmm
from decoding import DataError
from hmm.acoustic.mixtures import Mixtures
from hmm.alignment.alignment import load_alignments, save_alignments
from tests.hmm import toy

STORED = Path(__file__).parents[2] / "stored"
MODEL, ALIGNMENTS = STORED / "model-v1.h5", STORED / "alignments-v1.h5"
ROWS = {"café/1": [[0, 0, -1, 1, 2, 3], [2, 3, 0, 4, 5, 6]], "u2": [[0, 0, -1, 7, 8, 9]]}


def test_the_stored_model_opens_and_survives_a_round_trip(tmp_path):
    hmm.AcousticModel.load(MODEL).save(tmp_path / "again.h5")
    for path in (MODEL, tmp_path / "again.h5"):
        model = hmm.AcousticModel.load(path)
        assert model.phones == toy.PHONES
        contexts = np.array([[toy.A, toy.D, toy.B, 0], [toy.D, toy.C, 0, 3]])
        assert model.tree.states(contexts).tolist() == [[18, 7, 19], [22, 23, 17]]
        assert model.front_end.transform.tolist() == np.eye(2, 29).tolist()
        assert model.self_loops.tolist() == [0.75] * 25
        for mixtures, sign in ((model.mixtures, 1), (model.unadapted, -1)):
            assert mixtures.means.ravel().tolist() == [sign * n for n in range(100)]
            assert mixtures.weights.tolist() == [0.25, 0.75] * 25
            assert (mixtures.variances == 2).all()
        assert hmm.describe_file(path) == {
            "format": "acoustic model",
            "features": "plp with pitch at 8000 Hz",
            "front_end": "variance normalisation, 1 derivatives, linear transform, "
            "Gaussianisation, fMLLR",
            "dim": 2, "phones": 6, "states": 25, "gaussians": 50,
        }  # fmt: skip


def test_the_stored_model_of_version_2_keeps_the_target_of_its_adaptation():
    first, second = (hmm.AcousticModel.load(STORED / f"model-v{n}.h5") for n in (1, 2))
    assert first.adapted_to is None
    assert toy.same_mixtures(second.adapted_to, first.mixtures)
    assert np.array_equal(second.mixtures.means, first.mixtures.means + 1)


def test_the_stored_model_of_version_3_runs_its_network(tmp_path):
    path = STORED / "model-v3.h5"
    assert hmm.describe_file(path)["front_end"] == "TDNN"
    # The block adds 3 to the frame after one whose first state leads, and 5 before one that trails.
    frames = np.array([[9, 0], [0, 0], [2, 0], [0, 0.5]], "f")
    found = hmm.AcousticModel.load(path).front_end.apply(frames, np.array([0, 4]))
    np.testing.assert_allclose(found, [[2, 6], [2, 6], [-2, 8], [2, 6]], atol=1e-3)
    for name in ("tdnn/delays", "tdnn/0", "tdnn/1", "tdnn/2"):
        for kind in DAMAGE.keys() - {"negative", "a number", "another rank"}:
            with pytest.raises(DataError, match=r"damaged\.h5: .*damaged"):
                hmm.describe_file(edited(path, tmp_path, name, DAMAGE[kind]))


def test_the_stored_alignments_open_and_survive_a_round_trip(tmp_path):
    save_alignments(tmp_path / "again.h5", load_alignments(ALIGNMENTS, 6))
    for path in (ALIGNMENTS, tmp_path / "again.h5"):
        assert {name: a.rows.tolist() for name, a in load_alignments(path, 6).items()} == ROWS
        assert hmm.describe_file(path) == {"format": "alignments", "utterances": 2}
    with pytest.raises(DataError, match="another phone set"):
        load_alignments(ALIGNMENTS, 2)


def edited(source, folder, name, change):
    """A copy in which one dataset or attribute is changed. None removes it, and {} is a group."""
    path = shutil.copy(source, folder / "damaged.h5")
    with h5py.File(path, "r+") as file:
        place = file.attrs if name in file.attrs else file
        value = change(place[name] if place is not file else file[name][()])
        del place[name]
        if isinstance(value, dict):
            file.create_group(name)
        elif value is not None:
            place[name] = value
    return path


DAMAGE = {
    "missing": lambda array: None,
    "a group": lambda array: {},
    "text": lambda array: "text",
    "a number": lambda array: 7,
    "shorter": lambda array: array[:, 1:] if array.ndim == 2 else array[1:],
    "another rank": lambda array: array[None],
    "negative": lambda array: -1 - np.abs(array),
}
PARTS = [(ALIGNMENTS, name) for name in ("sizes", "rows")]
PARTS += [
    (MODEL, name)
    for name in (
        "self_loops", "tree/roots", "tree/nodes", "mixtures/offsets", "mixtures/weights",
        "mixtures/variances", "unadapted/variances",
    )
]  # fmt: skip


@pytest.mark.parametrize(("source", "name"), PARTS)
def test_each_damaged_part_is_refused(source, name, tmp_path):
    for change in DAMAGE.values():
        with pytest.raises(DataError, match=r"damaged\.h5: .*damaged"):
            hmm.describe_file(edited(source, tmp_path, name, change))


def setting(**changes):
    return lambda text: json.dumps(json.loads(text) | changes)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("mixtures/means", lambda means: means * np.nan),
        ("mixtures/means", lambda means: means + 1e30),
        ("mixtures/variances", lambda variances: variances * 1e-60),
        ("mixtures/offsets", lambda offsets: offsets * 2),
        ("tree/nodes", lambda nodes: nodes + np.array([0, 99, 0, 0])),
        ("tree/questions", lambda questions: questions[:, :3]),
        ("transform", lambda matrix: matrix[:, 1:]),
        ("phones", lambda text: text.replace('"b"', '"a"')),
        ("phones", lambda text: text.replace('"b"', "[]")),
        ("front_end", lambda text: text[:-1]),
        ("front_end", lambda text: "[]"),
        ("front_end", setting(deltas=1.0)),
        ("front_end", setting(normalize="cmvn")),
        ("front_end", setting(spec={"kind": "wavelets"})),
    ],
)
def test_an_inconsistent_model_is_refused(name, change, tmp_path):
    with pytest.raises(DataError, match=r"damaged\.h5: damaged"):
        hmm.AcousticModel.load(edited(MODEL, tmp_path, name, change))


def test_a_tree_with_a_loop_that_no_root_reaches_is_refused(tmp_path):
    model = toy.known_model()
    model.tree.roots[toy.A, 0], model.tree.nodes[0, 2] = model.tree.nodes[0, 2], 0
    model.save(tmp_path / "model.h5")
    with pytest.raises(DataError, match="links"):
        hmm.AcousticModel.load(tmp_path / "model.h5")


@pytest.mark.parametrize("source", [MODEL, ALIGNMENTS])
def test_a_newer_or_a_cut_file_is_refused(source, tmp_path):
    with pytest.raises(DataError, match=r"version 99.*upgrade"):
        hmm.describe_file(edited(source, tmp_path, "format_version", lambda version: 99))
    (tmp_path / "cut.h5").write_bytes(source.read_bytes()[:3000])
    with pytest.raises(DataError, match=r"cut\.h5"):
        hmm.describe_file(tmp_path / "cut.h5")


def test_a_file_of_another_kind_is_not_a_model():
    with pytest.raises(DataError, match="expected acoustic model, found alignments"):
        hmm.AcousticModel.load(ALIGNMENTS)


def test_features_that_the_model_was_not_made_for_are_refused(tmp_path):
    hmm.write_features(tmp_path / "x.h5", {"u": np.ones((9, 13))}, spec=hmm.FeatureSpec("plp"))
    speech, front_end = (
        hmm.Speech(hmm.FeatureArchive(tmp_path / "x.h5")),
        toy.known_model().front_end,
    )
    with pytest.raises(DataError, match=r"x\.h5: .* 13 dimensions, but the model expects 4"):
        speech.prepare(front_end)
    with pytest.raises(DataError, match=r"made with .*plp.* expects .*mfcc"):
        speech.prepare(replace(front_end, spec=hmm.FeatureSpec("mfcc"), static_dim=13))


@pytest.mark.parametrize(
    ("text", "facts"),
    [
        (toy.LEXICON_TEXT, {"format": "lexicon", "words": 7, "pronunciations": 9, "phones": 4}),
        ("yes Y EH1 S\n", {"format": "lexicon", "words": 1, "pronunciations": 1, "phones": 3}),
        ("u1 a b\nu2 b a\nu3 a\n", None),
        ("first hello there\nsecond good morning\n", None),
        ("", None),
    ],
)  # fmt: skip
def test_a_lexicon_is_told_from_a_transcript(text, facts, tmp_path):
    (tmp_path / "file").write_text(text)
    assert hmm.describe_file(tmp_path / "file") == facts


def test_a_coarsened_model_is_stored_exactly_and_in_far_less_room(tmp_path):
    model = toy.known_model(dim=40, gaussians=30)
    coarse = model.coarsened()
    model.save(tmp_path / "full.h5")
    coarse.save(tmp_path / "coarse.h5")
    assert toy.same_mixtures(hmm.AcousticModel.load(tmp_path / "full.h5").mixtures, model.mixtures)
    again = hmm.AcousticModel.load(tmp_path / "coarse.h5").mixtures
    assert toy.same_mixtures(again, coarse.mixtures)
    np.testing.assert_allclose(again.means, model.mixtures.means, rtol=1e-3, atol=1e-7)
    assert (tmp_path / "coarse.h5").stat().st_size < (tmp_path / "full.h5").stat().st_size / 3


@pytest.mark.parametrize(("mean", "variance"), [(1000.3, 1.0), (1e6, 1e12), (0.0, 1e-9)])
def test_what_float16_cannot_hold_is_not_rounded(mean, variance):
    mixtures = Mixtures.single(np.array([[mean]]), np.array([[variance]]))
    assert toy.same_mixtures(mixtures.coarsened(), mixtures)


def test_alignments_of_version_2_open():
    found = load_alignments(STORED / "alignments-v2.h5", len(toy.PHONES))
    assert {name: alignment.rows.tolist() for name, alignment in found.items()} == ROWS
