"""`mbrl align` on a recording, with features drawn from a known model standing for its sound."""

import numpy as np
import pytest
from praatio import textgrid

import hmm
from recipes import read_subset
from tests.hmm import toy
from tests.recipes.corpora.folders import write
from tests.recipes.test_acoustic_commands import run

MODEL = toy.known_model(spread=1.5, dim=8, gaussians=1)
SPOKEN = toy.sample(MODEL, 3, speakers=2, lengths=(4, 6))
NAMES = list(SPOKEN.features)
STARTS = dict(zip(NAMES, (4.0, 4.2, 10.0), strict=True))
ALIGN = "align m.h5 data --features f.h5 --lexicon lexicon.txt"


def table(rows):
    return "".join(f"{name} {value}\n" for name, value in rows.items())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MODEL.save("m.h5")
    hmm.write_features("f.h5", SPOKEN.features)
    ends = {name: STARTS[name] + len(SPOKEN.features[name]) / 100 + 0.02 for name in NAMES}
    files = {
        "lexicon.txt": toy.LEXICON_TEXT,
        "data/talk.wav": 15,
        "data/wav.scp": "talk talk.wav",
        "data/segments": table({n: f"talk {STARTS[n]} {ends[n]:.2f}" for n in NAMES}),
        "data/text": table({n: " ".join(words) for n, words in SPOKEN.transcripts.items()}),
        "data/utt2spk": table(SPOKEN.speakers),
    }
    return write(tmp_path, files)


def test_times_and_a_textgrid_for_the_whole_recording(folder):
    own, hint = run(ALIGN)
    run(f"{ALIGN} --by-recording --textgrids grids -o talk.ctm")
    whole = (folder / "talk.ctm").read_text()
    expected = sorted(
        (round(STARTS[r[0]] + float(r[2]), 2), r[4]) for r in map(str.split, own.splitlines())
    )
    rows = [line.split() for line in whole.splitlines()]
    assert sorted((float(row[2]), row[4]) for row in rows) == expected
    assert {row[0] for row in rows} == {"talk"} and "--by-recording" in hint
    grid = textgrid.openTextgrid("grids/talk.TextGrid", includeEmptyIntervals=False)
    assert grid.maxTimestamp == 15
    assert grid.tierNames == ("s0 - words", "s0 - phones", "s1 - words", "s1 - phones")
    assert (
        tuple(word.label for word in grid.getTier("s1 - words").entries)
        == SPOKEN.transcripts[NAMES[1]]
    )


def test_a_textgrid_ends_with_its_audio(folder):
    run(f"{ALIGN} --textgrids grids")
    grid = textgrid.openTextgrid(f"grids/{NAMES[0]}.TextGrid", includeEmptyIntervals=True)
    seconds = len(SPOKEN.features[NAMES[0]]) / 100 + 0.02
    ends = [grid.maxTimestamp, *(tier.entries[-1].end for tier in grid.tiers)]
    assert ends == pytest.approx([seconds] * 3)


def test_text_over_mere_noise_is_named_and_scored(folder):
    noise = np.random.default_rng(0).standard_normal(SPOKEN.features[NAMES[2]].shape).astype("f")
    hmm.write_features("f.h5", SPOKEN.features | {NAMES[2]: noise})
    _, warnings = run(f"{ALIGN} --scores scores.tsv")
    rows = [line.split("\t") for line in (folder / "scores.tsv").read_text().splitlines()[1:]]
    assert rows[0][0] == NAMES[2] and [row[2] for row in rows] == ["no", "yes", "yes"]
    assert f"not to be trusted (1): {NAMES[2]}" in warnings


def test_the_transcripts_are_never_overwritten(folder):
    run(f"{ALIGN} --by-recording --textgrids mine")
    write(
        folder,
        {"mine/talk.wav": 15, "list/m.csv": f"id,path,text\n{NAMES[0]},a.wav,a", "list/a.wav": 1},
    )
    hmm.write_features(
        "f.h5", dict.fromkeys([*read_subset("mine").speakers, *NAMES], SPOKEN.features[NAMES[0]])
    )
    for data, output in (("mine", "--textgrids mine"), ("list", "-o list/m.csv")):
        assert "overwrite" in run(f"{ALIGN.replace('data', data)} {output}", status=2)[1]


def test_further_training_leaves_out_a_misfit_unless_told_to_keep_it(folder):
    noise = np.random.default_rng(0).standard_normal(SPOKEN.features[NAMES[2]].shape).astype("f")
    hmm.write_features("f.h5", SPOKEN.features | {NAMES[2]: noise})
    train = "train data --features f.h5 --lexicon lexicon.txt --start m.h5 --smoothing 20"
    assert f"left out of training (1): {NAMES[2]}" in run(f"{train} -o without.h5")[1]
    assert "left out" not in run(f"{train} --keep-misfits -o with.h5")[1]
    hmm.write_features("f.h5", {name: SPOKEN.features[name] for name in NAMES[:2]})
    run(f"{train} -o clean.h5")
    clean, *others = (
        hmm.AcousticModel.load(f"{n}.h5").mixtures for n in ("clean", "without", "with")
    )
    assert [toy.same_mixtures(clean, other, 1e-5) for other in others] == [True, False]


def test_right_transcripts_get_the_same_times_without_the_check(folder):
    assert run(f"{ALIGN} --no-check")[0] == run(ALIGN)[0]
    assert "--no-check" in run(f"{ALIGN} --no-check --scores s.tsv", status=2)[1]
