import json
import random
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

import decoding
import mbrl
from decoding import DataError, Hypothesis, Lattice, Settings, UsageError, total_errors
from decoding.systems.sources import Sourced
from hmm.language.arpa import read_arpa
from tests.decoding.enumeration import random_lattice
from tests.mbrl.simulated import simulate

CNC = Settings("cnc", (0.5, 0.5), ({}, {}), ("first", "second"))
STORED = Path(__file__).parents[1] / "stored"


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


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_model_still_decodes_alike(unseen, version):
    references, systems = unseen
    settings = Settings.load(STORED / f"learned-v{version}.json")
    assert total_errors(references, mbrl.apply_settings(systems, settings)).wer < 1


def test_no_speaker_is_scored_by_a_model_that_saw_them():
    """Each speaker has a word of their own, which only a model that saw them could get right."""
    references, systems, speakers = {}, [{}, {}], {}
    for number in range(100):
        key, right = f"u{number}", number % 10 < 5
        rivals = [f"a{number % 10}", f"b{number % 10}"]
        speakers[key], references[key] = str(number % 10), ("it", "is", rivals[right], "now")
        for system, word in zip(systems, rivals, strict=True):
            system[key] = Lattice.from_words(("it", "is", word, "now"))
    assert mbrl.learn_combiner(systems, references, CNC, speakers=speakers).held_out.errors >= 30
    assert mbrl.learn_combiner(systems, references, CNC).held_out.errors < 5


def test_the_best_system_alone_is_used_where_it_beats_the_given_weights():
    said = {f"u{n}": ("the", "cat", "sat") for n in range(3)}
    systems = [plain(dict.fromkeys(said, f"the {word} sat")) for word in ("hat", "cat", "hat")]
    found = mbrl.learn_combiner(systems, said, equal(3))
    assert (found.cnc.errors, found.errors.errors, found.settings.weights) == (3, 0, (0, 1, 0))
    assert total_errors(said, mbrl.apply_settings(systems, found.settings)).errors == 0


def test_it_is_never_worse_on_dev_than_cnc_itself():
    for seed in range(8):
        systems = [
            {f"u{n}": random_lattice(100 * seed + 10 * k + n, nodes=7) for n in range(6)}
            for k in range(3)
        ]
        start = replace(equal(3), weights=(0.2, 0.3, 0.5))
        said = {key: h.words for key, h in mbrl.apply_settings(systems, start).items()}
        found = mbrl.learn_combiner(systems, said, start)
        assert total_errors(said, mbrl.apply_settings(systems, found.settings)).errors == 0


def plain(texts):
    return {key: Lattice.from_words(text.split()) for key, text in texts.items()}


def equal(count):
    return Settings("cnc", (1.0,) * count, ({},) * count, tuple("abcde"[:count]))


def two_rivals(seed, pair):
    """`pair` gives each utterance's right and wrong word, and the system that has the right one."""
    chance, references, texts = random.Random(seed), {}, [{}, {}]
    for number in range(120):
        key, (right, wrong, winner) = f"u{number}", pair(chance)
        references[key] = ("so", "we", right, "then")
        for index, own in enumerate(texts):
            own[key] = f"so we {right if index == winner else wrong} then"
    return references, [plain(own) for own in texts]


def test_a_word_that_a_system_cannot_say_is_no_vote_against_it(tmp_path):
    known = {"so", "we", "then", *(f"w{n}" for n in range(10000, 99999, 2))}

    def pair(chance):
        winner, (one, other) = chance.randrange(2), chance.sample(range(10000, 99990, 2), 2)
        return f"w{one + (winner == 0)}", f"w{other}", winner

    (said, dev), (unseen, test) = two_rivals(1, pair), two_rivals(2, pair)
    mbrl.learn_combiner(dev, said, CNC, vocabularies=[None, known]).settings.save(tmp_path / "p")
    assert total_errors(unseen, mbrl.apply_settings(test, Settings.load(tmp_path / "p"))).errors < 5
    assert mbrl.learn_combiner(dev, said, CNC).errors.errors > 30


def test_a_language_model_decides_and_must_be_given_again(tmp_path):
    rows = [f"{-2 - 3 * (n % 2)} W{n}" for n in range(10000, 12000)] + ["-1 <s>", "-1 </s>"]
    arpa = ["\\data\\", f"ngram 1={len(rows)}", "", "\\1-grams:", *rows, "", "\\end\\", ""]
    (tmp_path / "lm.arpa").write_text("\n".join(arpa))
    lm = read_arpa(tmp_path / "lm.arpa")

    def pair(chance):
        one, other = chance.sample(range(10000, 12000, 2), 2)
        return f"w{one}", f"w{other + 1}", chance.randrange(2)

    (said, dev), (unseen, test) = two_rivals(1, pair), two_rivals(2, pair)
    settings = mbrl.learn_combiner(dev, said, CNC, lm=lm).settings
    assert total_errors(unseen, mbrl.apply_settings(test, settings, lm=lm)).errors < 5
    with pytest.raises(UsageError, match="none was given"):
        mbrl.apply_settings(test, settings)


def crowd(seed):
    """One good worker in each utterance, in any row, against two who make the same mistakes."""
    chance, references, rows, workers = random.Random(seed), {}, [{}, {}, {}], [{}, {}, {}]
    for number in range(120):
        key, (right, wrong) = f"u{number}", chance.sample(range(1000, 9999), 2)
        references[key] = ("so", "we", f"w{right}", "then")
        team = [f"good{chance.randrange(2)}", *chance.sample(["bad0", "bad1", "bad2"], 2)]
        for own, named, worker in zip(rows, workers, chance.sample(team, 3), strict=True):
            own[key], named[key] = f"so we w{right if 'good' in worker else wrong} then", worker
    return references, [
        Sourced(plain(own), named) for own, named in zip(rows, workers, strict=True)
    ]


def test_each_sources_reliability_is_learned():
    (said, dev), (unseen, test) = crowd(1), crowd(2)
    found = mbrl.learn_combiner(dev, said, equal(3))
    assert found.cnc.errors == 120
    assert total_errors(unseen, mbrl.apply_settings(test, found.settings)).errors < 5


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
        ({"version": 3}, "upgrade"),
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
