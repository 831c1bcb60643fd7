"""Training from a flat start, on speech sampled from a known model and on awkward speech."""

from dataclasses import replace

import numpy as np
import pytest

import decoding
import hmm
from decoding import DataError
from decoding.runtime.parallel import workers
from tests.hmm import toy
from tests.hmm.backoff import Backoff

TRUTH = toy.known_model(spread=3, dim=5, gaussians=1)
SPOKEN = toy.sample(TRUTH, 90, speakers=3)
FEW = toy.sample(TRUTH, 16, speakers=2)
SMALL = hmm.TrainOptions(states=40, gaussians=60, dim=6, splice=1, passes=6)
RECIPES = {name: settings | {"dim": 6} for name, settings in hmm.FRONT_ENDS.items()}
RECIPES |= {"adaptive": {"adapt": True}, "adaptive gauss": RECIPES["gauss"] | {"adapt": True}}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    return SPOKEN.speech(tmp_path_factory.mktemp("speech"))


@pytest.fixture(scope="module")
def trained(speech):
    return hmm.train(speech, SPOKEN.transcripts, toy.LEXICON, SMALL)


def reloaded(model, folder):
    """Loading refuses any number that is not finite."""
    model.save(folder / "model.h5")
    return hmm.AcousticModel.load(folder / "model.h5")


def error_rate(model, folder):
    unseen = toy.sample(TRUTH, 30, speakers=1, seed=5)
    lm = Backoff.random(list(toy.ENTRIES), 1).read(folder)
    recognizer = hmm.Recognizer(
        model, toy.LEXICON, lm, hmm.SearchOptions(lm_scale=4, word_penalty=0, beam=40)
    )
    found = {n: decoding.best_path(x).words for n, x in recognizer.recognize(unseen.speech(folder))}
    said, heard = (
        {name: " ".join(words).replace("sea", "see").split() for name, words in texts.items()}
        for texts in (unseen.transcripts, found)
    )
    return decoding.total_errors(said, heard).wer


def test_a_flat_start_finds_the_phones_that_made_the_speech(trained):
    found, truth = (
        np.concatenate([np.repeat(own[n].phones, own[n].durations.sum(1)) for n in SPOKEN.features])
        for own in (trained.alignments, SPOKEN.alignments)
    )
    assert np.mean(found == truth) > 0.75
    assert trained.model.tree.size <= 40 and len(trained.model.mixtures.weights) <= 60


@pytest.mark.parametrize("name", RECIPES)
def test_each_front_end_recognises_new_speech_after_a_round_trip(name, speech, tmp_path):
    options = replace(SMALL, **RECIPES[name])
    model, _ = hmm.train(
        speech, SPOKEN.transcripts, toy.LEXICON, options, alignments=SPOKEN.alignments
    )
    loaded = reloaded(model, tmp_path)
    assert toy.same_mixtures(loaded.mixtures, model.mixtures)
    assert (loaded.unadapted is not None) == options.adapt
    assert error_rate(loaded, tmp_path) < 12
    assert len(hmm.align(loaded, speech, SPOKEN.transcripts, toy.LEXICON).alignments) == 90


def test_two_workers_write_the_same_model_as_one(trained, speech, tmp_path):
    with workers(2):
        again = hmm.train(speech, SPOKEN.transcripts, toy.LEXICON, SMALL)
    trained.model.save(tmp_path / "one.h5")
    again.model.save(tmp_path / "two.h5")
    assert (tmp_path / "one.h5").read_bytes() == (tmp_path / "two.h5").read_bytes()


def test_every_awkward_utterance_is_used_or_named(tmp_path, caplog):
    x = FEW.features["s0-000"]
    odd = {
        "long": (x, ["bad"] * 500),
        "tight": (x[:12], ["abd", "abd"]),
        "blip": (x[:1], []),
        "void": (x[:0], ["a"]),
        "empty": (x[:9], []),
        "still": (0 * x, ["a"]),
        "unknown": (x, ["a", "zebra", "It’s"]),
    }
    features = FEW.features | {name: pair[0] for name, pair in odd.items()} | {"untold": x}
    texts = FEW.transcripts | {name: pair[1] for name, pair in odd.items()}
    speech = FEW._replace(speakers={name: name for name in features}).speech(tmp_path, features)
    lexicon = hmm.Lexicon({**toy.LEXICON, "zoo": [["z", "a"]]})
    model, alignments = hmm.train(speech, texts, lexicon, SMALL)
    reloaded(model, tmp_path)
    assert alignments.keys() == FEW.features.keys() | {"empty", "still", "unknown"}
    for message in (
        "no features (1): void",
        "no transcript (1): untold",
        "kind of apostrophe (2): It’s, zebra",
        "does not match it) (3): blip, long, tight",
        "no training data, left as broad Gaussians (1): z",
    ):
        assert message in caplog.text


AWKWARD = {
    "all zero": lambda x: 0 * x,
    "a constant column": lambda x: x * [1, 1, 1, 1, 0] + 7,
    "a repeated column": lambda x: x[:, [0, 1, 2, 3, 3]],
    "one column": lambda x: x[:, :1],
    "large": lambda x: 1e6 * x + 1e7,
    "small": lambda x: 1e-6 * x,
}


@pytest.mark.parametrize("recipe", ["gauss", "adaptive"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_features_give_a_finite_model(name, recipe, tmp_path):
    spoken = toy.sample(TRUTH, 24, speakers=1)
    speech = spoken.speech(tmp_path, {n: AWKWARD[name](x) for n, x in spoken.features.items()})
    options = replace(SMALL, **RECIPES[recipe], passes=1)
    found = hmm.train(
        speech, spoken.transcripts, toy.LEXICON, options, alignments=spoken.alignments
    )
    reloaded(found.model, tmp_path)
    assert len(found.alignments) == 24


def test_one_utterance_is_enough_to_finish(tmp_path):
    speech = FEW.speech(tmp_path).subset(["s0-000"])
    model, alignments = hmm.train(speech, FEW.transcripts, toy.LEXICON, hmm.TrainOptions(passes=1))
    assert reloaded(model, tmp_path).tree.size == 18 and list(alignments) == ["s0-000"]


@pytest.mark.parametrize(
    ("rewrite", "message"),
    [
        (lambda name, words: (name + "x", words), "no utterance has a transcript"),
        (lambda name, words: (name, words * 100), "no utterance could be aligned"),
        (lambda name, words: (name, [w.upper() for w in words]), "letter case"),
        (lambda name, words: (name, ["it’s"]), "apostrophe"),
        (lambda name, words: (name, []), "no word"),
    ],
)
def test_hopeless_transcripts_are_refused(rewrite, message, tmp_path):
    texts = dict(rewrite(*pair) for pair in FEW.transcripts.items())
    with pytest.raises(DataError, match=message):
        hmm.train(FEW.speech(tmp_path), texts, toy.LEXICON, SMALL)


@pytest.mark.parametrize("use", ["weights", "structure_weights"])
def test_weights_that_are_all_zero_are_refused(use, tmp_path):
    zeros = {name: np.zeros(len(words)) for name, words in FEW.transcripts.items()}
    with pytest.raises(DataError, match="no word"):
        hmm.train(FEW.speech(tmp_path), FEW.transcripts, toy.LEXICON, SMALL, **{use: zeros})


def test_features_whose_squares_would_overflow_are_named(tmp_path):
    features = FEW.features | {"s1-001": FEW.features["s1-001"] * 1e25}
    with pytest.raises(DataError, match=r"s1-001.*too large"):
        hmm.train(FEW.speech(tmp_path, features), FEW.transcripts, toy.LEXICON, SMALL)
