"""`mbrl score` beside jiwer and sclite, as whole commands with their start-up.

    python -m tests.benchmarks.scoring_speed [REPEATS]

Each row gives the medians of CPU time and of peak memory, and of our ratios to the peer, which runs
in turn with us. The row for sclite needs `sctk` or `sclite` on the path.
"""

import json
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
from itertools import accumulate
from pathlib import Path
from statistics import median

JIWER = """
import sys, jiwer
said, heard = ([line.partition(" ")[2] for line in open(path)] for path in sys.argv[1:])
found = jiwer.process_words(said, heard)
print(found.substitutions + found.deletions + found.insertions)
"""
WORDS = [f"w{rank}" for rank in range(1, 5001)]
ZIPF = list(accumulate(1 / rank for rank in range(1, 5001)))


def utterance(rng, length):
    """A reference, and a hypothesis with about 9% substitutions and 3% of each kind of gap."""
    said, heard = rng.choices(WORDS, cum_weights=ZIPF, k=length), []
    for word in said:
        luck = rng.random()
        if luck > 0.03:
            heard.append(word if luck > 0.12 else rng.choice(WORDS))
        if luck > 0.97:
            heard.append(rng.choice(WORDS))
    return said, heard


def beside_jiwer(folder, lengths):
    rng, paths = random.Random(0), [folder / "ref.txt", folder / "hyp.txt"]
    with paths[0].open("w") as references, paths[1].open("w") as hypotheses:
        for number, length in enumerate(lengths):
            for words, file in zip(utterance(rng, length), (references, hypotheses), strict=True):
                print(f"u{number}", *words, file=file)
    return paths, [sys.executable, "-c", JIWER, *paths], int


def beside_sclite(folder, sclite):
    said, heard = utterance(random.Random(0), 5000)
    said[::50] = [f"({word})" for word in said[::50]]
    ref, hyp = folder / "ref.trn", folder / "hyp.trn"
    ref.write_text(" ".join(said) + " (s_1)\n")
    hyp.write_text(" ".join(heard) + " (s_1)\n")
    peer = [*sclite, "-r", ref, "trn", "-h", hyp, "trn", "-i", "rm", "-D", "-o", "dtl", "stdout"]
    return (
        [ref, hyp, "--costs", "sclite"],
        peer,
        lambda report: int(re.search(r"Total Error.*\(\s*(\d+)\)", report)[1]),
    )


def measure(command):
    """A command's CPU seconds, peak megabytes and output."""
    process = subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    )
    with process.stdout:
        output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {command}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output


def compare(title, arguments, peer, errors_of, repeats):
    command = [sys.executable, "-m", "recipes", "score", *arguments, "--json"]
    for warming in (command, peer):  # kernels and bytecode are compiled once for each installation
        measure(warming)
    runs = [(measure(command), measure(peer)) for _ in range(repeats)]
    cells = [f"errors {json.loads(runs[0][0][2])['errors']} and {errors_of(runs[0][1][2])}"]
    for column, unit in enumerate(("s", "MB")):
        ours, theirs = (median(run[side][column] for run in runs) for side in (0, 1))
        ratio = median(a[column] / b[column] for a, b in runs)
        cells.append(f"{ours:.2f} and {theirs:.2f} {unit} (ratio {ratio:.2f})")
    print(f"{title}: {', '.join(cells)}", flush=True)


def main(repeats=3):
    with tempfile.TemporaryDirectory() as name:
        folder, lengths = Path(name), (5 + number % 31 for number in range(100_000))
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
        compare("100,000 utterances, jiwer", *beside_jiwer(folder, lengths), repeats)
        compare("100,000 words in one, jiwer", *beside_jiwer(folder, [100_000]), repeats)
        sclite = ["sclite"] if shutil.which("sclite") else ["sctk", "sclite"]
        if shutil.which(sclite[0]):
            compare("5,000 words, 100 optional, sclite", *beside_sclite(folder, sclite), repeats)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
