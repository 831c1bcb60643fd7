"""A recipe that runs in seconds, and ways to run it and to compare what it leaves."""

import hashlib
import json
import multiprocessing
import os
import signal
import sys
import warnings

import kaldialign
import pytest

from recipes.cli.main import main

SETTINGS = """
[train]
states = 150
gaussians = 300
passes = 3

[search]
beam = 8
word_beam = 6
max_active = 200
lattice_beam = 4

[training_search]
beam = 8
word_beam = 6
max_active = 200
lattice_beam = 4
"""

TINY = f"""
combinations = [{{ systems = ["A", "Ac"], methods = ["cnc", "ibr", "ideal"], versus = ["A", "B"] }}]
{SETTINGS}
[features.mfcc]
kind = "mfcc"

[systems.A]
features = "mfcc"
front_end = "deltas"

[systems.B]
features = "mfcc"
front_end = "hlda"

[systems.Ac]
start = "A"
criterion = "ml"
against = ["A"]
rescore = "A"
"""


def outcome(folder):
    """A run's results, and a hash of each of its files, leaving out what holds timings."""
    results = json.loads((folder / "results.json").read_text())
    del results["seconds"]
    files = {
        path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.rglob("*")
        if path.is_file() and path.parent.name != "steps"
    }
    del files["results.json"], files["report.html"]
    return files, results


def stamps(folder):
    """Each finished step's title, with something that changes whenever it is done again."""
    found = [json.loads(path.read_text()) for path in folder.glob("steps/*.json")]
    return {stamp["title"]: stamp["seconds"] for stamp in found}


class Command:
    """`mbrl` in a forked process, which starts with this one's modules and kernels loaded.

    `prepare` runs in that process first. Standard error is a pipe, or a terminal.
    """

    def __init__(self, *arguments, prepare=None, terminal=False):
        reader, writer = os.openpty() if terminal else os.pipe()

        def child():
            os.dup2(writer, 2)
            sys.stderr = open(2, "w", encoding="utf-8", closefd=False)  # noqa: SIM115
            sys.stdout = open(os.devnull, "w")  # noqa: SIM115, PTH123
            sys.unraisablehook = sys.__unraisablehook__
            signal.signal(signal.SIGINT, signal.default_int_handler)
            os.environ["TERM"] = "xterm"
            if prepare:
                prepare()
            main(list(map(str, arguments)))

        self.process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self.process.start()
        os.close(writer)
        self._reader, self._said = reader, b""

    @property
    def said(self):
        return self._said.decode(errors="replace")

    def _read(self):
        try:
            more = os.read(self._reader, 65536)
        except OSError:  # how a terminal ends
            more = b""
        self._said += more
        return more

    def wait_for(self, text):
        while text not in self.said:
            assert self._read(), self.said

    def send(self, number):
        os.kill(self.process.pid, number)

    def finish(self, status=0):
        """Wait for the end, check the exit status, and return standard error."""
        while self._read():
            pass
        os.close(self._reader)
        self.process.join()
        assert "Traceback" not in self.said, self.said
        assert self.process.exitcode == status, self.said
        return self.said


def read_lines(path):
    return {key: words for key, *words in map(str.split, path.read_text().splitlines())}


def checked_results(out, corpus):
    """Read results.json, and score every row's transcript again."""
    results = json.loads((out / "results.json").read_text())
    assert results["rows"]
    assert all(results["seconds"][kind] > 0 for kind in ("train", "recognize"))
    for row in results["rows"]:
        references = read_lines(corpus / row["set"] / "text")
        found = read_lines(out / row["hypothesis"])
        assert found.keys() == references.keys()
        errors = sum(kaldialign.edit_distance(references[n], found[n])["total"] for n in found)
        words = sum(map(len, references.values()))
        assert (row["errors"], row["words"]) == (errors, words)
        assert row["wer"] == pytest.approx(100 * errors / words, abs=0.005)
    return results
