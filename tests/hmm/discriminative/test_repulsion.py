"""Pushing a model away from other systems' words."""

import pytest
from numpy.testing import assert_allclose

import hmm
from hmm.acoustic.update import distance
from hmm.training.labels import gather
from tests.hmm import toy

MODEL = toy.known_model(spread=0.8, gaussians=1)
SPOKEN = toy.sample(MODEL, 30, speakers=2)
WORDS = sorted(toy.ENTRIES)
WRONG = {
    name: [WORDS[WORDS.index(said[0]) - 1], *said[1:]] for name, said in SPOKEN.transcripts.items()
}


@pytest.fixture
def data(tmp_path):
    return hmm.align(MODEL, SPOKEN.speech(tmp_path), SPOKEN.transcripts, toy.LEXICON)


def test_a_system_that_is_right_moves_nothing(data):
    [same] = hmm.repel(MODEL, data, [SPOKEN.transcripts], [2.0])
    assert_allclose(same.mixtures.means, MODEL.mixtures.means, atol=1e-6)


def test_wrong_words_fall_behind_the_transcripts_and_more_so_with_strength(data, tmp_path):
    (tmp_path / "wrong").mkdir()
    theirs = hmm.align(MODEL, SPOKEN.speech(tmp_path / "wrong"), WRONG, toy.LEXICON).alignments
    ours = {name: data.alignments[name] for name in theirs}

    def margin(model):
        right, wrong = (gather(model.mixtures, model.tree, data.frames, a) for a in (ours, theirs))
        return right.log_likelihood - wrong.log_likelihood

    weak, strong = hmm.repel(MODEL, data, [WRONG], [0.3, 1.0])
    assert margin(MODEL) < margin(weak) < margin(strong)
    # Systems count equally, so one that is right halves the push of one that is wrong.
    [halved] = hmm.repel(MODEL, data, [WRONG, {n: SPOKEN.transcripts[n] for n in theirs}], [0.6])
    assert distance(weak.mixtures, halved.mixtures) < 1e-4 < distance(MODEL.mixtures, weak.mixtures)
