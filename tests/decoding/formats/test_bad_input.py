"""Damaged, oversized and randomly mutated files: a clear error, or a sound lattice."""

import gzip
import os
import random
import re
import shutil
import subprocess
import sys
import zlib
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import decoding
from decoding import DataError
from decoding.runtime import files
from tests.decoding.formats.samples import EXPECTED, FILES, TEXTS, U1, kaldi_binary, put

#: Rounds for each format. For a long run, set MBRL_FUZZ_ROUNDS and NUMBA_BOUNDSCHECK=1.
ROUNDS = int(os.environ.get("MBRL_FUZZ_ROUNDS", "150"))
NASTY = [b"", b"-1", b"0", b"1", b"2", b"2147483647", b"9" * 30, b"1e308"]
NASTY += [b"-1e99", b"nan", b"inf", b"-inf", b"\n", b"\n\n", b'"', b"\\377"]
NASTY += [b"=", b",", b"[", b"{", b"null", b"\xff\xff\xff\x7f", "²".encode()]


def changed(name, old, new):
    assert old in TEXTS[name]
    return TEXTS[name].replace(old, new, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (changed("slf", "J=1 S=0 E=1", "J=1 S=1 E=1"), "utterance u1: .*cycle"),
        (changed("slf", "a=-1.5", "a=nan"), "utterance u1: .*NaN"),
        (changed("slf", "a=-1.5", "a=x"), ':8: utterance u1: a= "x" is not a number'),
        (changed("slf", "E=2", "E=9"), "utterance u1: node 9 is used but not defined"),
        (changed("slf", "N=3", "start=2 end=0 N=3"), "utterance u1: .*no complete path"),
        (changed("slf", "lmscale=2.0", "lmscale=-2"), "utterance u1: the LM scale"),
        (TEXTS["slf"].split("J=2")[0], "utterance u1: .*truncated"),
        (changed("kaldi", "1 2 it's", "1 0 it's"), "utterance u1: .*cycle"),
        (changed("kaldi", "0.5,1.5", "nan,1.5"), "utterance u1: .*NaN"),
        (TEXTS["kaldi"].split("2 0.5,0,")[0], "utterance u1: .*no complete path"),
        ("u1\n0 1 9 0,0,\n1\n", ":2: utterance u1: word 9 is missing from the symbol table"),
        (kaldi_binary("u1", [(None, [(9, 0, 0, 1, 1)]), U1[2]]), "utterance u1: word 9 is missing"),
        (kaldi_binary("u1", [(None, [(1, 0, 0, 1, 5)]), U1[2]]), "utterance u1: .*out of range"),
        (FILES["kaldi-binary"][:-9], "utterance u2: the archive is truncated"),
        (FILES["kaldi-posterior binary"][:-2], "utterance u2: the archive is truncated"),
        (gzip.compress(FILES["kaldi-binary"])[:-20], "truncated"),
        (TEXTS["mesh"].split("align 1")[0], "utterance u1: .*truncated"),
        (TEXTS["mlf"][:-2], "utterance u2: the file ends before"),
        (
            changed("ctm", "0.30", "0,31"),
            ':3: duration "0,31" is not a number; expected: id channel',
        ),
        ("u1 A 0.1 0.2 a\nu1 A 10000000.5 0.2 b\n", ":2: a time is beyond the limit"),
        ("r A s 0 1.5 a\nr A s 2 20000000 b\n", ":2: a time is beyond the limit"),
        (changed("jsonl", "0.5]]", "2e7]]"), ":2: utterance u2: a time is beyond the limit"),
        ("1\n3000:00:00,000 --> 3000:00:01,000\na\n", "a time is beyond the limit"),
        ('{"segments": [{"text": "a", "start": 1, "end": 2.5e7}]}', "a time is beyond the limit"),
        ("name x\nnodes 3 NULL NULL go\ninitial 0\nfinal 1\n", "is an SRILM PFSG"),
        ("u1 audio/u1.wav\nu2 sox u2.flac -t wav - |\n", "is a list of audio files"),
        ("{'text': ' a b', 'chunks': []}", "is a Python dictionary"),
        ('<?xml version="1.0"?>\n<tt>a</tt>', "is XML or HTML"),
        ('{"error": {"message": "no credit"}}', "a service's error.*no credit"),
        ("", "holds no utterances"),
        ("\\data\\\nngram 1=3\n", "is an ARPA language model"),
    ],
    ids=lambda value: value if len(value) < 60 and isinstance(value, str) else "",
)
def test_errors_name_the_file_the_place_and_the_cause(content, message, tmp_path):
    path = put(tmp_path, content)
    with pytest.raises(DataError, match=f"^{re.escape(str(path))}.*{message}"):
        decoding.read_system(path)


THIRD_KALDI = "u3\n0 1 a 0,0,\n1 0 b 0,0,\n1\n\n"
THIRD_SLF = "VERSION=1.0\nUTTERANCE=u3\nN=2 L=1\nI=0\nI=1\nJ=0 S=0 E=5 W=a\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXTS["ctm"] + "u2 A 1.0 -0.3 c\n", ":5: the duration -0.3 is negative; skipped"),
        (TEXTS["ctm"] + "u2 A 1.0\n", ":5: found 3 fields"),
        (TEXTS["stm"] + "u3 A ann 2.0 1.0 c\n", ":4: the segment ends"),
        (TEXTS["trn"] + "no id\n", ":3: no utterance id"),
        (TEXTS["jsonl"] + '{"id": "u3", "te', ":3: not valid JSON"),
        ("started\n" + TEXTS["jsonl"], ":1: not valid JSON"),
        (TEXTS["jsonl"] + '{"id": "u3", "txet": "c"}', ":3: utterance u3: found no words"),
        (TEXTS["jsonl"] + '{"text": "c"}', ':3: found no "id"'),
        ("id,text,seconds\nu1,café it's,1\nu3,c, d,2\nu2,b,1\n", ":3: found 4 cells"),
        (TEXTS["kaldi"] + THIRD_KALDI, "utterance u3: .*cycle"),
        (TEXTS["slf"] + THIRD_SLF, "utterance u3: node 5"),
        (TEXTS["mesh"] + "name u3\nnumaligns 2\nalign 0 a 1\n", "utterance u3: numaligns is 2"),
    ],
    ids=lambda value: value if len(value) < 45 else "",
)
def test_one_bad_record_is_named_and_skipped(content, message, tmp_path, caplog):
    assert decoding.read_transcripts(put(tmp_path, content)) == EXPECTED
    assert re.search(message, caplog.text)


def test_one_bad_file_of_a_folder_is_named_and_skipped(tmp_path, caplog):
    for name, text in {"a": '{"text": "x"}', "b": '{"text": "y', "c": '{"text": "z"}'}.items():
        (tmp_path / f"{name}.json").write_text(text)
    assert decoding.read_transcripts(tmp_path) == {"a": ("x",), "c": ("z",)}
    assert re.search(r"b\.json:1: not valid JSON.*skipped", caplog.text)


def test_the_size_limit_is_named_before_the_file_is_gathered(tmp_path, monkeypatch):
    path = put(tmp_path, "".join(f"u{n} a b\n" for n in range(60_000)))
    monkeypatch.setattr(files, "LARGEST_FILE", 500_000)
    pieces = files.read_chunks(path)
    with pytest.raises(DataError, match="larger than the limit"):
        files.join_chunks(pieces, path)
    assert next(pieces).startswith(b"u0 a b")
    with pytest.raises(DataError, match="larger than the limit"):
        decoding.read_transcripts(path)


@pytest.mark.parametrize(
    ("table", "field", "value"),
    [
        ("arcs", "word", 99),
        ("arcs", "source", 7),
        ("arcs", "target", 2**31 - 1),
        ("phones", "phone", -1),
        ("phone_counts", None, 50),
        ("offsets", None, -5),
        ("scales", None, -1),
    ],
)
def test_no_index_in_an_archive_of_tables_is_trusted(table, field, value, tmp_path):
    shutil.copyfile(Path(__file__).parents[2] / "stored/lattices-v1.h5", tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        rows = file[table][()]
        (rows[field] if field else rows)[0] = value
        file[table][...] = rows
    with pytest.raises(DataError, match=r"a\.h5: .*damaged"):
        dict(decoding.read_system(tmp_path / "a.h5"))


@pytest.mark.parametrize(("field", "value"), [("word", -1), ("source", 7), ("target", 2**31 - 1)])
def test_no_index_in_a_record_is_trusted(field, value, tmp_path):
    lattice = decoding.Lattice.from_words(["a", "b"])
    bad = replace(lattice, **{field: np.array([value, 1], np.int32)})
    decoding.write_lattices(tmp_path / "a.h5", {"good": lattice, "bad": bad})
    with pytest.raises(DataError, match=r"a\.h5: utterance bad: damaged"):
        dict(decoding.read_system(tmp_path / "a.h5"))


@pytest.mark.parametrize(
    ("table", "place", "change"),
    [("records", 8, 1), ("records", -1, 1), ("offsets", (1, 0), 1), ("offsets", (1, 1), 2**62)],
)
def test_a_changed_record_or_count_is_noticed(table, place, change, tmp_path):
    decoding.write_lattices(tmp_path / "a.h5", {"u": decoding.Lattice.from_words(["a", "b"])})
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        values = file[table][()]
        values[place] ^= change
        file[table][...] = values
    with pytest.raises(DataError, match=r"a\.h5: utterance u: damaged"):
        decoding.read_system(tmp_path / "a.h5")["u"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on memory")
def test_oversized_files_are_refused_within_a_gigabyte(tmp_path):
    packer, block = zlib.compressobj(9, wbits=31), b"u a\n" * (1 << 22)
    member = packer.compress(block) + packer.flush()
    contents = {
        "expands more than 100 times": member * 200,
        "claims 1,000,000,000 nodes": changed("slf", "N=3", "N=1000000000"),
        "claims 1,000,000,000 states": kaldi_binary("u", U1, claimed=10**9),
        "far beyond": "u\n0 2000000000 a 0,0,\n2000000000\n",
        "numaligns is 1000000000": changed("mesh", "numaligns 2", "numaligns 1000000000"),
        "nested deeper": '{"id": ' + "[" * 10**6,
    }
    names = [str(put(tmp_path, content, f"f{n}")) for n, content in enumerate(contents.values())]
    script = """if True:
        import resource, sys
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
        import decoding
        for name in sys.argv[1:]:
            try:
                decoding.read_system(name)
            except decoding.DataError as error:
                print(error)"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script, *names], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stderr
    for message, line in zip(contents, done.stdout.splitlines(), strict=True):
        assert message in line


def mutated(data, rng):
    for _ in range(rng.randint(1, 3)):
        fields = list(re.finditer(rb"[-\d.]+|[A-Za-z]+|\s", data))
        if not fields:
            break
        begin, end = rng.choice(fields).span()
        kind, place, lines = rng.randrange(6), rng.randrange(len(data)), data.split(b"\n")
        if kind <= 2:
            data = data[:begin] + rng.choice(NASTY) + data[end:]
        elif kind == 3:
            data = (
                data[:place] + bytes([rng.choice([0, 1, 2, 3, 127, 128, 255])]) + data[place + 1 :]
            )
        elif kind == 4:
            lines[rng.randrange(len(lines))] = rng.choice([b"", *lines])
            data = b"\n".join(lines)
        else:
            data = data[:place] + data[place + rng.choice([1, 4, 1000]) :]
    return data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_fuzz(name, tmp_path):
    rng, outcomes = random.Random(name), set()
    for _ in range(ROUNDS):
        data = mutated(FILES[name], rng)
        try:
            system = decoding.read_system(put(tmp_path, data))
        except DataError as error:
            assert str(tmp_path) in str(error), data
            outcomes.add("refused")
            continue
        outcomes.add("read")
        for lattice in system.values():
            assert (lattice.source < lattice.target).all() and lattice.word.max() < len(
                lattice.vocabulary
            ), data
            method = rng.choice(list(decoding.METHODS.values()))
            if lattice.times is not None or not method.needs_times:
                found = method([lattice] * rng.randint(1, 2))
                assert np.isfinite(
                    [found.risk, *found.confidences, *np.ravel(found.times or [])]
                ).all(), data
    assert outcomes == {"read", "refused"}
