"""The sets of real output in ../shared/outputs, read by code that the product does not use."""

import csv
import gzip
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from decoding import Lattice

OUTPUTS = Path(__file__).resolve().parents[3] / "shared/outputs"
LEADERBOARD = ("earnings22", "voxpopuli", "ami", "librispeech-other")
NAMES = (*LEADERBOARD, "earnings21", "crowdspeech")


class System(dict):
    sources = None


@dataclass
class OutputSet:
    """Normalised words by utterance id; and for a crowd, each transcript's worker."""

    references: dict
    transcripts: dict
    workers: dict | None = None

    def systems(self):
        systems = []
        for name, own in self.transcripts.items():
            systems.append(System((key, Lattice.from_words(words)) for key, words in own.items()))
            systems[-1].sources = self.workers and self.workers[name]
        return systems


def lines(path):
    with gzip.open(path, "rt", encoding="utf-8") as file:
        return [line.rstrip("\n") for line in file]


def read_text(path):
    opened = lines(path) if path.suffix == ".gz" else path.read_text("utf-8").splitlines()
    return {fields[0]: fields[1:] for fields in map(str.split, opened) if fields}


def crowd_words(text):
    """As the authors of CrowdSpeech normalise."""
    return re.sub(r"[^a-z' ]", "", re.sub(r"\s+", " ", text.lower())).split()


def read_set(name, part):
    """`part` is dev or test; for crowdspeech, also dev-other."""
    if name == "crowdspeech":
        return _crowd(part if "-" in part else f"{part}-clean")
    if name == "earnings21":
        from whisper_normalizer.english import EnglishTextNormalizer

        normalize = EnglishTextNormalizer()
        found = {
            folder.name: {
                path.name.split(".")[0]: normalize(
                    " ".join(line.split("|")[0] for line in lines(path)[1:])
                ).split()
                for path in sorted(folder.iterdir())
            }
            for folder in sorted((OUTPUTS / name / part).iterdir())
        }
    else:
        paths = sorted((OUTPUTS / "leaderboard" / name / part).iterdir())
        found = {path.name.removesuffix(".txt.gz"): read_text(path) for path in paths}
    return OutputSet(found.pop("reference"), found)


def _crowd(part):
    def key_of(address):
        return "u" + Path(address).stem

    rows = (line.split("\t") for line in lines(OUTPUTS / f"crowdspeech/{part}-gt.txt.gz"))
    references = {key_of(address): crowd_words(text) for address, text in rows}
    transcripts, workers, seen = defaultdict(dict), defaultdict(dict), defaultdict(int)
    with gzip.open(OUTPUTS / f"crowdspeech/{part}-crowd.tsv.gz", "rt", encoding="utf-8") as file:
        for address, text, worker in list(csv.reader(file, delimiter="\t"))[1:]:
            key = key_of(address)
            seen[key] += 1
            transcripts[f"row{seen[key]}"][key] = crowd_words(text)
            workers[f"row{seen[key]}"][key] = worker
    return OutputSet(references, dict(transcripts), dict(workers))
