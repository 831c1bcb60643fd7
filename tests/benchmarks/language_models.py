"""Our trigram beside other Kneser-Ney tools', and the cost of ten million words.

    python -m tests.benchmarks.language_models TRAIN TEST [--words 10000000]

TRAIN and TEST are data sets or text. Peers that are on the path are used: IRSTLM's tlm, KenLM's
lmplz and Kaldi's arpa2fst. Every model has the training text's words, and words outside those
are not scored. The large text is drawn from English word frequencies, as cased and punctuated
lines; it has more distinct n-grams than real text of its length.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import wordfreq

import hmm
from hmm.language.forms import choose_tokenizer
from recipes.corpora.sentences import read_any_sentences


def cost(*command, stdin=None):
    """CPU seconds and peak memory in GB."""
    with Path(stdin or os.devnull).open("rb") as source:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen(list(map(str, command)), stdin=source, **quiet)
        _, status, used = os.wait4(process.pid, 0)
    assert not status, command
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 2**20


def estimate(text, folder, *options):
    """Each tool's cost. Its model is left in `folder`."""
    ours = sys.executable, "-m", "recipes", "lm", text, "--order", 3, *options
    costs = {"mbrl": cost(*ours, "-o", folder / "mbrl.arpa")}
    if shutil.which("lmplz"):
        peer = "lmplz", "-o", 3, "-S", "1G", "-T", folder, "--arpa", folder / "KenLM.arpa"
        costs["KenLM"] = cost(*peer, "--discount_fallback", stdin=text)
    if shutil.which("tlm"):
        marked = folder / "marked.txt"
        with text.open(encoding="utf-8") as lines:
            marked.write_text("".join(f"<s> {line.strip()} </s>\n" for line in lines), "utf-8")
        peer = "tlm", f"-tr={marked}", "-n=3", "-lm=ikn", "-ps=no", f"-o={folder}/IRSTLM.arpa"
        costs["IRSTLM"] = cost(*peer)
    return costs


def worst_sum(lm):
    """How far from 1 the sum of any history is: its own n-grams, and the rest by backing off."""
    tables, worst = lm.tables(), abs(np.exp(lm.unigrams.scores).sum() - 1)
    for level in range(1, len(lm.orders)):
        own, below, _ = tables.leftovers(level)
        worst = max(worst, np.abs(np.exp(lm.orders[level - 1].backoffs) * below - own).max())
    return worst


def compare(train, test, folder):
    written = list(read_any_sentences(train))
    tokenizer, text = choose_tokenizer(written), folder / "train.txt"
    text.write_text("".join(" ".join(tokenizer(words)) + "\n" for words in written), "utf-8")
    held_out = list(map(tokenizer, read_any_sentences(test)))
    for name in estimate(text, folder, "--no-normalize"):
        lm = hmm.read_arpa(folder / f"{name}.arpa")
        fit = hmm.measure_lm(lm, held_out)
        print(
            f"{name}: {lm.counts}, perplexity {fit.perplexity:.2f}, {fit.unknown} unknown, ", end=""
        )
        print(f"sums within {worst_sum(lm):.0e} of 1")
    if shutil.which("arpa2fst"):
        done = subprocess.run(
            ["arpa2fst", folder / "mbrl.arpa", folder / "G.fst"], capture_output=True, text=True
        )
        print(f"arpa2fst: exit status {done.returncode}, {done.stderr.count('WARNING')} warnings")


def scale(count, folder):
    frequencies, rng = wordfreq.get_frequency_dict("en"), np.random.default_rng(0)
    words = np.array([word for word in frequencies if word.isalpha()][:200_000], object)
    shares = np.array([frequencies[word] for word in words])
    with (folder / "large.txt").open("w", encoding="utf-8") as file:
        for _ in range(count // 100_000):
            for line in rng.choice(words, (5000, 20), p=shares / shares.sum()):
                file.write(f"{' '.join(line[:8]).capitalize()}, {' '.join(line[8:])}.\n")
    for name, (seconds, memory) in estimate(folder / "large.txt", folder).items():
        print(f"{name}: {count} words in {seconds:.1f} CPU seconds and {memory:.2f} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train", type=Path)
    parser.add_argument("test", type=Path)
    parser.add_argument("--words", type=int, default=10_000_000)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        compare(given.train, given.test, Path(scratch))
        if given.words:
            scale(given.words, Path(scratch))
