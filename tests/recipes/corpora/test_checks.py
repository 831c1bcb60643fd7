import pytest
import soundfile

from recipes.corpora.checks import check_corpus
from recipes.corpora.layouts import read_corpus
from tests.recipes.corpora.folders import kaldi_folder, write

LEXICON = "yes y eh s\nno n ow\n"


def arpa(*words):
    rows = "".join(f"-1 {word}\n" for word in ("<s>", "</s>", *words))
    return f"\\data\\\nngram 1={len(words) + 2}\n\n\\1-grams:\n{rows}\n\\end\\\n"


@pytest.fixture
def folder(tmp_path):
    kaldi_folder(tmp_path / "train", {"a1": "yes no", "b1": "no"})
    kaldi_folder(tmp_path / "dev", {"c1": "yes"})
    kaldi_folder(tmp_path / "test", {"d1": "no"})
    return write(tmp_path, {"lexicon.txt": LEXICON, "lm.arpa": arpa("yes", "no", "<UNK>")})


def problems(folder):
    found = check_corpus(read_corpus(folder, strict=False))
    return [(problem.fatal, str(problem).replace(f"{folder}/", "")) for problem in found]


def test_a_sound_corpus_has_no_problems(folder):
    assert problems(folder) == []


def test_all_problems_are_listed_at_once(folder):
    texts = {"a1": "yes no", "a2": "yes " * 6, "a3": "", "a4": "no", "a5": "no", "b1": "maybe"}
    kaldi_folder(folder / "train", texts)
    files = {
        "train/a4.wav": "not audio, but a note",
        "train/a5.wav": 0,
        "dev/text": "c1 yes\nc1 no\nc2 no\n",
        "dev/wav.scp": "c1 c1.wav\nc3 c1.wav\n",
        "test/wav.scp": "d1 d1.wav\na1 ../train/a1.wav\n",
        "test/text": "d1 no\na1 yes no\n",
        "test/utt2spk": "d1 d\na1 a\n",
        "lexicon.txt": LEXICON + "zoo z uw\n",
        "lm.arpa": arpa("yes", "no", "perhaps"),
    }
    write(folder, files)
    soundfile.write(folder / "test/d1.wav", [0.0] * 4000, 8000)
    found = problems(folder)
    assert found[0] == (True, 'dev/text:2: the id "c1" is used twice; see dev/text:1')
    assert not any(fatal for fatal, _ in found[1:])
    assert [message for _, message in found[1:]] == [
        "train: transcripts too long for their audio (1): a2 (6 words in 0.48 s)",
        "train: unusable audio (2): a4 (train/a4.wav: cannot be read as audio (Format not "
        "recognised)), a5 (train/a5.wav: shorter than one 25 ms frame)",
        "train: empty transcripts (1): a3",
        "train: words missing from the lexicon, 9.1% of the text (1): maybe",
        "dev: audio with no transcript (1): c3",
        "dev: transcripts with no audio (1): c2",
        "the audio files differ in sample rate: 7 at 16000 Hz, 1 at 8000 Hz",
        "ids in both train and test (1): a1",
        "the same audio in both train and test, which flatters the results (1): a1",
        "speakers in both train and test, which flatters the results (1): a",
        "phones with no training data (2): uw, z",
        "LM words that cannot be recognised, as the lexicon lacks them (1): perhaps",
        "lexicon words that the LM lacks (1): zoo",
    ]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"lexicon.txt": LEXICON.upper()}, "2 differ from its words only in letter case"),
        ({"lm.arpa": arpa("YES", "NO")}, "LM words that cannot be recognised"),
        ({"lexicon.txt": "yes\n"}, "lexicon.txt:1"),
        ({"lm.arpa": "nothing"}, "lm.arpa"),
        ({"dev/wav.scp": "c1 sox c1.wav -t wav - speed 0.9 |"}, "dev: no utterance has both"),
        ({"test/text": "d1\n"}, "test: the transcripts hold no words"),
    ],
)
def test_what_would_make_a_run_pointless_is_fatal(folder, files, cause):
    fatal, message = problems(write(folder, files))[0]
    assert fatal and cause in message


def test_a_corpus_of_features_needs_no_audio(folder):
    for table in folder.glob("*/wav.scp"):
        table.unlink()
    assert problems(folder) == []


def test_a_split_with_few_training_speakers_is_remarked_on(folder):
    kaldi_folder(folder / "test", {f"{speaker}1": "no" for speaker in "defg"})
    ((fatal, message),) = problems(folder)
    assert not fatal and "few of the speakers are in training (train 2, dev 1, test 4)" in message
