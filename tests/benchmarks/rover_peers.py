"""SCTK's rover and crowd-kit's, on words that are ready, with the CPU time of the vote alone."""

import json
import resource
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

from decoding import Lattice, best_path
from decoding.systems.pieces import cut_recording

# rover fails on an utterance that is empty in one system, so all begin and end with a marker.
MARK = "zzmark"
CROWD_KIT = """
import json, sys, time, pandas
from crowdkit.aggregation import ROVER
rows = pandas.DataFrame(json.load(sys.stdin), columns=["task", "text"])
start = time.process_time()
found = ROVER(str.split, " ".join).fit_predict(rows)
print(json.dumps([found.to_dict(), time.process_time() - start]))
"""


def child_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def pieces_of(found):
    """Both take quadratic time, so calls of an hour are cut for them where all systems agree."""
    pieces = {}
    for key in found.references:
        said = [own.get(key, []) for own in found.transcripts.values()]
        for number, piece in enumerate(cut_recording([Lattice.from_words(own) for own in said])):
            pieces[f"{key}_{number:05}"] = [best_path(lattice).words for lattice in piece]
    return pieces


def joined(pieces):
    whole = defaultdict(list)
    for key in sorted(pieces):
        whole[key.rpartition("_")[0]] += [word for word in pieces[key] if word != MARK]
    return whole


def crowd_kit(found, python):
    rows = [(key, " ".join(own)) for key, said in pieces_of(found).items() for own in said]
    done = subprocess.run(
        [python, "-c", CROWD_KIT],
        input=json.dumps(rows),
        capture_output=True,
        text=True,
        check=True,
    )
    texts, seconds = json.loads(done.stdout)
    return joined({key: text.split() for key, text in texts.items()}), seconds


def sctk(found):
    """Words are numbered for it, as it reads some characters as markup."""
    pieces, numbers = pieces_of(found), {}
    with tempfile.TemporaryDirectory() as folder:
        command = ["sctk", "rover", "-s", "-m", "meth1", "-a", "1", "-c", "0"]
        for system in range(len(found.transcripts)):
            lines = []
            for key in sorted(pieces):
                words = (MARK, *pieces[key][system], MARK)
                step = 0.9 / len(words)  # it aligns between pauses, so there must be none
                for k, word in enumerate(words):
                    number = numbers.setdefault(word, len(numbers))
                    lines.append(f"{key} 1 {k * step:.4f} {step:.4f} w{number} 1\n")
            Path(folder, f"{system}.ctm").write_text("".join(lines), "utf-8")
            command += ["-h", f"{system}.ctm", "ctm"]
        start = child_seconds()
        subprocess.run([*command, "-o", "out"], cwd=folder, capture_output=True, check=True)
        seconds, words, voted = child_seconds() - start, list(numbers), defaultdict(list)
        for fields in map(str.split, Path(folder, "out").read_text("utf-8").splitlines()):
            voted[fields[0]].append(words[int(fields[4][1:])])
    return joined(voted), seconds
