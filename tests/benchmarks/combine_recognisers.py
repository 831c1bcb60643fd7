"""Combine Whisper, wav2vec2 and PocketSphinx, against the best of them and against SCTK's rover.

    python -m tests.benchmarks.run_recognisers FOLDER
    python -m tests.benchmarks.combine_recognisers FOLDER

Everything is tuned on dev, rover's method, parameters and order of systems too. All text is
normalised alike, and rover gets our CTMs with confidences.
"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import decoding
import hmm
import mbrl
from decoding import Hypothesis
from decoding.formats.reading import read_content
from decoding.systems import prepare

LM = Path(__file__).resolve().parents[3] / "shared/corpora/libri5/lm.arpa.gz"
FILES = {"wav2vec2": "wav2vec2.h5", "whisper": "whisper", "pocketsphinx": "pocketsphinx.ctm"}
PLAIN = decoding.Normalizer()
# rover fails on an utterance that is empty in one system, so all begin and end with a marker.
MARK = "zzmark"


def load(folder):
    said = {key: PLAIN(words) for key, words in decoding.read_transcripts(folder / "text").items()}
    systems = {name: decoding.read_system(folder / file) for name, file in FILES.items()}
    systems["wav2vec2+LM"] = decoding.read_system(folder / FILES["wav2vec2"], lm=hmm.read_arpa(LM))
    return said, {
        n: {k: prepare(x, None, rewrite=PLAIN) for k, x in s.items()} for n, s in systems.items()
    }


def marked(found):
    times = [(0.0, 0.01), *((b + 0.02, e + 0.02) for b, e in found.times), (99.0, 99.01)]
    return Hypothesis((MARK, *found.words, MARK), tuple(times), (1.0, *found.confidences, 1.0))


def rover(ctms, method, alpha, null):
    out = ctms[0].with_name("rover.ctm")
    inputs = [word for ctm in ctms for word in ("-h", ctm, "ctm")]
    options = ["-m", method, "-a", str(alpha), "-c", str(null), "-s", "-o", out]
    subprocess.run(["sctk", "rover", *inputs, *options], capture_output=True, check=True)
    found = read_content(out).hypotheses()
    return {key: [word for word in h.words if word != MARK] for key, h in found.items()}


def tuned_rover(names, alone, said):
    """SCTK's rover on test, with the setting that is best on dev."""
    with tempfile.TemporaryDirectory() as folder:
        for part, name in product(said, names):
            found = {key: marked(alone[name][part][key]) for key in sorted(said[part])}
            decoding.write_transcripts(Path(folder, f"{part}.{name}.ctm"), found)

        def run(part, order, *setting):
            return rover([Path(folder, f"{part}.{name}.ctm") for name in order], *setting)

        orders = (names, [names[1], names[0], *names[2:]])
        grid = product(orders, ("maxconf", "avgconf"), (0, 0.2, 0.5, 1), (0.3, 0.7, 1))
        best = min(grid, key=lambda s: decoding.total_errors(said["dev"], run("dev", *s)).errors)
        print("rover:", *best)
        return {part: run(part, *best) for part in said}


def ours(names, systems, said):
    """Tuned CNC, and `learned` on top of it."""
    dev = [systems["dev"][name] for name in names]
    cnc = decoding.tune(dev, said["dev"], "cnc", names=names).settings
    learned = mbrl.learn_combiner(dev, said["dev"], cnc)
    print(
        *names, cnc.weights, cnc.scales, f"held out {learned.held_out.wer:.2f}", learned.uses_model
    )
    untuned = replace(cnc, weights=(1.0,) * len(names), scales=({},) * len(names))
    return {
        f"{label}: {' + '.join(names)}": {
            part: mbrl.apply_settings([systems[part][name] for name in names], settings)
            for part in said
        }
        for label, settings in (
            ("untuned cnc", untuned),
            ("tuned cnc", cnc),
            ("learned", learned.settings),
        )
    }


def main():
    said, systems = {}, {}
    for part in ("dev", "test"):
        said[part], systems[part] = load(Path(sys.argv[1], part))
    alone = {
        name: {part: decoding.decode_systems([systems[part][name]], "cn") for part in said}
        for name in systems["dev"]
    }
    best = min(alone, key=lambda n: decoding.total_errors(said["dev"], alone[n]["dev"]).errors)
    results = dict(alone)
    for names in ([best, "whisper"], [best, "whisper", "pocketsphinx"]):
        results[f"SCTK rover: {' + '.join(names)}"] = tuned_rover(names, alone, said)
        results |= ours(names, systems, said)
    baseline = decoding.utterance_errors(said["test"], alone[best]["test"])
    print(f"{'':55} dev  test  test less {best}")
    for label, found in results.items():
        dev, test = (decoding.total_errors(said[part], found[part]) for part in said)
        gain = decoding.paired_bootstrap(
            baseline, decoding.utterance_errors(said["test"], found["test"])
        )
        line = f"{label:52} {dev.wer:5.2f} {test.wer:5.2f}  {gain.low:+.2f} to {gain.high:+.2f}"
        if label.startswith("learned"):
            quality = mbrl.reliability(said["test"], found["test"])
            line += f"  NCE {quality.nce:.3f}  ECE {quality.ece:.2f}%"
        print(line)
    print(f"{dev.words} and {test.words} words")


if __name__ == "__main__":
    main()
