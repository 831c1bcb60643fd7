"""Making a lexicon, completing one in its own phones, and adding words to a recogniser."""

import random
import re

import pytest

import hmm
from decoding import DataError, UsageError
from hmm.language.pronouncing import english, espeak
from hmm.language.pronouncing.languages import guess_language
from hmm.language.pronouncing.rules import Rules
from tests.hmm.language.histories import assert_sums_to_one

COMMON = sorted(w for w in english._dictionary() if w.isalpha() and w.isascii())[::40]


def said(lexicon, word):
    return {" ".join(phones) for phones in lexicon[word]}


def test_english_has_a_dictionary_and_then_rules(caplog):
    words = ["Read", "naïve", "snarbling", "Quilter’s", "xkcd", "ice-cold", "<unk>", "東京"]
    lexicon = hmm.make_lexicon(words, "en-GB")
    assert {word: said(lexicon, word) for word in lexicon} == {
        "Read": {"R EH D", "R IY D"},
        "naïve": {"N AY IY V"},
        "snarbling": {"S N AA R B L IH NG"},
        "Quilter’s": {"K W IH L T ER Z"},
        "xkcd": {"EH K S K EY S IY D IY"},
        "ice-cold": {"AY S K OW L D"},
    }
    assert "cannot be pronounced (1): 東京" in caplog.text


def test_mandarin_has_initials_and_toned_finals():
    expected = {
        "中": "zh ong1", "女": "n v3", "居": "j v1", "有": "iou3", "资": "z ii1", "知": "zh iii1",
        "波": "b uo1", "们": "m en5", "语": "v3", "银行": "in2 h ang2", "行走": "x ing2 z ou3",
        "國": "g uo2", "ok": "ou1 k ei1",
    }  # fmt: skip
    lexicon = hmm.make_lexicon([*expected, "行"])
    assert all(phones in said(lexicon, word) for word, phones in expected.items())
    assert said(lexicon, "银行") == {"in2 h ang2"}
    assert said(lexicon, "行") == {"x ing2", "h ang2"}


def test_any_other_language_has_its_letters(caplog, monkeypatch):
    monkeypatch.setattr(espeak, "is_installed", lambda: False)
    lexicon = hmm.make_lexicon(["Aɣrum", "l'été", "한", "कि"], "kab")
    assert [*map(" ".join, (v[0] for v in lexicon.values()))] == [
        "a ɣ r u m", "l é t é", "क ि", "\u1112 \u1161 \u11ab",
    ]  # fmt: skip
    assert "letters serve as phones" in caplog.text
    assert "[espeak]" in caplog.text
    assert said(hmm.make_lexicon(["go"], "en", letters=True), "go") == {"g o"}
    with pytest.raises(UsageError, match="not a language code"):
        hmm.make_lexicon(["go"], "English")


def test_espeak_pronounces_the_languages_that_it_has():
    pytest.importorskip("espeakng_loader")
    assert said(hmm.make_lexicon(["ZWÖLF"], "de_AT"), "ZWÖLF") == {"ts v œ l f"}
    assert not re.search(r"[()]", " ".join(hmm.make_lexicon(["weekend"], "fr").phones))


@pytest.mark.parametrize(
    ("text", "language"),
    [
        ("Mr. Zbigniew and Gathercoll said that they would come.", "en"),
        ("A B C ONE TWO", "en"),
        ("他在银行用iPhone付了钱，然后就回家了。", "zh"),
        ("今日は天気がいいですね", "none"),
        ("Der Mann ging am Morgen in die Stadt und kaufte sich einen neuen Hut.", "none"),
        ("Il est parti de la maison pour acheter du pain et des fruits.", "none"),
        ("El hombre fue a la casa de su madre para comer con ella.", "none"),
    ],
)
def test_only_plain_english_and_mandarin_are_told_from_the_text(text, language):
    assert guess_language(dict.fromkeys(text.split(), 1)) == language


def test_rules_learn_context_silent_letters_and_double_sounds():
    def read(word):
        word = re.sub("c(?=[ei])", "s", word).replace("c", "k").replace("x", "ks")
        return tuple(word.replace("sh", "S").replace("h", "").upper().replace("S", "s"))

    rng = random.Random(0)
    starts, vowels = [*"cxtmb", "ch", "th"], "aeiou"
    words = ["".join(rng.choice(starts) + rng.choice(vowels) for _ in "123") for _ in range(700)]
    rules = Rules([(tuple(word), read(word)) for word in words[:600]])
    assert sum(rules(word) == read(word) for word in words[600:]) >= 98
    assert rules("zzz") == ()


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda p: p.rstrip("012"), "T EH L AH V IH ZH AH N"),
        (lambda p: p, "T EH1 L AH0 V IH2 ZH AH0 N"),
        (lambda p: "ax" if p == "AH0" else p.rstrip("012").lower(), "t eh l ax v ih zh ax n"),
        (lambda p: p.rstrip("012").replace("ZH", "SH"), "T EH L AH V IH SH AH N"),
    ],
)
def test_new_words_get_the_lexicons_own_phones(change, expected):
    found = english.English().look_up(COMMON)
    given = hmm.Lexicon({w.upper(): [[*map(change, v)] for v in found[w]] for w in COMMON})
    completed = hmm.complete_lexicon(given, ["TELEVISION", "BLORFING", COMMON[5].upper()])
    assert said(completed, "TELEVISION") == {expected}
    assert completed.phones == given.phones
    assert {word: completed[word] for word in given} == dict(given)
    assert len(completed) == len(given) + 2


def test_a_lexicon_of_an_unknown_language_teaches_its_own_rules():
    rng = random.Random(0)
    sounds = {"sz": "S", "s": "s", "cz": "tS", "k": "k", "w": "v", "y": "1", "a": "a", "ó": "u"}
    spelled = [
        [rng.choice(x) for x in (["sz", "s", "cz", "k", "w"], "yaó") * 3] for _ in range(200)
    ]
    given = hmm.Lexicon({"".join(word): [[sounds[s] for s in word]] for word in spelled})
    assert said(hmm.complete_lexicon(given, ["czószywasó"]), "czószywasó") == {"tS u S 1 v a s u"}


def test_a_lexicon_of_letters_or_of_pinyin_is_completed_in_kind():
    letters = hmm.make_lexicon(["one", "two", "three"], letters=True)
    assert said(hmm.complete_lexicon(letters, ["Thérè"], "en"), "Thérè") == {"t h e r e"}
    pinyin = hmm.make_lexicon("马是他的", "zh")
    assert said(hmm.complete_lexicon(pinyin, ["妈", "时"]), "妈") == {"m a1"}
    assert said(hmm.complete_lexicon(pinyin, ["时"]), "时") == {"sh iii4"}  # it has no iii2


def test_added_words_are_in_both_and_in_the_lexicons_case():
    text = [["GO", "SEE", "THE", "SHOP"], ["THE", "MOON"]]
    lexicon, lm = hmm.make_lexicon(text[0] + text[1], "en"), hmm.estimate_lm(text, 2)
    more, wider = hmm.add_words(lexicon, lm, ["Soon", "the", "goes"], language="en")
    assert set(more) - set(lexicon) == set(wider.ids) - set(lm.ids) == {"SOON", "GOES"}
    assert (said(more, "SOON"), said(more, "GOES")) == ({"S UW N"}, {"G OW S"})
    assert_sums_to_one(wider)
    same = hmm.add_words(lexicon, lm, ["moon"])
    assert same[0] is lexicon
    assert same[1] is lm
    more, wider = hmm.add_words(lexicon, lm, {"gnu": [["N", "UW"]]}, probability=0.25)
    assert said(more, "GNU") == {"N UW"}
    assert wider.unigrams.scores[wider.ids["GNU"]] == pytest.approx(-1.609438)
    with pytest.raises(DataError, match="phones that the system lacks: ZH"):
        hmm.add_words(lexicon, lm, {"rouge": [["ZH", "UW"]]})
