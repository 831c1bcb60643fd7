import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

import decoding
import mbrl
from decoding import DataError, Hypothesis, Lattice, Settings, total_errors
from mbrl.learning import training
from tests.mbrl.simulated import simulate

CNC = Settings("cnc", (0.5, 0.5), ({}, {}), ("first", "second"))
STORED = Path(__file__).parents[1] / "stored" / "learned-v1.json"


@pytest.fixture(scope="module")
def learned():
    references, systems = simulate(120, seed=1)
    return mbrl.learn_combiner(systems, references, CNC)


@pytest.fixture(scope="module")
def unseen():
    return simulate(250, seed=2)


def test_the_model_learns_whom_to_believe_and_survives_its_file(learned, unseen, tmp_path):
    references, systems = unseen
    learned.settings.save(tmp_path / "params.json")
    found = mbrl.apply_settings(systems, Settings.load(tmp_path / "params.json"))
    assert learned.uses_model
    assert found == mbrl.apply_settings(systems, learned.settings)
    assert total_errors(references, mbrl.apply_settings(systems, CNC)).wer > 7
    assert total_errors(references, found).wer < 1


def test_a_model_of_the_first_release_still_decodes_alike(unseen):
    references, systems = unseen
    assert total_errors(references, mbrl.apply_settings(systems, Settings.load(STORED))).wer < 1


def test_no_speaker_is_scored_by_a_model_that_saw_them(monkeypatch):
    references, systems = simulate(60, seed=3)
    speakers, seen, fit = {key: key[-1] for key in references}, [], training._Rows.fit

    def watched(rows, inputs, used, strength):
        seen.append((set(rows.group[used]), set(rows.group[~used])))
        return fit(rows, inputs, used, strength)

    monkeypatch.setattr(training._Rows, "fit", watched)
    mbrl.learn_combiner(systems, references, CNC, speakers=speakers)
    assert all(trained.isdisjoint(held_out) for trained, held_out in seen)
    assert set().union(*(held_out for _, held_out in seen)) == set(range(10))


def test_the_dev_transcripts_are_the_held_out_ones_under_the_references_ids():
    references, systems = simulate(120, seed=1)
    words = tuple(f"w{number}" for number in range(300))  # long enough to be cut into pieces
    references["long#1"] = words
    for system in systems:
        system["long#1"] = Lattice.from_words(words)
    found = mbrl.learn_combiner(systems, references, CNC)
    assert found.hypotheses.keys() == references.keys()
    assert found.hypotheses["long#1"].words == words
    assert total_errors(references, found.hypotheses) == found.held_out


@pytest.mark.parametrize("utterances", [3, 40])
def test_weighted_cnc_stays_where_nothing_beats_it(utterances, unseen):
    references, systems = simulate(utterances, seed=4)
    systems[0] = {key: Lattice.from_words(words) for key, words in references.items()}
    weighted = replace(CNC, weights=(0.9, 0.1))
    result = mbrl.learn_combiner(systems, references, weighted)
    assert (result.uses_model, result.cnc.errors) == (False, 0)
    assert (result.held_out is None) == (utterances == 3)
    found, plain = (mbrl.apply_settings(unseen[1], s) for s in (result.settings, weighted))
    assert [h.words for h in found.values()] == [h.words for h in plain.values()]


def test_empty_missing_and_untimed_utterances(learned):
    said, nothing = Lattice.from_words(["ba"]), Lattice.from_words(())
    systems = [{"a": nothing, "b": said, "c": said}, {"a": nothing, "c": said}]
    found = mbrl.apply_settings(systems, learned.settings)
    assert [h.words for h in found.values()] == [(), ("ba",), ("ba",)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade"),
        ({"coefficients": [1, 2]}, "coefficients must be"),
        ({"words": {"ba": "x"}}, "record must be"),
        ({"words": 3}, "damaged"),
    ],
)
def test_damaged_models_are_refused(learned, change, message):
    damaged = replace(
        learned.settings, parameters={"model": learned.settings.parameters["model"] | change}
    )
    with pytest.raises(DataError, match=message):
        mbrl.apply_settings([{"a": Lattice.from_words(["ba"])}] * 2, damaged)


def test_calibration_corrects_confidences_and_leaves_the_words(unseen):
    references, systems = simulate(250, seed=5)
    alone = Settings("map", (1.0,), ({},), ("first",))
    fitted = mbrl.calibrate(systems[:1], references, alone)
    json.dumps(fitted.as_dict(), allow_nan=False)
    raw, corrected = (mbrl.apply_settings(unseen[1][:1], s) for s in (alone, fitted))
    assert [h.words for h in raw.values()] == [h.words for h in corrected.values()]
    before, after = (mbrl.reliability(unseen[0], found) for found in (raw, corrected))
    assert before.ece > 2 * after.ece
    assert after.ece < 3
    assert after.nce > before.nce + 0.05


def test_reliability_worked_by_hand():
    heard = {"u": Hypothesis(("a", "x", "c", "d"), None, (0.95, 0.55, 0.55, 0.95))}
    quality = mbrl.reliability({"u": "a b c d"}, heard)
    assert quality.bins == ((0.55, 0.5, 2), (0.95, 1.0, 2))
    assert quality.ece == pytest.approx(5.0)
    assert quality.nce == pytest.approx(1 - 2.16250 / 3.24511, abs=1e-4)


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs SCTK")
def test_cross_entropy_is_sclites(unseen, tmp_path):
    references, systems = unseen
    found = {key: decoding.best_path(systems[0][key]) for key in sorted(references)}
    decoding.write_transcripts(tmp_path / "h.ctm", found)
    (tmp_path / "r.stm").write_text(
        "".join(f"{k} 1 s 0 9 {' '.join(references[k])}\n" for k in found)
    )
    command = "sctk sclite -r r.stm stm -h h.ctm ctm -o sum stdout"
    shown = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True).stdout
    theirs = float(re.search(r"Sum/Avg.*\|\s*(-?[\d.]+)\s*\|", shown)[1])
    assert mbrl.reliability(references, found).nce == pytest.approx(theirs, abs=0.002)
