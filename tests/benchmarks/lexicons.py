"""One small ML system on libri5 for each lexicon, and what a completed vocabulary and mixing gain.

Usage: python tests/benchmarks/lexicons.py LIBRI5 WORK [ROW...]

MFCCs are made in WORK/{train,dev,test}.mfcc.h5 unless they are there.
"""

import sys
from dataclasses import replace
from pathlib import Path

import decoding
import hmm
from decoding.scoring.counts import total_errors
from mbrl.building.scales import choose_scales
from recipes.corpora.layouts import read_corpus
from recipes.experiment.corpus_settings import CorpusSettings
from recipes.experiment.language import prepare_language
from recipes.experiment.steps import open_run

TRAIN = hmm.TrainOptions(states=1200, gaussians=8000, passes=12)
SEARCH = hmm.SearchOptions(beam=13, word_beam=9, max_active=1200, lattice_beam=5)
# A row's settings, and the row whose acoustic model it has.
ROWS = {
    "given": (CorpusSettings(), "given"),
    "made": (CorpusSettings(complete=False), "made"),
    "letters": (CorpusSettings(complete=False, letters=True), "letters"),
    "completed": (CorpusSettings(complete=True), "given"),
    "mixed": (CorpusSettings(complete=True, mix=True), "given"),
}


def speech(subset, path):
    if not path.exists():
        hmm.extract_features(subset.recordings, {path: hmm.FeatureSpec("mfcc")})
    return hmm.Speech(hmm.FeatureArchive(path), subset.speakers)


def main(folder, work, *rows):
    corpus, work = read_corpus(folder), Path(work)
    sets = {role: speech(s, work / f"{role}.mfcc.h5") for role, s in corpus.subsets.items()}
    for name in rows or ROWS:
        settings, trained = ROWS[name]
        with open_run(work / name) as run:
            found = replace(corpus, lexicon=None) if name == "made" else corpus
            language = prepare_language(settings, found, run)
        if not (path := work / f"{trained}.h5").exists():
            result = hmm.train(sets["train"], corpus.train.transcripts, language.lexicon, TRAIN)
            result.model.save(path)
        model = hmm.AcousticModel.load(path)
        recognizer = hmm.Recognizer(model, language.lexicon, language.lm, SEARCH)
        scales, line = None, f"{name:10}"
        for role in ("dev", "test"):
            references = corpus.subsets[role].transcripts
            lattices = dict(recognizer.recognize(sets[role]))
            scales = scales or choose_scales(lattices, references, SEARCH.scales)
            scaled = {key: lattice.with_scales(scales) for key, lattice in lattices.items()}
            errors = total_errors(references, decoding.decode_systems([scaled], "map")).errors
            words = [word for sentence in references.values() for word in sentence]
            unknown = sum(word not in recognizer.vocabulary for word in words) / len(words)
            line += f" {role}: {errors} errors, {errors / len(words):.2%}, unknown {unknown:.1%};"
        print(line, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
