"""Pronunciations as sequences of search units, for one acoustic model.

Phones in context that share all three tied states are one HMM. A unit is a number: at or above 0
an HMM, below 0 the fan ``~unit``. A fan stands for a word's last phone: it has one branch for each
HMM that the next word's first phone can select. A word's first unit also depends on the previous
word's last phone, so it is a row of `by_left`.
"""

from typing import NamedTuple

import numpy as np

from hmm.acoustic.model import AcousticModel
from hmm.acoustic.tree import BEGIN, END, SILENCE, STATES_PER_PHONE
from hmm.language.lexicon import Pronunciations


class Units(NamedTuple):
    """The tables that give units their meaning."""

    states: np.ndarray  # (hmms, 3) tied states
    exits: np.ndarray  # (hmms,) what passing through costs, beyond a self-loop for each frame
    by_left: np.ndarray  # (rows, phones) units
    fans: np.ndarray  # fan f has branches fans[f]:fans[f + 1]
    fan_phones: np.ndarray
    branch_hmms: np.ndarray
    branch_states: np.ndarray  # the first tied state of each
    branches: np.ndarray  # branch b serves the next phones rights[branches[b]:branches[b + 1]]
    rights: np.ndarray
    silence: int  # its HMM. Branch 0 is in no fan and follows silence: any other phone.


def _number_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and the index among them of each row."""
    rows = np.ascontiguousarray(rows)
    flat = rows.view(np.dtype((np.void, rows.itemsize * rows.shape[1]))).ravel()
    _, firsts, index = np.unique(flat, return_index=True, return_inverse=True)
    return rows[firsts], index


def _varied(contexts: np.ndarray, column: int, phones: int) -> np.ndarray:
    """Each row, once with every phone in `column`."""
    rows = np.repeat(contexts, phones, axis=0)
    rows[:, column] = np.tile(np.arange(phones), len(contexts))
    return rows


def build_units(model: AcousticModel, lexicon: Pronunciations) -> tuple[Units, np.ndarray]:
    """The tables, and the unit (or at a word's start, the row) for each of ``lexicon.phones``."""
    size, phones = len(model.phones), lexicon.phones
    position = np.zeros(len(phones), np.int32)
    position[lexicon.offsets[:-1]] += BEGIN
    position[lexicon.offsets[1:] - 1] += END
    left = np.where(position & BEGIN, SILENCE, np.roll(phones, 1))
    right = np.where(position & END, SILENCE, np.roll(phones, -1))
    kinds, kind_of = _number_rows(np.column_stack([phones, left, right, position]))

    # Spell out the left context at a word's start, then the right context at its end.
    begins = kinds[:, 3] & BEGIN > 0
    spelled = np.concatenate([kinds[~begins], _varied(kinds[begins], 1, size)])
    ends = spelled[:, 3] & END > 0
    contexts = np.concatenate([spelled[~ends], _varied(spelled[ends], 2, size), [[SILENCE] * 4]])
    states, hmms = _number_rows(model.tree.states(contexts))
    inner = np.count_nonzero(~ends)
    fans, fan_of = _number_rows(hmms[inner:-1].reshape(-1, size))

    units = np.empty(len(spelled), np.int32)
    units[~ends], units[ends] = hmms[:inner], ~fan_of
    later = np.count_nonzero(~begins)
    by_left, row_of = _number_rows(units[later:].reshape(-1, size))
    codes = np.empty(len(kinds), np.int32)
    codes[~begins], codes[begins] = units[:later], row_of

    keys = (np.arange(len(fans))[:, None] * len(states) + fans).ravel()
    order = np.argsort(keys, kind="stable")
    branches, firsts = np.unique(keys[order], return_index=True)
    stay, leave = model.transitions.T
    tables = (
        by_left,
        1 + np.searchsorted(branches // len(states), np.arange(len(fans) + 1)),
        np.append(hmms[-1], branches % len(states)),
        np.concatenate([[0], size - 1 + firsts, [size - 1 + len(keys)]]),
        np.append(np.arange(1, size), order % size),
    )
    by_left, fan_bounds, branch_hmms, branch_bounds, rights = (t.astype(np.int32) for t in tables)
    fan_phones = model.places[states[fans[:, 0], 0]] // STATES_PER_PHONE
    exits = (leave - stay)[states].sum(axis=1)
    return (
        Units(
            states,
            exits,
            by_left,
            fan_bounds,
            fan_phones,
            branch_hmms,
            states[branch_hmms, 0],
            branch_bounds,
            rights,
            int(hmms[-1]),
        ),
        codes[kind_of],
    )
