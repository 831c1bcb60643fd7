import logging
from xml.etree import ElementTree

import pytest

import decoding
import mbrl
from decoding import DataError, Lattice, Normalizer
from tests.mbrl.networks import network
from tests.mbrl.simulated import simulate


def system(**texts):
    return {key: Lattice.from_words(text.split()) for key, text in texts.items()}


def rows_of(analysis):
    return {("+".join(row["systems"]), row["method"]): row for row in analysis.as_dict()["rows"]}


def test_three_systems_worked_by_hand():
    systems = [system(u="x b c y"), system(u="a x c y"), system(u="a b x y")]
    analysis = mbrl.analyze_systems(systems, {"u": "a b c d"}, names="ABC", weights=[3, 4, 3.5])
    rows = rows_of(analysis)
    assert [rows[name, "cn"]["errors"] for name in "ABC"] == [2, 2, 2]
    pair = rows["A+B", "cnc"]  # B outweighs A, so CNC is B; IDEAL keeps A's "b" as well
    assert (pair["wer"], pair["ideal_wer"], pair["oracle_wer"]) == (50, 25, 25)
    assert pair["overlap"] == pytest.approx(100 / 3)
    assert (analysis.best.systems, analysis.best.counts.errors) == (("A", "B", "C"), 1)
    assert analysis.gain.difference == -25


def test_the_figures_are_those_of_combine_when_an_utterance_is_missing(caplog):
    references, systems = simulate(40, seed=1)
    del systems[1][next(iter(references))]
    with caplog.at_level(logging.WARNING):
        analysis = mbrl.analyze_systems(systems, references, names="AB")
    assert "B: utterances missing (1)" in caplog.text
    for method in ("cnc", "ibr"):
        combined = decoding.total_errors(references, decoding.decode_systems(systems, method))
        assert rows_of(analysis)["A+B", method]["errors"] == combined.errors
    assert rows_of(analysis)["B", "cn"]["deletions"] >= 8
    assert analysis.best.method == "learned"


def test_a_long_recording_is_analysed_in_pieces_that_add_up():
    said = [f"w{k}" for k in range(600)]
    heard = [[w if k % 10 != at else "x" for k, w in enumerate(said)] for at in (0, 3, 6)]
    analysis = mbrl.analyze_systems([system(r=" ".join(h)) for h in heard], {"r": said})
    assert len(analysis.study.references) > 10
    assert (analysis.baseline.counts.errors, analysis.baseline.counts.words) == (60, 600)
    assert (analysis.best.counts.errors, analysis.gain.high < 0) == (0, True)


def test_an_stm_reference_is_joined_by_recording(tmp_path):
    (tmp_path / "r.stm").write_text("r 1 s 2 3 { c / see }\nr 1 s 0 1 a b\n")
    references = decoding.read_references(tmp_path / "r.stm")
    assert mbrl.system_posteriors([system(r="a x c")], references).posteriors.tolist() == [1, 0, 1]


def test_weights_are_for_the_words_as_they_are_written():
    weights = mbrl.system_posteriors(
        [system(u="it is twenty two zed")],
        {"u": "It — is 21, Zed."},
        rewrite=Normalizer(),
        vocabulary=["IT", "IS", "TWENTY", "ONE"],
    )
    assert weights.words == ("It", "—", "is", "21,", "Zed.")
    assert weights.posteriors.tolist() == [1, 1, 1, 0, 1]
    assert weights.known.tolist() == [True, True, True, True, False]


def test_ids_and_letter_case_that_do_not_match_are_named(caplog):
    with pytest.raises(DataError, match=r'in common.*it has "a", the reference has "b"'):
        mbrl.system_posteriors([system(a="x")], {"b": "x"})
    with caplog.at_level(logging.WARNING):
        mbrl.system_posteriors([system(a="x")], {"a": "X"})
    assert "--normalize" in caplog.text


@pytest.mark.parametrize("as_lattice", [False, True])
def test_networks_and_lattices_draw_themselves(as_lattice):
    drawn = network({"<script>": 0.75, "a&b": 0.25}, {"": 0.6, "uh": 0.4})
    picture = ElementTree.fromstring((drawn.as_lattice() if as_lattice else drawn)._repr_svg_())
    labels = {element.text for element in picture if element.tag.endswith("text")}
    assert labels == {"<script> 0.75", "a&b 0.25", "– 0.60", "uh 0.40"}


def test_a_huge_lattice_draws_only_its_beginning():
    lattice = Lattice.from_words([f"w{k}" for k in range(5000)])
    assert "60 of 5,000 arcs" in lattice._repr_svg_()
    assert "first 60 of 5,000 slots" in decoding.confusion_network(lattice)._repr_svg_()
