"""How utterances are cut into shards."""

import gc

import numpy as np
import pytest

import hmm
from decoding import DataError


def test_every_cut_holds_each_utterance_once_and_leaves_no_files(tmp_path):
    # The first speaker is too large for one shard.
    lengths = {f"big{n}": 90_000 for n in range(6)} | {f"s{n % 5}-{n}": n + 1 for n in range(40)}
    features = {name: np.full((size, 1), n) for n, (name, size) in enumerate(lengths.items())}
    speakers = {name: name[:2] for name in lengths}
    hmm.write_features(tmp_path / "x.h5", features)
    archive = hmm.FeatureArchive(tmp_path / "x.h5")
    frames = hmm.Speech(archive, speakers, scratch=tmp_path / "scratch").static
    for parts in (frames.shards, frames.speakers(), frames.pieces()):
        found = [pair for part in parts for pair in part.utterances()]
        assert sorted(name for name, _ in found) == sorted(lengths)
        assert all(np.array_equal(x, features[name]) for name, x in found)
    owners = [{speakers[name] for name in part.ids} for part in frames.speakers()]
    assert all(len(own) == 1 for own in owners) and owners.count({"s0"}) == 1
    assert any((tmp_path / "scratch").iterdir())
    del found, frames, parts
    gc.collect()
    assert not any((tmp_path / "scratch").iterdir())


def test_speech_with_none_of_the_wanted_utterances_is_refused(tmp_path):
    hmm.write_features(tmp_path / "x.h5", {"u": np.ones((3, 2))})
    with pytest.raises(DataError, match=r"x\.h5: no features for any"):
        hmm.Speech(hmm.FeatureArchive(tmp_path / "x.h5"), {"v": "v"})
