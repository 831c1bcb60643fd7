"""Estimating, pruning, mixing and editing models, against sums and counts done the slow way."""

import math
from collections import Counter
from functools import cache

import pytest

import hmm
from decoding import DataError, UsageError
from hmm.language.common_words import common_words, word_list_lm
from hmm.language.editing import add_unigrams, respell_lm
from tests.hmm.backoff import Backoff
from tests.hmm.language.histories import as_backoff, assert_sums_to_one, probability, sentences


def kneser_ney(text, order):
    """Chen and Goodman's equations, one n-gram at a time."""
    lines = [("<s>", *words, "</s>") for words in text]
    seen = Counter(
        line[i : i + n]
        for line in lines
        for n in range(1, order + 1)
        for i in range(len(line) - n + 1)
    )
    before = Counter(gram[1:] for gram in seen)
    counts = {g: c if len(g) == order or g[0] == "<s>" else before[g] for g, c in seen.items()}
    del counts["<s>",]
    size = sum(len(gram) == 1 for gram in counts) + 1

    @cache
    def discounts(length):
        n = Counter(count for gram, count in counts.items() if len(gram) == length)
        if all(n[k] for k in (1, 2, 3, 4)):
            found = [k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k] for k in (1, 2, 3)]
            if min(found) > 0:
                return 0, *found
        return 0, 0.5, 1, 1.5

    def p(*gram):
        lower = p(*gram[1:]) if len(gram) > 1 else 1 / size
        others = [c for g, c in counts.items() if g[:-1] == gram[:-1]]
        if not others:
            return lower
        taken, own = discounts(len(gram)), counts.get(gram, 0)
        freed = sum(taken[min(count, 3)] for count in others)
        return (own - taken[min(own, 3)] + freed * lower) / sum(others)

    return p


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_estimates_equal_the_equations(order):
    text = sentences(order, "abcdefghijkl", 150)
    lm, expected = hmm.estimate_lm(text, order), kneser_ney(text, order)
    for words in sentences(9, "abcdefghijkl", 8):
        line = ("<s>", *words, "</s>")
        steps = [expected(*line[max(i - order, 0) : i]) for i in range(2, len(line) + 1)]
        assert lm.score(words) == pytest.approx(sum(map(math.log, steps)))


def test_a_bigram_worked_by_hand():
    lm = hmm.estimate_lm([["a", "b"], ["a"]], 2)
    # a and b follow one word each and </s> two, so 2 of 4 counts are shared by 4 words.
    assert probability(lm, "b") == pytest.approx(0.5 / 4 + 0.5 / 4)
    assert probability(lm, "a", "b") == pytest.approx(0.5 / 2 + 0.5 * 0.25)
    assert probability(lm, "<s>", "a") == pytest.approx(1 / 2 + 0.5 * 0.25)


def models():
    own, other = hmm.estimate_lm(sentences(0)), hmm.estimate_lm(sentences(1, "cbXYa"), 2)
    pruned = hmm.prune_lm(own, 25)
    return {
        "trigram": own,
        "one word": hmm.estimate_lm([["a"]], 5),
        "unseen words": hmm.estimate_lm(sentences(0), vocabulary="abz"),
        "no text": hmm.estimate_lm([], vocabulary="ab"),
        "pruned": pruned,
        "mixed": hmm.mix_lms([pruned, other], [3, 1]),
        "added to": add_unigrams(pruned, {"y": 0.2, "z": 0.01}),
        "merged": respell_lm(own, {"a": "b", "e": "b", "c": "C"}),
        "word list": word_list_lm({"中国": 3, "中国人": 1, "人": 2, "国家": 1}, "char"),
    }


@pytest.mark.parametrize("name", models())
def test_every_history_sums_to_one_in_memory_and_in_the_file(name, tmp_path):
    lm = models()[name]
    assert_sums_to_one(lm)
    hmm.write_arpa(tmp_path / "lm.arpa.gz", lm)
    again = hmm.read_arpa(tmp_path / "lm.arpa.gz")
    assert again.vocabulary == lm.vocabulary
    assert_sums_to_one(again, 1e-5)
    for words in sentences(5, lm.vocabulary[2:], 5):
        assert again.score(words) == pytest.approx(as_backoff(lm).score(words), abs=1e-4)


def test_any_model_is_written_with_its_scores(tmp_path):
    expected = Backoff.random("abc", 4, backoffs=(-1, 0))
    hmm.write_arpa(tmp_path / "copy", expected.read(tmp_path))
    copy = hmm.read_arpa(tmp_path / "copy")
    for words in sentences(0, "abc", 20):
        assert copy.score(words) == pytest.approx(expected.score(words), abs=1e-4)


def test_the_vocabulary_can_be_limited_and_marks_in_the_text_are_not_words():
    text = [["<s>", "a", "a", "b", "</s>"], ["c", "c", "c", "<UNK>"]]
    assert hmm.estimate_lm(text, max_words=2).vocabulary == ("<s>", "</s>", "<unk>", "a", "c")
    assert as_backoff(hmm.estimate_lm(text)) == as_backoff(
        hmm.estimate_lm([["a", "a", "b"], text[1]])
    )
    with pytest.raises(DataError, match="no words"):
        hmm.estimate_lm([[], ["<s>"]])
    with pytest.raises(UsageError, match="not a string"):
        hmm.estimate_lm(["a b"])


def test_pruning_first_drops_what_backing_off_says_as_well(tmp_path):
    table = Backoff({(w,): (math.log10(0.25), 0) for w in ("a", "b", "c", "</s>")})
    table["<s>",] = -99, 0
    for gram, p in {("a", "b"): 0.26, ("b", "c"): 0.9, ("c", "a"): 0.5}.items():
        table[gram] = math.log10(p), 0
        table[gram[:1]] = math.log10(0.25), math.log10((1 - p) / 0.75)
    lm = table.read(tmp_path)
    kept = [{gram for gram in as_backoff(hmm.prune_lm(lm, n)) if gram[1:]} for n in (2, 1, 0)]
    assert kept == [{("b", "c"), ("c", "a")}, {("b", "c")}, set()]


def test_a_pruned_model_keeps_to_its_size():
    lm = hmm.estimate_lm(sentences(0, count=300), 4)
    for size in (10, 40, 150):
        assert 0.8 * size <= sum(len(n.scores) for n in hmm.prune_lm(lm, size).longer) <= size


def test_a_mixture_gives_each_listed_ngram_the_weighted_sum():
    pair = hmm.estimate_lm(sentences(0, "abc")), hmm.estimate_lm(sentences(1, "cbd"), 2)
    tables = list(map(as_backoff, pair))
    for gram, (score, _) in as_backoff(hmm.mix_lms(pair, [0.25, 0.75])).items():
        one, other = (
            10 ** t.word_score(gram[:-1], gram[-1]) if gram[-1:] in t else 0 for t in tables
        )
        assert 10**score == pytest.approx(0.25 * one + 0.75 * other)


def test_weights_follow_the_held_out_text():
    pair = [hmm.estimate_lm([list(words)] * 50, 1) for words in ("aaaaaaaaa", "bbbbbbbbb")]
    held_out = [list("aaaaaaaaa")] * 80 + [list("bbbbbbbbb")] * 20
    assert hmm.mixing_weights(pair, held_out) == pytest.approx([0.8, 0.2], abs=0.01)
    assert min(hmm.mixing_weights(pair, held_out[:1])) > 0.01


def test_perplexity_leaves_out_unknown_words():
    lm = hmm.estimate_lm(sentences(0))
    fit = hmm.measure_lm(lm, [["a", "b"], ["new", "c"]])
    rest = probability(lm, "c") * probability(lm, "c", "</s>")
    assert (fit.words, fit.unknown) == (4, 1)
    assert fit.perplexity == pytest.approx((math.exp(lm.score(["a", "b"])) * rest) ** (-1 / 5))


def test_added_words_leave_the_odds_of_the_others():
    lm = hmm.estimate_lm(sentences(0))
    more = add_unigrams(lm, {"z": 0.25, "a": 0.5})
    assert probability(more, "z") == pytest.approx(0.2)
    for history in (("a", "b"), ("<s>",), ("e", "e")):
        ratios = [probability(more, *history, w) / probability(lm, *history, w) for w in "abcde"]
        assert ratios == pytest.approx(ratios[:1] * 5)


def test_merged_words_add_their_probabilities():
    lm = hmm.estimate_lm(sentences(0))
    both = probability(lm, "c", "d", "a") + probability(lm, "c", "d", "e")
    assert probability(respell_lm(lm, {"e": "a"}), "c", "d", "a") == pytest.approx(both)


def test_a_word_list_knows_which_characters_make_words():
    lm = word_list_lm({"中国": 3, "中": 1, "人": 4}, "char")
    assert 0.75 < probability(lm, "中", "国") < 0.77
    assert probability(lm, "国", "人") == pytest.approx(probability(lm, "人"))
    assert next(iter(common_words("pt-br"))) == "de"
    assert common_words("kab") == {}
