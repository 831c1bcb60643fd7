"""Combine Whisper, wav2vec2 and PocketSphinx, against the best of them and against SCTK's rover.

    python -m tests.benchmarks.run_recognisers FOLDER
    python -m tests.benchmarks.combine_recognisers FOLDER

Everything is tuned on dev, rover's method and parameters too. All text is normalised alike.
PocketSphinx takes part as the transcript of its lattices, and rover gets CTMs with our confidences.
"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import decoding
import mbrl
from decoding import Hypothesis, Lattice, Settings
from decoding.formats.reading import read_content
from decoding.systems.deciding import prepare

FILES = {"wav2vec2": "wav2vec2.h5", "whisper": "whisper", "pocketsphinx": "pocketsphinx"}
GROUPS = (["wav2vec2", "whisper"], ["wav2vec2", "whisper", "pocketsphinx"])
PLAIN = decoding.Normalizer()
# rover fails on an utterance that is empty in one system, so all begin and end with a marker.
MARK = "zzmark"


class Part(NamedTuple):
    """Dev or test: the references, and each system's lattices and own transcripts."""

    said: dict
    systems: dict
    alone: dict


def load(folder):
    said = {key: PLAIN(words) for key, words in decoding.read_transcripts(folder / "text").items()}
    systems, alone = {}, {}
    for name, file in FILES.items():
        system = decoding.read_system(folder / file)
        if name == "pocketsphinx":
            found = decoding.decode_systems([system], "cn")
            system = {key: Lattice.from_words(own) for key, own in found.items()}
        systems[name] = {key: prepare(system[key], None, rewrite=PLAIN) for key in said}
        alone[name] = decoding.decode_systems([systems[name]], "cn")
    return Part(said, systems, alone)


def marked(found):
    times = [(0.0, 0.01), *((b + 0.02, e + 0.02) for b, e in found.times), (99.0, 99.01)]
    return Hypothesis((MARK, *found.words, MARK), tuple(times), (1.0, *found.confidences, 1.0))


def rover(part, names, settings):
    """Yield SCTK's transcripts for each (method, alpha, confidence of no word)."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["sctk", "rover", "-s", "-o", out := Path(folder, "out.ctm")]
        for name in names:
            found = {key: marked(part.alone[name][key]) for key in sorted(part.said)}
            decoding.write_transcripts(ctm := Path(folder, f"{name}.ctm"), found)
            command += ["-h", ctm, "ctm"]
        for method, alpha, null in settings:
            options = ["-m", method, "-a", str(alpha), "-c", str(null)]
            subprocess.run(command + options, capture_output=True, check=True)
            found = read_content(out).hypotheses()
            yield {key: [word for word in h.words if word != MARK] for key, h in found.items()}


def fit(dev, names):
    """The settings of each way to combine the named systems."""
    grid = list(product(("maxconf", "avgconf"), (0, 0.2, 0.6), (0.3, 0.7, 0.95)))
    errors = [decoding.total_errors(dev.said, found).errors for found in rover(dev, names, grid)]
    systems = [dev.systems[name] for name in names]
    cnc = decoding.tune(systems, dev.said, "cnc", names=names).settings
    learned = mbrl.learn_combiner(systems, dev.said, cnc)
    chosen = "the model" if learned.uses_model else "weighted CNC"
    print(*names, cnc.weights, f"held out {learned.held_out.wer:.2f}, so learned uses {chosen}")
    return {
        "SCTK rover": grid[errors.index(min(errors))],
        "untuned cnc": replace(cnc, weights=(1.0,) * len(names), scales=({},) * len(names)),
        "tuned cnc": cnc,
        "learned": learned.settings,
    }


def decode(part, fitted):
    results = dict(part.alone)
    for names, ways in zip(GROUPS, fitted, strict=True):
        for label, settings in ways.items():
            if isinstance(settings, Settings):
                found = mbrl.apply_settings([part.systems[name] for name in names], settings)
            else:
                (found,) = rover(part, names, [settings])
            results[f"{label}: {' + '.join(names)}"] = found
    return results


def report(dev, test, fitted):
    on_dev, on_test = decode(dev, fitted), decode(test, fitted)
    baseline = decoding.utterance_errors(test.said, on_test["wav2vec2"])
    print(f"{'':50} dev  test  test less wav2vec2")
    for label, found in on_test.items():
        counts = [
            decoding.total_errors(dev.said, on_dev[label]),
            decoding.total_errors(test.said, found),
        ]
        gain = decoding.paired_bootstrap(baseline, decoding.utterance_errors(test.said, found))
        line = f"{label:48} {counts[0].wer:5.2f} {counts[1].wer:5.2f}"
        line += f"  {gain.low:+.2f} to {gain.high:+.2f}"
        if label.startswith("learned"):
            quality = mbrl.reliability(test.said, found)
            line += f"  NCE {quality.nce:.3f}  ECE {quality.ece:.2f}%"
        print(line)
    print(f"{counts[0].words} and {counts[1].words} words")


def main():
    dev = load(Path(sys.argv[1], "dev"))
    fitted = [fit(dev, names) for names in GROUPS]
    report(dev, load(Path(sys.argv[1], "test")), fitted)


if __name__ == "__main__":
    main()
