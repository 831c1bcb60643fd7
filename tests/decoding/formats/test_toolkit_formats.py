"""What Kaldi, HTK, SRILM, icefall and Rev's tools write besides their main formats."""

import math

import pytest

import decoding
from decoding import DataError
from tests.decoding.formats.samples import EXPECTED, FILES, TEXTS, kaldi_posterior, put


def words(path, **options):
    system = decoding.read_system(path, **options)
    return {key: " ".join(decoding.best_path(lattice).words) for key, lattice in system.items()}


@pytest.mark.parametrize(
    "archive", [FILES["kaldi-binary"], b"u1 \n0 1 3 0,0,\n1\n\nu2 \n0 1 3\n1\n"]
)
def test_a_kaldi_list_picks_and_renames_lattices(tmp_path, archive):
    (folder := tmp_path / "exp/decode").mkdir(parents=True)
    put(folder, archive, "lat.1.ark")
    offset = archive.index(b"u2 ") + 3
    assert words(put(folder, f"new exp/decode/lat.1.ark:{offset}\n", "lat.scp")) == {"new": "b"}
    with pytest.raises(DataError, match=r"lat\.scp:1: no lattice begins at byte 9"):
        words(put(folder, "u1 lat.1.ark:9\n", "lat.scp"))
    with pytest.raises(DataError, match=r"Kaldi list of archives, and gone\.ark is not found"):
        words(put(folder, "u1 gone.ark:3\n", "lat.scp"))


def test_numbered_transcripts(tmp_path, caplog):
    text = "u1 1 2\nu2 0 3\n"
    assert decoding.read_transcripts(put(tmp_path, text, "10.tra")) == EXPECTED
    assert words(put(tmp_path, text), words=tmp_path / "words.txt")["u1"] == "café it's"
    assert not caplog.text
    assert words(put(tmp_path, text))["u1"] == "1 2"
    assert "--words words.txt" in caplog.text


def test_a_posterior_archive_may_end_in_the_byte_of_a_line_end(tmp_path):
    assert (data := kaldi_posterior("u1", [[(3, 1), (2, 8e-33)]])).endswith(b"\n")
    assert words(put(tmp_path, data)) == {"u1": "b"}


def test_slf_that_sphinx_3_wrote(tmp_path):
    text = "# getcwd: /home/x\n# -logbase 1.0003\n" + TEXTS["slf"]
    assert decoding.read_transcripts(put(tmp_path, text)) == EXPECTED


@pytest.mark.parametrize(
    "rows",
    [
        "0 10 n no\n10 20 ow\n20 30 ay I",
        "0 10 n -3.5 no\n10 20 ow -2\n20 30 ay -1 I",
        "0 10 n -3.5 no -9.5\n10 20 ow -2\n20 30 ay -1 I -1",
        "0 20 no -3.5\n20 30 I -1",
    ],
)
def test_words_above_phones_in_an_mlf(tmp_path, rows):
    heard = decoding.read_system(put(tmp_path, f'#!MLF!#\n"*/u1.rec"\n{rows}\n.\n'))["u1"]
    assert decoding.best_path(heard).words == ("no", "I")
    assert decoding.best_path(heard).times[0] == (0, 2e-6)


@pytest.mark.parametrize(
    ("text", "odds"),
    [
        ("NBestList1.0\n(-110) to be\n(-100) <s> two -pau- be </s>\n", 1.0001 ** (10240 / 8)),
        (
            "NBestList2.0\n(-100) two ( st: 0.0 et: 0.3 g: -1 a: -9 ) t ( st: 0.0 et: 0.1 g: 0 "
            "a: -4 ) be ( st: 0.3 et: 0.5 g: -1 a: -9 )\n(-110) to ( st: 0.0 et: 0.3 g: -1 a: -9 ) "
            "be ( st: 0.3 et: 0.5 g: -1 a: -9 )\n",
            1.0001 ** (10240 / 8),
        ),
        ("-40 -4 2 to be\n-44 -3 2 two be\n", math.sqrt(10)),
    ],
)
def test_srilm_nbest_lists(tmp_path, text, odds):
    lattice = decoding.read_system(put(tmp_path, text, "u1.nbest"))["u1"]
    assert decoding.best_path(lattice).words == ("two", "be")
    first = decoding.confusion_network(lattice).slots()[0]
    assert first["two"] / first["to"] == pytest.approx(odds, rel=1e-4)


def test_icefall_recogs(tmp_path):
    path = put(
        tmp_path,
        "a-1:\tref=[\"IT'S\", 'SO']\na-1:\thyp=['ITS', 'SO']\na-1:\ttimestamp_hyp=[0.1, 0.5]\n"
        "a-2:\tref=YES NO\na-2:\thyp=[]\n",
    )
    assert decoding.read_transcripts(path) == {"a-1": ("ITS", "SO"), "a-2": ()}
    assert decoding.read_references(path) == {"a-1": ("IT'S", "SO"), "a-2": ("YES", "NO")}


def test_rev_nlp(tmp_path, caplog):
    header = "token|speaker|ts|endTs|punctuation|prepunctuation|case|tags|confidence\n"
    rows = "Up|1|0.5|1||\"|UC|[]|0.5\nbroken|1\n15|2|1|2|%.||CA|['0:PERCENT']|1\n"
    heard = decoding.best_path(decoding.read_system(put(tmp_path, header + rows, "c.nlp"))["c"])
    assert heard == decoding.Hypothesis(('"Up', "15%."), ((0.5, 1), (1, 2)), (0.5, 1), heard.risk)
    assert "c.nlp:3: found 2 fields" in caplog.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u1 dosyayı sil\n", "dosyayı sil"),
        ("u1 sil a sil b sil\n", "a b"),
        ("u1 1 0.0 0.5 a\nu1 1 0.5 0.5 sil\n", "a"),
    ],
)
def test_sil_is_silence_only_where_an_aligner_wrote_it(tmp_path, text, expected):
    assert words(put(tmp_path, text)) == {"u1": expected}
