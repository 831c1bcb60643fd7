"""CSV, TSV and the like, as programs and spreadsheets write them."""

import contextlib
import random

import pytest

import decoding
from decoding import DataError, UsageError

WORDS = {"u1": "so far", "u2": "well, so good"}
PLAIN = 'id,text\nu1,so far\nu2,"well, so good"\n'


def read(tmp_path, text, name="t.csv", reader=decoding.read_transcripts, **options):
    (tmp_path / name).write_text(text, "utf-8")
    return {key: " ".join(words) for key, words in reader(tmp_path / name, **options).items()}


def systems(tmp_path, text, **options):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    found = decoding.read_systems(tmp_path / "t.csv", **options)
    return found, {
        name: {key: " ".join(decoding.best_path(x).words) for key, x in system.items()}
        for name, system in found.items()
    }


LAYOUTS = [
    PLAIN,
    "id\ttext\nu1\tso far\nu2\twell, so good\n",
    "ID;Speaker;Duration;Transcript\nu1;Ann Lee;2,5;so far\nu2;Bob;1,0;well, so good\n",
    '"text","utt_id"\n"so far","u1"\n"well, so good","u2"\n',
    'id, text\nu1, so far\nu2, "well, so good"\n',
    "sep=;\nid;text;\nu1;so far;\n;;\nu2;well, so good;\n",
    f"Results, second run\nExported:,2024-03-01\n\n{PLAIN}",
    'id,seconds,text\nu1,1,so far\nu2,2,"well, so good"\nTotal,3,\n',
    f"```csv\n{PLAIN}```\n",
    'id,text\nu1,so far\nid,text\nu2,"well,\nso good"\n',
    ',file_name,sentence,wer\n0,u1,so far,0.1\n1,u2,"well, so good",0.2\n',
    "| id | text |\n|---|---|\n| u1 | so far |\n| u2 | well, so good |\n",
    "id speaker text\nu1 ann so far\nu2 bob well, so good\n",
    "Datei;Sprecher;Satz\nu1;a;so far\nu2;b;well, so good\n",
    "编号\t文本\nu1\tso far\nu2\twell, so good\n",
    "id,text\nu1,so far\nu2,well, so good\n",
    "u1,so far\nu2,well, so good\n",
    "u1|so far\nu2|well, so good\n",
    "u1\tann\t2.5\tso far\nu2\tbob\t1.0\twell, so good\n",
    '"u1"\t"so far"\n"u2"\t"well, so good"\n',
    'id,text,label\nu1,so far,happy\nu2,"well, so good",sad\n',
    'id,ground_truth,prediction\nu1,no,so far\nu2,no,"well, so good"\n',
]


@pytest.mark.parametrize("name", ["t.csv", "t.txt"])
@pytest.mark.parametrize("text", LAYOUTS)
def test_layouts(tmp_path, text, name):
    assert read(tmp_path, text, name) == WORDS


def test_stray_quotes_do_not_swallow_rows(tmp_path):
    text = 'path\tsentence\nu1.mp3\t"Go on\nu2.mp3\tI said\nu3.mp3\tand stop"\n'
    assert read(tmp_path, text) == {"u1.mp3": '"Go on', "u2.mp3": "I said", "u3.mp3": 'and stop"'}
    assert read(tmp_path, 'id,text\nu1,"Go on\nu2,I said\n') == {"u1": '"Go on', "u2": "I said"}


def test_empty_and_lost_cells(tmp_path, caplog):
    text = "id\ttext\nu1\t\nu2\nu3\t#NAME?\nu4\t0012\n"
    assert read(tmp_path, text) == {"u1": "", "u2": "", "u3": "", "u4": "0012"}
    assert "read as empty (1): u3" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "start\tend\ttext\n0\t1500\tso\n1500\t4000\tgood\n",
        'start,end,text\n0,1500," so"\n1500,4000," good"\n',
        "id;start;end;text\n1;00:00:01,5;00:00:04;good\n0;0;1,5;so\n",
        "0.000000\t1.500000\tso\n1.500000\t4.000000\tgood\n",
        "recording,start,duration,word\ntalk,0,1.5,so\ntalk,1.5,2.5,good\n",
    ],
)
def test_rows_with_times_are_one_recording(tmp_path, text):
    (tmp_path / "talk.tsv").write_text(text)
    heard = decoding.best_path(decoding.read_system(tmp_path / "talk.tsv")["talk"])
    assert (heard.words, heard.times) == (("so", "good"), ((0, 1.5), (1.5, 4)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u1|So far|so long\nu2|So good|so nice\n", "2 and 3 could each be the text.*--columns"),
        ("id,sentence,transcription\nu1,so far,so for\n", "transcription and sentence could each"),
        ("id,speaker\nu1,Ann Lee\nu2,Bob Ray\n", "no column is known as the text"),
        ("id,text,team\nu1,a b,x\nu1,a c,y\n", r"t\.csv:3: .*u1 is used twice.*source=NAME"),
        ("id,hyp_a,hyp_b\nu1,a b,a c\n", r"several systems \(hyp_a, hyp_b\).*system=hyp_a"),
    ],
)
def test_what_cannot_be_decided_is_refused_with_the_option(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, text)


def test_stated_columns(tmp_path):
    assert read(tmp_path, "u1|So far|so long\n", columns="text=3") == {"u1": "so long"}
    text = "Wer,Was,Wo\nann,so far,x\nbob,so good,y\n"
    assert read(tmp_path, text, "t", columns="id=Wo,text=Was") == {"x": "so far", "y": "so good"}
    assert read(tmp_path, "id,hyp_a,hyp_b\nu1,a,b\n", columns="system=hyp_b") == {"u1": "b"}
    with pytest.raises(DataError, match=r'no column "said".*it has id, text'):
        read(tmp_path, PLAIN, columns="text=said")
    with pytest.raises(UsageError, match="ROLE=COLUMN"):
        read(tmp_path, PLAIN, columns="text")


def test_a_second_text_is_never_passed_over_in_silence(tmp_path, caplog):
    assert read(tmp_path, "id,text,large_v3\nu1,so far so good,so for so good\n")
    assert "and not large_v3" in caplog.text


def test_a_column_for_each_recogniser(tmp_path):
    text = "id,reference,aws,azure,notes\nu1,so far so good,so far,so good,check the mike\n"
    assert systems(tmp_path, text)[1] == {"aws": {"u1": "so far"}, "azure": {"u1": "so good"}}
    assert read(tmp_path, text, reader=decoding.read_references) == {"u1": "so far so good"}


def test_a_long_table_of_recognisers(tmp_path):
    text = "utt,model,text\nu1,tiny,b\nu1,big,a\nu2,tiny,c\nu2,big,d\nu1,ref,e\nu2,ref,f\n"
    found, words = systems(tmp_path, text)
    assert words == {"big": {"u1": "a", "u2": "d"}, "tiny": {"u1": "b", "u2": "c"}}
    assert list(found) == ["big", "tiny"] and not hasattr(found["big"], "sources")
    assert read(tmp_path, text, reader=decoding.read_references) == {"u1": "e", "u2": "f"}


@pytest.mark.parametrize("header", ["INPUT:audio,OUTPUT:text,ASSIGNMENT:worker_id\n", ""])
def test_a_long_table_of_a_crowd(tmp_path, header):
    found, words = systems(tmp_path, f"{header}u1,a a,1\nu2,b,2\nu1,c,3\nu2,d,4\nu1,e,2\n")
    assert words == {"1": {"u1": "a a", "u2": "b"}, "2": {"u1": "c", "u2": "d"}, "3": {"u1": "e"}}
    sources = [system.sources for system in found.values()]
    assert sources == [{"u1": "1", "u2": "2"}, {"u1": "3", "u2": "4"}, {"u1": "2"}]


def test_damaged_tables_are_read_or_refused_but_never_crash(tmp_path):
    chance, outcomes = random.Random(0), []
    pieces = ['"', ",", "\t", "\n", ";", "|", "", "start", "worker", "9" * 30, "1e999", " ", "# "]
    for text in LAYOUTS * 15:
        for _ in range(2):
            at = chance.randrange(len(text))
            text = text[:at] + chance.choice(pieces) + text[at + chance.randrange(6) :]
        with contextlib.suppress(DataError):
            outcomes.append(read(tmp_path, text))
    assert WORDS in outcomes


def test_crowdspeech_and_earnings21_are_read_as_they_are(shared):
    crowd = decoding.read_systems(shared / "outputs/crowdspeech/dev-other-crowd.tsv.gz")
    said = decoding.read_references(shared / "outputs/crowdspeech/dev-other-gt.txt.gz")
    assert len(said) == 2864 and [set(own) for own in crowd.values()] == [set(said)] * 7
    assert len({name for own in crowd.values() for name in own.sources.values()}) == 1353
    calls = decoding.read_transcripts(shared / "outputs/earnings21/dev/reference")
    assert (len(calls), sum(map(len, calls.values()))) == (8, 30889)
