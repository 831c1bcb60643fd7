"""Forms of the same speech vote together, and the result is written as systems wrote it."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import decoding
from decoding import Hypothesis, Lattice, Normalizer, Scorer, WhisperNormalizer
from decoding.systems.deciding import prepare
from decoding.systems.forms import restore_forms
from decoding.text.characters import edges, lower
from decoding.text.units import fold_words

PLAIN = Normalizer()
SCRIPTS = {
    "de": "„Die Straße“ — sagte er — kostet 1.200 € [Musik] am 3. Mai.",
    "tr": "İstanbul'da IŞIK sil %5 açık!",
    "el": "Ο δρόμος είναι καλός; ΝΑΙ, 2 φορές.",
    "ru": "«Ёлка» – это 3,5 % …",
    "ar": "\u200fذَهَبَ الولدُ ، جميـــل ٣ مرات؟",
    "he": 'שָׁלוֹם, צה"ל 7 ימים.',
    "hi": "यह बात सच है, ५ किताबें ।",
    "ta": "அவன் வந்தான், இன்று 12.",
    "th": "ฉัน\u200bดื่มน้ำ ที่นั่น ๓ ครั้ง",
    "zh": "他说：“2019年，iPhone 涨了50%。” （笑） 好！",
    "ja": "「今日は」 ｶﾞｲﾄﾞが３人、います。",
    "ko": "오늘 날씨가 좋아요, 3번 ㅋㅋ.",
}


def combined(texts, rewrite=PLAIN, unit="word", *, keep_form=True, method="cnc"):
    systems = [{"u": Lattice.from_words(text.split())} for text in texts]
    found = decoding.decode_systems(systems, method, rewrite=rewrite, unit=unit)
    found = restore_forms(found, systems, rewrite, unit=unit) if keep_form else found
    return " ".join(found["u"].words)


@pytest.mark.parametrize("unit", ["word", "char"])
@pytest.mark.parametrize(("language", "text"), SCRIPTS.items())
def test_a_system_combined_with_itself_comes_back(language, text, unit):
    for rewrite in (Normalizer(language), PLAIN, fold_words):
        assert combined([text, text], rewrite, unit) == text


TOKENS = sorted({word for text in SCRIPTS.values() for word in text.split()})
ENGLISH = (
    "$5 $21 million twenty one 21 a hundred and - well-known well, Uh, We're we are (soft music)"
)
REWRITES = [PLAIN, Normalizer("zh"), Normalizer("de"), WhisperNormalizer()]
transcripts = st.lists(st.sampled_from(TOKENS) | st.sampled_from(ENGLISH.split()), max_size=8)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(transcripts, st.sampled_from(REWRITES), st.sampled_from(["word", "char"]))
def test_any_transcript_comes_back(words, rewrite, unit):
    assert combined([" ".join(words)] * 2, rewrite, unit).split() == words


@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    st.lists(st.lists(st.sampled_from(ENGLISH.split()), max_size=6), min_size=3, max_size=4),
    st.sampled_from(REWRITES),
)
def test_no_word_is_made_up(systems, rewrite):
    def bare(words):
        return {lower(edges(word)[1]) for word in words} - {""}

    result = combined([" ".join(words) for words in systems], rewrite).split()
    assert bare(result) <= bare(word for words in systems for word in words)


@pytest.mark.parametrize(
    ("first", "others", "expected"),
    [
        ("Der Fus ist groß.", "Der Fuß ist gross", "Der Fuß ist gross."),
        ("Ο κόσμοι γελά.", "ο κόσμος γελά", "Ο κόσμος γελά."),
        ("वह लड़की आई।", "वह लड़का आई", "वह लड़का आई।"),
        ("நான் வந்தேன், சரி", "நான் போனேன் சரி", "நான் போனேன், சரி"),
        ("กิน ที่ นี่", "กิน ที่ บ้าน", "กิน ที่ บ้าน"),
        ("It fell to -8 today.", "it fell to minus eight today", "It fell to -8 today."),
        ("We made $4 billion.", "we made four billion dollars", "We made $4 billion."),
        ("It costs $21.", "It costs $22", "It costs $22."),
        ("It costs $21.", "it costs twenty-two dollars", "It costs twenty-two dollars."),
        ("Ask Doctor Li.", "ask Mr. Li", "Ask Mr Li."),
        ("He saw parrots.", "HE SAW CARROTS", "He saw carrots."),
        ("He saw parrots.", "He saw Paris", "He saw Paris."),
    ],
)
def test_a_winner_is_spelled_as_it_was_written(first, others, expected):
    assert combined([first, others, others]) == expected


def test_turkish_capitals():
    assert combined(["Ana geldi.", "inek geldi", "inek geldi"], Normalizer("tr")) == "İnek geldi."


@pytest.mark.parametrize(
    ("first", "others", "expected"),
    [
        ("明天下语，别出门。", "明天下雨别出门", "明天下雨，别出门。"),
        ("天下雨，别门。", "明 天 下 雨 别 出 门 了", "明天下雨，别出门了。"),
        ("他说：“我有3个啊。”", "他说你有三个", "他说：“你有3个。”"),
        ("오늘 날시가 좋다.", "오늘 날씨가 좋다", "오늘 날씨가 좋다."),
    ],
)
def test_characters_are_joined_again(first, others, expected):
    assert combined([first, others, others], Normalizer("zh"), "char") == expected


@pytest.mark.parametrize("method", ["cnc", "ibr", "rover"])
@pytest.mark.parametrize(
    ("one", "other", "wrong"),
    [
        ("health care", "healthcare", "wealth"),
        ("U.K.", "UK", "okay"),
        ("they're", "they are", "there"),
        ("wanna", "want to", "won"),
        ("1,500", "fifteen hundred", "fifty"),
        ("colour", "color", "collar"),
    ],
)
def test_forms_vote_together(one, other, wrong, method):
    texts = [f"so {words} then" for words in (wrong, wrong, one, other, one, other, wrong)]
    assert combined(texts, keep_form=False, method=method).split() == PLAIN(texts[2].split())


def test_the_commonest_form_is_written():
    assert combined(["It may be so.", "it maybe so", "it may be so"]) == "It may be so."
    assert combined(["It maybe so.", "it may be so", "it may be so"]) == "It may be so."


def test_fillers_go_with_their_commas():
    text = "Um, we are, uh, done."
    assert combined([text, text], Normalizer(fillers=False)) == "We are, done."


@pytest.mark.parametrize(
    ("said", "heard", "errors"),
    [
        ("the E.U. can't set up a week-end", "the EU can not setup a weekend", 0),
        ("in twenty twenty-one", "in two thousand and twenty one", 0),
        ("we're sure it's well", "were sure its we'll", 3),
        ("fifteen hundred", "fifty hundred", 1),
    ],
)
def test_loose_scoring(said, heard, errors):
    counts = Scorer({"u": said}, rewrite=Normalizer(loose=True)).total({"u": heard})
    assert (counts.errors, counts.words) == (errors, len(PLAIN(said.split())))


@pytest.mark.parametrize(
    ("rewrite", "words", "times"),
    [
        (PLAIN, "five million dollars go", [(0, 1), (1, 1.5), (1.5, 2), (4, 5)]),
        (WhisperNormalizer(), "$5000000 go", [(0, 2), (4, 5)]),
    ],
)
def test_a_phrase_keeps_its_time(rewrite, words, times):
    timed = Hypothesis(("$5", "million", "[bang]", "-", "go"), tuple((k, k + 1) for k in range(5)))
    found = decoding.best_path(prepare(Lattice.from_words(timed), None, "word", rewrite))
    assert (" ".join(found.words), list(found.times)) == (words, times)


def test_a_lattices_other_paths_lend_their_words():
    words = ("", "the", "$5", "million", "Fuss", "Fuß")
    lattice = Lattice.from_sorted(
        [0, 1, 2, 3, 3], [1, 2, 3, 4, 4], [1, 2, 3, 4, 5], [0, 0, 0, 0, -0.1], [0] * 5, words
    )
    assert decoding.best_path(prepare(lattice, None, "word", PLAIN)).words[1:4] == (
        "five", "million", "dollars",
    )  # fmt: skip
    decided = {"u": Hypothesis(("the", "five", "million", "dollars", "fuß"))}
    systems = [{"u": Hypothesis(("The", "$5", "million", "foot."))}, {"u": lattice}]
    assert restore_forms(decided, systems, PLAIN)["u"].words == ("The", "$5", "million", "Fuß.")
