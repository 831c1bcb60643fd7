import random
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kaldialign import edit_distance

import decoding
from decoding import DataError, ErrorCounts, Scorer
from decoding.formats.reading import read_content
from decoding.scoring.choices import parse_choices
from decoding.scoring.graphs import align
from decoding.scoring.scorer import by_speaker, confusions
from decoding.scoring.significance import matched_pairs
from decoding.text import alignment, compiling
from decoding.text.units import fold_words
from tests.decoding.enumeration import distance

word_lists = st.lists(st.sampled_from("abc"), min_size=1, max_size=12)


def kaldi_counts(reference, hypothesis):
    counts = edit_distance(reference, hypothesis)
    return ErrorCounts(counts["ins"], counts["del"], counts["sub"], len(reference))


@pytest.mark.parametrize("threshold", [0, 10**15], ids=["compiled", "interpreted"])
def test_counts_are_kaldialigns_whatever_the_band(threshold, monkeypatch):
    monkeypatch.setattr(compiling, "_CELLS_WORTH_COMPILING", threshold)
    rng = random.Random(0)
    for _ in range(500):
        monkeypatch.setattr(alignment, "_FIRST_REACH", rng.choice([1, 2, 256]))
        reference, hypothesis = (rng.choices("abcd", k=rng.randint(1, 25)) for _ in "12")
        assert decoding.count_errors(reference, hypothesis) == kaldi_counts(reference, hypothesis)


def test_empty_sides():
    assert decoding.count_errors([], ["a", "b"]) == ErrorCounts(2, 0, 0, 0)
    assert decoding.count_errors(["a"], []) == ErrorCounts(0, 1, 0, 1)
    assert decoding.count_errors([], []).wer == 0


@given(word_lists, word_lists, word_lists, word_lists)
def test_choices_cost_what_the_best_of_their_readings_does(first, second, tail, hypothesis):
    reference = parse_choices(["{", *first, "/", *second, "/", "@", "}", *tail, "(a)"])
    readings = [
        [*option, *tail, *last] for option, last in product([first, second, []], [[], ["a"]])
    ]
    assert align(reference, hypothesis).counts.errors == min(
        distance(r, hypothesis) for r in readings
    )


def scored(tmp_path, reference, hypothesis, names=("ref", "hyp"), **options):
    for name, text in zip(names, (reference, hypothesis), strict=True):
        (tmp_path / name).write_text(text, encoding="utf-8")
    scorer = Scorer(decoding.read_references(tmp_path / names[0]), **options)
    return scorer.align(read_content(tmp_path / names[1]).hypotheses())


def operations(alignments):
    return [own.operations for own in alignments.values()]


def test_notation_counts_only_in_nist_references(tmp_path):
    assert operations(scored(tmp_path, "{ a / b } (uh) c/d {e (u1)\n", "b c/d {e (u1)\n")) == [
        "CCCC"
    ]
    assert operations(scored(tmp_path, "u1 { a / b } (uh) c\n", "u1 b c\n")) == ["DDDCDDC"]
    with pytest.raises(DataError, match=r"ref: utterance u1: .* never closed"):
        scored(tmp_path, "{ a / b (u1)\n", "a (u1)\n")


def test_a_ctm_is_dealt_to_stm_segments_by_the_middle_of_each_word(tmp_path):
    stm = """r a ann 2.0 3.0 <O,F> c;tag d
             r a ann 0.5 1.0 a b
             r a gap 3.0 4.0 IGNORE_TIME_SEGMENT_IN_SCORING
             r b bob 0.0 9.0 z
             r a ann 4.0 5.0"""
    ctm = """R A 2.5 0.2 d
             R A 0.1 0.2 a
             R A 0.8 0.3 b
             R A 0.9 0.4 c
             R A 3.2 0.2 ignored
             R A 7.0 0.2 late
             R B 1.0 0.2 y"""
    found = scored(tmp_path, stm, ctm)
    assert operations(found) == ["CC", "CC", "S", "I"]
    assert by_speaker(found) == {"ann": ErrorCounts(1, 0, 0, 4), "bob": ErrorCounts(0, 0, 1, 1)}
    assert confusions(found.values()) == {("z", "y"): 1, ("", "late"): 1}


def test_missing_and_surplus_utterances_are_named(tmp_path, caplog):
    assert operations(scored(tmp_path, "u a b\nv c\nw\n", "x a\nv c\nw d\n")) == ["DD", "C", "I"]
    assert "scored as deletions (1): u" in caplog.text
    assert "not scored (1): x" in caplog.text
    with pytest.raises(DataError, match="no utterance id in common"):
        scored(tmp_path, "u a\n", "v a\n")


def test_case_and_apostrophes_are_pointed_out_and_accents_always_match(tmp_path, caplog):
    texts = "u IT'S caf\u00e9\n", "u it’s cafe\u0301\n"
    assert operations(scored(tmp_path, *texts)) == ["SC"]
    assert "--fold" in caplog.text
    assert operations(scored(tmp_path, *texts, rewrite=fold_words)) == ["CC"]


def test_characters(tmp_path):
    assert operations(scored(tmp_path, "u 我用 iPhone\n", "u 我 用iPad\n", unit="char")) == ["CCS"]
    assert operations(scored(tmp_path, "u a cat\n", "u acut\n", unit="char")) == ["CCSC"]
    assert decoding.split_characters(["น้ำ"]) == ("น้", "ำ")


@pytest.mark.parametrize(
    ("reference", "hypothesis", "counts"),
    [
        (
            "lattices/samples/ctm/lvc_ref.stm",
            "lattices/samples/ctm/lvc_hypc.ctm",
            (171, 226, 540, 1779),
        ),
        ("lattices/samples/trn/csrnab.ref", "lattices/samples/trn/csrnab.hyp", (26, 12, 131, 1406)),
        (
            "lattices/samples/ctm/rover-ref.stm",
            "lattices/samples/ctm/rover-sys3.ctm",
            (0, 112, 0, 336),
        ),
        ("corpora/libri5/dev/text", "reference/mfcc.ctm", (542, 292, 2100, 9949)),
        ("corpora/libri5/dev/text", "reference/plp.ctm", (581, 253, 2119, 9949)),
    ],
)
def test_sclites_counts(shared, reference, hypothesis, counts):
    scorer = Scorer(
        decoding.read_references(shared / reference), costs="sclite", rewrite=fold_words
    )
    assert scorer.total(read_content(shared / hypothesis).hypotheses()) == ErrorCounts(*counts)


def test_the_bootstrap_interval_is_the_binomials():
    first = {f"u{n}": ErrorCounts(words=1) for n in range(400)}
    second = {key: ErrorCounts(0, 0, n % 2, 1) for n, key in enumerate(first)}
    found = decoding.paired_bootstrap(first, second)
    assert (found.difference, found.low, found.high) == pytest.approx((50, 45.1, 54.9), abs=0.4)
    assert found.p_value < 0.001
    assert decoding.paired_bootstrap(second, second) == decoding.Comparison(0, 0, 0, 1)


def test_one_utterance_proves_nothing():
    assert (
        decoding.paired_bootstrap(
            {"u": ErrorCounts(words=9)}, {"u": ErrorCounts(5, 0, 0, 9)}
        ).p_value
        == 1
    )


def test_matched_pairs_by_hand():
    # Three segments, with differences 2, -1 and 2: a mean of 1 and a standard error of 1.
    found = matched_pairs([("CCCCCSCC", "SCSCCCCC"), ("CC", "CIIC"), ("C", "C")])
    assert (found.segments, found.z, found.p_value) == pytest.approx((3, 1, 0.3173), abs=1e-4)


def misheard(rng, words, vocabulary):
    return [
        w
        for word in words
        for w in rng.choices([[word], [], rng.sample(vocabulary, 2)], [8, 1, 1])[0]
    ]


def test_a_long_utterance_cut_into_pieces_has_kaldialigns_counts(monkeypatch):
    monkeypatch.setattr(alignment, "_MOST_UNCUT_CELLS", 0)
    rng, vocabulary = random.Random(0), [f"w{k}" for k in range(200)]
    reference = rng.choices(vocabulary, k=2000)
    hypothesis = misheard(rng, reference, vocabulary)
    assert decoding.count_errors(reference, hypothesis) == kaldi_counts(reference, hypothesis)
    unrelated = rng.choices(vocabulary, k=1200)
    found = decoding.count_errors(reference, unrelated)
    assert (found.errors, found.words) == (kaldi_counts(reference, unrelated).errors, 2000)


def test_no_utterance_is_too_long():
    reference = [f"w{k % 1999}" for k in range(100_000)]
    hypothesis = ["x" if k % 7 == 0 else word for k, word in enumerate(reference) if k % 50 != 3]
    substituted = hypothesis.count("x")
    assert decoding.count_errors(reference, hypothesis) == ErrorCounts(
        0, 2000, substituted, 100_000
    )


@pytest.mark.parametrize("costs", ["unit", "sclite"])
def test_an_optional_word_in_a_long_talk_changes_nothing_else(costs):
    rng, vocabulary = random.Random(1), [f"w{k}" for k in range(500)]
    reference = rng.choices(vocabulary, k=5200)
    hypothesis = [*reference[:9], *misheard(rng, reference[9:], vocabulary)]
    plain = decoding.count_errors(reference, hypothesis, costs=costs)
    optional = align(parse_choices(["(uh)", *reference]), hypothesis, costs).counts
    assert optional == plain + ErrorCounts(words=1)


def test_braces_may_touch_their_words(tmp_path):
    reference = "{we're / we are} {a/b} {x / {y/z}} and/or {laugh} (u1)\n"
    found = scored(tmp_path, reference, "we are b z and/or {laugh} (u1)\n")
    assert operations(found) == ["CCCCCC"]


@pytest.mark.parametrize(
    ("said", "heard", "counts"),
    [
        ("red fox。", "rod fox。", (1, 7)),
        ("we flew to 北京 last night", "we flow to 北京 last night", (1, 19)),
        ("我在用 Python 写", "我在用 Pithon 写", (1, 5)),
    ],
)
def test_the_unit_does_not_hang_on_one_character(said, heard, counts):
    found = Scorer({"u": said}, unit="char").total({"u": heard})
    assert (found.errors, found.words) == counts


def test_hints(caplog):
    Scorer({"u": "明天可能下雨"}).total({"u": "明天可能下雪"})
    assert "use --unit char" in caplog.text
    Scorer({"u": "सात दिन"}, rewrite=decoding.Normalizer()).total({"u": "७ दिन"})
    assert "without --language" in caplog.text
    assert Scorer({"u": "yes"}).total({"u": "yes [cough]"}).insertions == 1
    assert "count as words here without --normalize (1): [cough]" in caplog.text
