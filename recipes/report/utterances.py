"""The data behind the report's searchable view: each utterance's aligned confusion networks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from decoding.networks.combination import align_networks, combine_networks
from decoding.networks.network import ConfusionNetwork
from decoding.text.alignment import edit_operations
from decoding.text.hypothesis import Hypothesis
from mbrl.outcomes.study import Outcome, Study
from mbrl.weights.alignment import align_reference

MOST_UTTERANCES = 10_000
_WORDS_IN_CELL = 3
_FAINT = 0.05
_NO_SLOT = [0, 100]


class _Numbers(dict[str, int]):
    def __missing__(self, word: str) -> int:
        self[word] = len(self)
        return self[word]


def utterance_view(study: Study, chosen: Outcome, baseline: Outcome) -> dict[str, Any]:
    """Every utterance with the errors of `chosen`; of a very large set, those with the most."""
    keys = sorted(study.references, key=lambda key: -chosen.by_utterance[key].errors)
    numbers, utterances = _Numbers({"": 0}), []
    for key in keys[:MOST_UTTERANCES]:
        said, heard = study.references[key], chosen.hypotheses.get(key, Hypothesis(())).words
        utterances.append(
            {
                "id": key,
                "errors": chosen.by_utterance[key].errors,
                "alone": baseline.by_utterance[key].errors,
                "said": [numbers[word] for word in said],
                "chosen": [numbers[word] for word in heard],
                "steps": edit_operations(said, heard),
                **_slots(study, key, numbers),
            }
        )
    note = (
        f"Each line is the transcript of {' + '.join(chosen.systems)} by {chosen.method}: "
        "wrong words are struck out, and what was said follows in green."
    )
    if len(keys) > MOST_UTTERANCES:
        note += f" Only the {MOST_UTTERANCES:,} utterances with the most errors are here."
    return {
        "rows": [*study.names, "CNC"] if len(study.names) > 1 else study.names,
        "baseline": baseline.systems[0],
        "words": list(numbers),
        "utterances": utterances,
        "note": note,
    }


def _slots(study: Study, key: str, numbers: _Numbers) -> dict[str, Any]:
    """The reference's word in each column, and a row of cells for each system and for CNC."""
    said = study.references[key]
    networks, weights = study.inputs(study.names, key)
    present = [key in study.networks[name] for name in study.names]
    if not networks:
        return {"truth": [numbers[word] for word in said], "rows": [None] * len(present)}
    combined, aligned = combine_networks(networks, weights), align_networks(networks, weights)
    positions, _, passed = align_reference(combined, said)
    shown = positions >= 0
    for network in aligned:
        top = network.offsets[:-1]
        shown |= (network.word[top] > 0) | (network.posterior[top] < 1 - 2 * _FAINT)
    # A column is (reference words before it, its slot, its reference word); -1 is none.
    columns = [(passed[k], k, positions[k]) for k in np.flatnonzero(shown).tolist()]
    unheard = set(range(len(said))) - set(positions.tolist())
    columns += [(position, len(combined), position) for position in unheard]
    columns.sort()
    slots = [slot for _, slot, _ in columns]
    remaining = iter(aligned)
    rows = [_cells(next(remaining), slots, numbers) if has else None for has in present]
    if len(present) > 1:
        rows.append(_cells(combined, slots, numbers))
    return {"truth": [numbers[said[at]] if at >= 0 else 0 for _, _, at in columns], "rows": rows}


def _cells(network: ConfusionNetwork, slots: Sequence[int], numbers: _Numbers) -> list[list[int]]:
    bounds, words = network.offsets.tolist(), network.word.tolist()
    posteriors = network.posterior.tolist()
    cells = []
    for slot in slots:
        if slot == len(network):
            cells.append(_NO_SLOT)
            continue
        rivals = [e for e in range(bounds[slot] + 1, bounds[slot + 1]) if posteriors[e] >= _FAINT]
        rivals.sort(key=posteriors.__getitem__, reverse=True)
        cell = []
        for entry in [bounds[slot], *rivals][:_WORDS_IN_CELL]:
            cell += [numbers[network.vocabulary[words[entry]]], round(100 * posteriors[entry])]
        cells.append(cell)
    return cells
