"""Two Kaldi systems on real speech, against Kaldi's and SCTK's results."""

import shutil
import subprocess

import pytest

import decoding


@pytest.fixture(scope="module")
def systems(shared):
    read = {
        name: decoding.read_system(shared / f"lattices/{name}.lat.gz") for name in ("mfcc", "plp")
    }
    return {
        name: {k: x.with_scales(lm_scale=12) for k, x in own.items()} for name, own in read.items()
    }


@pytest.fixture(scope="module")
def references(shared):
    return decoding.read_transcripts(shared / "corpora/libri5/dev/text")


@pytest.mark.parametrize(("name", "arcs"), [("mfcc", 223_689), ("plp", 205_802)])
def test_map_and_ibr_agree_with_kaldi(shared, systems, name, arcs):
    def kaldi(kind):
        return decoding.read_transcripts(shared / f"reference/{name}.{kind}.txt")

    assert sum(lattice.arc_count for lattice in systems[name].values()) == arcs
    assert {k: decoding.best_path(x).words for k, x in systems[name].items()} == kaldi("map")
    found = decoding.decode_systems([systems[name]], "ibr")
    assert decoding.total_errors(kaldi("mbr"), found).wer <= 0.5
    risks = {key: float(risk) for key, (risk,) in kaldi("risk").items()}
    assert sum(hypothesis.risk for hypothesis in found.values()) <= 1.001 * sum(risks.values())


@pytest.mark.parametrize("method", decoding.METHODS)
def test_no_method_is_worse_than_the_best_path(systems, references, method):
    # The slow ones get a quarter of the utterances; the benchmark has them all.
    keys = list(references)[
        :: 4 if method in ("nbest", "astar", "smbr", "mhpe", "erover", "mdt") else 1
    ]
    both = [{key: own[key] for key in keys} for own in systems.values()]
    errors = [
        decoding.total_errors(
            {key: references[key] for key in keys},
            decoding.decode_systems(both, name, confidences=False),
        )
        for name in (method, "map")
    ]
    assert errors[0].wer <= errors[1].wer + 0.1
    if method in ("ibr", "cn", "fwer"):
        assert errors[0].errors <= 2766  # Kaldi's combination


def test_rover_is_within_a_tenth_of_sctks(shared, references):
    ctms = [decoding.read_system(shared / f"reference/{name}.ctm") for name in ("mfcc", "plp")]
    ours = decoding.decode_systems(ctms, "rover", confidences=False)
    theirs = decoding.read_transcripts(shared / "reference/combined.rover.txt")
    rates = [decoding.total_errors(references, found).wer for found in (ours, theirs)]
    assert rates[0] == pytest.approx(rates[1], abs=0.1)
    assert decoding.total_errors(theirs, ours).wer < 0.1


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs SCTK")
def test_sclite_accepts_our_ctm_and_counts_as_we_do(systems, references, tmp_path):
    keys = sorted(references)[:60]
    found = decoding.decode_systems([{k: own[k] for k in keys} for own in systems.values()], "cnc")
    decoding.write_transcripts(tmp_path / "h.ctm", found)
    (tmp_path / "r.stm").write_text(
        "".join(f"{k} 1 s 0 99 {' '.join(references[k])}\n" for k in keys)
    )
    command = "sctk sclite -r r.stm stm -h h.ctm ctm -o rsum stdout"
    report = subprocess.run(
        command.split(), cwd=tmp_path, capture_output=True, text=True, check=True
    )
    total = next(line for line in report.stdout.splitlines() if "Sum" in line).split("|")[3].split()
    ours = decoding.Scorer({key: references[key] for key in keys}, costs="sclite").total(found)
    assert list(map(int, total[1:4])) == [ours.substitutions, ours.deletions, ours.insertions]
