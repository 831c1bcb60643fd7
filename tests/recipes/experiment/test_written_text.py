"""Runs on a corpus that has only audio, and text as people write it."""

import csv
import json

import pytest

import hmm
import mbrl
import recipes
from mbrl.building.sizing import CHARACTER_SEARCH
from recipes.corpora.corpus import Corpus, Subset
from recipes.experiment.corpus_settings import CorpusSettings
from recipes.experiment.language import prepare_language
from recipes.experiment.steps import open_run
from tests.recipes.experiment.runs import SETTINGS, read_lines, stamps

RECIPE = f"""{SETTINGS}
[features.mfcc]
kind = "mfcc"

[systems.A]
features = "mfcc"
front_end = "deltas"
"""


def rewritten(tiny, folder, write):
    """The tiny corpus as tables of audio and text."""
    for role, subset in recipes.read_corpus(tiny.corpus).subsets.items():
        (folder / role).mkdir(parents=True)
        with (folder / role / "metadata.csv").open("w", encoding="utf-8", newline="") as file:
            rows = [
                (subset.recordings[name].path, write(words), subset.speakers[name])
                for name, words in subset.transcripts.items()
            ]
            csv.writer(file).writerows([("file_name", "transcription", "speaker"), *rows])
    return folder


def run(folder, corpus, more=""):
    (folder / "recipe.toml").write_text(RECIPE + more, "utf-8")
    results = recipes.run_recipe(folder / "recipe.toml", folder / "out", corpus=corpus)
    return results, next(row for row in results["rows"] if row["set"] == "test")


def sentence(words):
    return f"{' '.join(words[:3]).capitalize()}, {' '.join(words[3:])}."


@pytest.mark.usefixtures("no_report")
def test_audio_and_cased_sentences_are_enough(tiny, tmp_path):
    corpus, more = (
        rewritten(tiny, tmp_path / "corpus", sentence),
        "[corpus]\ncommon_words = false\n",
    )
    results, row = run(tmp_path, corpus, more + 'language = "en"')
    known = recipes.read_corpus(tiny.corpus).test.transcripts.values()
    assert sorted(map(tuple, read_lines(tmp_path / "out/ref/test.txt").values())) == sorted(known)
    assert row["wer"] < 70
    text = mbrl.Ensemble.load(tmp_path / "out/ensemble").text
    assert (text.language, text.unit, text.spelling) == ("en", "word", "normalize:en")
    before = stamps(tmp_path / "out")
    assert run(tmp_path, corpus, more + 'language = "en"')[0]["rows"] == results["rows"]
    assert stamps(tmp_path / "out") == before


@pytest.mark.usefixtures("no_report")
def test_chinese_is_scored_by_characters_though_its_lexicon_has_words(tiny, tmp_path):
    entries = [line.split() for line in (tiny.corpus / "lexicon.txt").read_text().splitlines()]
    han = {own[0]: chr(0x4E00 + 2 * n) + chr(0x4E01 + 2 * n) for n, own in enumerate(entries)}
    corpus = rewritten(tiny, tmp_path / "corpus", lambda words: "".join(map(han.get, words)) + "。")
    lines = [f"{han[word]} {' '.join(phones)}\n" for word, *phones in entries]
    (corpus / "lexicon.txt").write_text("".join(lines), "utf-8")
    results, row = run(tmp_path, corpus, '[corpus]\nlanguage = "zh"\ncommon_words = false')
    known = recipes.read_corpus(tiny.corpus).test.transcripts.values()
    assert (results["unit"], row["words"]) == ("char", 2 * sum(map(len, known)))
    assert row["wer"] < 70
    said = read_lines(tmp_path / "out" / row["hypothesis"]).values()
    assert {len(word) for words in said for word in words} == {1}
    assert json.loads((tmp_path / "out/ensemble/combiner.json").read_text())["unit"] == "char"


@pytest.mark.usefixtures("no_report")
def test_a_search_over_characters_is_narrower_unless_the_recipe_sets_it(tiny, tmp_path):
    entries = [line.split() for line in (tiny.corpus / "lexicon.txt").read_text().splitlines()]
    han = {own[0]: chr(0x4E00 + n) for n, own in enumerate(entries)}
    corpus = rewritten(tiny, tmp_path / "corpus", lambda words: "".join(map(han.get, words)))
    lines = [f"{han[word]} {' '.join(phones)}\n" for word, *phones in entries]
    (corpus / "lexicon.txt").write_text("".join(lines), "utf-8")
    given = f'{RECIPE}[corpus]\nlanguage = "zh"\ncommon_words = false'
    unset = given[: given.index("[search]")] + given[given.index("[training_search]") :]
    for text, beam in ((given, 8), (unset, CHARACTER_SEARCH.beam)):
        (tmp_path / "recipe.toml").write_text(text, "utf-8")
        recipes.run_recipe(tmp_path / "recipe.toml", tmp_path / "out", corpus=corpus)
        assert mbrl.Ensemble.load(tmp_path / "out/ensemble").systems["A"].search.beam == beam


def prepared(folder, lexicon, lm, **settings):
    """The language of a corpus in capitals, which has no audio."""
    texts = {"train": "GO SEE THE SEA", "dev": "SEE THE SHIP", "test": "GO GO"}
    subsets = [Subset({}, {role: tuple(t.split())}, {role: role}) for role, t in texts.items()]
    hmm.write_lexicon(folder / "lexicon.txt", hmm.make_lexicon(lexicon.split(), "en"))
    hmm.write_arpa(folder / "lm.arpa", hmm.estimate_lm([lm.split()]))
    corpus = Corpus(*subsets, folder / "lexicon.txt", folder / "lm.arpa")
    with open_run(folder / "out") as out:
        return prepare_language(CorpusSettings(common_words=False, **settings), corpus, out)


def test_a_lexicon_and_lm_that_fit_the_text_are_used_as_they_are(tmp_path):
    found = prepared(tmp_path, "GO SEE THE SEA", "GO SEE THE")
    assert (found.tokenizer.spelling, found.facts, found.training_lm) == (None, {}, found.lm)
    assert not (tmp_path / "out/language").exists()


def test_an_lm_in_another_case_than_the_lexicon_is_brought_to_one_spelling(tmp_path):
    found = prepared(tmp_path, "GO SEE THE SEA", "go see the")
    assert found.corpus.test.transcripts == {"test": ("go", "go")}
    assert set(found.lexicon) == set(found.lm.vocabulary[3:]) == {"go", "see", "the", "sea"}


def test_more_text_as_written_joins_a_corpus_in_capitals(tmp_path):
    (tmp_path / "more.txt").write_text("See the ship!\nThe geese go.\n")
    more = {"lm_text": str(tmp_path / "more.txt"), "complete": True}
    found = prepared(tmp_path, "GO SEE THE SEA", "GO SEE THE", **more)
    assert (
        set(found.lexicon) == set(found.lm.vocabulary[3:]) == {"GO", "SEE", "THE", "SEA", "GEESE"}
    )
