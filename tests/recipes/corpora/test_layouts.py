import gzip
import random
import unicodedata

import pytest

from decoding.runtime.errors import DataError
from hmm.features.audio import Recording
from recipes.corpora.checks import check_corpus
from recipes.corpora.corpus import Subset, hold_out_speakers
from recipes.corpora.layouts import read_corpus, read_subset
from tests.recipes.corpora.folders import kaldi_folder, librispeech_part, write

TABLES = {
    "wav.scp": "r1 été à/1.wav\nr2 b.flac\n",
    "segments": "u1 r1 0.25 0.75\nu2 r1 0.5 -1 0\nu3 r2 0 1\n",
    "text": "u1 café {a} (b) c/d\nu2\nu3 l’été\n",
    "utt2spk": "u1 s\nu2 s\nu3 t\n",
}
AUDIO = {"été à/1.wav": 1, "b.flac": 1}
SAVED_AS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "joined boms": lambda text: b"".join(x.encode("utf-8-sig") for x in text.splitlines(True)),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", " \r\n\r\n"),
    "no last newline": str.rstrip,
    "tabs": lambda text: "".join(x.replace(" ", "\t", 1) for x in text.splitlines(True)),
    "odd spaces": lambda text: text.replace("1 ", "1\xa0").replace("2 ", "2\u3000"),
    "unsorted": lambda text: "".join(text.splitlines(True)[::-1]),
    "nfd": lambda text: unicodedata.normalize("NFD", text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "backslashes": lambda text: text.replace("à/", "à\\"),
}


def speakers(subset):
    return sorted(set(subset.speakers.values()))


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_kaldi_folder_however_it_was_saved(tmp_path, form):
    write(tmp_path, AUDIO | {name: SAVED_AS[form](text) for name, text in TABLES.items()})
    assert read_subset(tmp_path) == Subset(
        {
            "u1": Recording(tmp_path / "été à/1.wav", 0.25, 0.75),
            "u2": Recording(tmp_path / "été à/1.wav", 0.5, None, 0),
            "u3": Recording(tmp_path / "b.flac", 0, 1),
        },
        {"u1": ("café", "{a}", "(b)", "c/d"), "u2": (), "u3": ("l’été",)},
        {"u1": "s", "u2": "s", "u3": "t"},
    )


@pytest.mark.parametrize(
    ("encoding", "word"), [("gbk", "你好"), ("cp1252", "é"), ("utf-16-le", "a")]
)
def test_another_encoding_must_be_named(tmp_path, encoding, word):
    write(tmp_path, {"text": f"u {word}\n".encode(encoding)})
    with pytest.raises(DataError, match=r"text:.*--encoding"):
        read_subset(tmp_path)
    assert read_subset(tmp_path, encoding) == Subset({}, {"u": (word,)}, {"u": "u"})


def test_paths_are_tried_from_the_folder_and_then_the_working_directory(tmp_path, monkeypatch):
    scp = "a a.wav\nb b.wav\nc \xe9.wav\n"
    write(tmp_path, {"d/wav.scp": scp, "a.wav": 1, "d/a.wav": 1, "b.wav": 1, "e\u0301.wav": 1})
    monkeypatch.chdir(tmp_path)
    paths = [recording.path for recording in read_subset("d").recordings.values()]
    assert paths[:2] == [tmp_path / "d/a.wav", tmp_path / "b.wav"] and paths[2].exists()


def test_decoder_commands_are_understood_and_none_is_run(tmp_path):
    scp = (
        "a flac -c -d -s a.flac |\nb /opt/sph2pipe -f wav -p -c 2 b.sph |\n"
        f"c touch {tmp_path}/ran |\nd flac -cds a.flac | sox - -t wav - speed 0.9 |\n"
    )
    found = read_subset(write(tmp_path, {"wav.scp": scp, "spk2utt": "s a b c d"}))
    assert found.recordings["a"] == Recording(tmp_path / "a.flac")
    assert found.recordings["b"] == Recording(tmp_path / "b.sph", channel=1)
    assert all(str(found.recordings[name].path).endswith("|") for name in "cd")
    assert speakers(found) == ["s"] and not (tmp_path / "ran").exists()


def test_every_bad_line_is_listed_at_once(tmp_path):
    tables = {
        "wav.scp": "r a.wav\nq\n",
        "segments": "a r 0,5 1\nb x 0 1\nc r 2 1\nd r 0\ne r 0 1\nf r 0 nan\n",
        "text": "e yes\ne no\n",
        "utt2spk": "e two names\n",
    }
    with pytest.raises(DataError) as raised:
        read_subset(write(tmp_path, tables))
    causes = [
        "8 problems",
        'wav.scp:2: "q" has no audio',
        'segments:1: the time "0,5" is not a number (use a decimal point)',
        'segments:2: the recording "x" is not in wav.scp',
        "segments:3: the segment runs from 2 to 1",
        "segments:4: found 3 fields",
        'segments:6: the time "nan"',
        'text:2: the id "e" is used twice',
        "utt2spk:1: found",
    ]
    assert [cause for cause in causes if cause not in str(raised.value)] == []
    lenient = read_subset(tmp_path, strict=False)
    assert list(lenient.recordings) == ["e"] and len(lenient.faults) == 8


def test_an_empty_table_is_named(tmp_path, caplog):
    assert read_subset(write(tmp_path, {"text": "u a", "utt2spk": ""})).speakers == {"u": "u"}
    assert "utt2spk is empty" in caplog.text


def test_librispeech(tmp_path):
    parts = {"train-clean-100": [1, 2], "train-other-500": [3], "dev-clean": [4], "test-clean": [5]}
    for part, names in parts.items():
        librispeech_part(tmp_path / "LibriSpeech" / part, names)
    write(tmp_path, {"librispeech-lexicon.txt": "", "lm/3-gram.arpa.gz": ""})
    corpus = read_corpus(tmp_path)
    assert [speakers(part) for part in corpus.subsets.values()] == [["1", "2", "3"], ["4"], ["5"]]
    assert corpus.dev.transcripts == {"4-7-0000": ("IT'S", "4")}
    assert corpus.dev.recordings["4-7-0000"].path.is_file()
    assert (corpus.lexicon.name, corpus.lm.name) == ("librispeech-lexicon.txt", "3-gram.arpa.gz")


def test_sphinx_joins_by_id_and_drops_fillers(tmp_path):
    files = {
        "etc/x_train.fileids": "t/s1/a\nt/s2/b\n",
        "etc/x_train.transcription": "<s> ++UM++ B(2) (C) </s> (b)\n<s> A <sil> </s> (t/s1/a)\n",
        "etc/x_test.fileids": "c\n",
        "etc/x_test.transcription": "(c)\n",
        "etc/x.filler": "++UM++ +NSN+\n",
        "wav/t/s1/a.flac": 1,
    }
    train = read_subset(write(tmp_path, files) / "etc/x_train.fileids")
    assert train.transcripts == {"a": ("A",), "b": ("B", "(C)")}
    assert train.speakers == {"a": "s1", "b": "s2"}
    assert train.recordings["a"].path == tmp_path / "wav/t/s1/a.flac"
    assert read_corpus(tmp_path).test.transcripts == {"c": ()}
    with pytest.raises(DataError, match=r"several sets.*x_test\.fileids"):
        read_subset(tmp_path)


def test_audio_with_text_beside_it(tmp_path):
    files = {
        "all/s1/take 1.WAV": 1,
        "all/s1/take 1.txt": "two\r\nlines",
        "all/s1/._take 1.WAV": b"resource fork",
        "all/s1/b.v2.flac": 1,
        "all/s1/b.v2.txt": "notes",
        "all/s1/b.v2.lab": "0 2500000 timed -3.5\n2500000 9000000 labels -1.0\n",
        "all/s2/c.wav": 1,
        "all/s2/c.txt": "10 20 thirty",
        "all/s2/untranscribed.wav": 1,
    }
    write(tmp_path, files)
    (tmp_path / "all/s2/loop").symlink_to(tmp_path)
    found = read_subset(tmp_path)
    assert found.speakers == {"b.v2": "s1", "c": "s2", "take_1": "s1", "untranscribed": "s2"}
    assert found.transcripts == {
        "b.v2": ("timed", "labels"),
        "c": ("10", "20", "thirty"),
        "take_1": ("two", "lines"),
    }


def test_files_of_one_name_get_their_folders_in_their_ids(tmp_path):
    assert list(read_subset(write(tmp_path, {"a/1.wav": 1, "b/1.wav": 1})).speakers) == [
        "a-1",
        "b-1",
    ]
    with pytest.raises(DataError, match='"a-1" is used twice'):
        read_subset(write(tmp_path, {"a/1.flac": 1}))


def test_kaldis_copies_of_a_set_are_passed_over(tmp_path):
    for name, ids in {"train": "ab", "train_short": "a", "valid": "c", "eval92": "d"}.items():
        kaldi_folder(tmp_path / "data" / name, dict.fromkeys(ids, "x"))
    corpus = read_corpus(tmp_path)
    assert [speakers(part) for part in corpus.subsets.values()] == [["a", "b"], ["c"], ["d"]]


def test_a_single_folder_is_split_three_ways_by_speaker(tmp_path, caplog):
    kaldi_folder(tmp_path, {f"{s}{n}": "x" for s in "abcdefgh" for n in (1, 2)})
    corpus = read_corpus(
        write(tmp_path, {"one.arpa": "", "two.arpa": "", "LICENSE-lexicon.txt": ""})
    )
    assert ["".join(speakers(part)) for part in corpus.subsets.values()] == ["abcfgh", "d", "e"]
    assert corpus.lexicon is corpus.lm is None and "two.arpa" in caplog.text


def test_a_lone_speaker_is_split_by_utterance(caplog):
    rest, held_out = hold_out_speakers(Subset({}, {}, dict.fromkeys("abcdefg", "s")))
    assert (len(rest.speakers), held_out.speakers) == (6, {"d": "s"})
    assert "only one speaker" in caplog.text


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "no such folder"),
        ({"notes.md": ""}, "no utterances found"),
        ({"wav.scp": "\n"}, "no utterances found"),
        ({"test/text": "a b"}, "no training set"),
        ({"text": "a b"}, "cannot hold out"),
    ],
)
def test_what_is_not_a_corpus_is_refused(tmp_path, files, message):
    with pytest.raises(DataError, match=message):
        read_corpus(write(tmp_path / "corpus", files))


def test_damaged_tables_and_audio_give_a_corpus_or_a_data_error(tmp_path):
    for part in ("train", "dev", "test"):
        write(tmp_path / part, AUDIO | TABLES)
    generator, outcomes = random.Random(0), set()
    patches = [b"", b" ", b"\n", b"\0", b"\xff", b"|", b"-", b"1e999", b"1e308", b"x" * 5000, b"/"]
    for _ in range(300):
        path = tmp_path / "train" / generator.choice([*TABLES, *AUDIO])
        whole = path.read_bytes()
        at = generator.randrange(min(len(whole), 50))
        path.write_bytes(whole[:at] + generator.choice(patches) + whole[at + 1 :])
        try:
            outcomes.add(any(p.fatal for p in check_corpus(read_corpus(tmp_path))))
        except DataError:
            outcomes.add("refused")
        path.write_bytes(whole)
    assert outcomes >= {False, "refused"}


def test_an4(shared):
    corpus = read_corpus(shared / "corpora/an4")
    assert len(corpus.train.recordings) + len(corpus.dev.recordings) == 948
    assert sum(map(len, corpus.test.transcripts.values())) == 773
    assert "".join(name[0] for name in speakers(corpus.dev)) == "fffmmmmmmm"
    assert not set(speakers(corpus.dev)) & set(speakers(corpus.train))
    assert (corpus.lexicon.name, corpus.lm.name) == ("an4.dic", "an4.lm")


def test_libri5(shared):
    corpus = read_corpus(shared / "corpora/libri5")
    sizes = [
        (len(part.recordings), len(speakers(part)), sum(map(len, part.transcripts.values())))
        for part in corpus.subsets.values()
    ]
    assert sizes == [(1519, 28, 52766), (422, 14, 9949), (1089, 26, 20138)]
    assert (corpus.lexicon.name, corpus.lm.name) == ("lexicon.txt", "lm.arpa.gz")
