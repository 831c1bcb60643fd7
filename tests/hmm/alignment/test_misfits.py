import math

import numpy as np
import pytest

import hmm
from hmm.alignment import filler
from hmm.alignment.graph import build_graph
from hmm.alignment.misfits import name_misfits
from tests.hmm import toy

MODEL = toy.known_model(spread=1.5, dim=8, gaussians=1)
SPOKEN = toy.sample(MODEL, 120, lengths=(4, 6))


def swapped(count):
    """The transcripts with the first `count` moved on by one, and the ids of those."""
    names = list(SPOKEN.transcripts)[:count]
    moved = {a: SPOKEN.transcripts[b] for a, b in zip(names, np.roll(names, 1), strict=True)}
    return SPOKEN.transcripts | moved, set(names)


def test_wrong_transcripts_are_named_and_right_ones_are_not(tmp_path, caplog):
    (texts, wrong), speech = swapped(8), SPOKEN.speech(tmp_path)
    texts["s3-119"] = ("abd",) * 200
    found = hmm.find_misfits(
        MODEL, speech, texts, hmm.align(MODEL, speech, texts, toy.LEXICON).alignments
    )
    assert found.keys() == wrong | {"s3-119"}
    assert found["s3-119"] == math.inf and list(found.values()) == sorted(
        found.values(), reverse=True
    )
    assert "do not fit their transcripts" in caplog.text


def test_speech_under_an_empty_transcript_is_a_misfit_and_an_unknown_word_is_not(tmp_path):
    texts, speech = dict(SPOKEN.transcripts), SPOKEN.speech(tmp_path)
    texts["s0-000"], texts["s1-001"] = (), ("unheard-of", *texts["s1-001"][1:])
    aligned = hmm.align(MODEL, speech, texts, toy.LEXICON)
    assert list(hmm.find_misfits(MODEL, speech, texts, aligned.alignments)) == ["s0-000"]


def test_a_hard_voice_is_judged_by_its_own_median_but_not_excused_for_wrong_text():
    usual = {"easy": 0.01, "other": 0.01, "third": 0.01, "hard": 0.06, "wrong": 0.13}
    speakers = [[f"{voice}{k}" for k in range(10)] for voice in usual]
    scores = {name: usual[name[:-1]] for names in speakers for name in names}
    scores |= {"easy0": 0.06, "hard0": 0.12}
    assert name_misfits(scores, speakers).keys() == {"easy0", "hard0", *speakers[-1]}


def test_training_leaves_out_misfits_if_asked(tmp_path):
    (texts, wrong), speech = swapped(6), SPOKEN.speech(tmp_path)
    size = {"states": 25, "gaussians": 25, "passes": 3, "projection": "none", "mllt": False}
    trained = hmm.train(speech, texts, toy.LEXICON, hmm.TrainOptions(**size, drop_misfits=True))
    left_out = texts.keys() - trained.alignments.keys()
    assert len(wrong - left_out) <= 1 and len(left_out - wrong) <= 1


def test_if_nothing_fits_no_utterance_is_blamed(tmp_path, caplog):
    (texts, _), speech = swapped(120), SPOKEN.speech(tmp_path)
    aligned = hmm.align(MODEL, speech, texts, toy.LEXICON)
    found = hmm.find_misfits(MODEL, speech, texts, aligned.alignments)
    assert found.keys() == texts.keys() - aligned.alignments.keys()
    assert "most utterances do not fit" in caplog.text


@pytest.mark.parametrize("missing", [range(0, 8), range(25, 33), range(52, 60)])
def test_words_keep_their_times_around_an_untranscribed_stretch(tmp_path, missing, caplog):
    names = list(SPOKEN.features)[:60]
    bounds = np.cumsum([0, *(len(SPOKEN.features[name]) for name in names)])
    words, starts = [], []
    for n in (n for n in range(60) if n not in missing):
        positions, frames = SPOKEN.alignments[names[n]].word_frames()
        words += SPOKEN.transcripts[names[n]]
        starts += list(bounds[n] + frames[:-1][positions >= 0])
    hmm.write_features(tmp_path / "f.h5", {"talk": np.vstack([SPOKEN.features[n] for n in names])})
    speech = hmm.Speech(hmm.FeatureArchive(tmp_path / "f.h5"))
    found = hmm.time_transcripts(MODEL, speech, {"talk": words}, toy.LEXICON)
    positions, frames = found.alignments["talk"].word_frames()
    assert np.mean(np.abs(frames[:-1][positions >= 0] - starts) <= 2) > 0.97
    lacking = bounds[missing.stop] - bounds[missing.start]
    assert np.diff(found.gaps["talk"]).sum() == pytest.approx(lacking, rel=0.2)
    assert not found.misfits and "that the transcript lacks" in caplog.text


def test_without_its_filler_the_search_finds_the_best_of_all_paths(monkeypatch):
    monkeypatch.setattr(filler, "_ENTRY_FRAMES", 1e9)
    monkeypatch.setattr(filler, "_PIECE", 4)
    model, words = toy.known_model(), ("it's", "a")
    features = np.random.default_rng(0).standard_normal((13, 4)).astype("f")
    lexicon = toy.LEXICON.encoded(model.phones)
    graph = build_graph(model, lexicon.arrays, lexicon.encode(words))
    path, gaps = filler.align_with_filler(model, graph, features)
    best = max(toy.state_paths(model, words, toy.log_likelihoods(model.mixtures, features)))
    assert tuple(graph.states[path]) == best[1] and not len(gaps)
