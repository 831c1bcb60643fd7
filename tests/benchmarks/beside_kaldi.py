"""Whole commands of ours and of Kaldi's, in turn, on libri5. CPU time with one job each.

python -m tests.benchmarks.beside_kaldi PROGRAMS CHECKOUT FOLDER [--share 0.1] [--runs 3] [PART ...]

PROGRAMS is the folder of Kaldi's programs, such as the `bin` of conda-forge's package. CHECKOUT is
a copy of its repository, for the scripts of egs/wsj/s5. FOLDER keeps all that is made, so a later
part can run alone. The parts are train, lattices, align and decode; both sides get our MFCC.
"""

import argparse
import compileall
import logging
import shlex
import statistics
import sys
from functools import cached_property

import decoding
import hmm
import mbrl
import recipes
from tests.benchmarks.kaldi_steps import Bench, training_lines
from tests.benchmarks.kaldi_systems import SHARED, lattice_path, print_header, print_row

MBRL = f"{shlex.quote(sys.executable)} -m recipes"
PARTS = ("train", "lattices", "align", "decode")
GRID = [decoding.Scales(lm, -step * lm) for lm in range(8, 21, 2) for step in (0, 0.7, 1.4)]


class Comparison:
    def __init__(self, bench, share, runs):
        self.bench, self.share, self.runs = bench, share, runs
        self.notes = []

    @cached_property
    def corpus(self):
        return recipes.read_corpus(SHARED / "corpora/libri5")

    def subset(self, role):
        """Evenly spread utterances, so that every speaker stays."""
        whole = self.corpus.subsets[role]
        names, count = sorted(whole.transcripts), round(self.share * len(whole.transcripts))
        return whole.select([names[index * len(names) // count] for index in range(count)])

    def inputs(self, role):
        """Make what both sides need of a set, and return our commands' arguments for it."""
        folder, subset = self.bench.folder, self.subset(role)
        if not (folder / "data/lang_test/G.fst").exists():
            self.bench.prepare_language(hmm.read_lexicon(self.corpus.lexicon), self.corpus.lm)
        if not (folder / f"data/{role}/cmvn.scp").exists():
            hmm.extract_features(
                subset.recordings, {folder / f"{role}.h5": hmm.FeatureSpec("mfcc")}
            )
            self.bench.prepare_data(role, subset, hmm.FeatureArchive(folder / f"{role}.h5"))
        if len((folder / f"data/{role}/text").read_text("utf-8").splitlines()) != len(
            subset.speakers
        ):
            raise SystemExit(f"{folder} was made with another --share")
        lexicon = shlex.quote(str(self.corpus.lexicon))
        return f"data/{role} --features {role}.h5 --lexicon {lexicon} --jobs 1"

    def compare(self, work, theirs, ours, *variants):
        """A row for our command, and one for each of its `variants`, which are added options."""
        lines = [f"{MBRL} {ours} {options}" for options in ("", *variants)]
        self.bench.run(lines[0], kaldi=False)  # compiles the kernels, if need be
        turns = [
            (self.bench.run(*theirs), *(self.bench.run(line, kaldi=False) for line in lines))
            for _ in range(self.runs)
        ]
        kaldi, *sides = zip(*turns, strict=True)
        for options, own in zip(("", *variants), sides, strict=True):
            print_row(
                f"{work} {options}".strip(),
                *(f"{statistics.median(side):.2f}" for side in (kaldi, own)),
                f"{statistics.median(k / o for k, o in zip(kaldi, own, strict=True)):.2f}",
            )

    def train(self):
        states, gaussians = (round(size * self.share**0.5) for size in (2000, 15000))
        self.compare(
            f"Train, {states} states and {gaussians} Gaussians",
            training_lines(len(self.subset("train").transcripts), states, gaussians),
            f"train {self.inputs('train')} --states {states} --gaussians {gaussians} -o model.h5",
        )

    def lattices(self):
        lm = shlex.quote(str(self.corpus.lm))
        ours = f"recognize model.h5 {self.inputs('dev')} --lm {lm} -o dev.lattices.h5"
        graph = self.bench.run("utils/mkgraph.sh data/lang_test exp/tri2 exp/tri2/graph")
        self.notes.append(f"Kaldi's graph, which is not counted, took {graph:.0f} s.")
        theirs = "steps/decode.sh --nj 1 --skip-scoring true exp/tri2/graph data/dev exp/tri2/dev"
        self.compare("Lattices for dev", [theirs], ours)
        folder = self.bench.folder
        words = folder / "data/lang/words.txt"
        self.accuracy("Kaldi", decoding.read_system(folder / "exp/tri2/dev/lat.1.gz", words=words))
        self.accuracy("mbrl", dict(decoding.read_system(folder / "dev.lattices.h5")))

    def accuracy(self, side, lattices):
        references = self.subset("dev").transcripts
        decoded = (
            decoding.decode_systems([lattices], "map", scales=[s], confidences=False) for s in GRID
        )
        best = min(
            (decoding.total_errors(references, found) for found in decoded), key=lambda e: e.errors
        )
        oracle = sum(
            decoding.oracle_errors(lattices[name], references[name]) for name in references
        )
        self.notes.append(
            f"{side}: WER {best.wer:.2f} at its best scales, "
            f"oracle {100 * oracle / best.words:.2f}, "
            f"{sum(lattice.arc_count for lattice in lattices.values())} arcs, {best.words} words."
        )

    def align(self):
        self.compare(
            "Align the training set",
            ["steps/align_si.sh --nj 1 data/train data/lang exp/tri2 exp/tri2_ali"],
            f"align model.h5 {self.inputs('train')} -o train.ctm",
            "--no-check",
        )

    def decode(self):
        """Always at full size. Ten hours are the one hour ten times, under other ids."""
        hour, words = (
            shlex.quote(str(p)) for p in (lattice_path("mfcc"), SHARED / "lattices/words.txt")
        )
        if not (self.bench.folder / "10.lat").exists():
            self.bench.run(
                f"gunzip -c {hour} > 1.lat",
                "lattice-copy ark:1.lat ark,scp:copy.lat,1.scp",
                'for n in $(seq 10); do sed "s/^/$n-/" 1.scp; done | lattice-copy scp:- ark:10.lat',
            )
        for hours in (1, 10):
            self.compare(
                f"Decode {hours} h of lattices",
                [f"lattice-mbr-decode --acoustic-scale={1 / 12} ark:{hours}.lat ark,t:kaldi.txt"],
                f"decode {hours}.lat --words {words} --lm-scale 12 --jobs 1 -o decoded.txt",
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("programs", "checkout", "folder"):
        parser.add_argument(name)
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--share", type=float, default=1.0, help="of train's and dev's utterances")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_intermixed_args()
    logging.disable(logging.WARNING)
    for package in (decoding, hmm, mbrl, recipes):  # as pip does when it installs them
        compileall.compile_dir(package.__path__[0], quiet=1)
    bench = Bench(arguments.folder, arguments.programs, arguments.checkout)
    comparison = Comparison(bench, arguments.share, arguments.runs)
    print_header("Work", "Kaldi, s", "mbrl, s", "Times faster")
    for part in arguments.parts:
        getattr(comparison, part)()
    print("", *comparison.notes, sep="\n")
