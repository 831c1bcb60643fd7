import math
import random
import sys

import pytest

from decoding.runtime.errors import UsageError
from hmm.features.audio import read_audio
from hmm.features.pitch import voiced_log_pitch
from hmm.language.arpa import read_arpa
from hmm.language.lexicon import read_lexicon
from recipes.corpora.checks import check_corpus
from recipes.corpora.synthesis import language, synthesize_corpus


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


def test_the_corpus_is_sound_and_depends_only_on_its_seed(tmp_path):
    pytest.importorskip("espeakng_loader")
    corpus = synthesize_corpus(tmp_path / "a", minutes=3)
    assert [str(p) for p in check_corpus(corpus) if "no training data" not in str(p)] == []
    assert read_lexicon(corpus.lexicon)["pins"] == (("p", "I", "n", "z"),)
    audio = [read_audio(recording) for recording in corpus.train.recordings.values()]
    assert 3 <= sum(map(len, audio)) / 16000 / 60 < 4.5
    assert all((voiced_log_pitch(samples, 16000) > 0).mean() > 0.15 for samples in audio)
    for name, seed in (("b", 1), ("c", 1), ("d", 2)):
        synthesize_corpus(tmp_path / name, minutes=0.1, seed=seed)
    assert contents(tmp_path / "b") == contents(tmp_path / "c") != contents(tmp_path / "d")


def test_the_language_model_sums_to_one_and_knows_the_language(tmp_path):
    (tmp_path / "lm").write_text(language.arpa_bigram())
    rows = [line.split("\t") for line in language.arpa_bigram().splitlines() if "\t" in line]
    table = {row[1]: [10 ** float(value) for value in row[::2]] for row in rows}
    for history in ["<s>", *language.VOCABULARY]:
        total = sum(
            table.get(f"{history} {word}", [table[history][1] * table[word][0]])[0]
            for word in ["</s>", *language.VOCABULARY]
        )
        assert total == pytest.approx(1, abs=1e-4)
    lm, words = read_arpa(tmp_path / "lm"), language.draw_sentence(random.Random(0))
    assert lm.score(words) > lm.score(words[::-1]) + math.log(1000)


def test_without_espeak_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "espeakng_loader", None)
    with pytest.raises(UsageError, match=r"\[demo\]"):
        synthesize_corpus(tmp_path)
