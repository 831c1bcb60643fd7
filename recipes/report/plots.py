"""The report's plots, as inline SVG whose text stays text."""

import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.rcsetup import cycler

from mbrl.outcomes.confidence import Reliability
from recipes.report.page import Figure

_COLOURS = ["#0b62a4", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#1c2430"]
_GREY = "#8a94a0"
_MOST_POINTS = 300
_LONGEST_LABEL = 28
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=_COLOURS),
}


def _figure(caption: str, draw: Callable[[Axes], None]) -> Figure:
    # The salt keeps the ids inside each plot apart from the others', and the same on every run.
    with matplotlib.rc_context(_STYLE | {"svg.hashsalt": caption}), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph|Matplotlib currently"
        )  # the browser draws the text
        canvas = Canvas(figsize=(4.8, 3.2), layout="constrained")
        draw(canvas.subplots())
        text = io.StringIO()
        canvas.savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    svg = text.getvalue()
    return Figure(caption, Markup(re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])))


def _short(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else "…" + label[1 - _LONGEST_LABEL :]


def _legend(axes: Axes, place: Any) -> None:
    lines = [line for line in axes.lines if line.get_gid()]
    axes.legend(lines, [_short(str(x.get_gid())) for x in lines], loc=place, frameon=False)
    for line in lines:
        line.set_gid("")


def _sorted_curve(axes: Axes, values: np.ndarray, span: tuple[float, float], **style: Any) -> None:
    if len(values):
        steps = np.linspace(0, 1, _MOST_POINTS)
        heights = np.quantile(values, steps, method="inverted_cdf")
        axes.plot(span[0] + (span[1] - span[0]) * steps, heights, **style)


def _posterior_axes(axes: Axes, words: str) -> None:
    axes.set(xlim=(0, 100), ylim=(-0.02, 1.02), xlabel=f"{words} (%)", ylabel="Posterior")


def sorted_posteriors(
    caption: str, curves: Mapping[str, np.ndarray], *, alpha: float | None = None
) -> Figure:
    """Each system's posteriors of the reference words, from the worst word to the best."""

    def draw(axes: Axes) -> None:
        for name, posteriors in curves.items():
            _sorted_curve(axes, posteriors, (0, 100), gid=name)
        if alpha is not None:
            axes.axhline(alpha, color=_GREY, linestyle="--", gid=f"threshold {alpha:.2f}")
        _posterior_axes(axes, "Reference words, sorted")
        _legend(axes, "lower right")

    return _figure(caption, draw)


def split_posteriors(
    caption: str, curves: Mapping[str, np.ndarray], selected: np.ndarray
) -> Figure:
    """Posteriors sorted within the words selected for training, and within the others."""
    border = 100 * float(selected.mean()) if len(selected) else 0.0

    def draw(axes: Axes) -> None:
        for (name, posteriors), colour in zip(curves.items(), _COLOURS, strict=False):
            _sorted_curve(axes, posteriors[selected], (0, border), color=colour)
            _sorted_curve(axes, posteriors[~selected], (border, 100), color=colour, gid=name)
        axes.axvspan(0, border, color=_GREY, alpha=0.15, linewidth=0)
        _posterior_axes(axes, "Selected words (shaded), then the others")
        _legend(axes, "lower right")

    return _figure(caption, draw)


def gain_by_round(
    caption: str, labels: Sequence[str], curves: Mapping[str, Sequence[float | None]]
) -> Figure:
    """The error rate as systems join, one after another."""

    def draw(axes: Axes) -> None:
        for name, rates in curves.items():
            axes.plot(np.array(rates, float), marker="o", gid=name)
        slanted = sum(len(_short(label)) for label in labels) > 36
        turn: dict[str, Any] = {"rotation": 25, "ha": "right"} if slanted else {}
        axes.set_xticks(range(len(labels)), [_short(label) for label in labels], **turn)
        axes.set(ylabel="Error rate (%)", xlim=(-0.4, len(labels) - 0.6))
        axes.grid(axis="y", alpha=0.3)
        _legend(axes, "best")

    return _figure(caption, draw)


def calibration(caption: str, curves: Mapping[str, Reliability]) -> Figure:
    """How often words of each confidence are right. A point's size shows how many it stands for."""

    def draw(axes: Axes) -> None:
        axes.plot([0, 1], [0, 1], color=_GREY, linestyle="--", linewidth=1)
        for name, quality in curves.items():
            confidence, right, count = np.transpose(quality.bins)
            (line,) = axes.plot(confidence, right, linewidth=1, gid=name)
            sizes = 6 + 120 * np.sqrt(count / count.sum())
            axes.scatter(confidence, right, sizes, color=line.get_color(), linewidths=0)
        axes.set(xlim=(0, 1.03), ylim=(0, 1.05), xlabel="Confidence", ylabel="Share of words right")
        _legend(axes, "lower right")

    return _figure(caption, draw)
