"""Text for a language model: reading it, parting it into units, and keeping test sentences out."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path

from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath, read_text
from decoding.text.units import has_unspaced_script, split_characters

Sentence = tuple[str, ...]

_TAG = re.compile(r"<.*>|\[.*\]|\+\+.*\+\+")
#: Anyone may say "yes" or "go back", so a shorter sentence belongs to no set in particular.
_SHORTEST_HELD = 3
#: A held-out sentence of this many words is also looked for inside longer lines.
_SHORTEST_INSIDE = 8
_LONGEST_WORD = 8  # in characters, where words are not spaced


def is_tag(word: str) -> bool:
    """Whether this is a mark such as ``<unk>``, ``[laughter]`` or ``++um++``, and not a word."""
    return word[:1] in "<[+" and _TAG.fullmatch(word) is not None


def text_files(path: StrPath) -> list[Path]:
    """The file itself, or the ``.txt`` and ``.txt.gz`` files under a folder."""
    if not Path(path).is_dir():
        return [Path(path)]
    found = sorted(
        file
        for file in Path(path).rglob("*")
        if file.name.lower().endswith((".txt", ".txt.gz")) and file.name[0] != "."
    )
    if not found:
        raise DataError(f"{path}: holds no .txt files")
    return found


def read_sentences(path: StrPath, encoding: str | None = None) -> Iterator[list[str]]:
    """The words of each line that has any."""
    return filter(None, map(str.split, read_text(path, encoding).split("\n")))


def read_word_list(path: StrPath, encoding: str | None = None) -> dict[str, None]:
    """The first word of each line of a list of words, of words and numbers, or of a lexicon."""
    firsts = (re.sub(r"(?<=.)\(\d+\)$", "", words[0]) for words in read_sentences(path, encoding))
    if words := dict.fromkeys(w for w in firsts if not (is_tag(w) or w.startswith((";;;", "#")))):
        return words
    raise DataError(f"{path}: there are no words")


def has_no_spaces(sentences: Iterable[Sequence[str]]) -> bool:
    """Whether most of the text is in long runs of a script such as Chinese or Thai."""
    words = [word for sentence in sentences for word in sentence]
    runs = (w for w in words if len(w) > 4 and has_unspaced_script([re.sub("[가-힣]", "", w)]))
    return 2 * sum(map(len, runs)) > sum(map(len, words))


def segment(words: Iterable[str], vocabulary: Collection[str]) -> Sentence:
    """Part unspaced text into the fewest words of `vocabulary`, and characters that are in none.

    >>> segment(["研究生命起源"], {"研究", "研究生", "生命", "起源"})
    ('研究', '生命', '起源')
    """
    found: list[str] = []
    for unspaced, group in groupby(split_characters(words), lambda p: has_unspaced_script([p])):
        pieces = list(group)
        # best[j] is the cost and the words of the first j pieces. An unknown one costs double.
        best: list[tuple[int, Sentence]] = [(0, ())]
        for stop in range(1, len(pieces) + 1):
            options = []
            for start in range(max(stop - (_LONGEST_WORD if unspaced else 1), 0), stop):
                known = (word := "".join(pieces[start:stop])) in vocabulary
                if known or start == stop - 1:
                    options.append((best[start][0] + 2 - known, (*best[start][1], word)))
            best.append(min(options, key=lambda option: option[0]))
        found += best[-1][1]
    return tuple(found)


class HeldOut:
    """Sentences that a model must not see. `dropped` counts the lines lost to them so far."""

    def __init__(self, sentences: Iterable[Sequence[str]]) -> None:
        self._whole = {tuple(words) for words in sentences if len(words) >= _SHORTEST_HELD}
        self._by_opening: dict[Sentence, list[Sentence]] = {}
        for words in self._whole:
            if len(words) >= _SHORTEST_INSIDE:
                self._by_opening.setdefault(words[:_SHORTEST_INSIDE], []).append(words)
        self.dropped = 0

    def filter(self, sentences: Iterable[Sequence[str]]) -> Iterator[Sentence]:
        """The lines that neither are nor hold one of the sentences."""
        for words in map(tuple, sentences):
            if words in self._whole or (self._by_opening and self._is_inside(words)):
                self.dropped += 1
            else:
                yield words

    def _is_inside(self, words: Sentence) -> bool:
        runs = list(zip(*(words[k:] for k in range(_SHORTEST_INSIDE)), strict=False))
        return not self._by_opening.keys().isdisjoint(runs) and any(
            words[start : start + len(held)] == held
            for start, run in enumerate(runs)
            for held in self._by_opening.get(run, ())
        )
