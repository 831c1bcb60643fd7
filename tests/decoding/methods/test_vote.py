"""Combining transcripts without references, and tuning their weights with them."""

import logging
import random
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import decoding
from decoding import METHODS, Hypothesis, Lattice, decode_systems, total_errors
from decoding.networks.polling import take_poll
from decoding.systems.defaults import default_method, lattice_weights, with_silences
from tests.decoding.enumeration import lattice_of

pytestmark = pytest.mark.filterwarnings("error")
WORDS = ["".join(random.Random(k).choices("abcdefghiklmnoprstu", k=3 + k % 5)) for k in range(400)]
SAID = {f"u{n}": random.Random(n).choices(WORDS, k=20) for n in range(40)}


def heard(rate, seed, source=SAID):
    chance = random.Random(seed)
    return {
        key: [chance.choice(WORDS) if chance.random() < rate else word for word in words]
        for key, words in source.items()
    }


def systems_of(*texts):
    return [{key: Lattice.from_words(words) for key, words in own.items()} for own in texts]


def voted(*texts, **options):
    return {k: h.words for k, h in decode_systems(systems_of(*texts), "vote", **options).items()}


def one(*transcripts, method="vote"):
    return list(METHODS[method]([Lattice.from_words(words) for words in transcripts]).words)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(st.sampled_from(["a", "an", "b", "cat"]), max_size=8), min_size=1, max_size=4)
)
def test_a_poll_holds_each_transcript_whole_and_a_vote_ignores_their_order(transcripts):
    poll = take_poll([[[Lattice.from_words(words) for words in transcripts]]], len(transcripts))
    assert [[poll.vocabulary[w] for w in own if w] for own in poll.said.T] == transcripts
    assert one(*transcripts) == one(*transcripts[::-1])


@pytest.mark.parametrize("method", ["vote", "ibr", "cn", "cnc", "rover", "erover", "smbr"])
def test_transcripts_that_stop_early_lose_in_any_position(method):
    whole = [heard(0.1, seed)["u0"] for seed in range(3)]
    found = {tuple(one(*own, method=method)) for own in permutations([["so"], *whole])}
    assert len(found) == 1
    assert decoding.count_errors(SAID["u0"], found.pop()).errors <= 2


def test_ibr_keeps_the_least_risk_of_its_starts():
    lattices = [
        Lattice.from_words(own) for own in (["so"], *(heard(0.3, s)["u0"] for s in range(3)))
    ]
    stuck, free = (decoding.ibr(lattices, starts=starts) for starts in ("best", "all"))
    assert free.risk <= stuck.risk
    assert len(free.words) == 20
    assert METHODS["ibr"](lattices, **METHODS["ibr"].as_stored({})) == stuck


def test_a_majority_that_is_cut_off_is_muted_but_a_lone_invention_is_not_believed():
    said = SAID["u0"]
    assert one(said[:3], said[:4], said[:5], said, said) == said
    assert one(said[:3], said) == said
    assert one([], [], said) == []


def test_a_loop_is_muted_even_against_one_other_system():
    said = SAID["u0"]
    assert one(said + ["thank", "you"] * 15, said) == said
    assert one(said[:8] + said[5:8] * 12, said) == said


def test_a_system_far_from_the_others_changes_nothing_and_is_named(caplog):
    good, bad = [heard(0.1, seed) for seed in range(3)], heard(0.6, 9)
    with caplog.at_level(logging.INFO):
        found = voted(bad, *good)
    assert found == voted(*good) == voted(*good, bad)
    assert "system 1: muted" in caplog.text
    assert "Weights: system 1 0.00, system 2 0.33" in caplog.text


def test_copies_share_one_vote():
    first, *others = (heard(0.1, seed) for seed in range(3))
    copies = [heard(0.005, seed, first) for seed in (7, 8, 9)]
    errors = total_errors(SAID, voted(first, *copies, *others)).errors
    assert errors < total_errors(SAID, first).errors / 2


def test_given_weights_are_obeyed():
    texts = [heard(0.2, 1), SAID, SAID]
    assert total_errors(texts[0], voted(*texts, weights=[3, 1, 1])).errors == 0


def test_of_two_systems_the_surer_one_wins():
    texts = [heard(0.1, seed) for seed in (1, 2)]
    systems = [
        {
            key: Lattice.from_words(
                Hypothesis(tuple(words), None, tuple(0.9 if w in SAID[key] else 0.3 for w in words))
            )
            for key, words in own.items()
        }
        for own in texts
    ]
    assert total_errors(SAID, decode_systems(systems, "vote")).wer < 3


def test_a_long_recording_needs_no_cuts_and_keeps_its_times():
    said = [word for words in SAID.values() for word in words] * 3
    texts = [[f"x{s}" if k % 9 == 3 * s else w for k, w in enumerate(said)] for s in range(3)]
    spans = tuple((0.4 * k, 0.4 * k + 0.3) for k in range(len(said)))
    lattices = [
        Lattice.from_words(Hypothesis(tuple(texts[0]), spans)),
        Lattice.from_words(texts[1]),
        Lattice.from_words(Hypothesis(tuple(texts[2]), tuple((a + 30, b + 30) for a, b in spans))),
        Lattice.from_words(Hypothesis(tuple(said[800:1600]), spans[800:1600])),
    ]
    found = METHODS["vote"](lattices)
    assert list(found.words) == said
    assert len(found.times) == len(said)


def test_the_default_goes_by_the_kind_of_input():
    lattices, (text,) = {"u0": lattice_of(("a b", 0.7), ("a", 0.3))}, systems_of(SAID)
    kinds = ([text], [lattices, lattices], [lattices, text], [text, text])
    assert [default_method(own) for own in kinds] == ["ibr", "ibr", "vote", "vote"]
    systems = systems_of(heard(0.1, 1), heard(0.6, 2), heard(0.1, 3))
    utterances = ({k: own[key] for k, own in enumerate(systems)} for key in SAID)
    assert lattice_weights(utterances, "abc") == [1, 0, 1]


def test_what_most_ctms_lack_is_silence_unless_they_lack_much():
    def ctm(count):
        return {f"u{n}": Lattice.from_words(Hypothesis(("hi",), ((0, 1),))) for n in range(count)}

    def last(*counts, **options):
        systems = with_silences([ctm(count) for count in counts], "abc", **options)
        return decode_systems(systems, "vote")["u9"].words

    assert last(9, 9, 10) == last(5, 5, 10, always=True) == ()
    assert last(9, 10, 10) == last(5, 5, 10) == ("hi",)


@pytest.mark.parametrize("method", ["vote", "cnc", "ibr"])
def test_tuning_leaves_a_plateau_for_the_system_that_is_right(method):
    said, bad = ({"u": f"the {word} sat".split()} for word in ("cat", "hat"))
    tuned = decoding.tune(systems_of(bad, said, bad), said, method)
    assert (tuned.before.errors, tuned.after.errors) == (1, 0)


def test_tuning_finds_the_good_systems_among_a_bad_bloc():
    bad = heard(0.3, 5)
    texts = [*(heard(0.1, seed) for seed in range(3)), *(heard(0.02, s, bad) for s in (6, 7, 8, 9))]
    tuned = decoding.tune(systems_of(*texts), SAID, "cnc")
    three = total_errors(SAID, decode_systems(systems_of(*texts[:3]), "cnc"))
    assert tuned.after.errors <= three.errors < tuned.before.errors / 4
