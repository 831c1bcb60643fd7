"""Random back-off models, and their scores by the textbook recursion."""

import math
import random

import hmm


class Backoff(dict):
    """Maps each n-gram to its log10 probability and back-off weight."""

    @classmethod
    def random(cls, words, order, seed=0, count=25, backoffs=(-1.0, 0.3)):
        """N-grams are drawn on their own, so many lack their history or their suffix."""
        rng = random.Random(seed)
        grams = [(word,) for word in ("<s>", "</s>", *words)]
        for size in range(2, order + 1):
            for _ in range(count):
                middle = rng.choices(words, k=size - 2)
                grams.append((rng.choice(["<s>", *words]), *middle, rng.choice(["</s>", *words])))
        return cls(
            (gram, (rng.uniform(-1.2, -0.4), rng.uniform(*backoffs) * (len(gram) < order)))
            for gram in grams
        )

    @property
    def order(self):
        return max(map(len, self))

    def word_score(self, history, word):
        if (*history, word) in self:
            return self[(*history, word)][0]
        return self.get(history, (0, 0))[1] + self.word_score(history[1:], word)

    def score(self, words):
        """In natural log."""
        full, size = ("<s>", *words, "</s>"), self.order - 1
        steps = (self.word_score(full[max(i - size, 0) : i], full[i]) for i in range(1, len(full)))
        return math.log(10) * sum(steps)

    def text(self):
        orders = [[gram for gram in self if len(gram) == n + 1] for n in range(self.order)]
        lines = ["\\data\\", *(f"ngram {n}={len(grams)}" for n, grams in enumerate(orders, 1))]
        for n, grams in enumerate(orders, 1):
            lines += ["", f"\\{n}-grams:"]
            for gram in grams:
                score, backoff = self[gram]
                lines.append(f"{score}\t{' '.join(gram)}" + f"\t{backoff}" * (backoff != 0))
        return "\n".join([*lines, "", "\\end\\", ""])

    def read(self, folder):
        (folder / "lm.arpa").write_text(self.text(), "utf-8")
        return hmm.read_arpa(folder / "lm.arpa")
