"""A recogniser's stored output as a system: its spelling, and its words' places in long audio."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

from decoding.lattices.lattice import Lattice
from decoding.runtime.errors import DataError, UsageError
from decoding.text.hypothesis import Hypothesis
from hmm.features.audio import Recording
from hmm.language.lexicon import Lexicon
from mbrl.systems.foreign import Speller
from mbrl.systems.output import OutputSystem, match_output, with_output
from mbrl.systems.speech_set import SpeechSet

SPELLER = Speller(Lexicon({w: [("AH",)] for w in ("WE", "SOLD", "TWENTY", "CATS")}), "normalize:en")
TALK = Hypothesis(
    ("We", "sold", "25", "hats.", "Then", "Ann", "left."),
    ((0, 1), (1, 2), (2, 3), (3, 4), (11, 12), (12, 13), (13, 14)),
    (0.9, 0.8, 0.7, 0.2, 0.9, 0.5, 0.9),
)


def test_words_take_the_lexicons_spelling_and_get_their_form_back():
    spelled = SPELLER.spell({"u": TALK})["u"]
    assert " ".join(spelled.words) == "WE SOLD TWENTY FIVE HATS THEN ANN LEFT"
    assert spelled.confidences[4] == pytest.approx(0.2)
    mended = Hypothesis(tuple("CATS" if word == "HATS" else word for word in spelled.words))
    assert " ".join(SPELLER.restore(mended, TALK).words) == "We sold 25 cats. Then Ann left."


def test_chinese_is_parted_into_the_lexicons_words():
    speller = Speller(Lexicon({"今天": [("a",)], "天气": [("a",)]}), "normalize:zh", "char")
    written = Hypothesis(("今天天气好。",), None, (0.5,))
    spelled = speller.spell({"u": written})["u"]
    assert spelled.words == ("今天", "天气", "好")
    assert speller.restore(spelled, written).words == written.words


@pytest.mark.parametrize("timed", [True, False])
def test_a_long_recordings_words_go_to_its_pieces(tmp_path, timed):
    soundfile.write(tmp_path / "piece.wav", np.zeros(5 * 16000), 16000)
    origins = {"talk@0": ("talk", 0.0), "talk@10": ("talk", 10.0)}
    pieces = dict.fromkeys(origins, Recording(tmp_path / "piece.wav"))
    ours = {"talk@0": "WE SOLD TWENTY FIVE CATS", "talk@10": "THEN AND LEFT"}
    earlier = {"S0": {name: Lattice.from_words(text.split()) for name, text in ours.items()}}
    system = OutputSystem(SPELLER, {"talk": TALK if timed else replace(TALK, times=None)}, "S0")
    written = system.write(SpeechSet(pieces, {}, None, origins), earlier)
    assert [own.words for own in written.values()] == [TALK.words[:4], TALK.words[4:]]


def test_segments_take_their_files_words_by_time():
    file = Path("audio/talk.wav")
    segments = {"a": Recording(file, 0, 5), "b": Recording(file, 10, 13)}
    found = match_output({"talk": TALK}, segments, "out.json")
    assert (found["a"].words, found["b"].words) == (TALK.words[:4], ("Then", "Ann"))
    assert found["b"].times[0] == (1, 2)
    with pytest.raises(DataError, match='"talk" has no times'):
        match_output({"talk": replace(TALK, times=None)}, segments, "out.json")


def test_output_that_is_absent_or_of_other_audio_is_refused():
    systems, recordings = {"service": OutputSystem(SPELLER)}, {"u1": Recording(Path("u1.wav"))}
    with pytest.raises(UsageError, match="--first"):
        with_output(systems, None, recordings)
    with pytest.raises(UsageError, match="takes no --first"):
        with_output({}, {"u1": TALK}, recordings)
    with pytest.raises(DataError, match="no output for 1 of 1 recordings"):
        with_output(systems, {"other": TALK}, recordings)
