"""Figures that describe a system's output."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from decoding.formats.reading import Content
from decoding.lattices.paths import best_path
from decoding.runtime.parallel import progress
from decoding.scoring.choices import Token, first_choice
from decoding.scoring.oracle import oracle_errors
from decoding.scoring.scorer import Scorer
from decoding.systems.deciding import Rescaling, prepare
from decoding.text.ids import match_ids
from decoding.text.units import Rewrite


def describe_system(
    content: Content,
    references: Mapping[str, tuple[Token, ...]] | None = None,
    *,
    scales: Rescaling = None,
    unit: str = "word",
    rewrite: Rewrite | None = None,
) -> dict[str, Any]:
    """Sizes, density and depth; with references, the best path's and the oracle's errors too.

    Density is word arcs for each spoken word (the reference's, else the best path's). Depth is the
    mean number of arcs over a moment. The oracle takes the first of a reference's choices.
    """
    system = content.lattices()
    scorer = None if references is None else Scorer(references, unit=unit, rewrite=rewrite)
    said = {} if scorer is None else {k: first_choice(r) for k, r in scorer.references.items()}
    reference_of = match_ids(system, said)
    best, vocabulary, own_scales = {}, set[str](), set()
    arcs = nodes = word_arcs = scored_arcs = timed = marked = oracle = 0
    seconds = covered = 0.0
    for key in progress(system, len(system), "Reading"):
        lattice = prepare(system[key], scales, unit, rewrite)
        best[key], words = best_path(lattice), lattice.word[lattice.word > 0]
        arcs, nodes, word_arcs = (
            arcs + lattice.arc_count,
            nodes + lattice.node_count,
            word_arcs + len(words),
        )
        vocabulary.update(lattice.vocabulary[word] for word in np.unique(words).tolist())
        own_scales.add(lattice.scales)
        marked += lattice.phones is not None
        if lattice.times is not None:
            timed, seconds = timed + 1, seconds + float(np.ptp(lattice.times))
            covered += float(
                np.maximum(lattice.times[lattice.target] - lattice.times[lattice.source], 0).sum()
            )
        if key in reference_of:
            units = (
                lattice
                if scorer is None or not scorer.letters
                else prepare(lattice, None, rewrite=scorer.split)
            )
            oracle += oracle_errors(units, said[reference_of[key]])
            scored_arcs += int(np.count_nonzero(units.word))
    spoken = sum(len(hypothesis.words) for hypothesis in best.values())
    facts: dict[str, Any] = {
        "kind": "lattices" if arcs > nodes - len(system) else "transcripts",
        "format": content.format.title,
        "utterances": len(system),
        "words": spoken,
        "vocabulary": len(vocabulary),
        "nodes": nodes,
        "arcs": arcs,
        "times": timed == len(system),
        "phone_marks": marked > 0,
        "seconds": round(seconds, 2) if seconds else None,
        "density": round(word_arcs / max(spoken, 1), 2),
        "depth": round(covered / seconds, 2) if seconds else None,
    }
    if len(own_scales) == 1 and facts["kind"] == "lattices":
        (only,) = own_scales
        facts |= {"lm_scale": only.lm_scale, "word_penalty": only.word_penalty}
        facts["posterior_scale"] = round(only.effective_posterior_scale, 6)
    if scorer is not None:
        counts = scorer.total(best, name=str(content.path), rewritten=True)
        facts |= {
            "reference_words": counts.words,
            "errors": counts.errors,
            "wer": round(counts.wer, 2),
        }
        if reference_of:  # not so for whole recordings against an STM's segments
            found = sum(len(said[key]) for key in reference_of.values())
            oracle += sum(map(len, said.values())) - found
            facts["density"] = round(scored_arcs / max(found, 1), 2)
            facts |= {
                "oracle_errors": oracle,
                "oracle_wer": round(100 * oracle / max(counts.words, 1), 2),
            }
    return facts
