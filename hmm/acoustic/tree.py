"""The decision tree that ties the states of phones in context."""

from typing import NamedTuple

import numpy as np

from decoding.runtime.jit import inner_kernel, lean_kernel

STATES_PER_PHONE = 3

# Every phone set starts with these two, which are modelled without context.
SILENCE, NOISE = 0, 1
SPECIAL_PHONES = ("<sil>", "<spn>")

# A phone's place in its word is a sum of these; 0 is inside and 3 is a word of one phone.
BEGIN, END = 1, 2

# What a question asks about. A row of `contexts` holds these, after the phone itself.
LEFT, RIGHT, POSITION = 0, 1, 2


class Tree(NamedTuple):
    """A binary tree for each state of each phone. A link below 0 is the tied state ``~link``."""

    roots: np.ndarray  # (phones, 3) int32 links
    nodes: np.ndarray  # (nodes, 4) int32: subject, question, link if no, link if yes
    questions: np.ndarray  # (questions, max(phones, 4)) bool: the values that answer yes

    @classmethod
    def monophone(cls, phones: int) -> "Tree":
        """Three states for each phone, whatever its context."""
        roots = ~np.arange(phones * STATES_PER_PHONE, dtype=np.int32).reshape(phones, -1)
        return cls(roots, np.zeros((0, 4), np.int32), np.zeros((0, max(phones, 4)), bool))

    @property
    def size(self) -> int:
        """The number of tied states."""
        return self.roots.size + len(self.nodes)

    def states(self, contexts: np.ndarray) -> np.ndarray:
        """Map (n, 4) rows of phone, left, right and position to (n, 3) tied states."""
        states = np.empty((len(contexts), STATES_PER_PHONE), np.int32)
        _look_up(self, np.ascontiguousarray(contexts, np.int32), states)
        return states


@inner_kernel
def tied_state(tree: Tree, phone: int, left: int, right: int, position: int, index: int) -> int:
    """The tied state that serves as state `index` of a phone in context."""
    link = tree.roots[phone, index]
    context = left << 20 * LEFT | right << 20 * RIGHT | position << 20 * POSITION
    while link >= 0:
        # Without a branch, which could not be foreseen, and with indices that cannot be negative.
        node = tree.nodes[np.uint32(link)]
        value = np.uint64(context >> 20 * node[0] & 0xFFFFF)
        link = node[np.uint32(2 + tree.questions[np.uint32(node[1]), value])]
    return ~link


@lean_kernel
def _look_up(tree: Tree, contexts: np.ndarray, states: np.ndarray) -> None:
    for i in range(len(contexts)):
        phone, left, right = contexts[i, 0], contexts[i, 1], contexts[i, 2]
        for index in range(STATES_PER_PHONE):
            states[i, index] = tied_state(tree, phone, left, right, contexts[i, 3], index)
