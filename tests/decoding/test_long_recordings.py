import random

import pytest

from decoding import (
    DataError,
    Hypothesis,
    Lattice,
    best_path,
    decode_systems,
    join_recordings,
    read_segments,
)
from decoding.formats.segments import concatenate
from decoding.systems.pieces import cut_recording

SAID = [f"w{random.Random(k).randrange(300)}" for k in range(1500)]


def timed(words, start=0.0):
    spans = tuple((start + 0.4 * k, start + 0.4 * k + 0.35) for k in range(len(words)))
    return Lattice.from_words(Hypothesis(tuple(words), spans))


def misheard(system):
    """Each system gets every ninth word wrong, and never the same one as another."""
    return [f"x{system}" if k % 9 == 3 * system else word for k, word in enumerate(SAID)]


@pytest.mark.parametrize("method", ["cnc", "ibr", "rover"])
def test_three_segmentations_of_one_recording_vote_word_by_word(tmp_path, method):
    starts = range(0, len(SAID), 37)
    lines = [f"s{k} talk {0.4 * k:.2f} {0.4 * min(k + 37, len(SAID)):.2f}\n" for k in starts]
    (tmp_path / "segments").write_text("".join(reversed(lines)))
    utterances = {f"s{k}": Lattice.from_words(misheard(1)[k : k + 37]) for k in reversed(starts)}
    systems = [
        {"talk": timed(misheard(0))},
        join_recordings(utterances, read_segments(tmp_path / "segments")),
        {"talk": Lattice.from_words(misheard(2))},
    ]
    assert list(decode_systems(systems, method)["talk"].words) == SAID


def test_pieces_are_short_and_lose_no_word():
    lattices = [timed(misheard(0)), timed(misheard(1)[200:], 80.3), Lattice.from_words(())]
    pieces = cut_recording(lattices)
    for index, lattice in enumerate(lattices):
        words = [best_path(piece[index]).words for piece in pieces]
        assert sum(words, ()) == best_path(lattice).words
        assert max(map(len, words)) < 50


def test_the_same_words_at_another_time_are_not_the_same_words():
    phrase = ["thank", "you"]
    parts = [
        (timed(["hi"]), timed(phrase, start), timed(["bye"], 200)) for start in (5, 100, 100.1)
    ]
    found = decode_systems([{"r": concatenate(own)} for own in parts], "cnc")["r"]
    assert (found.words[1:3], found.times[1][0]) == (("thank", "you"), pytest.approx(100.05))
    assert found.confidences == pytest.approx((1, 2 / 3, 2 / 3, 1))


def test_a_system_whose_clock_is_off_is_aligned_by_its_text():
    systems = [{"r": timed(misheard(k), start)} for k, start in enumerate((0, 0, 30))]
    assert list(decode_systems(systems, "cnc")["r"].words) == SAID


def test_a_segments_own_times_are_moved_onto_the_recordings_clock(tmp_path):
    (tmp_path / "segments").write_text("b r 10,5 -1\na r 2 4\n")
    joined = join_recordings(
        {"b": timed(["y"]), "a": timed(["x"])}, read_segments(tmp_path / "segments")
    )
    assert best_path(joined["r"]) == Hypothesis(("x", "y"), ((2, 2.35), (10.5, 10.85)))


@pytest.mark.parametrize("text", ["a r 1", "a r 2 1", "a r nan 3", "a r 0 1\na r 1 2", ""])
def test_bad_segments_are_refused(tmp_path, text):
    (tmp_path / "segments").write_text(text)
    with pytest.raises(DataError, match="segments"):
        read_segments(tmp_path / "segments")
