import pickle
import random

import pytest

import decoding
from decoding import DataError, Hypothesis, Lattice, Scales, Settings, UsageError
from decoding.runtime.parallel import workers
from decoding.text.units import fold_words
from tests.decoding.enumeration import lattice_of, random_lattice


def system(**texts):
    return {key: Lattice.from_words(text.split()) for key, text in texts.items()}


def words(hypotheses):
    return {key: " ".join(hypothesis.words) for key, hypothesis in hypotheses.items()}


def test_systems_join_by_id_and_a_missing_utterance_is_not_an_empty_one(caplog):
    systems = [system(u="a", v="b", w="c"), system(w="", U="x"), system(w="", u="x")]
    assert words(decoding.decode_systems(systems, "cnc")) == {"u": "x", "v": "b", "w": ""}
    assert "system 2: utterances missing, and decoded from the other systems (1): v" in caplog.text


def test_no_ids_in_common_is_an_error():
    with pytest.raises(DataError, match=r'one: no utterance id in common.*"u".*"v"'):
        decoding.decode_systems([system(u="a"), system(v="a")], "ibr", names=["one", "two"])


def test_systems_in_another_letter_case_are_pointed_out_and_can_be_folded(caplog):
    systems = [system(u="no"), system(u="IT’S"), system(u="it's")]
    decoding.decode_systems(systems[1:], "ibr")
    assert "--fold" in caplog.text
    assert words(decoding.decode_systems(systems, "ibr", rewrite=fold_words)) == {"u": "it's"}


def test_characters_let_different_segmentations_agree():
    systems = [system(u=text) for text in ("今天 天汽 好", "金 天天 气好", "今天天气 号")]
    assert words(decoding.decode_systems(systems, "cnc", unit="char")) == {"u": "今 天 天 气 好"}


def test_the_surer_of_two_ctms_wins():
    def ctm(*confidences):
        return [
            Lattice.from_words(Hypothesis((w,), None, (c,)))
            for w, c in zip("ab", confidences, strict=True)
        ]

    for method in ("ibr", "cnc", "rover"):
        assert decoding.METHODS[method](ctm(0.5, 0.9)).words == ("b",)
        assert decoding.METHODS[method](ctm(0.9, 0.5)).words == ("a",)


def test_an_archive_on_two_workers_gives_what_memory_gives_on_one(tmp_path):
    lattices = {f"u{n}": random_lattice(n) for n in range(70)}
    decoding.write_lattices(tmp_path / "a.h5", iter(lattices.items()))
    archive = pickle.loads(pickle.dumps(decoding.read_system(tmp_path / "a.h5")))
    with workers(2):
        found = decoding.decode_systems([archive], "cn", scales=[{"word_penalty": -1}])
    expected = {
        k: decoding.METHODS["cn"](x.with_scales(word_penalty=-1)) for k, x in lattices.items()
    }
    assert found == expected


@pytest.mark.parametrize(
    "options",
    [
        {"weights": [1]},
        {"weights": [0, 0]},
        {"weights": [2, -1]},
        {"unit": "phone"},
        {"scales": [None]},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(UsageError):
        decoding.decode_systems([system(u="a")] * 2, "ibr", **options)


def needs_a_strong_lm(seed):
    """The right word wins only for LM scales from about 8 to 16."""
    gap = random.Random(seed).uniform(-1, 1)
    return Lattice.from_sorted(
        [0] * 3, [1] * 3, [1, 2, 3], [-8 + gap, 0, -24], [0, -1, 1], ("", "right", "loud", "likely")
    )


def test_tuning_finds_the_lm_scale_and_its_file_applies_it(tmp_path):
    lattices = {f"u{n}": needs_a_strong_lm(n) for n in range(10)}
    references = dict.fromkeys(lattices, ("right",))
    tuned = decoding.tune([lattices], references, "map", evaluations=20)
    assert (tuned.before.errors, tuned.after.errors) == (10, 0)
    tuned.settings.save(tmp_path / "p.json")
    stored = Settings.load(tmp_path / "p.json")
    assert stored == tuned.settings
    assert 8 < Scales(**stored.scales[0]).lm_scale < 16


def test_tuning_trusts_the_better_system_and_leaves_given_parameters_alone():
    bad = {f"u{n}": lattice_of(("wrong", 1), seconds=1) for n in range(4)}
    good = {key: lattice_of(("right", 0.8), ("wrong", 0.2), seconds=1) for key in bad}
    references = dict.fromkeys(bad, "right")
    tuned = decoding.tune(
        [bad, good], references, "frame", parameters={"gamma": 0.25}, evaluations=30
    )
    assert (tuned.before.errors, tuned.after.errors) == (4, 0)
    assert tuned.settings.parameters["gamma"] == 0.25


def test_tuning_with_nothing_to_tune_returns_the_start():
    tuned = decoding.tune([system(u="a b")], {"u": "a c"}, "ibr")
    assert tuned.before == tuned.after == decoding.ErrorCounts(0, 0, 1, 2)
