"""Files that other tools really wrote."""

import pytest

import decoding
from decoding import DataError

SAMPLES = {
    "slf/050c0103.slf": (1, "050c0103", "CONSTRUCTION EMPLOYMENT"),
    "slf/sphinx4-correct.slf": (1, "test", "the green one right in the middle"),
    "slf/AMI_ES2011a_H00_FEE041_0003427_0003714.lat.gz": (
        1,
        "AMI_ES2011a_H00_FEE041_0003427_0003714",
        "HERE WE GO",
    ),
    "slf/htk_lattice.lat.gz": (1, "BPL404-12851-20141013-024620-in_CIXXXXX_0005816_0005868", "მმ"),
    "slf/theanolm-lattice.slf": (1, "utterance 123", "it didn't elaborate"),
    "kaldi/kgraph-lat.1": (10, "CVTE201703_00030_165722_1175", "54432"),
    "kaldi/kgraph-lat.txt.gz": (1, "test", "94013 50083 10461 72816"),
    "nbest/kgraph-nbest.txt": (1, "test", "94013 50083 10461 72816"),
    "nbest/asr-tools-nbest.txt.gz": (15, "1272-128104-0000", "MISTER"),
    "sausage/kaldi-1.cnet": (20, "10019i1_20131127_165625_0001741_0001845", "1 22 14"),
    "ctm/lvc_hypc.ctm": (4, "2347-A", "THEY PRIDE ABOUT"),
    "ctm/rover-out.ctm": (6, "file1", "b c d e"),
    "trn/csrnab.hyp": (51, "4T0C0201", "AS COMPETITION"),
    "mlf/phonvoc-align-tri-dev-re.mlf.gz": (338, "MF1_MAN_0001_0", "sil Mm o"),
    "mlf/sire-align.mlf": (50, "Lucy_Read_001_1", "sil #1 I f"),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_sample(shared, name):
    count, key, opening = SAMPLES[name]
    transcripts = decoding.read_transcripts(shared / "lattices/samples" / name)
    assert len(transcripts) == count
    assert " ".join(transcripts[key]).startswith(opening)


def test_the_same_lattice_as_slf_and_as_kaldi_text(shared):
    folder = shared / "lattices/samples"
    (slf,) = decoding.read_system(folder / "slf/theanolm-lattice.slf").values()
    (kaldi,) = decoding.read_system(
        folder / "kaldi/theanolm-lattice.lat", words=folder / "kaldi/theanolm-words.txt"
    ).values()
    found = [decoding.ibr(lattice.with_scales(slf.scales)) for lattice in (slf, kaldi)]
    assert found[0].words == found[1].words
    assert found[0].confidences == pytest.approx(found[1].confidences)


def test_pocketsphinxs_posteriors_are_kept(shared):
    path = shared / "lattices/samples/slf/050c0103.slf"
    written = [float(line.split("p=")[1]) for line in path.read_text().splitlines() if "p=" in line]
    found = decoding.arc_posteriors(decoding.read_system(path)["050c0103"].with_scales(lm_scale=20))
    assert sorted(found) == pytest.approx(sorted(written), abs=0.01)


@pytest.mark.parametrize("name", ["sphinx/pittsburgh.lat.gz", "nbest/pittsburgh.nbest"])
def test_sphinx_3_is_refused_by_name(shared, name):
    with pytest.raises(DataError, match="Sphinx-3"):
        decoding.read_system(shared / "lattices/samples" / name)
