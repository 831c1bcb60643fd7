"""The compiled scanners give what the readers in Python give, errors too."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import decoding
from decoding import DataError
from decoding.formats.lattices import scanning
from decoding.formats.lattices.kaldi_scanner import scanned_entries
from decoding.formats.lattices.slf_scanner import scanned_lines
from decoding.formats.source import Source
from tests.decoding.formats.samples import FILES, TEXTS, put
from tests.decoding.formats.test_bad_input import mutated

NUMBERED = b"7 \n0\t1\t1\t1e-30,2.5,1_1\n0 1 3\n1 2 0 -0,.5\n2 1.25,0,\n\nu2\n\n8\n0 1 2 0,0,\n1\n"


def outcome(path, least, monkeypatch):
    monkeypatch.setattr(scanning, "LEAST_TEXT", least)
    try:
        system = decoding.read_system(path)
    except DataError as error:
        return str(error)
    return [
        [key, x.scales, [x.vocabulary[word] for word in x.word], x.phones and x.phones.names]
        + [np.array(c).tolist() for c in (x.source, x.target, x.acoustic, x.lm, x.times)]
        for key, x in system.items()
    ]


def test_regular_files_are_scanned(tmp_path, monkeypatch):
    monkeypatch.setattr(scanning, "LEAST_TEXT", 0)
    assert scanned_lines(TEXTS["slf"]) is not None
    assert scanned_lines(TEXTS["slf"].replace("W=b", 'W="b c"')) is None
    for content in (FILES["kaldi"], NUMBERED):
        assert scanned_entries(Source(put(tmp_path, content))) is not None


@pytest.mark.parametrize("clean", [FILES["slf"], FILES["kaldi"], NUMBERED], ids=len)
def test_damaged_files_fare_alike(clean, tmp_path, monkeypatch):
    chance = random.Random(0)
    for data in [clean, *(mutated(clean, chance) for _ in range(120))]:
        path = put(tmp_path, data)
        assert outcome(path, 0, monkeypatch) == outcome(path, 10**9, monkeypatch), data


@given(st.lists(st.floats(-1e20, 1e20), min_size=1), st.sampled_from(["r", ".9g", ".15g", ".4f"]))
def test_numbers_are_read_as_python_reads_them(values, form):
    fields = [repr(value) if form == "r" else format(value, form) for value in values]
    text = "".join(f"J=0 a={field}\n" for field in fields) + "#" * scanning.LEAST_TEXT
    _, (_, links) = next(scanned_lines(text))
    assert links.floats("a").tolist() == list(map(float, fields))


@pytest.mark.parametrize(
    "name", ["slf/050c0103.slf", "slf/htk_lattice.lat.gz", "kaldi/kgraph-lat.txt.gz"]
)
def test_other_tools_files(shared, name, monkeypatch):
    path = shared / "lattices/samples" / name
    assert outcome(path, 0, monkeypatch) == outcome(path, 10**9, monkeypatch)
