"""Growing the decision tree (Young, Odell and Woodland 1994).

Each leaf is one Gaussian, and the split that gains the most likelihood is taken first. The
questions come from clustering the phones by their sound, so no phone set needs a linguist.
"""

import heapq
from collections.abc import Mapping
from functools import partial
from itertools import count

import numpy as np

from hmm.acoustic.mixtures import Mixtures
from hmm.acoustic.statistics import accumulate
from hmm.acoustic.tree import LEFT, NOISE, POSITION, RIGHT, STATES_PER_PHONE, Tree
from hmm.alignment.alignment import Alignment
from hmm.speech import Frames
from hmm.training.labels import Labels, Weights, over_shards

_MIN_FRAMES = 60.0  # in a leaf
_POSITION_SETS = ([0], [1], [2], [3], [0, 1], [0, 2], [0, 3])


def build_tree(
    frames: Frames,
    alignments: Mapping[str, Alignment],
    phones: int,
    leaves: int,
    *,
    weights: Weights | None = None,
    choices: int = 1,
    rng: np.random.Generator,
) -> Tree:
    """Tie the states seen in `alignments` into at most `leaves` (and at least 3 for a phone).

    With `weights` the tree spends its leaves on the heavier words. With `choices` above 1, each
    split is drawn from that many best ones (Siohan, Ramabhadran and Kingsbury 2005).
    """
    shape = (phones, phones, phones, 4)
    seen = [np.ravel_multi_index(tuple(a.contexts().T), shape) for a in alignments.values()]
    keys = np.unique(np.concatenate(seen))
    sums = np.zeros((STATES_PER_PHONE, len(keys), 1 + 2 * frames.dim))
    for own, part in over_shards(partial(_context_sums, shape), frames, alignments, weights):
        sums[:, np.searchsorted(keys, own)] += part
    contexts = np.stack(np.unravel_index(keys, shape), axis=1)
    floor = np.maximum(0.01 * _variances(sums.sum(axis=(0, 1))), 1e-6)
    questions = _questions(contexts[:, 0], sums, phones, floor)
    return _grow(contexts, sums, questions, floor, phones, leaves, choices, rng)


def _context_sums(shape: tuple[int, ...], labels: Labels) -> tuple[np.ndarray, np.ndarray]:
    """Rows of ``[count, sum, sum of squares]`` for each state of each context in a shard."""
    keys, index = np.unique(
        np.ravel_multi_index(tuple(labels.contexts.T), shape), return_inverse=True
    )
    classes = index[:, None] + len(keys) * np.arange(STATES_PER_PHONE)
    size, dim = STATES_PER_PHONE * len(keys), labels.shard.dim
    found = accumulate(Mixtures.blank(size + 1, dim), labels.shard.load(), labels.entries(classes))
    sums = np.column_stack([found.occupancy, found.first, found.second])[:size]
    return keys, sums.reshape(STATES_PER_PHONE, len(keys), 1 + 2 * dim)


def _variances(sums: np.ndarray) -> np.ndarray:
    first, second = np.split(sums[..., 1:] / np.maximum(sums[..., :1], 1e-10), 2, axis=-1)
    return second - first**2


def _likelihood(sums: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The log likelihood of the frames under their own Gaussian, less a constant for each frame."""
    logs = np.log(np.maximum(_variances(sums), floor).astype(np.float32))
    return -0.5 * sums[..., 0] * logs.sum(axis=-1, dtype=float)


def _questions(centres: np.ndarray, sums: np.ndarray, phones: int, floor: np.ndarray) -> np.ndarray:
    """Every cluster met while merging phones bottom-up: by their starts, middles, ends and all."""
    width = max(phones, 4)
    totals = np.stack([sums[:, centres == phone].sum(axis=1) for phone in range(phones)])
    sets = [np.isin(np.arange(width), values) for values in _POSITION_SETS]
    found = list(np.eye(phones, width, dtype=bool))
    for states in ([0], [1], [2], [0, 1, 2]):
        clusters, members = totals[:, states], np.eye(phones, width, dtype=bool)
        own = _likelihood(clusters, floor).sum(axis=1)
        loss = np.stack(
            [
                own + own[i] - _likelihood(clusters + c, floor).sum(axis=1)
                for i, c in enumerate(clusters)
            ]
        )
        np.fill_diagonal(loss, np.inf)
        for _ in range(phones - 2):
            a, b = np.unravel_index(loss.argmin(), loss.shape)
            clusters[a] += clusters[b]
            members[a] |= members[b]
            found.append(members[a].copy())
            own[a] = _likelihood(clusters[a], floor).sum()
            merged = own + own[a] - _likelihood(clusters + clusters[a], floor).sum(axis=1)
            loss[a] = loss[:, a] = np.where(np.isinf(loss[a]), np.inf, merged)
            loss[b] = loss[:, b] = np.inf
    return np.concatenate([sets, np.unique(found, axis=0)])


def _grow(
    contexts: np.ndarray,
    sums: np.ndarray,
    questions: np.ndarray,
    floor: np.ndarray,
    phones: int,
    leaves: int,
    choices: int,
    rng: np.random.Generator,
) -> Tree:
    about_phones = range(len(_POSITION_SETS), len(questions))
    splits = np.array(
        [(POSITION, q) for q in range(len(_POSITION_SETS))]
        + [(side, q) for side in (LEFT, RIGHT) for q in about_phones]
    )
    answers = questions[splits[:, 1], contexts[:, 1 + splits[:, 0]]]  # (contexts, splits)
    # Links live in one list: first the roots, then two for each node. None marks a leaf.
    links: list[int | None] = [None] * (phones * STATES_PER_PHONE)
    asked: list[int] = []
    queue: list[tuple[float, int, int, int, np.ndarray]] = []

    def consider(link: int, state: int, rows: np.ndarray) -> None:
        own = sums[state, rows]
        total, counts = own.sum(axis=0), own[:, 0] @ answers[rows]
        allowed = np.flatnonzero(np.minimum(counts, total[0] - counts) >= _MIN_FRAMES)
        # Questions that part this leaf's frames alike are one choice, not several.
        allowed = allowed[np.unique(counts[allowed].round(3), return_index=True)[1]]
        if len(allowed):
            yes = answers[rows][:, allowed].T.astype(float) @ own
            gains = _likelihood(yes, floor) + _likelihood(total - yes, floor)
            best = np.argsort(-gains, kind="stable")[rng.integers(min(choices, len(gains)))]
            gain = gains[best] - _likelihood(total, floor)
            heapq.heappush(queue, (-gain, link, state, allowed[best], rows))

    for phone in range(NOISE + 1, phones):
        for state in range(STATES_PER_PHONE):
            consider(
                phone * STATES_PER_PHONE + state, state, np.flatnonzero(contexts[:, 0] == phone)
            )
    while queue and phones * STATES_PER_PHONE + len(asked) < leaves:
        _, link, state, chosen, rows = heapq.heappop(queue)
        links[link] = len(asked)
        asked.append(chosen)
        for answer in (False, True):
            links.append(None)
            consider(len(links) - 1, state, rows[answers[rows, chosen] == answer])

    numbers = count()
    table = np.array([~next(numbers) if link is None else link for link in links], np.int32)
    roots, children = np.split(table, [phones * STATES_PER_PHONE])
    nodes = np.hstack([splits[asked], children.reshape(-1, 2)]).astype(np.int32)
    return Tree(roots.reshape(phones, STATES_PER_PHONE), nodes, questions)
