import gzip
import json

import pytest

from decoding.runtime.errors import DataError
from hmm.features.audio import Recording, read_header
from recipes.corpora.layouts import read_corpus, read_subset
from tests.recipes.corpora.folders import write

AUDIO = {"wavs/a.wav": 0.1, "wavs/b.wav": 0.1}
TEXTS = {"a": ("Stop,", "now."), "b": ("Left", "here")}


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def speakers(subset):
    return sorted(set(subset.speakers.values()))


TABLES = {
    "metadata.csv": 'file_name,transcription\nwavs/a.wav,"Stop, now."\nwavs/b.wav,Left here\n',
    "unquoted.csv": "path,text\na.wav,Stop, now.\nb.wav,Left here\n",
    "deepspeech.csv": 'wav_filename,wav_filesize,transcript\n/old/a.wav,1,"Stop,\nnow."\n'
    "C:\\old\\b.wav,1,Left here",
    "excel.csv": "My recordings\n\nSentence;File Name;\nStop, now.;a.wav;\n;;\nLeft here;b.wav;\n",
    "joined.tsv": "path\ttext\na.wav\tStop, now.\npath\ttext\nb.wav\tLeft here\n",
    "broken.tsv": 'path\ttext\tvotes\na.wav\t"Stop,\nnow."\t2\nb.wav\tLeft here\t2\nTotal\t\t4\n',
    "two-texts.csv": "a;Stop, now.;stop now\nb;Left here;left here\n",
    "by-id.csv": 'id,text\na,"Stop, now."\nb,Left here\n',
    "bare.csv": "a.wav,Stop, now.\nb.wav,Left here\n",
    "ljspeech.csv": "a|Stop, 0.|Stop, now.\nb|Left here|\n",
    "vits.txt": "wavs/a.wav|7|Stop, now.\nwavs/b.wav|7|Left here\n",
    "fleurs.tsv": "1\ta.wav\tStop, now.\tstop now\t99\tMALE\n"
    "1\tb.wav\tLeft here\tleft here\t9\tMALE\n",
    "transcripts.txt": "a Stop, now.\nb Left here\n",
    "nemo.json": lines(
        {"audio_filepath": "wavs/a.wav", "duration": 0.1, "text": "Stop, now."},
        {"audio_filepath": "/moved/wavs/b.wav", "duration": 0.1, "text": "Left here"},
    ),
    "list.json": json.dumps(
        [
            {"audio": {"path": "a.wav"}, "sentence": "Stop, now."},
            {"audio": {"path": "b.wav"}, "sentence": "Left here"},
        ],
        indent=1,
    ),
    "speechbrain.json": json.dumps(
        {
            "a": {"wav": "{data_root}/a.wav", "wrd": "Stop, now."},
            "b": {"wav": "b.wav", "wrd": "Left here"},
        }
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_of_path_and_text(tmp_path, name):
    write(tmp_path, AUDIO | {name: TABLES[name]})
    for path in (tmp_path, tmp_path / name):
        found = read_subset(path)
        assert found.transcripts == TEXTS
        assert found.recordings == {n: Recording(tmp_path / f"wavs/{n}.wav") for n in "ab"}


def test_what_is_not_a_list_of_transcripts_leaves_the_audio_alone(tmp_path):
    others = {
        "out.txt": "a stop\nb left\n",
        "durations.tsv": "clip\tduration[ms]\na.wav\t100\n",
        "scores.csv": "a.wav,0.5\nb.wav,0.7\n",
        "notes.json": '{"text": "hello"}',
    }
    found = read_subset(write(tmp_path, AUDIO | others))
    assert (list(found.recordings), found.transcripts) == (["a", "b"], {})


def test_audio_and_rows_that_lack_each_other_stay_to_be_named(tmp_path):
    found = read_subset(
        write(tmp_path, AUDIO | {"metadata.csv": "path,text\na.wav,go\nc.wav,no\n"})
    )
    assert (list(found.recordings), list(found.transcripts)) == (["a", "b", "c"], ["a", "c"])
    assert list(read_subset(tmp_path, whole=True).recordings) == ["a", "b"]


def test_another_speakers_file_of_the_same_name_is_not_taken(tmp_path):
    files = {"s1/1.wav": 0.1, "s2/2.wav": 0.1, "t.csv": "path,text\ns2/1.wav,go\n"}
    (recording,) = read_subset(write(tmp_path, files) / "t.csv").recordings.values()
    assert recording.path == tmp_path / "s2/1.wav"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('path,text\na.wav,"go\nb.wav,no\n', "t.csv:2: a quotation mark is never closed"),
        ("text,path\ngo,no,a.wav\n", "t.csv:2: found 3 fields"),
        ("path,text\na.wav,go\na.wav,no\n", 't.csv:3: the id "a" is used twice'),
        ("path,start,text\na.wav,soon,go\n", 't.csv:2: the start "soon" is not a number'),
        ("path,start,end,text\na.wav,0,1,go\na.wav,,2,no\n", "t.csv:3: the row has an end"),
        ("name,age\nann,3\n", "t.csv: no column names audio files"),
        ('{"audio_filepath": "a.wav", "text": "go"}\n{"audio', "t.csv:2: not valid JSON"),
    ],
)
def test_a_bad_row_is_named(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read_subset(write(tmp_path, AUDIO | {"t.csv": content}) / "t.csv")


def test_times_cut_a_recording_but_not_a_clip(tmp_path):
    rows = [
        {"audio_filepath": "long.wav", "offset": t, "duration": 0.5, "text": "go"} for t in (0, 1)
    ]
    files = {
        "long.wav": 2,
        "m.json": lines(*rows),
        "c.csv": "path,begin_time,end_time,text\nlong.wav,70,72,go",
    }
    assert read_subset(write(tmp_path, files) / "m.json").recordings == {
        "long-0000.000": Recording(tmp_path / "long.wav", 0, 0.5),
        "long-0001.000": Recording(tmp_path / "long.wav", 1, 1.5),
    }
    assert read_subset(tmp_path / "c.csv").recordings == {"long": Recording(tmp_path / "long.wav")}


def test_lhotse(tmp_path):
    recording = {"id": "r", "sources": [{"type": "file", "channels": [0, 1], "source": "r.wav"}]}
    said = {
        "id": "u",
        "recording_id": "r",
        "duration": 1,
        "channel": 1,
        "text": "go",
        "speaker": "s",
    }
    cut = {"id": "c", "start": 0.5, "duration": 2, "channel": 1, "recording": recording}
    files = {
        "r.wav": 3,
        "cuts.jsonl.gz": gzip.compress(
            lines(cut | {"supervisions": [said | {"start": 0.25}]}).encode()
        ),
        "x_supervisions.jsonl": lines(said | {"start": 0.75}),
        "x_recordings.jsonl": lines(recording),
        "y_supervisions.jsonl": lines(said | {"start": 0}),
        "fast.jsonl": lines(recording | {"transforms": [{"name": "Speed"}]}),
    }
    write(tmp_path, files)
    for name in ("cuts.jsonl.gz", "x_supervisions.jsonl"):
        found = read_subset(tmp_path / name)
        assert found.recordings == {"u": Recording(tmp_path / "r.wav", 0.75, 1.75, 1)}
        assert (found.transcripts, found.speakers) == ({"u": ("go",)}, {"u": "s"})
    for name, message in (("y_supervisions", "need their recordings"), ("fast", "Speed")):
        with pytest.raises(DataError, match=message):
            read_subset(tmp_path / f"{name}.jsonl")


def test_parquet_with_its_audio_inside(tmp_path, monkeypatch):
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    sound = (write(tmp_path, {"x.wav": 0.25}) / "x.wav").read_bytes()
    (tmp_path / "set/data").mkdir(parents=True)
    for role, name in (("train", "a.wav"), ("validation", "b.wav"), ("test", None)):
        row = {"path": "/gone.wav", "audio": {"bytes": sound, "path": name}, "text": role}
        parquet.write_table(
            pyarrow.Table.from_pylist([row]), tmp_path / f"set/data/{role}-0-of-1.parquet"
        )
    parquet.write_table(pyarrow.table({"age": [3]}), tmp_path / "set/train-speakers.parquet")
    corpus = read_corpus(tmp_path / "set")
    assert (corpus.train.transcripts, corpus.dev.transcripts) == (
        {"a": ("train",)},
        {"b": ("validation",)},
    )
    assert [read_header(r.path).samples for r in corpus.test.recordings.values()] == [4000]


def common_voice(folder, sets):
    header = "client_id\tpath\tsentence_id\tsentence\tup_votes\tsegment\n"
    rows = {
        name: "".join(
            f'{s}\t{s}_{n}.mp3\t1\t"Say {s} {n}\t2\t\n'
            for s, count in sizes.items()
            for n in range(count)
        )
        for name, sizes in sets.items()
    }
    rows["validated"] = "".join(rows.values())
    rows["invalidated"] = "z\tz_0.mp3\t1\twrong\t0\t\n"
    clips = {f"clips/{row.split()[1]}": b"x" for text in rows.values() for row in text.splitlines()}
    return write(folder, clips | {f"{name}.tsv": header + text for name, text in rows.items()})


def test_common_voice_keeps_a_split_that_is_of_use(tmp_path):
    common_voice(
        tmp_path / "cv-corpus/xx", {"train": {"a": 2, "b": 1}, "dev": {"c": 1}, "test": {"d": 1}}
    )
    corpus = read_corpus(tmp_path)
    assert [speakers(part) for part in corpus.subsets.values()] == [["a", "b"], ["c"], ["d"]]
    assert corpus.dev.transcripts == {"c_0": ('"Say', "c", "0")}
    assert corpus.dev.recordings["c_0"].path == tmp_path / "cv-corpus/xx/clips/c_0.mp3"


def test_common_voice_with_too_few_training_speakers_is_split_afresh(tmp_path, caplog):
    sets = {
        "train": {"big": 40},
        "dev": {f"d{n}": 3 for n in range(10)},
        "test": {f"t{n}": 1 for n in range(30)},
    }
    common_voice(tmp_path, sets)
    with (tmp_path / "validated.tsv").open("a") as file:
        file.writelines(f'big\tagain_{n}.mp3\t1\t"Say t{n} 0\t2\t\n' for n in range(30))
    train, dev, test = read_corpus(tmp_path).subsets.values()
    assert "has only 1 speakers" in caplog.text
    assert sorted(speakers(train) + speakers(dev) + speakers(test)) == sorted(
        s for x in sets.values() for s in x
    )
    assert "big" in speakers(train) and len(speakers(train)) > 20
    assert 8 <= len(dev.speakers) <= 18 and 8 <= len(test.speakers) <= 18
    assert not {*train.transcripts.values()} & {
        *dev.transcripts.values(),
        *test.transcripts.values(),
    }


@pytest.mark.parametrize(
    "tables",
    [
        {
            f"{r}/metadata.csv": f"file_name,text\n{n}.wav,go\n"
            for r, n in zip(("train", "dev", "test"), "abc", strict=True)
        },
        {"metadata.csv": "file_name,text\ntrain/a.wav,go\ndev/b.wav,go\ntest/c.wav,go\n"},
        {"all.csv": "path,text,split\na.wav,go,train\nb.wav,go,validation\nc.wav,go,test\n"},
        {"transcript/all_transcript.txt": "a go\nb go\nc go\n"},
        {
            f"manifests/my_{r}_manifest.json": lines({"audio_filepath": f"{n}.wav", "text": "go"})
            for r, n in zip(("train", "val", "test"), "abc", strict=True)
        },
    ],
)
def test_the_sets_of_a_corpus(tmp_path, tables):
    write(tmp_path, {"train/a.wav": 0.1, "dev/b.wav": 0.1, "test/c.wav": 0.1} | tables)
    corpus = read_corpus(tmp_path)
    assert [part.transcripts for part in corpus.subsets.values()] == [{n: ("go",)} for n in "abc"]
    assert corpus.test.recordings == {"c": Recording(tmp_path / "test/c.wav")}


def test_without_speakers_a_tenth_of_the_utterances_is_held_out(tmp_path):
    table = "path,text\n" + "".join(f"{n}.wav,go\n" for n in range(1000))
    corpus = read_corpus(write(tmp_path, {"all.csv": table}) / "all.csv")
    assert [len(part.speakers) for part in corpus.subsets.values()] == [810, 90, 100]
