"""How a training pass and the weights step grow with the corpus.

    python -m tests.benchmarks.scale CORPUS FEATURES MODEL ALIGNMENTS LATTICES [--copies 10]

The last four are a run's files for the training set. They are copied, with noise and under new ids
and speakers, once and then `--copies` times. Each step runs on one thread in a process of its own,
after a few utterances have loaded its kernels. Ten copies of libri5 need 7 GB of temporary space.
"""

import argparse
import json
import logging
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import islice
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import decoding
import hmm
import mbrl
import recipes
from hmm.alignment.alignment import load_alignments, save_alignments
from hmm.features.archive import create_archive

FRAMES_IN_AN_HOUR = 360_000


def write_copies(given, folder, copies):
    """Returns the hours of speech written."""
    rng, train = np.random.default_rng(0), recipes.read_subset(given.corpus / "train")
    archive, lattices = hmm.FeatureArchive(given.features), decoding.read_system(given.lattices)
    alignments = load_alignments(given.alignments, len(hmm.AcousticModel.load(given.model).phones))
    ids = {f"{c}-{n}": (c, n) for c in range(copies) for n in alignments if n in lattices}

    with create_archive(folder / "features.h5", archive.spec) as writer:
        for new, (_, old) in ids.items():
            x = archive[old]
            writer.add(new, x + 0.05 * x.std(axis=0) * rng.standard_normal(x.shape, np.float32))

    def perturbed(lattice):
        return replace(lattice, acoustic=lattice.acoustic + rng.standard_normal(lattice.arc_count))

    decoding.write_lattices(
        folder / "lattices.h5", ((new, perturbed(lattices[old])) for new, (_, old) in ids.items())
    )
    save_alignments(folder / "alignments.h5", {new: alignments[n] for new, (_, n) in ids.items()})
    decoding.write_transcripts(
        folder / "text.txt", {new: train.transcripts[old] for new, (_, old) in ids.items()}
    )
    speakers = {new: f"{copy}-{train.speakers[old]}" for new, (copy, old) in ids.items()}
    (folder / "speakers.json").write_text(json.dumps(speakers))
    return sum(archive.frames(old) for _, old in ids.values()) / FRAMES_IN_AN_HOUR


def training(given, folder):
    model = hmm.AcousticModel.load(given.model)
    lexicon = hmm.read_lexicon(recipes.read_corpus(given.corpus).lexicon)
    speakers = json.loads((folder / "speakers.json").read_text())
    texts = decoding.read_transcripts(folder / "text.txt")
    alignments = load_alignments(folder / "alignments.h5", len(model.phones))
    archive = hmm.FeatureArchive(folder / "features.h5", static=True)
    for wanted in (dict(islice(speakers.items(), 20)), speakers):
        began = time.process_time()
        speech = hmm.Speech(archive, wanted, scratch=folder)
        data = hmm.align(model, speech, texts, lexicon, alignments=alignments)
        prepared = time.process_time()
        hmm.retrain(model, data, hmm.RetrainOptions(passes=1))
    return {"front end": prepared - began, "training pass": time.process_time() - prepared}


def weighing(given, folder):
    texts = decoding.read_transcripts(folder / "text.txt")
    for wanted in (dict(islice(texts.items(), 20)), texts):
        began = time.process_time()
        scored = mbrl.ensemble_posteriors([decoding.read_system(folder / "lattices.h5")], wanted)
        mbrl.write_weights(folder / "weights.h5", mbrl.Loss()(scored))
    return {"weights step": time.process_time() - began}


def measure(step, given, folder):
    logging.disable(logging.WARNING)  # of the utterances that the first few leave out
    with threadpool_limits(1):
        seconds = step(given, folder)
    # Unlike getrusage, this does not count the parent's memory.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    return {name: (value, peak) for name, value in seconds.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("corpus", "features", "model", "alignments", "lattices"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--copies", type=int, default=10)
    given, sizes = parser.parse_args(), []
    for copies in (1, given.copies):
        with tempfile.TemporaryDirectory() as folder:
            hours, found = write_copies(given, Path(folder), copies), {}
            for step in (training, weighing):
                with ProcessPoolExecutor(1, get_context("spawn")) as process:
                    found |= process.submit(measure, step, given, Path(folder)).result()
        sizes.append((hours, found))

    (few, small), (many, large) = sizes
    print(f"{few:.1f} hours, then {many:.1f}. Later figures are projected along that line.")
    for name in small:
        (time_1, peak_1), (time_n, peak_n) = small[name], large[name]
        print(f"{name}: CPU {time_1:.1f} s, {time_n:.1f} s ({time_n / time_1:.1f} times); ", end="")
        print(f"peak {peak_1:.0f} MB, {peak_n:.0f} MB ({peak_n / peak_1:.2f} times)")
        for hours in (148, 10_000):
            peak = peak_n + (peak_n - peak_1) * (hours - many) / (many - few)
            print(f"  {hours} hours: {time_n * hours / many / 60:.1f} CPU minutes, {peak:.0f} MB")


if __name__ == "__main__":
    main()
