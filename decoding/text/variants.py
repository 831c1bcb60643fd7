"""Words that are the same speech in another form: "cash flow" and "cashflow", "we're" and "we are".

No dictionary says which form is the normal one, so transcripts are aligned, and forms are made the
same only where two of them have one place in different forms.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from itertools import combinations

from decoding.text import english
from decoding.text.alignment import differences, edit_operations
from decoding.text.normalizer import whisper_library
from decoding.text.spelling import is_english

#: Words of a transcript, and those that replace them.
Edit = tuple[range, tuple[str, ...]]

_MOST_WORDS = 6
_FARTHEST = 8
_ENDINGS = {
    "n't": ("not",), "'re": ("are",), "'ve": ("have",), "'ll": ("will",), "'m": ("am",),
    "'d": ("would", "had"), "'s": ("is", "has"),
}  # fmt: skip
_SHORT_FORMS = {
    "won't": "willnot", "can't": "cannot", "shan't": "shallnot", "let's": "letus",
    "y'all": "youall", "gonna": "goingto", "wanna": "wantto", "gotta": "gotto", "kinda": "kindof",
    "sorta": "sortof", "outta": "outof", "lemme": "letme", "gimme": "giveme", "dunno": "don'tknow",
    "coulda": "couldhave", "shoulda": "shouldhave", "woulda": "wouldhave", "ok": "okay",
    "alright": "allright", "etc": "etcetera", "vs": "versus", "prof": "professor", "jr": "junior",
}  # fmt: skip
_IN_AMOUNTS = frozenset({"zero", "oh", "point", "and", "dollar", "dollars", "cent", "cents"})


def conformed(words: Sequence[str], model: Sequence[str], language: str) -> list[str]:
    """The words, in the model's form wherever they differ from it only in form."""
    result = list(words)
    for theirs, ours in reversed(list(equivalents(model, words, language))):
        result[ours.start : ours.stop] = model[theirs.start : theirs.stop]
    return result


def common_forms(
    transcripts: Sequence[Sequence[str]], language: str, fixed: Collection[int] = ()
) -> list[list[Edit]]:
    """For each transcript, the edits that give each place the form that most of them have.

    Those whose numbers are in `fixed` cannot be edited, so their form wins. So does the earliest
    transcript's in a tie.
    """
    places: dict[tuple[int, range], set[tuple[int, range]]] = {}
    for a, b in combinations(range(len(transcripts)), 2):
        for ours, theirs in equivalents(transcripts[a], transcripts[b], language):
            same = places.get((a, ours), {(a, ours)}) | places.get((b, theirs), {(b, theirs)})
            places |= dict.fromkeys(same, same)
    edits: list[list[Edit]] = [[] for _ in transcripts]

    def form(place: tuple[int, range]) -> tuple[str, ...]:
        return tuple(transcripts[place[0]][place[1].start : place[1].stop])

    def order(place: tuple[int, range]) -> tuple[int, int, int]:
        return place[0], place[1].start, -len(place[1])

    for place in sorted(places, key=order):
        number, span = place
        voters = [other for other in places[place] if other[0] in fixed] or places[place]
        ((winner, _),) = Counter(map(form, sorted(voters, key=order))).most_common(1)
        overlaps = edits[number] and edits[number][-1][0].stop > span.start
        if number not in fixed and winner != form(place) and not overlaps:
            edits[number].append((span, winner))
    return edits


def equivalents(
    first: Sequence[str], second: Sequence[str], language: str
) -> Iterator[tuple[range, range]]:
    """The places, in order, at which two normalised transcripts differ only in form."""
    if tuple(first) == tuple(second):
        return
    in_english = is_english(language)
    done = least = 0  # the words of `first` and of `second` that earlier places have used
    for ours, theirs in differences(edit_operations(first, second, costs="jiwer")):
        if ours.start < done or theirs.start < least:
            continue
        if in_english and (amount := _same_amount(first, second, ours, theirs, done, least)):
            yield amount
            done, least = amount[0].stop, amount[1].stop
            continue
        for i in ours:
            near = theirs.start + (i - ours.start) * len(theirs) // len(ours)
            for j in range(max(near - _FARTHEST, theirs.start), min(near + _FARTHEST, theirs.stop)):
                if i < done or j < least or first[i][0] != second[j][0] or first[i] == second[j]:
                    continue
                a, b = first[i : i + _MOST_WORDS], second[j : j + _MOST_WORDS]
                if lengths := _same_letters(a, b, in_english):
                    done, least = i + lengths[0], j + lengths[1]
                    yield range(i, done), range(j, least)


def _same_letters(a: Sequence[str], b: Sequence[str], in_english: bool) -> tuple[int, int] | None:
    """The fewest words from the start of each that spell the same, once spaces are left out."""
    open_ends = [("", "", 0, 0)]
    for ours, theirs, i, j in open_ends:
        if i and ours == theirs:
            return i, j
        if i < len(a) and theirs.startswith(ours):
            open_ends += [(ours + r, theirs, i + 1, j) for r in _readings(a[i], in_english)]
        elif j < len(b) and ours.startswith(theirs):
            open_ends += [(ours, theirs + r, i, j + 1) for r in _readings(b[j], in_english)]
    return None


@lru_cache(maxsize=1 << 16)
def _readings(word: str, in_english: bool) -> tuple[str, ...]:
    """An apostrophe counts as a letter, or "we're" would be a form of "were"."""
    if not in_english:
        return (word,)
    if word in _SHORT_FORMS:
        return word, _SHORT_FORMS[word]
    for ending, verbs in _ENDINGS.items():
        if word.endswith(ending):
            return word, *(word.removesuffix(ending) + verb for verb in verbs)
    return tuple(
        dict.fromkeys((word, whisper_library().standardize_spellings.mapping.get(word, word)))
    )


def _same_amount(
    first: Sequence[str], second: Sequence[str], ours: range, theirs: range, done: int, least: int
) -> tuple[range, range] | None:
    """The whole amounts around a difference, if they are two ways to say one number."""
    if not all(
        map(_in_amount, (*first[ours.start : ours.stop], *second[theirs.start : theirs.stop]))
    ):
        return None
    i, j, m, n = ours.start, theirs.start, ours.stop, theirs.stop
    while i > done and j > least and first[i - 1] == second[j - 1] and _in_amount(first[i - 1]):
        i, j = i - 1, j - 1
    while m < len(first) and n < len(second) and first[m] == second[n] and _in_amount(first[m]):
        m, n = m + 1, n + 1
    same = 0 < min(m - i, n - j) <= 20 and _in_digits(first[i:m]) == _in_digits(second[j:n])
    return (range(i, m), range(j, n)) if same else None


def _in_amount(word: str) -> bool:
    return word in _IN_AMOUNTS or word in english.POWERS or word in english.below_hundred()


def _in_digits(words: Sequence[str]) -> str:
    text = " ".join(words)
    return whisper_library().standardize_numbers(f"zero {text}" if words[0] == "point" else text)
