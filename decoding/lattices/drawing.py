"""SVG pictures of lattices and confusion networks, which a notebook shows in place of a repr."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from decoding.lattices.recursions import (
    Graph,
    arc_posteriors,
    best_arcs,
    best_prefixes,
    best_suffixes,
)

_LETTER, _ROW, _MARGIN = 7.6, 22, 12
_MOST_ARCS, _MOST_SLOTS, _MOST_WORDS = 60, 60, 5
_FAINT = 0.01
_BLUE, _GREY = "#0b62a4", "#77828f"


def network_svg(slots: Sequence[Mapping[str, float]]) -> str:
    """A column for each slot, with a bar for each word's posterior. A dash is no word."""
    slots = [slot for slot in slots if slot.get("", 0) < 1 - _FAINT]
    shapes, x, rows = [], float(_MARGIN), 1
    for slot in slots[:_MOST_SLOTS]:
        shown = [(word, p) for word, p in slot.items() if p >= _FAINT][:_MOST_WORDS]
        labels = [f"{word or '–'} {posterior:.2f}" for word, posterior in shown]
        width = max(map(_width, labels), default=0) + 8
        for row, (label, (_, posterior)) in enumerate(zip(labels, shown, strict=True)):
            box = f'x="{x:.0f}" y="{_MARGIN + row * _ROW}" height="{_ROW - 2}"'
            shapes += [
                f'<rect {box} width="{width:.0f}" fill="#f1f5f9"/>',
                f'<rect {box} width="{width * posterior:.0f}" fill="#b9d8ef"/>',
                _text(x + width / 2, _MARGIN + row * _ROW + 14, label, bold=row == 0),
            ]
        x, rows = x + width + 6, max(rows, len(shown))
    note = f"The first {_MOST_SLOTS} of {len(slots):,} slots" if slots[_MOST_SLOTS:] else ""
    return _svg(shapes, x, _MARGIN + rows * _ROW, note if slots else "No words")


def lattice_svg(lattice: Graph, words: Sequence[str]) -> str:
    """The best path along the top, and the likeliest other paths below it, with posteriors."""
    posteriors, best = arc_posteriors(lattice), best_arcs(lattice)[:_MOST_ARCS]
    weights = lattice.log_weights()
    through = best_prefixes(lattice, weights)[0][lattice.source] + weights
    through += best_suffixes(lattice, weights)[lattice.target]
    # A threshold on whole paths' scores, and not on arcs' posteriors, leaves no loose ends.
    ranked = np.sort(through)[::-1]
    good = through > ranked[_MOST_ARCS] + 1e-6 if len(ranked) > _MOST_ARCS else through > -np.inf
    others = np.setdiff1d(np.flatnonzero(good), best)
    arcs = [*best.tolist(), *others[np.argsort(-through[others], kind="stable")].tolist()]
    ends = {arc: (int(lattice.source[arc]), int(lattice.target[arc])) for arc in arcs}
    labels = {a: f"{words[a] or '–'} {posteriors[a]:.2f}" for a in arcs}
    x = dict.fromkeys((node for pair in ends.values() for node in pair), float(_MARGIN))
    for arc in sorted(arcs):
        x[ends[arc][1]] = max(x[ends[arc][1]], x[ends[arc][0]] + _width(labels[arc]) + 50)
    lanes: list[list[tuple[float, float]]] = []
    height: dict[int, float] = {}
    shapes = []
    for arc in arcs:
        left, right = (x[node] for node in ends[arc])
        free = [all(right <= a or b <= left for a, b in lane) for lane in lanes]
        lane = [*free, True].index(True)
        lanes += [[]] * (lane == len(lanes))
        lanes[lane].append((left, right))
        y = _MARGIN + 14 + lane * (_ROW + 6)
        start, stop = (height.setdefault(node, y) for node in ends[arc])
        colour = _BLUE if arc in best else _GREY
        shapes += [
            f'<path d="M{left:.0f} {start} c14 0 8 {y - start} 22 {y - start} H{right - 22:.0f} '
            f'c14 0 8 {stop - y} 22 {stop - y}" fill="none" stroke="{colour}" '
            f'stroke-width="{0.7 + 2 * posteriors[arc]:.1f}"/>',
            _text((left + right) / 2, y - 5, labels[arc], bold=arc in best),
        ]
    shapes += [f'<circle cx="{x[node]:.0f}" cy="{y}" r="3.5"/>' for node, y in height.items()]
    hidden = len(arcs) < len(words)
    note = f"{len(arcs)} of {len(words):,} arcs" if hidden else ""
    return _svg(shapes, max(x.values()), _MARGIN + len(lanes) * (_ROW + 6), note)


def _width(label: str) -> float:
    return _LETTER * sum(1 + (character >= "\u2e80") for character in label)


def _text(x: float, y: float, label: str, *, bold: bool) -> str:
    printable = "".join(character for character in label if character.isprintable())
    weight = ' font-weight="bold"' * bold
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="middle"{weight}>{escape(printable)}</text>'


def _svg(shapes: list[str], width: float, height: float, note: str) -> str:
    if note:
        height += _ROW
        shapes.append(f'<text x="{_MARGIN}" y="{height - 4:.0f}" fill="{_GREY}">{note}</text>')
    width, height = max(width, _width(note) + _MARGIN) + _MARGIN, height + _MARGIN / 2
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height:.0f}" '
        'font-family="monospace" font-size="12" fill="#1c2430">'
        f'<rect width="100%" height="100%" fill="white"/>{"".join(shapes)}</svg>'
    )
