"""Scratch files are used again, but never while anything can still read them."""

import pickle

import numpy as np
import pytest

from hmm.scratch import Scratch


@pytest.fixture(autouse=True)
def mapping_all(monkeypatch):
    monkeypatch.setattr("hmm.scratch._LEAST_MAPPED", 1)


def written(scratch, value, rows=3000):
    file = scratch.new_file()
    assert file.write([np.full((rows // 2, 4), value)] * 2, rows) == 4
    return file


def test_a_file_is_used_again_only_once_its_last_array_is_gone(tmp_path):
    scratch = Scratch.under(tmp_path)
    first = written(scratch, 1)
    inode, rows = first.path.stat().st_ino, first.read(1001, 500, 4)[3:]
    del first
    second = written(scratch, 2)
    assert second.path.stat().st_ino != inode and (rows == 1).all()
    del rows
    third = written(scratch, 3, rows=2000)
    assert third.path.stat().st_ino == inode and len(list(scratch.path.iterdir())) == 2
    assert (third.read(0, 2000, 4) == 3).all() and (second.read(0, 3000, 4) == 2).all()


def test_changing_what_was_read_leaves_the_file_as_it_is(tmp_path):
    file = written(Scratch.under(tmp_path), 1)
    file.read(0, 10, 4)[:] = 5
    assert (file.read(0, 10, 4) == 1).all()


def test_a_copy_reads_the_file_but_does_not_own_it(tmp_path):
    file = written(Scratch.under(tmp_path), 7)
    assert (pickle.loads(pickle.dumps(file)).read(2990, 10, 4) == 7).all()
    assert file.path.exists()
    del file
    assert not list(tmp_path.iterdir())


def test_spare_files_do_not_pile_up(tmp_path):
    scratch = Scratch.under(tmp_path)
    files = [written(scratch, 0, rows=2) for _ in range(100)]
    files.clear()
    assert len(list(scratch.path.iterdir())) <= 16
