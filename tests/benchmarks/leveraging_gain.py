"""The table and the plot of docs/leveraging.md, from runs of `auto`.

python -m tests.benchmarks.leveraging_gain PLOT.png NAME=RUN_FOLDER ...
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tests.benchmarks.kaldi_systems import print_header, print_row


class Run:
    def __init__(self, argument):
        self.name, _, folder = argument.partition("=")
        self.results = json.loads(Path(folder, "results.json").read_text("utf-8"))
        self.hours = self.results["auto"]["hours"]
        self.rows = [row for row in self.results["rows"] if row["set"] == "test"]
        self.roles = {row["role"]: row for row in self.rows if "role" in row}
        kept = [own["system"] for own in self.results["rounds"] if own["kept"]]
        self.leveraged = self.roles["first"]["systems"] + kept

    def wer(self, systems):
        methods = "cn", "learned"
        return next(
            r["wer"] for r in self.rows if r["systems"] == systems and r["method"] in methods
        )

    def gain(self, role, systems):
        """The share of `role`'s errors that `systems` save, in percent, and its interval."""
        base = self.roles[role]
        for found in self.results["comparisons"]:
            if (found["a"], found["b"], found["method"]) == (base["systems"], systems, "learned"):
                return (
                    -100 * np.array([found[k] for k in ("difference", "high", "low")]) / base["wer"]
                )
        return np.zeros(3)  # they are the same systems

    def gains(self):
        ensemble = self.roles["ensemble"]["systems"]
        return self.gain("first", ensemble), self.gain("control", self.leveraged)


def draw(runs, path):
    figure = Figure(figsize=(7.5, 3.8), layout="constrained")
    axes, hours = figure.subplots(), np.array([run.hours for run in runs])
    gains = np.array([run.gains() for run in runs])
    series = {
        "The ensemble, against its first system": ("#0b62a4", "o", 0.98),
        "Trained on the errors, against the control": ("#d55e00", "s", 1.02),
    }
    for own, (label, (colour, marker, shift)) in zip(
        gains.swapaxes(0, 1), series.items(), strict=True
    ):
        bars = np.abs(own[:, 1:] - own[:, :1]).T
        axes.errorbar(
            hours * shift, own[:, 0], bars, fmt=marker, color=colour, label=label, capsize=3
        )
    axes.axhline(0, color="#8a94a0", linewidth=0.8)
    axes.set(xscale="log", xlabel="Hours of training speech", ylabel="Fewer errors on test, %")
    axes.set_xticks(hours, [f"{run.hours:g}\n{run.name}" for run in runs], fontsize=8)
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    runs = sorted(map(Run, sys.argv[2:]), key=lambda run: run.hours)
    sides, gains = ("First", "Leveraged", "Control"), ("On the first, %", "On the control, %")
    print_header("Corpus", "Hours", *sides, "Dev chose", *gains)
    for run in runs:
        first, control = (run.roles[role]["wer"] for role in ("first", "control"))
        print_row(
            run.name,
            f"{run.hours:g}",
            *(f"{wer:.2f}" for wer in (first, run.wer(run.leveraged), control)),
            "Leveraged" if run.results["leveraged"] else "Control",
            *("{:z.1f} ({:z.1f} to {:z.1f})".format(*gain) for gain in run.gains()),
        )
    draw(runs, sys.argv[1])
