"""ARPA models against the textbook recursion, and the files that people have."""

import gzip
import math
import random
import unicodedata

import pytest

import decoding
import hmm
from decoding import DataError
from tests.decoding.enumeration import lattice_of, paths, random_lattice
from tests.hmm.backoff import Backoff
from tests.hmm.language.damage import VARIANTS, mutations

TEXT = """\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-99 <s> -0.5
-0.7 </s>
-0.4 café -0.25
-0.6 it's

\\2-grams:
-0.1 <s> it's
-0.2 café </s>

\\end\\
"""
SCORES = {"it's café": -0.1 - 0.4 - 0.2, "café it's": -0.9 - 0.85 - 0.7, "": -1.2}


def read(folder, content, **options):
    (folder / "lm").write_bytes(content.encode() if isinstance(content, str) else content)
    return hmm.read_arpa(folder / "lm", **options)


def scores(lm):
    return {text: pytest.approx(lm.score(text.split()) / math.log(10)) for text in SCORES}


@pytest.mark.parametrize("count", [1, 8, 150])
@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_scores_equal_recursive_back_off(order, count, tmp_path):
    rng, expected = random.Random(0), Backoff.random("abc", order, seed=count, count=count)
    lm = expected.read(tmp_path)
    sentences = [rng.choices("abc", k=rng.randrange(9)) for _ in range(40)]
    sentences += [[word for word in gram if word in "abc"] for gram in list(expected)[-40:]]
    for words in sentences:
        assert lm.score(words) == pytest.approx(expected.score(words))
    alone = Backoff({gram: value for gram, value in expected.items() if len(gram) == 1})
    assert lm.unigram().score("abca") == pytest.approx(alone.score("abca"))


OWN_VARIANTS = {
    "as it is": str,
    "decimal commas": lambda text: text.replace(".", ","),
    "prose before": lambda text: "The model follows the\n\\data\\\nmarker.\n" + text,
    "spaced counts": lambda text: text.replace("=", " =  "),
    "minus infinity": lambda text: text.replace("-99", "-inf"),
    "unsorted": lambda text: text.replace("-0.1 <s> it's\n", "").replace(
        "</s>\n\n", "</s>\n-0.1 <s> it's\n"
    ),
    "an empty order": lambda text: text.replace("2=2", "2=2\nngram 3=0").replace(
        "\\end", "\\3-grams:\n\\end"
    ),
    "an absent order": lambda text: text.replace("2=2", "2=2\nngram 3=0"),
    "capital marks": lambda text: text.upper().replace("CAFÉ", "café").replace("IT'S", "it's"),
    "HTK's marks": lambda text: text.replace("<s>", "!ENTER").replace("</s>", "!EXIT"),
    "gzip": lambda text: gzip.compress(unicodedata.normalize("NFD", text).encode()),
}


@pytest.mark.parametrize("name", VARIANTS | OWN_VARIANTS)
def test_variants_read_as_the_clean_file(name, tmp_path, caplog):
    assert scores(read(tmp_path, (VARIANTS | OWN_VARIANTS)[name](TEXT))) == SCORES
    assert not caplog.text


def test_another_encoding_is_asked_for_and_then_read(tmp_path):
    with pytest.raises(DataError, match=r"lm:8: .*--encoding"):
        read(tmp_path, TEXT.encode("cp1252"))
    assert scores(read(tmp_path, TEXT.encode("cp1252"), encoding="cp1252")) == SCORES


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (TEXT, "", "not an ARPA file"),
        ("\\end\\\n", "", "stops inside the 2-grams"),
        ("2=2", "2=1000000000", "lm:15: the header promises 1000000000 2-grams"),
        ("ngram 2", "ngram 3", 'lm:3: expected "ngram 2=COUNT"'),
        ("\\2-grams", "\\3-grams", r'lm:11: expected "\\2-grams:"'),
        ("-0.6 it's", "-0.6 café", 'lm:9: the word "café" is listed twice'),
        ("<s> it's", "<s> it’s", 'lm:12: "it’s" is not among the 1-grams'),
        ("-0.6", "nan", "lm:9: found"),
        ("-0.6", "0.6", "lm:9: .*at most 0"),
        ("-0.25", "inf", "lm:8: found"),
        ("café </s>", "café", "lm:13: found"),
    ],
)
def test_a_damaged_file_is_refused_with_its_line(old, new, message, tmp_path):
    with pytest.raises(DataError, match=message):
        read(tmp_path, TEXT.replace(old, new))


def test_repeated_ngrams_and_missing_marks_are_named(tmp_path, caplog):
    again = TEXT.replace("2=2", "2=3").replace("\\end", "-3 café </s>\n\\end")
    assert scores(read(tmp_path, again)) == SCORES
    assert "first counts (1): café </s>" in caplog.text
    read(tmp_path, TEXT.replace("</s>", "END"))
    assert "has no </s>" in caplog.text


def test_an_unknown_word_is_scored_as_unk(tmp_path):
    expected = Backoff.random(["a", "<unk>"], 3)
    assert expected.read(tmp_path).score(["a", "gnu"]) == pytest.approx(
        expected.score(["a", "<unk>"])
    )
    assert -30 < read(tmp_path, TEXT).score(["gnu"]) < -20


def test_fuzzed_files_are_refused_or_give_finite_scores(tmp_path):
    lexicon, outcomes = ["a", "b", "a", "a", "gnu", "b"], []
    for content in mutations(Backoff.random("ab", 3, count=4).text(), 400):
        try:
            outcomes.append(read(tmp_path, content).score(lexicon))
        except DataError as error:
            assert str(error).startswith(str(tmp_path / "lm"))
    assert 20 < len(outcomes) < 380 and all(map(math.isfinite, outcomes))


@pytest.mark.parametrize("seed", range(10))
def test_rescoring_any_lattice_keeps_the_paths_within_the_beam(seed, tmp_path):
    lattice = random_lattice(seed, timed=seed % 2).with_scales(decoding.Scales(2, -0.3))
    lm = Backoff.random("abc", 1 + seed % 4, seed)
    expected = [
        (lattice.acoustic[list(p.arcs)].sum() + 2 * lm.score(p.words) - 0.3 * len(p.words), p.words)
        for p in paths(lattice)
    ]
    for beam in (0, 1, math.inf):
        result = hmm.rescore_language(lattice, lm.read(tmp_path), beam=beam)
        found = {
            (round(2 * result.log_weights()[list(p.arcs)].sum(), 6), p.words) for p in paths(result)
        }
        near = [pair for pair in expected if pair[0] >= max(expected)[0] - 2 * beam]
        least, most = ({(round(s, 6), words) for s, words in own} for own in (near, expected))
        assert least <= found <= most
        assert beam or found == least


def test_rescoring_names_the_words_that_the_model_lacks(tmp_path):
    lm = read(tmp_path, TEXT)
    kept = hmm.rescore_language(lattice_of(("gnu", 0.9), ("café", 0.1)), lm)
    assert [path.words for path in paths(kept)] == [("café",)]
    with pytest.raises(DataError, match=r"letter case.*CAFÉ"):
        hmm.rescore_language(lattice_of(("CAFÉ", 1)), lm)
    empty = hmm.rescore_language(decoding.Lattice.from_words(()), lm)
    assert empty.lm.sum() == pytest.approx(-1.2 * math.log(10))


@pytest.mark.parametrize("space", ["\xa0", "\u3000", "\u202f", "\u2009", "\x85", "\u2028", "\x1f"])
def test_only_spaces_and_tabs_part_fields(space, tmp_path):
    for word in (f"10{space}000", f"quoi{space}?", space):
        lm = read(tmp_path, TEXT.replace("café", word))
        assert lm.vocabulary == ("<s>", "</s>", word, "it's")
        assert lm.score([word, "it's"]) / math.log(10) == pytest.approx(SCORES["café it's"])
        hmm.write_arpa(tmp_path / "copy", lm)
        assert hmm.read_arpa(tmp_path / "copy").vocabulary == lm.vocabulary


@pytest.mark.parametrize("other", [unicodedata.normalize("NFD", "café"), "\ufeffcafé"])
def test_two_forms_of_a_word_are_merged(other, tmp_path, caplog):
    words = [("<s>", 1e-99), ("</s>", 0.4), (other, 0.1), ("café", 0.3), ("thé", 0.2)]
    rows = "".join(f"{math.log10(p)}\t{word}\n" for word, p in words)
    lm = read(tmp_path, f"\\data\\\nngram 1=5\n\\1-grams:\n{rows}\\end\\\n")
    assert lm.vocabulary == ("<s>", "</s>", "café", "thé")
    assert math.exp(lm.score(["café"])) == pytest.approx(0.4 * 0.4)
    assert "two Unicode forms (1): café" in caplog.text


def test_irstlms_intermediate_file_is_interpolated(tmp_path):
    lm = read(tmp_path, "iARPA\n\n" + TEXT.replace("-0.1 <s>", "-1 <s>"))
    first, last = 10**-1 + 10 ** (-0.5 - 0.6), 10**-0.2 + 10 ** (-0.25 - 0.7)
    assert math.exp(lm.score(["it's", "café"])) == pytest.approx(first * 10**-0.4 * last)


def test_irstlms_two_files_agree(shared):
    case = shared / "cases/corpora/irstlm-iarpa"
    one, other = (hmm.read_arpa(case / name) for name in ("lm.iarpa", "lm.arpa"))
    for words in ("abc", "cc", "b", "aab"):
        assert one.score(list(words)) == pytest.approx(other.score(list(words)), abs=1e-4)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"mmap lm format version 5\n\0", "binary KenLM model; give the ARPA file"),
        (b"blmt 3 10 20 30\n", "binary IRSTLM model"),
        (b"qARPA 3 256 256 256\n", "quantised IRSTLM model"),
        (b"Trie Language Model\3", "binary Sphinx model"),
        (b"\x11\0\0\0Darpa Trigram LM\0", "binary Sphinx model"),
        (b"SRILM_BINARY_NGRAM_002\n", "binary SRILM model"),
        (b"\xd6\xfd\xb2\x7e\6\0\0\0vector", "OpenFst graph"),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_binary_model_is_named_for_what_it_is(start, message, pack, tmp_path):
    with pytest.raises(DataError, match=f"lm: not an ARPA file, but an? {message}"):
        read(tmp_path, pack(start + b"\x80\0\xff"))
