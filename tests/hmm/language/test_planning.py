"""From text as people write it to a lexicon and models that have not seen dev or test."""

import pytest

import hmm
from decoding import UsageError
from hmm.language.forms import choose_tokenizer, fit_transcripts
from hmm.language.planning import LanguagePlan, make_language
from hmm.language.text import HeldOut
from tests.hmm.language.histories import as_backoff

UPPER = hmm.make_lexicon(["GO", "NO", "DON'T", "MR", "TWO", "STOP"], "en")
CLOSED = LanguagePlan(common_words=False)


def lines(*texts):
    return [tuple(text.split()) for text in texts]


TEXTS = {
    "train": lines(
        "the cat sat down", "a dog ran off [noise]", "the cat ran off", "we saw it fall"
    ),
    "dev": lines("the dog sat down", "a zebra ran off"),
    "test": lines("we saw it fall", "the okapi sat down"),
}
TOKENIZER = choose_tokenizer(TEXTS["train"], language="en")


def test_text_in_a_lexicons_spelling_is_left_alone():
    transcripts = {"a": ("GO", "WELL-KNOWN", "[noise]", "STO-"), "b": ("NO",)}
    assert choose_tokenizer(transcripts.values(), UPPER).spelling is None
    assert fit_transcripts(transcripts, UPPER) is transcripts


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("go no", "GO NO"),
        ("GO, NO.", "GO NO"),
        ("“Don’t stop!” — Mr. Go, 2", "DON'T STOP MR GO TWO"),
        ("Go, zebra.", "GO ZEBRA"),
        ("Zebras graze.", "ZEBRAS GRAZE"),
    ],
)
def test_text_as_written_is_looked_up_in_the_lexicons_spelling(written, expected):
    assert fit_transcripts({"a": written.split()}, UPPER) == {"a": tuple(expected.split())}


def test_a_given_lexicon_and_lm_take_the_pipelines_spelling():
    tokenizer = choose_tokenizer(lines("Go, Mr. No."), UPPER)
    assert tokenizer.spelling == "normalize:en"
    assert tokenizer.lexicon(UPPER)["mister"] == UPPER["MR"]
    lm = tokenizer.lm(hmm.estimate_lm(lines("Go go MR", "GO well-known")))
    assert set(lm.vocabulary) == {"<s>", "</s>", "<unk>", "go", "mister", "well-known"}


def test_unspaced_text_becomes_characters_or_the_words_of_a_given_vocabulary():
    text = lines("我们在银行工作，共3年。")
    tokenizer = choose_tokenizer(text)
    assert (tokenizer.language, tokenizer.unit, tokenizer.lm_order) == ("zh", "char", 4)
    assert tokenizer(text[0]) == tuple("我们在银行工作共三年")
    by_words = choose_tokenizer(text, {"我们", "在", "银行", "工作", "行工", "三年"}, language="zh")
    assert (by_words.unit, by_words.lm_unit) == ("char", "word")
    assert by_words(text[0]) == ("我们", "在", "银行", "工作", "共", "三年")
    assert choose_tokenizer(lines("今日は天気がいいですね。"), language="ja").unit == "char"
    assert choose_tokenizer(lines("대한민국에서는 한국어를 씁니다"), language="ko").unit == "word"


def test_a_rare_language_is_taken_and_a_slip_is_not():
    assert choose_tokenizer(lines("Azul, 3!"), language="kab")(["Azul,", "3!"]) == ("azul", "3")
    with pytest.raises(UsageError, match="cn"):
        choose_tokenizer(lines("你好"), language="cn")


def test_held_out_sentences_are_found_whole_and_inside_longer_lines():
    held = HeldOut(lines("yes", "a b c", "1 2 3 4 5 6 7 8 9"))
    text = lines("yes", "a b c", "a b c d", "0 1 2 3 4 5 6 7 8 9 0", "1 2 3 4 5 6 7 8 0")
    assert list(held.filter(text)) == [text[0], text[2], text[4]]
    assert held.dropped == 2


def test_dev_and_test_text_never_enter(caplog):
    more = lines("the okapi sat down", "a zebra ran off", "a bird sat up", "the cat sat down")
    made = make_language(TEXTS, TOKENIZER, CLOSED, more_text=more)
    for known in (made.lexicon, made.lm.ids, made.training_lm.ids):
        assert {"fall", "bird"} <= set(known)
        assert {"zebra", "okapi", "[noise]"}.isdisjoint(known)
    assert ("saw", "it") not in as_backoff(made.lm)
    assert "1 of 4 training sentences are also in dev or test" in caplog.text
    shared = make_language(
        TEXTS, TOKENIZER, LanguagePlan(common_words=False, shared_sentences=True)
    )
    assert ("saw", "it") in as_backoff(shared.lm)


def test_the_training_lm_has_not_seen_the_training_sentences():
    given = hmm.estimate_lm(lines("a fox sat still"))
    plan = LanguagePlan(common_words=False, mix=True)
    made = make_language(
        TEXTS, TOKENIZER, plan, lm=given, more_text=[*TEXTS["train"], ("cat", "food")]
    )
    longer = {gram for gram in as_backoff(made.training_lm) if len(gram) == 2}
    assert {("fox", "sat"), ("cat", "food")} <= longer
    assert longer.isdisjoint({("the", "cat"), ("ran", "off"), ("cat", "sat")})
    assert ("the", "cat", "sat") in as_backoff(made.lm)
    assert set(made.training_lm.ids) == set(made.lm.ids)
    assert make_language(TEXTS, TOKENIZER, CLOSED).training_lm.longer == ()


def test_common_words_come_only_where_dev_shows_an_open_vocabulary():
    closed = TEXTS | {"dev": lines("the dog sat down")}
    assert "water" not in make_language(closed, TOKENIZER, LanguagePlan()).lm.ids
    made = make_language(TEXTS, TOKENIZER, LanguagePlan())
    assert "water" in made.lm.ids
    assert made.lexicon.phones == make_language(TEXTS, TOKENIZER, CLOSED).lexicon.phones
    assert made.facts["dev_unknown_share"] == 0


def test_rare_words_come_only_if_asked_for_and_the_common_ones_fall_short():
    rare = TEXTS | {"dev": lines("the dog sat variously astride")}
    plan = LanguagePlan(rare_words=True)
    assert "astride" not in make_language(rare, TOKENIZER, LanguagePlan()).lm.ids
    assert "astride" not in make_language(TEXTS, TOKENIZER, plan).lm.ids
    assert "astride" in make_language(rare, TOKENIZER, plan).lm.ids


def test_what_is_given_is_completed_only_if_asked():
    lexicon = hmm.make_lexicon(["the", "cat", "sat", "down", "off", "we"], "en")
    lm = hmm.estimate_lm(lines("the cat sat", "the fan"))
    kept = make_language(TEXTS, TOKENIZER, LanguagePlan(complete=False), lexicon=lexicon, lm=lm)
    assert (kept.lexicon, kept.lm) == (lexicon, lm)
    made = make_language(TEXTS, TOKENIZER, CLOSED, lexicon=lexicon, lm=lm)
    assert {"fan", "saw"} <= set(made.lexicon) & set(made.lm.ids)
    assert made.lexicon.phones == lexicon.phones


def test_a_given_lexicons_words_can_all_be_recognised_by_a_made_lm():
    lexicon = hmm.make_lexicon(["the", "cat", "sat", "down", "off", "we", "fawn"], "en")
    made = make_language(TEXTS, TOKENIZER, CLOSED, lexicon=lexicon)
    assert {"fawn", "saw"} <= set(made.lexicon) & set(made.lm.ids) & set(made.training_lm.ids)
