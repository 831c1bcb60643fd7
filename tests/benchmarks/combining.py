"""`mbrl combine` and `tune` on real recognisers' output, against SCTK's rover and crowd-kit's.

    python -m tests.benchmarks.fit_judge FOLDER
    python -m tests.benchmarks.combining FOLDER [--sets SET...] [--rows ROW...] [--python PYTHON]

Tuning is on dev, and every figure on test, counted by jiwer. Intervals resample utterances, or
calls. Results are kept in FOLDER, and only the missing ones are made. PYTHON has crowd-kit.
"""

import argparse
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import jiwer
import numpy as np

from decoding.methods.voting.judge import Judge
from decoding.methods.voting.vote import vote
from decoding.systems.deciding import make_decoder
from tests.benchmarks import rover_peers
from tests.benchmarks.kaldi_systems import print_header, print_row
from tests.benchmarks.output_sets import LEADERBOARD, NAMES, OUTPUTS, read_set, read_text

ROWS = ("best", "sctk", "crowd-kit", "untuned", "left-out", "with-bad", "tuned")


def mbrl(*arguments):
    """Run a command. Returns its CPU seconds, start-up included, and its peak megabytes."""
    command = [sys.executable, "-m", "recipes", *map(str, arguments), "--jobs", "1"]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=sys.stderr).pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def write_text(path, transcripts):
    path.write_text("".join(f"{k} {' '.join(w)}\n" for k, w in transcripts.items()), "utf-8")
    return path


def files_of(name, part, folder):
    """The reference, and the arguments that name the systems."""
    if name == "crowdspeech":
        found, table = read_set(name, part), folder / f"crowd-{part}.tsv"
        rows = [
            f"{key}\t{' '.join(words)}\tw{found.workers[row][key]}\n"
            for row, own in found.transcripts.items()
            for key, words in own.items()
        ]
        table.write_text("".join(["task\ttext\tworker\n", *rows]), "utf-8")
        return write_text(folder / f"crowd-{part}.txt", found.references), [table]
    paths = sorted(
        (OUTPUTS / ("leaderboard" if name in LEADERBOARD else "") / name / part).iterdir()
    )
    reference = next(path for path in paths if path.name.startswith("reference"))
    options = ["--normalizer", "whisper"] if name == "earnings21" else []
    return reference, [*(path for path in paths if path != reference), *options]


def spoiled(found):
    """A first system's words, six in ten of them changed, dropped or followed by another."""
    chance, own = random.Random(0), next(iter(found.transcripts.values()))
    pool = [word for words in own.values() for word in words]

    def mangled(word):
        other = chance.choice(pool)
        return chance.choices([[word], [other], [], [word, other]], [4, 4, 1, 1])[0]

    return {key: [new for word in words for new in mangled(word)] for key, words in own.items()}


def make(row, name, found, folder, python):
    """The transcripts, the CPU seconds and the peak megabytes of one row."""
    if row == "best":
        own = min(found.transcripts.values(), key=lambda own: errors(found, own)[:, 0].sum())
        return own, None, None
    if row in ("sctk", "crowd-kit"):
        peer = rover_peers.sctk(found) if row == "sctk" else rover_peers.crowd_kit(found, python)
        return *peer, None
    if row == "left-out":
        judge = Judge.from_dict(json.loads((folder / f"{name}.json").read_text("utf-8"))["judge"])
        systems = found.systems()
        decoder = make_decoder(len(systems), "vote", None, None, "word", None, None, None)
        keys, poll = decoder.poll(systems, decoder.tasks(systems))
        poll, chances = vote(poll, decoder.weights, judge)
        return {k: h.words for k, h in zip(keys, poll.hypotheses(chances), strict=True)}, None, None
    arguments, output, tuning = files_of(name, "test", folder)[1], folder / "out.txt", None
    if row == "with-bad":
        arguments = [write_text(folder / "bad.txt", spoiled(found)), *arguments]
    if row == "tuned":
        reference, dev = files_of(name, "dev", folder)
        tuning = mbrl(
            "tune", *dev, "--ref", reference, "-o", params := folder / f"{name}.params.json"
        )
        arguments += ["--params", params]
    cost = mbrl("combine", *arguments, "-o", output)
    if tuning:
        cost = tuning[0] + cost[0], max(tuning[1], cost[1])
    return read_text(output), *cost


def errors(found, transcripts):
    """(utterances, 2): errors and reference words."""
    keys = list(found.references)
    said, heard = (
        [" ".join(own.get(k, ())) for k in keys] for own in (found.references, transcripts)
    )
    counts = [
        sum(
            max(c.ref_end_idx - c.ref_start_idx, c.hyp_end_idx - c.hyp_start_idx)
            for c in chunks
            if c.type != "equal"
        )
        for chunks in jiwer.process_words(said, heard).alignments
    ]
    return np.column_stack((counts, [len(found.references[key]) for key in keys]))


def rates(counts, seed):
    """The error rate, then those of 2,000 resamplings, which are the same for every row."""
    draws = np.random.default_rng(seed).integers(len(counts), size=(2000, len(counts)))
    sums = np.array([counts.sum(axis=0), *(counts[draw].sum(axis=0) for draw in draws)])
    return 100 * sums[:, 0] / sums[:, 1]


def shown(found, sign=""):
    low, high = np.percentile(found[1:], [2.5, 97.5])
    return f"{found[0]:{sign}.2f} ({low:{sign}.2f} to {high:{sign}.2f})"


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", default=NAMES, choices=NAMES)
    parser.add_argument("--rows", nargs="+", default=ROWS, choices=ROWS)
    parser.add_argument("--python", default=sys.executable)
    given, table = parser.parse_args(), {}
    print_header("Set", "Row", "WER (95%)", "Against the first row", "CPU seconds", "Peak MB")
    for name in given.sets:
        found = None
        for row in given.rows:
            if not (path := given.folder / f"{name}.{row}.result.json").exists():
                found = found or read_set(name, "test")
                transcripts, *cost = make(row, name, found, given.folder, given.python)
                path.write_text(json.dumps([errors(found, transcripts).tolist(), *cost]))
            counts, *cost = json.loads(path.read_text())
            own = table[name, row] = rates(np.array(counts), NAMES.index(name))
            change = shown(own - table[name, given.rows[0]], "+")
            print_row(name, row, shown(own), change, *(f"{c:.1f}" if c else "" for c in cost))
    if set(LEADERBOARD) <= set(given.sets):
        means = {r: np.mean([table[name, r] for name in LEADERBOARD], axis=0) for r in given.rows}
        for row, own in means.items():
            print_row(
                "mean of four", row, shown(own), shown(own - means[given.rows[0]], "+"), "", ""
            )


if __name__ == "__main__":
    main()
