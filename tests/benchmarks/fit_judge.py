"""Fit the judge that `vote` ships with, on the dev sets of ../shared/outputs.

    python -m tests.benchmarks.fit_judge [FOLDER]

Each set counts alike, with all its systems and with random subsets of two to five. With a FOLDER,
it also writes there one judge for each set that has not seen that set, for `combining`.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

from decoding.methods.voting import vote
from decoding.methods.voting.ballot import Ballot
from decoding.methods.voting.evidence import blind_evidence
from decoding.methods.voting.habits import find_habits
from decoding.networks.truth import poll_truth
from decoding.systems.deciding import make_decoder
from mbrl.learning.fitting import Examples, fit_judge
from tests.benchmarks.output_sets import NAMES, read_set

SLOTS = 6000  # of each set with all its systems; a subset has a quarter
PRIOR = 100.0
CREDIT = (
    "Fitted on recognisers' output for Earnings-21 (Del Rio and others, 2021), Earnings-22, "
    "VoxPopuli, AMI and LibriSpeech, and on CrowdSpeech (Pavlichenko, Stelmakh and Ustalov, 2021)"
)


def set_poll(found):
    systems = found.systems()
    decoder = make_decoder(len(systems), "vote", None, None, "word", None, None, None)
    keys, poll = decoder.poll(systems, decoder.tasks(systems))
    return poll, [found.references[key] for key in keys]


def samples(name, random):
    """For each subset of the systems: slots, evidence, right rows and weights."""
    whole, references = set_poll(read_set(name, "dev"))
    count = whole.present.shape[1]
    usable = np.flatnonzero(~vote.standing_of(whole).muted)
    for number, size in enumerate((count, 2, 2, 3, 3, 4, 5)):
        poll = whole.among(np.isin(np.arange(count), random.permutation(usable)[:size]))
        weights = vote.standing_of(poll).weights
        evidence = blind_evidence(Ballot(poll, weights), find_habits(poll, weights).sum(axis=2))
        slot, wanted = poll.slot[poll.contested], SLOTS // (4 if number else 1)
        right = poll.word[poll.contested] == poll_truth(poll, references)[slot]
        chosen = random.permutation(np.unique(slot))[:wanted]
        kept = np.isin(slot, chosen)
        yield slot[kept], evidence[kept], right[kept], np.full(kept.sum(), wanted / len(chosen))


def fitted(parts):
    slots = [slot + (number << 32) for number, (slot, *_) in enumerate(parts)]
    evidence, right, weight = (np.concatenate(own) for own in list(zip(*parts, strict=True))[1:])
    facts, start = sparse.csr_array((len(right), 0), dtype="f"), vote.SHARPNESS * evidence[:, 0]
    examples = Examples(np.concatenate(slots), start, evidence, facts, right, np.minimum(weight, 3))
    return fit_judge(examples, np.arange(len(right)), units=24, prior=PRIOR)[0]


def write(path, judge):
    stored = {"format_version": 1, "credit": CREDIT, "judge": judge.as_dict()}
    path.write_text(json.dumps(stored, separators=(",", ":")) + "\n", "utf-8")


def main():
    random = np.random.default_rng(0)
    parts = {name: list(samples(name, random)) for name in NAMES}
    for left_out in (None, *(NAMES if sys.argv[1:] else ())):
        judge = fitted([part for name in NAMES if name != left_out for part in parts[name]])
        folder = Path(sys.argv[1]) if left_out else Path(vote.__file__).parent
        write(folder / f"{left_out or 'judge'}.json", judge)


if __name__ == "__main__":
    main()
