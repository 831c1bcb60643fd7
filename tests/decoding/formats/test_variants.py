"""Files as people have them."""

import gzip
import os
import random
import threading
import unicodedata

import pytest

import decoding
from decoding import DataError
from decoding.formats.reading import read_content
from tests.decoding.formats.samples import EXPECTED, FILES, TEXTS, put

VARIANTS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "no final newline": str.rstrip,
    "padding": lambda text: " " + text.replace("\n", " \n "),
    "NFD": lambda text: unicodedata.normalize("NFD", text),
    "gzip in two members": lambda text: (
        gzip.compress(text.encode()[:9]) + gzip.compress(text.encode()[9:])
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_the_format_is_found_from_the_content(name, tmp_path):
    folder = tmp_path / "my 语音 files"
    folder.mkdir()
    path = put(folder, FILES[name], "misleading.lat.gz")
    assert read_content(path).format.name == name.split()[0]
    assert decoding.read_transcripts(path) == EXPECTED


@pytest.mark.parametrize("name", TEXTS)
def test_variants_read_as_the_clean_file(name, tmp_path):
    text = TEXTS[name]
    clean = decoding.decode_systems([decoding.read_system(put(tmp_path, text))], "ibr")
    variants = {label: change(text) for label, change in VARIANTS.items()}
    if name != "jsonl":
        variants |= {
            repr(space): text.replace(" ", space) for space in ("\t", "  ", "\xa0", "\u3000")
        }
    for label, content in variants.items():
        found = decoding.decode_systems([decoding.read_system(put(tmp_path, content))], "ibr")
        assert found == clean, label


@pytest.mark.parametrize("encoding", ["cp1252", "gbk", "utf-16-le"])
@pytest.mark.parametrize("name", [name for name in TEXTS if "café" in TEXTS[name]])
def test_another_encoding_is_asked_for_and_then_read(name, encoding, tmp_path):
    path = put(tmp_path, TEXTS[name].encode(encoding))
    with pytest.raises(DataError, match=r"input.*--encoding"):
        decoding.read_system(path)
    assert decoding.read_transcripts(path, encoding=encoding) == EXPECTED


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [("text", 0, 2), ("ctm", 0, 4), ("stm", 0, 3), ("slf", 4, 10), ("kaldi", 1, 5), ("mesh", 3, 6)],
)
def test_lines_in_any_order(name, first, last, tmp_path):
    lines, rng = TEXTS[name].splitlines(), random.Random(0)
    for _ in range(10):
        lines[first:last] = rng.sample(lines[first:last], last - first)
        assert decoding.read_transcripts(put(tmp_path, "\n".join(lines))) == EXPECTED


@pytest.mark.parametrize("name", ["ctm", "stm", "slf", "mesh", "kaldi", "kaldi-posterior", "jsonl"])
def test_decimal_commas_are_refused_with_the_line(name, tmp_path):
    with pytest.raises(DataError, match=r"input:\d+: "):
        decoding.read_system(put(tmp_path, TEXTS[name].replace(".", ",")))


@pytest.mark.parametrize("name", [name for name in FILES if name not in ("ctm", "stm")])
def test_an_id_used_twice_is_refused(name, tmp_path):
    with pytest.raises(DataError, match="u1 is used twice"):
        decoding.read_system(put(tmp_path, FILES[name].replace(b"u2", b"u1")))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("u1 1 2 3 4\nu2 5 6 7 8\n", ("1", "2", "3", "4")),
        ("u1\nu2 5 6\n", ()),
        ("u1 yes (laughs)\nu2 no (sighs)\n", ("yes", "(laughs)")),
        ("u1 {a b/c <unk> [noise]\n", ("{a", "b/c", "<unk>", "[noise]")),
        ("u1 <s> a </s>\n", ("a",)),
        ("u1 N=1 L=2\n", ("N=1", "L=2")),
        ("u1 1,5 a\nu2 2,5\n", ("1,5", "a")),
    ],
)
def test_transcripts_that_look_like_something_else(text, words, tmp_path):
    assert decoding.read_transcripts(put(tmp_path, text))["u1"] == words


def test_a_kaldi_decoding_folder(tmp_path, caplog):
    put(tmp_path, gzip.compress(FILES["kaldi-binary"]), "lat.1.gz")
    put(tmp_path, "%WER 12.5 [ 1 / 8 ]\n", "wer_10")
    (tmp_path / "scoring").mkdir()
    put(tmp_path / "scoring", TEXTS["ctm"])
    assert decoding.read_transcripts(tmp_path) == EXPECTED
    assert "(1): wer_10" in caplog.text


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipes_are_read_once_and_never_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=decoding.write_transcripts, args=(pipe, EXPECTED), daemon=True)
    writer.start()
    assert decoding.read_transcripts(pipe) == EXPECTED
    writer.join()
    assert pipe.is_fifo()
