"""Writing HTK's Standard Lattice Format, with words on links."""

import re
from itertools import pairwise

import numpy as np

from decoding.formats.htk_strings import quote
from decoding.formats.lattices.slf_reader import EXACT_ID, POSTERIOR_SCALE
from decoding.formats.source import id_from_name
from decoding.lattices.lattice import Lattice
from decoding.lattices.phones import PhoneMarks


def format_slf(key: str, lattice: Lattice) -> str:
    scales = lattice.scales
    lines = ["VERSION=1.0", f"UTTERANCE={quote(key)}"]
    if id_from_name(key) != key:
        lines.append(EXACT_ID)
    if scales.posterior_scale is not None:
        lines.append(f"{POSTERIOR_SCALE}{float(scales.posterior_scale)}")
    lines.append(f"lmscale={float(scales.lm_scale)} wdpenalty={float(scales.word_penalty)}")
    lines.append(f"N={lattice.node_count} L={lattice.arc_count}")
    if lattice.times is None:
        lines += [f"I={node}" for node in range(lattice.node_count)]
    else:
        lines += [f"I={node} t={round(t, 4)}" for node, t in enumerate(lattice.times.tolist())]
    labels = {word: _label(lattice.vocabulary[word]) for word in np.unique(lattice.word).tolist()}
    labels[0] = "!NULL"
    marks = _marks(lattice.phones) if lattice.phones else [""] * lattice.arc_count
    columns = (lattice.source, lattice.target, lattice.word, lattice.acoustic, lattice.lm)
    for arc, (tail, head, word, acoustic, lm) in enumerate(
        zip(*(c.tolist() for c in columns), strict=True)
    ):
        lines.append(
            f"J={arc} S={tail} E={head} W={labels[word]} a={acoustic:.9g} l={lm:.9g}{marks[arc]}"
        )
    return "\n".join([*lines, ""])


def _label(word: str) -> str:
    # Escaped, or a reader would take "word(2)" for a pronunciation variant.
    return re.sub(r"(\(\d+)\)$", r"\1\\)", quote(word))


def _marks(phones: PhoneMarks) -> list[str]:
    pairs = zip(phones.phone.tolist(), phones.duration.tolist(), strict=True)
    items = [f"{quote(phones.names[phone])},{round(duration, 4)}:" for phone, duration in pairs]
    ranges = pairwise(phones.offsets.tolist())
    return [" d=:" + "".join(items[first:last]) if last > first else "" for first, last in ranges]
