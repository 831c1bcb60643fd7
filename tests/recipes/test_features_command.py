import json

import numpy as np
import pytest

from hmm.features.archive import FeatureArchive
from tests.hmm.features import foreign
from tests.recipes.corpora.folders import kaldi_folder, write


def test_audio_to_normalised_features_with_derivatives(tmp_path, mbrl_command):
    data = kaldi_folder(tmp_path / "data", {"a1": "", "a2": "", "b1": "", "b2": ""})
    (data / "b2.wav").unlink()
    output = tmp_path / "out" / "plp.h5"
    options = "--kind plp --pitch --deltas 3 --normalize variance --json"
    done = mbrl_command("features", data, "-o", output, *options.split())
    summary = json.loads(done.stdout)
    assert (summary["utterances"], summary["dim"], list(summary["skipped"])) == (3, 56, ["b2"])
    assert "warning: utterances skipped" in done.stderr
    assert list(output.parent.iterdir()) == [output]
    archive = FeatureArchive(output, static=True)
    speaker = np.concatenate([archive["a1"], archive["a2"]])[:, :13]
    np.testing.assert_allclose(speaker.mean(axis=0), 0, atol=1e-4)
    np.testing.assert_allclose(speaker.std(axis=0), 1, atol=1e-4)
    assert np.abs(archive["a1"].mean(axis=0)).max() > 0.01


def test_one_audio_file(tmp_path, mbrl_command):
    write(tmp_path, {"hello.flac": 1})
    done = mbrl_command("features", tmp_path / "hello.flac", "-o", tmp_path / "a.h5")
    assert "1 utterances, 98 frames of 13 columns (mfcc at 16000 Hz)" in done.stdout


def test_a_kaldi_folder_of_features_is_converted_with_its_speakers(tmp_path, mbrl_command):
    foreign.ark(write(tmp_path, {"utt2spk": "one s\ntvå s\n"}) / "feats.ark")
    mbrl_command("features", tmp_path, "-o", tmp_path / "a.h5", "--normalize", "mean")
    mean = np.concatenate([*foreign.MATRICES.values()]).mean(axis=0)
    ours = FeatureArchive(tmp_path / "a.h5")["one"]
    np.testing.assert_allclose(ours, foreign.MATRICES["one"] - mean, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("in.h5 -o in.h5", 2, "overwrite an input"),
        ("in.h5 -o out.ark", 2, "end the name with .h5"),
        ("in.h5 -o out.h5 --pitch", 2, "need audio"),
        ("nan.h5 -o out.h5", 1, '"a" has NaN'),
        ("absent -o out.h5", 1, "no such file or folder"),
    ],
)
def test_mistakes(tmp_path, monkeypatch, mbrl_command, arguments, status, message):
    monkeypatch.chdir(tmp_path)
    foreign.hdf5("in.h5", foreign.MATRICES)
    foreign.hdf5("nan.h5", {"a": [[np.nan]]})
    assert message in mbrl_command("features", *arguments.split(), status=status).stderr
    assert not list(tmp_path.glob("*out*"))
