"""Running Kaldi's own scripts and programs in a folder, and timing whole commands."""

import os
import shlex
import subprocess
from pathlib import Path

import numpy as np


class Bench:
    """A folder laid out as Kaldi's scripts expect, in which any command can be timed."""

    def __init__(self, folder, programs, checkout=None):
        self.folder = Path(folder).resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "path.sh").touch()
        for name in ("steps", "utils") if checkout else ():
            if not (self.folder / name).exists():
                (self.folder / name).symlink_to(Path(checkout, "egs/wsj/s5", name).resolve())
        path = [Path(programs).resolve(), self.folder / "utils", os.environ["PATH"]]
        self._environment = os.environ | {
            "PATH": os.pathsep.join(map(str, path)),
            "OPENBLAS_NUM_THREADS": "1",
        }

    def run(self, *lines, kaldi=True):
        """The CPU seconds of shell lines and all that they start. Output goes to `log`."""
        script = f"set -e -o pipefail; {'export LC_ALL=C; ' * kaldi}" + "; ".join(lines)
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(
                ["bash", "-c", script],
                cwd=self.folder,
                env=self._environment,
                stdout=log,
                stderr=log,
            )
            _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise SystemExit(f"failed: {script}\nsee {self.folder / 'log'}")
        return usage.ru_utime + usage.ru_stime

    def write(self, name, lines):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(f"{line}\n" for line in lines), "utf-8")

    def prepare_language(self, lexicon, arpa):
        """Compile the lexicon and the LM into data/lang and data/lang_test."""
        spoken = {f"{w} {' '.join(v)}" for w, variants in lexicon.items() for v in variants}
        phones = {phone for line in spoken for phone in line.split()[1:]}
        self.write("data/dict/lexicon.txt", ["<unk> SPN", *sorted(spoken)])
        self.write("data/dict/nonsilence_phones.txt", sorted(phones))
        self.write("data/dict/silence_phones.txt", ["SIL", "SPN"])
        self.write("data/dict/optional_silence.txt", ["SIL"])
        self.write("data/dict/extra_questions.txt", [])
        self.run(
            "utils/prepare_lang.sh data/dict '<unk>' data/tmp data/lang",
            f"utils/format_lm.sh data/lang {shlex.quote(str(arpa))} "
            "data/dict/lexicon.txt data/lang_test",
        )

    def prepare_data(self, role, subset, features):
        """Make data/ROLE, with a copy of our features."""
        with (self.folder / f"{role}.ark").open("w") as file:
            for name in sorted(features):
                np.savetxt(
                    file, features[name], "%.7g", header=f"{name} [", footer="]", comments=""
                )
        self.write(
            f"data/{role}/text", sorted(f"{n} {' '.join(t)}" for n, t in subset.transcripts.items())
        )
        self.write(f"data/{role}/utt2spk", sorted(map(" ".join, subset.speakers.items())))
        self.run(
            f"copy-feats ark:{role}.ark ark,scp:$PWD/data/{role}/feats.ark,data/{role}/feats.scp",
            f"utils/fix_data_dir.sh data/{role}",
            f"steps/compute_cmvn_stats.sh data/{role}",
        )


def training_lines(utterances, states, gaussians):
    """Kaldi's standard steps. Monophones learn from the shortest third, as 500 are of libri5."""
    return (
        f"utils/subset_data_dir.sh --shortest data/train {utterances // 3} data/short",
        "steps/train_mono.sh --nj 1 --boost-silence 1.25 data/short data/lang exp/mono",
        "steps/align_si.sh --nj 1 --boost-silence 1.25 data/train data/lang exp/mono exp/mono_ali",
        f"steps/train_deltas.sh --boost-silence 1.25 {states * 4 // 5} {gaussians * 2 // 3} "
        "data/train data/lang exp/mono_ali exp/tri1",
        "steps/align_si.sh --nj 1 data/train data/lang exp/tri1 exp/tri1_ali",
        "steps/train_lda_mllt.sh --splice-opts '--left-context=3 --right-context=3' "
        f"{states} {gaussians} data/train data/lang exp/tri1_ali exp/tri2",
    )
