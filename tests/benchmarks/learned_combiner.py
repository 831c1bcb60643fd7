"""`learned` against tuned CNC on unseen speakers, and the quality of confidences.

    python -m tests.benchmarks.learned_combiner                         # the two Kaldi systems
    python -m tests.benchmarks.learned_combiner RUN_FOLDER [SYSTEM...]  # by default, its ensemble

The Kaldi systems have lattices for dev only, so each half of its speakers is decoded with what was
tuned and fitted on the other half. A run is fitted on its dev set and measured on its test set.
Needs SCTK, whose sclite measures the cross-entropy.
"""

import json
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import decoding
import mbrl
from decoding.formats.reading import read_content
from decoding.systems.deciding import prepare

SHARED = Path(__file__).resolve().parents[3] / "shared"


def sclite_nce(references, hypotheses):
    keys = sorted(references)
    with tempfile.TemporaryDirectory() as folder:
        stm = "".join(f"{key} 1 s 0 1000 {' '.join(references[key])}\n" for key in keys)
        Path(folder, "r.stm").write_text(stm, "utf-8")
        decoding.write_transcripts(
            Path(folder, "h.ctm"), {k: hypotheses[k] for k in keys if k in hypotheses}
        )
        command = "sctk sclite -r r.stm stm -h h.ctm ctm -o sum stdout"
        shown = subprocess.run(command.split(), cwd=folder, capture_output=True, text=True).stdout
    return float(re.search(r"Sum/Avg.*\|\s*(-?[\d.]+)\s*\|", shown)[1])


def fit_and_decode(dev, references, test, test_references, cnc):
    """Each way of combining the `test` systems, with everything fitted on `dev`."""
    learned = mbrl.learn_combiner(dev, references, cnc)
    print(
        f"dev: CNC {learned.cnc.wer:.2f}, learned on held-out speakers {learned.held_out.wer:.2f}"
    )
    ideal = {}
    for key, said in test_references.items():
        lattices = [prepare(s[key], own) for s, own in zip(test, cnc.scales, strict=True)]
        networks = [decoding.confusion_network(lattice) for lattice in lattices]
        ideal[key] = mbrl.ideal_combination(networks, said, weights=cnc.weights)
    return {
        "tuned CNC": mbrl.apply_settings(test, cnc),
        "tuned CNC, calibrated": mbrl.apply_settings(test, mbrl.calibrate(dev, references, cnc)),
        "learned": mbrl.apply_settings(test, learned.settings),
        "IDEAL": ideal,
    }


def kaldi_systems():
    references = decoding.read_transcripts(SHARED / "corpora/libri5/dev/text")
    systems = [decoding.read_system(SHARED / f"lattices/{n}.lat.gz") for n in ("mfcc", "plp")]
    speakers = sorted({key.split("-")[0] for key in references})
    halves = [
        {k: r for k, r in references.items() if k.split("-")[0] in speakers[h::2]} for h in (0, 1)
    ]
    found = defaultdict(dict)
    for seen, unseen in (halves, halves[::-1]):
        dev, test = ([{k: s[k] for k in part} for s in systems] for part in (seen, unseen))
        scales = [{"lm_scale": 12.0}] * 2
        cnc = decoding.tune(dev, seen, "cnc", scales=scales)
        for name, hypotheses in fit_and_decode(dev, seen, test, unseen, cnc.settings).items():
            found[name] |= hypotheses
        alone = decoding.Settings("ibr", (1.0,), (scales[0],), ("mfcc",))
        found["mfcc by ibr"] |= mbrl.apply_settings(test[:1], alone)
        found["mfcc by ibr, calibrated"] |= mbrl.apply_settings(
            test[:1], mbrl.calibrate(dev[:1], seen, alone)
        )
    found["mfcc by Kaldi"] = read_content(SHARED / "reference/mfcc.ctm").hypotheses()
    return references, found


def run_ensemble(folder, names):
    results = json.loads((folder / "results.json").read_text("utf-8"))
    names = names or next(r["systems"] for r in results["rows"] if r.get("role") == "ensemble")
    print(" + ".join(names))
    said, heard = {}, {}
    for part in ("dev", "test"):
        said[part] = decoding.read_transcripts(folder / results["references"][part])
        paths = [folder / results["systems"][name]["lattices"][part] for name in names]
        heard[part] = [dict(decoding.read_system(path)) for path in paths]
    cnc = decoding.tune(heard["dev"], said["dev"], "cnc").settings
    return said["test"], fit_and_decode(heard["dev"], said["dev"], heard["test"], said["test"], cnc)


def main():
    given = sys.argv[1:]
    references, found = run_ensemble(Path(given[0]), given[1:]) if given else kaldi_systems()
    errors = {name: decoding.utterance_errors(references, own) for name, own in found.items()}
    rates = {name: sum(own.values(), decoding.ErrorCounts()).wer for name, own in errors.items()}
    for name, hypotheses in found.items():
        line = f"{name:26} WER {rates[name]:.2f}"
        if quality := mbrl.reliability(references, hypotheses):
            line += f"  NCE {sclite_nce(references, hypotheses):.3f}  ECE {quality.ece:.2f}%"
        print(line)
    gain = decoding.paired_bootstrap(errors["tuned CNC"], errors["learned"])
    share = gain.difference / (rates["IDEAL"] - rates["tuned CNC"])
    print(f"learned - CNC: {gain.difference:+.2f} ({gain.low:+.2f} to {gain.high:+.2f})")
    print(f"share of the distance to IDEAL: {share:.0%}")


if __name__ == "__main__":
    main()
