"""Small confusion networks, written out slot by slot."""

import numpy as np

from decoding.networks.network import gather_network


def network(*slots, timed=False):
    """Each slot maps words to posteriors. With `timed`, slot k lasts from k to k + 1 seconds."""
    vocabulary = ["", *sorted({word for slot in slots for word in slot} - {""})]
    votes = [(k, vocabulary.index(w), p) for k, slot in enumerate(slots) for w, p in slot.items()]
    slot, word, mass = np.reshape(votes, (-1, 3)).T.astype(float, order="C")
    times = (slot, slot + 1) if timed else ()
    return gather_network(
        len(slots), slot.astype(np.int32), word.astype(np.int32), mass, vocabulary, *times
    )
