"""How often each source strays from the others, over all that it has transcribed."""

import numpy as np

from decoding.networks.poll import Poll

#: So many imagined words of average quality keep a source of few words near the average.
_PRIOR_WORDS = 30.0


def find_habits(poll: Poll, weights: np.ndarray) -> np.ndarray:
    """(utterances, systems, 3): how often each transcript's source changes, drops and adds a word.

    The vote stands in for the truth, and is taken again with less say for those that strayed.
    Without named sources, each system is one.
    """
    if poll.sources is None:
        sources = np.broadcast_to(np.arange(len(weights)), poll.present.shape)
    else:
        sources = np.unique(poll.sources, return_inverse=True)[1].reshape(poll.present.shape)
    rates = _rates(poll, poll.shares(weights), sources)
    return _rates(poll, poll.shares((weights / rates.sum(axis=2))[poll.utterance]), sources)


def _rates(poll: Poll, shares: np.ndarray, sources: np.ndarray) -> np.ndarray:
    said, chosen = poll.said, poll.word[poll.winners(shares.round(6))][:, None]
    spoken, changed = chosen > 0, (said > 0) & (said != chosen)
    events = ((said >= 0) & spoken, changed & spoken, (said == 0) & spoken, changed & ~spoken)
    words, *strays = (poll.by_utterance(event) for event in events)
    # One utterance that went all wrong says little about the next.
    damped = [words, *(np.minimum(own, 1 + words / 2) for own in strays)]
    counts = np.column_stack([np.bincount(sources.ravel(), own.ravel()) for own in damped])
    usual = (counts[:, 1:].sum(axis=0) + 0.5) / (counts[:, 0].sum() + 10)
    return ((counts[:, 1:] + _PRIOR_WORDS * usual) / (counts[:, :1] + _PRIOR_WORDS))[sources]
