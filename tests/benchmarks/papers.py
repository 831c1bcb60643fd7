"""The experiments of the papers on decoding, with nothing tuned.

python -m tests.benchmarks.papers [kaldi] [trained] [--corpus FOLDER]

`kaldi` uses two Kaldi systems' lattices of libri5's dev set. `trained` builds six systems as Xu and
Zhu (2011) did, on AN4 by default, and decodes dev and test together.
"""

import argparse
import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import decoding
import hmm
import recipes
from tests.benchmarks import kaldi_systems
from tests.benchmarks.kaldi_systems import SHARED, print_header, print_row

SIZES = (1, 2, 5, 10, 20, 40, 100)
PAPERS_MHPE = {"length_weight": 0, "candidates": "nbest"}
PAPERS_ROVER = {"alpha": 0.6}
SEARCH = hmm.SearchOptions(beam=24, word_beam=20, lattice_beam=12, phone_marks=True)


def wer(references, systems, method, **parameters):
    found = decoding.decode_systems(systems, method, parameters=parameters, confidences=False)
    return f"{decoding.total_errors(references, found).wer:.2f}"


def sweep(references, system, levels):
    print_header("`mhpe`, by N", *SIZES)
    rules = {
        "the paper's rule": PAPERS_MHPE,
        "less the length": {"candidates": "nbest"},
        "and with the candidate of `frame`": {},
    }
    for level in levels:
        for name, rule in rules.items():
            rates = (wer(references, [system], "mhpe", size=n, level=level, **rule) for n in SIZES)
            print_row(f"On {level}s, {name}", *rates)


def kaldi(_):
    systems, references = kaldi_systems.read_systems(), kaldi_systems.read_references()
    methods = ("cn", "cn-frame", "cnc", "cnc-frame")
    print_header("Both systems", *(f"`{method}`" for method in methods))
    print_row("WER", *(wer(references, systems, method) for method in methods))
    sweep(references, systems[0], ["word"])


def build_systems(corpus, folder):
    """Lattices of dev and test by ML, boosted MMI and MPE, on MFCC and on PLP."""
    lexicon, lm = hmm.read_lexicon(corpus.lexicon), hmm.read_arpa(corpus.lm)
    recordings = {n: r for part in corpus.subsets.values() for n, r in part.recordings.items()}
    archives = {folder / f"{kind}.h5": hmm.FeatureSpec(kind) for kind in ("mfcc", "plp")}
    hmm.extract_features(recordings, archives)
    texts, alignments, systems = corpus.train.transcripts, None, {}
    for path in archives:
        archive = hmm.FeatureArchive(path)
        speech = hmm.Speech(archive, corpus.train.speakers)
        hours = sum(speech.lengths.values()) / 360_000
        size = min(hours, 5) + 0.2
        options = hmm.TrainOptions(states=int(400 * size), gaussians=int(3000 * size))
        model, alignments = hmm.train(speech, texts, lexicon, options, alignments=alignments)
        data = hmm.align(model, speech, texts, lexicon, alignments=alignments)
        wide = replace(SEARCH, lm_scale=14, word_penalty=0, phone_marks=False)
        competitors = dict(hmm.competitor_lattices(model, data, lexicon, lm, wide))
        models = {"ML": model}
        for name, criterion in (("boosted MMI", "bmmi"), ("MPE", "mpe")):
            how = hmm.DiscriminativeOptions(criterion=criterion)
            models[name] = hmm.train_discriminatively(model, data, competitors, lm, how)
        unheard = hmm.Speech(archive, {**corpus.dev.speakers, **corpus.test.speakers})
        for name, own in models.items():
            found = hmm.Recognizer(own, lexicon, lm, SEARCH).recognize(unheard)
            systems[f"{path.stem.upper()}, {name}"] = dict(found)
    return systems


def trained(path):
    corpus = recipes.read_corpus(path)
    with tempfile.TemporaryDirectory() as folder:
        systems = build_systems(corpus, Path(folder))
    references = {**corpus.dev.transcripts, **corpus.test.transcripts}
    print(f"\n{sum(map(len, references.values()))} words")
    print_header("System", "`map`", "`cn`", "`ibr`", "`mhpe`, the paper's rule")
    for name, system in systems.items():
        rates = (wer(references, [system], method) for method in ("map", "cn", "ibr"))
        print_row(name, *rates, wer(references, [system], "mhpe", **PAPERS_MHPE))

    # A fixed order, which alternates the front ends: the best first would be a choice made on test.
    order = [list(systems.values())[index] for index in (1, 5, 2, 4, 0, 3)]
    methods = {"rover": PAPERS_ROVER, "cnc": {}, "cnc-frame": {}, "ibr": {}}
    print_header("Systems", *(f"`{method}`" for method in methods))
    for count in range(2, len(order) + 1):
        print_row(count, *(wer(references, order[:count], m, **p) for m, p in methods.items()))
    sweep(references, systems["MFCC, ML"], ["phone", "word"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["kaldi", "trained"])
    parser.add_argument("--corpus", default=SHARED / "corpora/an4")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for part in arguments.parts:
        {"kaldi": kaldi, "trained": trained}[part](arguments.corpus)
