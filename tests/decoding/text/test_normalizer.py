import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoding import Hypothesis, Lattice, Normalizer, UsageError, decode_systems, restore_form

PLAIN = Normalizer()


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("“Don’t,” said Mr. O'Neil — twice!", "don't said mister o'neil twice"),
        ("21 Twenty-one 3rd", "twenty one twenty one third"),
        ("105, a hundred and five, one hundred five", "one hundred five " * 3),
        ("1,200 in 1984", "one thousand two hundred in nineteen eighty four"),
        ("the 1960s 3.14%", "the nineteen sixties three point one four percent"),
        ("$1 $2.50 £0.05", "one dollar two dollars fifty cents five pence"),
        ("10:05 9:00 007", "ten oh five nine zero zero seven"),
        ("bread and a thousand and he", "bread and one thousand and he"),
        ("<UNK> [Music] R&D", "<unk> r and d"),
        ("नमस्ते। ＡＢＣ STRAßE", "नमस्ते abc straße"),
    ],
)
def test_english(written, spoken):
    assert PLAIN(written.split()) == spoken.split()


def test_other_languages():
    assert Normalizer("de")(["21,", "1.000", "2,5"]) == PLAIN(
        ["einundzwanzig", "eintausend", "zwei", "Komma", "fünf"]
    )
    assert Normalizer("none")(["No.", "21"]) == ["no", "21"]
    with pytest.raises(UsageError, match="klingon"):
        Normalizer("klingon")


tokens = st.lists(st.text("aB1 0,.:$%'-<>[]٣é", min_size=1, max_size=8).map(str.split), max_size=6)


@given(tokens)
def test_a_transcript_comes_back_as_it_was_written(groups):
    written = [word for group in groups for word in group if PLAIN([word])]
    assert list(restore_form(Hypothesis(tuple(PLAIN(written))), written, PLAIN).words) == written


@pytest.mark.parametrize("method", ["cnc", "ibr", "rover"])
def test_form_does_not_split_the_vote(method):
    texts = ["He paid 105 pounds.", "HE PAID A HUNDRED AND FIVE POUNDS", "she said nine rounds"]
    systems = [{"u": Lattice.from_words(text.split())} for text in texts]
    found = decode_systems(systems, method, weights=[0.3, 0.3, 0.4], rewrite=PLAIN)
    assert " ".join(found["u"].words) == "he paid one hundred five pounds"


@pytest.mark.parametrize(
    ("written", "chosen", "expected"),
    [
        ("“Their 21 cats,” he sad.", "there twenty one cats he said", "“There 21 cats,” he said."),
        ("It costs 21.", "it costs twenty two", "It costs twenty two."),
        ("Uh, we went there um.", "we went there", "We went there."),
        ("So went", "so i went", "So I went"),
        ("Mr. Grey met one.", "mister gray met one more", "Mr. Gray met one more."),
        ("Mr. Dray at Sea", "mister bought at tea", "Mr. bought at tea"),
        ("ALL CAPS", "all the caps", "ALL THE CAPS"),
        ("", "only others", "only others"),
    ],
)
def test_the_first_systems_form_is_kept(written, chosen, expected):
    restored = restore_form(Hypothesis(tuple(chosen.split())), written.split(), PLAIN)
    assert " ".join(restored.words) == expected


def test_a_restored_word_spans_its_pieces_and_takes_their_least_confidence():
    chosen = Hypothesis(("twenty", "one"), ((0, 1), (1, 2)), (0.9, 0.6), 0.5)
    assert restore_form(chosen, ["21"], PLAIN) == Hypothesis(("21",), ((0, 2),), (0.6,), 0.5)
