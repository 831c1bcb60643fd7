"""The search and rescoring, against forced alignment of every word sequence."""

import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import decoding
import hmm
from decoding import DataError
from decoding.runtime.parallel import workers
from hmm.alignment.graph import build_graph
from hmm.alignment.trellis import occupancies
from tests.hmm import toy
from tests.hmm.backoff import Backoff

MODEL, WORDS = toy.known_model(spread=1.2), list(toy.ENTRIES)
ENCODED = toy.LEXICON.encoded(toy.PHONES)
WIDE = hmm.SearchOptions(
    lm_scale=2, word_penalty=-1.5, beam=200, word_beam=200, max_active=5000, lattice_beam=4
)


def grammar(order, seed=0):
    """Backing off never beats an n-gram here, as in any model estimated from text."""
    return Backoff.random(WORDS, order, seed, backoffs=(-1.5, -0.8))


def paths(lattice):
    """Every path, as its words and its arcs."""
    found = {0: [[]]}
    for arc in np.argsort(lattice.source, kind="stable"):
        found.setdefault(lattice.target[arc], []).extend(
            [*path, arc] for path in found[lattice.source[arc]]
        )
    return [
        (tuple(lattice.vocabulary[word] for word in lattice.word[arcs] if word), arcs)
        for arcs in found[lattice.node_count - 1]
    ]


def best_scores(lattice):
    best, scores = {}, lattice.log_weights() * lattice.scales.lm_scale
    for words, arcs in paths(lattice):
        best[words] = max(best.get(words, -np.inf), scores[arcs].sum())
    return best


def forced(words, features):
    graph = build_graph(MODEL, ENCODED.arrays, ENCODED.encode(words))
    found = occupancies(graph, MODEL.mixtures, features)
    return found[1] if found else -np.inf


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    """Utterances too short for five words, and the forced score of every sentence that fits."""
    spoken = toy.sample(MODEL, 12, lengths=(0, 3), pauses=False)
    for name, features in spoken.features.items():
        spoken.features[name] = features[np.linspace(0, len(features) - 1, 14).astype(int)]
    shortest = {word: min(map(len, toy.LEXICON[word])) for word in WORDS}
    sentences = [s for size in range(5) for s in product(WORDS, repeat=size)]
    sentences = [s for s in sentences if sum(map(shortest.get, s)) <= 4]
    scores = {n: {s: forced(s, x) for s in sentences} for n, x in spoken.features.items()}
    return spoken.speech(tmp_path_factory.mktemp("short")), scores


@pytest.fixture(scope="module")
def longer(tmp_path_factory):
    """Speech, some of it longer than the search's chunks, with its trigram lattices."""
    folder = tmp_path_factory.mktemp("longer")
    spoken = toy.sample(MODEL, 16, lengths=(2, 6), pauses=False, seed=1)
    options = replace(WIDE, lattice_beam=2.5, phone_marks=True)
    recognizer = hmm.Recognizer(MODEL, toy.LEXICON, grammar(3).read(folder), options)
    speech = spoken.speech(folder)
    return spoken, speech, recognizer, dict(recognizer.recognize(speech))


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_a_wide_search_finds_the_best_sentence_and_its_rivals(order, short, tmp_path):
    (speech, acoustic), lm = short, grammar(order)
    rivals = held = 0
    recognizer = hmm.Recognizer(MODEL, toy.LEXICON, lm.read(tmp_path), WIDE)
    for name, lattice in recognizer.recognize(speech):
        expected = {s: a + 2 * lm.score(s) - 1.5 * len(s) for s, a in acoustic[name].items()}
        found, best = best_scores(lattice), max(expected, key=expected.get)
        assert decoding.best_path(lattice).words == best
        assert found[best] == pytest.approx(expected[best], abs=1e-2)
        assert all(score <= expected[words] + 1e-2 for words, score in found.items())
        near = {s for s, score in expected.items() if score > expected[best] - 7}
        rivals, held = rivals + len(near), held + len(near & found.keys())
    # A word keeps only its best start time for each end, so some rivals go: most with no history.
    assert held >= (0.85 if order > 1 else 0.6) * rivals > 12


def test_the_best_path_has_its_forced_score_and_beats_the_transcript(longer):
    spoken, _, _, lattices = longer
    assert max(map(len, spoken.features.values())) > 100
    for name, lattice in lattices.items():
        found, said = (
            forced(s, spoken.features[name]) + 2 * grammar(3).score(s) - 1.5 * len(s)
            for s in (decoding.best_path(lattice).words, spoken.transcripts[name])
        )
        assert max(best_scores(lattice).values()) == pytest.approx(found, abs=1e-2)
        assert found >= said - 1e-2


def assert_exact(lattice, lm):
    for words, arcs in paths(lattice):
        assert lattice.lm[arcs].sum() == pytest.approx(lm.score(words), abs=1e-4)


def test_every_path_has_its_exact_lm_score_even_where_backing_off_pays(longer, tmp_path):
    lm = Backoff.random(WORDS, 4, backoffs=(-0.3, 0.6))
    recognizer = hmm.Recognizer(MODEL, toy.LEXICON, lm.read(tmp_path), longer[2].options)
    for _, lattice in recognizer.recognize(longer[1]):
        assert_exact(lattice, lm)


def test_rescoring_with_the_same_model_gives_the_same_scores(longer):
    _, speech, recognizer, lattices = longer
    for name, lattice in recognizer.rescore(speech, lattices):
        before, after = best_scores(lattices[name]), best_scores(lattice)
        assert max(after.values()) == pytest.approx(max(before.values()), abs=1e-2)
        assert all(after[words] >= score - 1e-2 for words, score in before.items())
        assert_exact(lattice, grammar(3))


def test_rescoring_with_another_acoustic_model_takes_its_scores(short, tmp_path):
    (speech, acoustic), lm, gaps = short, grammar(2), []
    other = replace(MODEL, mixtures=replace(MODEL.mixtures, means=0.8 * MODEL.mixtures.means))
    options, read = replace(WIDE, lattice_beam=12), lm.read(tmp_path)
    lattices = dict(hmm.Recognizer(other, toy.LEXICON, read, options).recognize(speech))
    for name, lattice in hmm.Recognizer(MODEL, toy.LEXICON, read, WIDE).rescore(speech, lattices):
        best = max(a + 2 * lm.score(s) - 1.5 * len(s) for s, a in acoustic[name].items())
        gaps.append(best - max(best_scores(lattice).values()))
    # Word times stay the other model's, which are now and then not this one's best.
    assert min(gaps) > -1e-2 and np.median(gaps) < 1e-2 and max(gaps) < 2


@pytest.mark.parametrize("order", [1, 5])
def test_rescoring_with_another_lm_keeps_the_paths_and_their_acoustics(order, longer, tmp_path):
    lm = Backoff.random(WORDS, order, seed=7)
    read = lm.read(tmp_path)
    for lattice in longer[3].values():
        found = hmm.rescore_language(lattice, read, beam=100)
        assert_exact(found, lm)
        before, after = (
            sorted((w, *x.times[x.target[arcs]], *x.acoustic[arcs]) for w, arcs in paths(x))
            for x in (lattice, found)
        )
        assert before == after


def test_phone_marks_spell_each_word_and_fill_its_time(longer):
    for lattice in longer[3].values():
        marks = lattice.phones
        for arc, word in enumerate(lattice.word):
            own = slice(*marks.offsets[arc : arc + 2])
            spelled = " ".join(marks.names[phone] for phone in marks.phone[own])
            assert spelled in toy.ENTRIES.get(lattice.vocabulary[word], ["<sil>"])
            seconds = lattice.times[lattice.target[arc]] - lattice.times[lattice.source[arc]]
            assert marks.duration[own].sum() == pytest.approx(seconds, abs=1e-4)


def test_phone_marks_of_clear_speech_are_the_true_ones(tmp_path):
    model = toy.known_model(spread=8, gaussians=1)
    spoken = toy.sample(model, 8)
    options = replace(WIDE, lattice_beam=0, phone_marks=True)
    recognizer = hmm.Recognizer(model, toy.LEXICON, grammar(2).read(tmp_path), options)
    for name, lattice in recognizer.recognize(spoken.speech(tmp_path)):
        marks, truth = lattice.phones.take(np.array(paths(lattice)[0][1])), spoken.alignments[name]
        assert marks.phone.tolist() == truth.phones.tolist()
        assert marks.duration == pytest.approx(truth.durations.sum(axis=1) / 100)


def test_two_workers_and_a_pickled_recognizer_give_the_same_lattices(longer):
    _, speech, recognizer, lattices = longer
    with workers(2):
        again = dict(pickle.loads(pickle.dumps(recognizer)).recognize(speech))
    assert list(again) == list(lattices)
    for name, lattice in again.items():
        for field in ("source", "target", "word", "acoustic", "lm", "times"):
            assert np.array_equal(getattr(lattice, field), getattr(lattices[name], field))


@pytest.mark.parametrize("options", [{"beam": 0.01}, {"word_beam": 0.01}, {"max_active": 1}])
def test_the_narrowest_search_answers_or_warns_for_every_utterance(options, longer, caplog):
    spoken, speech, recognizer, _ = longer
    found = dict(recognizer.with_options(replace(WIDE, **options)).recognize(speech))
    assert found.keys() == spoken.features.keys()
    for name, lattice in found.items():
        assert np.isfinite(lattice.log_weights()).all()
        if lattice.times[-1] * 100 < len(spoken.features[name]) - 31:
            assert name in caplog.text or " more" in caplog.text


def test_an_utterance_that_fits_nothing_gets_an_empty_lattice_and_a_warning(
    longer, tmp_path, caplog
):
    features = {"blip": np.zeros((2, 4)), "none": np.zeros((0, 4)), "fine": np.zeros((40, 4))}
    hmm.write_features(tmp_path / "x.h5", features)
    speech, recognizer = hmm.Speech(hmm.FeatureArchive(tmp_path / "x.h5")), longer[2]
    lattices = dict(recognizer.recognize(speech))
    assert decoding.best_path(lattices["blip"]).words == ()
    assert "no path fits them (1): blip" in caplog.text and "no features (1): none" in caplog.text
    caplog.clear()
    assert dict(recognizer.rescore(speech, lattices)).keys() == {"blip", "fine"}
    assert "no path fits them (1): blip" in caplog.text


def test_lattices_that_cannot_be_rescored_are_named(longer, caplog):
    _, speech, recognizer, lattices = longer
    with pytest.raises(DataError, match="not for these utterances"):
        recognizer.rescore(speech, {"other": lattices["s0-000"]})
    with pytest.raises(DataError, match=r"s0-000: .* times"):
        list(recognizer.rescore(speech, {"s0-000": decoding.Lattice.from_words(["a"])}))
    assert "no lattice to rescore (15)" in caplog.text


def test_only_words_of_both_the_lexicon_and_the_lm_are_recognised(longer, tmp_path):
    marks = {word: [["SIL"]] for word in ("<s>", "</s>", "!SIL")} | {"<unk>": [["SPN"]]}
    lexicon = hmm.Lexicon({**toy.LEXICON, **marks})
    lm = Backoff.random(["a", "see", "bad", "zebra", "<unk>", "!SIL"], 3)
    recognizer = hmm.Recognizer(MODEL, lexicon, lm.read(tmp_path), replace(WIDE, lattice_beam=1))
    assert recognizer.vocabulary == {"a", "see", "bad"}
    words = lexicon.encoded(MODEL.phones).vocabulary
    assert len(set(words)) == len(words)
    decoding.write_lattices(tmp_path / "lattices.h5", recognizer.recognize(longer[1]))
    for lattice in decoding.read_system(tmp_path / "lattices.h5").values():
        assert {word for words, _ in paths(lattice) for word in words} <= recognizer.vocabulary
        assert_exact(lattice, lm)


def test_a_long_recording_is_aligned_and_recognised_whole(tmp_path):
    model = toy.known_model(spread=8, gaussians=1)
    spoken = toy.sample(model, 220)
    words = [word for words in spoken.transcripts.values() for word in words]
    features = np.concatenate(list(spoken.features.values()))
    speech = spoken._replace(speakers=None).speech(tmp_path, {"all": features})
    found = hmm.align(model, speech, {"all": words}, toy.LEXICON).alignments["all"]
    assert len(features) > 10_000
    assert np.array_equal(
        found.rows[:, 3:], np.concatenate([a.durations for a in spoken.alignments.values()])
    )
    ((_, lattice),) = hmm.Recognizer(model, toy.LEXICON, grammar(3).read(tmp_path)).recognize(
        speech
    )
    heard = decoding.best_path(lattice).words
    assert lattice.times[-1] == pytest.approx(len(features) / 100)
    said, heard = ([word.replace("sea", "see") for word in own] for own in (words, heard))
    assert decoding.count_errors(said, heard).wer < 2
