"""Lexicons in the styles that people have, and how they meet a model and an LM."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmm
from decoding import DataError
from hmm.alignment.graph import build_graph
from hmm.language.vocabulary import report_vocabularies
from tests.hmm import toy
from tests.hmm.backoff import Backoff
from tests.hmm.language.damage import VARIANTS, mutations

TEXT = "a AH\na EY\ncafé K AE F EY\nit's IH T S\n"
EXPECTED = {"a": (("AH",), ("EY",)), "café": (("K", "AE", "F", "EY"),), "it's": (("IH", "T", "S"),)}
STYLES = {
    "CMU": ";;; about\n## more\na  AH\ncafé  K AE F EY # French\nit's  IH T S\na(2)  EY\n",
    "a heading": "# word, then phones\n" + TEXT,
    "repeated lines": TEXT + TEXT,
    "Kaldi": "a 1 AH\na 0,5 EY\ncafé 1.0 K AE F EY\nit's 1e-3 IH T S\n",
    "Montreal": "a\t0.99\t0.1\t2.5\t1.0\tAH\na\tEY\ncafé\t0.5\tK AE F EY\nit's\tIH T S\n",
    "HTK": "a [A] 0.7 AH sp\na [] EY sp\ncafé K AE F EY sp\nit's [IT'S] IH T S\n",
} | {name: change(TEXT) for name, change in VARIANTS.items()}


def read(folder, content):
    (folder / "words").write_bytes(content.encode() if isinstance(content, str) else content)
    return hmm.read_lexicon(folder / "words")


@pytest.mark.parametrize("style", STYLES)
def test_each_style_reads_as_the_plain_file(style, tmp_path):
    assert read(tmp_path, STYLES[style]) == EXPECTED


def test_a_word_with_a_space_does_not_lend_its_half_to_the_phones(tmp_path, caplog):
    tabbed = "a\tAH\na la\tAA L AA\na \tEY\ncafé K AE F EY\t# French\nit's\tIH T S\t\n"
    assert read(tmp_path, tabbed) == EXPECTED
    assert '"a la" (line 2)' in caplog.text
    assert read(tmp_path, TEXT.replace("AE F", "AE\tF")) == EXPECTED


def test_what_only_looks_like_markup_is_kept(tmp_path):
    found = read(tmp_path, "(2) t u\n#tag 1 g\n[noise] [NSN]\n!SIL SIL\n<unk> spn\n")
    assert {word: " ".join(*variants) for word, variants in found.items()} == {
        "(2)": "t u", "#tag": "1 g", "[noise]": "[NSN]", "!SIL": "<sil>", "<unk>": "<spn>",
    }  # fmt: skip
    assert found.phones == ("<sil>", "<spn>", "1", "[NSN]", "g", "t", "u")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (";;; nothing\n", "words: the lexicon is empty"),
        (TEXT + "gnu\n", 'words:5: "gnu" has no phones'),
        (TEXT + "gnu 0.5 # to do\n", 'words:5: "gnu" has no phones'),
        (TEXT.encode("cp1252"), "words:3: .*--encoding"),
    ],
)
def test_a_bad_lexicon_is_refused_with_its_line(content, message, tmp_path):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("variants", [[], [[]]])
def test_a_word_needs_phones(variants):
    with pytest.raises(DataError, match=r"no phones.*gnu"):
        hmm.Lexicon({"gnu": variants})


def test_phones_that_the_model_lacks_are_named(caplog):
    lexicon = hmm.Lexicon({"ab": [["a", "b"], ["a", "p"]], "zoo": [["z"]]})
    assert list(lexicon.encoded(toy.PHONES).ids) == ["ab"]
    assert "lacks the phones p, z (1): zoo" in caplog.text
    with pytest.raises(DataError, match="lacks A, B; it has a, b, c, d"):
        hmm.Lexicon({"ab": [["A", "B"]]}).encoded(toy.PHONES)


def test_words_of_the_lexicon_or_the_lm_alone_are_named(tmp_path, caplog):
    lexicon = hmm.Lexicon({**toy.LEXICON, "!SIL": [["SIL"]]})
    report_vocabularies(lexicon, Backoff.random([*toy.ENTRIES, "<UNK>"], 1).read(tmp_path))
    assert not caplog.text
    report_vocabularies(lexicon, Backoff.random([*toy.ENTRIES, "gnu"][1:], 1).read(tmp_path))
    assert "the lexicon lacks them (1): gnu" in caplog.text
    assert "the LM lacks them (1): a\n" in caplog.text


@pytest.mark.parametrize("word", ["IT'S", "it’s"])
def test_an_lm_in_another_spelling_is_told_so(word, tmp_path, caplog):
    hint = "letter case or the kind of apostrophe"
    with pytest.raises(DataError, match=hint):
        hmm.Recognizer(toy.known_model(), toy.LEXICON, Backoff.random([word], 1).read(tmp_path))
    report_vocabularies(toy.LEXICON, Backoff.random([word, "a"], 1).read(tmp_path))
    assert f"{hint} (1): {word}" in caplog.text


def test_fuzzed_lexicons_are_refused_or_can_be_aligned_and_searched(tmp_path):
    model, lm = toy.known_model(), Backoff.random(list(toy.ENTRIES), 2).read(tmp_path)
    frames, refused = toy.sample(model, 1).speech(tmp_path).prepare(model.front_end), 0
    for content in mutations(toy.LEXICON_TEXT, 120):
        try:
            lexicon = read(tmp_path, content)
        except DataError as error:
            assert str(error).startswith(str(tmp_path / "words"))
            refused += 1
            continue
        encoded = lexicon.encoded(model.phones)
        graph = build_graph(model, encoded.arrays, encoded.encode(list(lexicon)))
        assert set(graph.words) == {-1, *range(len(lexicon))}
        ((_, lattice),) = hmm.Recognizer(model, lexicon, lm).recognize(frames)
        assert lattice.times[-1] > 0 and np.isfinite(lattice.log_weights()).all()
    assert 5 < refused < 100


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u3000"])
def test_another_kind_of_space_is_in_a_word_unless_phones_follow_it(space, tmp_path, caplog):
    assert read(tmp_path, f"10{space}000 T EY\n" + TEXT) == EXPECTED
    assert '"10 000" (line 1)' in caplog.text
    assert read(tmp_path, TEXT + f"tea{space}T EY\n")["tea"] == (("T", "EY"),)


@pytest.mark.parametrize(
    "numbers", ["1", "1 0.0 0.0 0.0", "1 0 0 0", "1.0 0 1 1", "1\t0.25\t1\t1.5", "0.99 0.1 2 1"]
)
@pytest.mark.parametrize("bare", [1, 2])
def test_whole_numbers_are_probabilities_though_some_lines_have_none(numbers, bare, tmp_path):
    lines = TEXT.splitlines(keepends=True)
    text = "".join(line.replace(" ", f" {numbers} ", n >= bare) for n, line in enumerate(lines))
    assert read(tmp_path, text) == EXPECTED


def test_a_phone_called_1_is_no_probability(tmp_path):
    plain = "y 1\nyk 1 k\nym 1 m\nmy m 1\nkot k o t\nto t o\n"
    expected = {word: (tuple(phones),) for word, *phones in map(str.split, plain.splitlines())}
    assert read(tmp_path, plain) == expected
    for weight in ("1", "0.5"):
        weighted = "".join(line.replace(" ", f" {weight} ", 1) for line in plain.splitlines(True))
        assert read(tmp_path, weighted) == expected


ODD = st.sampled_from(["a", "é", "1", "0.5", "#", "##", "[x]", "sp", "b(2)", ";;;", "SIL", "<spn>"])


@given(st.dictionaries(ODD, st.lists(st.lists(ODD, min_size=1), min_size=1), min_size=1))
def test_any_lexicon_is_written_so_that_it_reads_back(tmp_path_factory, entries):
    path, lexicon = tmp_path_factory.getbasetemp() / "written.txt", hmm.Lexicon(entries)
    hmm.write_lexicon(path, lexicon)
    assert hmm.read_lexicon(path) == lexicon


def test_a_written_lexicon_is_a_plain_table(tmp_path):
    hmm.write_lexicon(tmp_path / "out", read(tmp_path, "b B IY\n!SIL sil\na(2) EY\na AH\n"))
    assert (tmp_path / "out").read_text() == "!SIL\tSIL\na\tAH\na\tEY\nb\tB IY\n"
