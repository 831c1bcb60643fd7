"""Every decoding method on two Kaldi systems, alone and combined. CPU time on one core.

python -m tests.benchmarks.methods [table] [ctm] [kaldi] [convergence] [sweep] [tuning]
"""

import logging
import sys
from functools import partial

from threadpoolctl import threadpool_limits

import decoding
from decoding.methods.astar import search
from decoding.networks.edit_statistics import Evidence
from tests.benchmarks import kaldi_systems
from tests.benchmarks.kaldi_systems import NAMES, SHARED, cpu_seconds, print_header, print_row

VARIANTS = {"ibr": [{"form": "node"}], "smbr": [{"cut": "word"}, {"cut": "periodic"}]}
decode = partial(decoding.decode_systems, confidences=False)


def wer(references, hypotheses):
    return f"{decoding.total_errors(references, hypotheses).wer:.2f}"


def table(systems, references):
    print_header("Method", *NAMES, "Both", "Seconds, one", "Seconds, both")
    for name, method in decoding.METHODS.items():
        for parameters in [{}, *VARIANTS.get(name, [])]:
            method([system[max(references)] for system in systems], **parameters)  # compile
            rates, seconds = ["", "", ""], ["", "", ""]
            for column, own in enumerate([systems[:1], systems[1:], systems]):
                if len(own) > 1 or not method.combines_only:
                    found, spent = cpu_seconds(decode, own, name, parameters=parameters)
                    rates[column], seconds[column] = wer(references, found), f"{spent:.2f}"
            label = " ".join([f"`{name}`", *(f"{k}={v}" for k, v in parameters.items())])
            print_row(label, *rates, seconds[0], seconds[2])
    defaults = decoding.METHODS["astar"].settings({})
    proved = sum(search(lattice, **defaults)[1] for lattice in systems[0].values())
    print(f"\nastar proves its answer for {proved} of {len(references)} utterances")


def ctm(_, references):
    ctms = [decoding.read_system(SHARED / f"reference/{name}.ctm") for name in NAMES]
    print_header("Method, on the two CTMs", "WER")
    theirs = decoding.read_transcripts(SHARED / "reference/combined.rover.txt")
    print_row("SCTK's rover", wer(references, theirs))
    for name in ("rover", "cnc", "ibr", "erover", "vote"):
        print_row(f"`{name}`", wer(references, decode(ctms, name)))


def kaldi(systems, references):
    print_header("ibr against Kaldi", "Kaldi's WER", "Words that agree", "Risk", "Kaldi's risk")
    for name, own in zip([*NAMES, "combined"], [systems[:1], systems[1:], systems], strict=True):
        found = decoding.decode_systems(own, "ibr")
        theirs = decoding.read_transcripts(SHARED / f"reference/{name}.mbr.txt")
        risks = [f"{sum(hypothesis.risk for hypothesis in found.values()):.2f}", ""]
        if name in NAMES:
            stored = decoding.read_transcripts(SHARED / f"reference/{name}.risk.txt")
            risks[1] = f"{sum(float(risk) for (risk,) in stored.values()):.2f}"
        agreement = 100 - decoding.total_errors(theirs, found).wer
        print_row(name, wer(references, theirs), f"{agreement:.2f}%", *risks)


def convergence(systems, references):
    runs = [
        {k: [s.hypothesis() for s in Evidence([x[k] for x in own]).improve()] for k in references}
        for own in (systems[:1], systems)
    ]
    print_header("Updates", *["Utterances changed", "Risk", "WER"] * 2)
    for step in range(max(len(steps) for run in runs for steps in run.values())):
        cells = []
        for run in runs:
            found = {key: steps[: step + 1][-1] for key, steps in run.items()}
            changed = sum(len(steps) > step for steps in run.values()) if step else ""
            cells += [changed, f"{sum(h.risk for h in found.values()):.1f}", wer(references, found)]
        print_row(step, *cells)


def sweep(systems, references):
    scales = (0.02, 0.03, 0.04, 0.05, 0.0625, 0.0833, 0.125, 0.25)
    print_header("Posterior scale", *scales)
    for name, own in (("cn", systems[:1]), ("ibr", systems[:1]), ("ibr", systems)):
        found = (decode(own, name, scales=[{"posterior_scale": s}] * len(own)) for s in scales)
        label = f"`{name}`, {'both' if len(own) > 1 else NAMES[0]}"
        print_row(label, *(wer(references, hypotheses) for hypotheses in found))


def tuning(systems, references):
    speakers = sorted({key.split("-")[0] for key in references})
    halves = [
        {key: words for key, words in references.items() if key.split("-")[0] in speakers[first::2]}
        for first in (0, 1)
    ]
    theirs = decoding.read_transcripts(SHARED / "reference/combined.mbr.txt")
    untuned = decode(systems, "ibr")
    print_header("Scored half", "Kaldi", "ibr", "Tuned on the other half", "Seconds")
    for label, (seen, unseen) in zip("AB", (halves[::-1], halves), strict=True):
        tuned, spent = cpu_seconds(decoding.tune, systems, seen, "ibr")
        after = decode(systems, "ibr", weights=tuned.settings.weights, scales=tuned.settings.scales)
        print_row(
            label, *(wer(unseen, found) for found in (theirs, untuned, after)), f"{spent:.0f}"
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (table, ctm, kaldi, convergence, sweep, tuning)}
    data = kaldi_systems.read_systems(), kaldi_systems.read_references()
    with threadpool_limits(1):
        for part in sys.argv[1:] or parts:
            parts[part](*data)
