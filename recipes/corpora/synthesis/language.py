"""The synthetic corpus's language: orders such as "pack thirty red caps near gate B D nine".

Word classes follow each other as a Markov chain, and the words of a class are equally likely and
easily confused. The language is thus a bigram, and no language model can settle those confusions.
"""

import math
import random

_CLASSES = {
    "<s>": "<s>",
    "verb": "take make bake shake pack stack pick kick send lend bend mend fold hold load "
    "fill sell seal save wave",
    "number": "two three four five six seven eight nine ten thirteen thirty fourteen forty "
    "fifteen fifty sixteen sixty seventeen seventy eighteen eighty nineteen ninety",
    "adjective": "red wet white wide light bright green clean gray great cold gold old thin "
    "thick black flat fat small tall",
    "noun": "cats caps cabs cups cans pans pens pins bins beans beads beds bells bills pills "
    "bags bats mats maps nets nuts boats coats goats cards carts locks rocks socks sacks "
    "seeds seats sheets ships chips fans vans rings wings things",
    "preposition": "near from in on at by behind beside below before",
    "place": "gate bay lane line dock deck room road floor door hall wall shelf shed",
    "letter": "b c d e f g j k l m n p q s t u v x y z",
    "link": "and then now",
    "</s>": "</s>",
}
_WORDS = {name: words.split() for name, words in _CLASSES.items()}
_FOLLOWERS = {
    "<s>": {"verb": 0.8, "place": 0.2},
    "verb": {"number": 0.5, "adjective": 0.3, "noun": 0.2},
    "number": {"adjective": 0.4, "noun": 0.6},
    "adjective": {"noun": 0.85, "adjective": 0.15},
    "noun": {"preposition": 0.6, "link": 0.2, "</s>": 0.2},
    "preposition": {"place": 1.0},
    "place": {"letter": 1.0},
    "letter": {"letter": 0.4, "link": 0.2, "</s>": 0.4},
    "link": {"verb": 1.0},
}
#: The probability that the language model keeps for word pairs that the language does not have.
_BACK_OFF = 0.02
_LENGTHS = range(5, 15)

VOCABULARY = sorted(word for name in _WORDS if name[0] != "<" for word in _WORDS[name])


def draw_sentence(generator: random.Random) -> list[str]:
    """A random sentence of 5 to 14 words."""
    while True:
        words, state = [], "<s>"
        while state != "</s>":
            followers = _FOLLOWERS[state]
            state = generator.choices(list(followers), list(followers.values()))[0]
            words.append(generator.choice(_WORDS[state]))
        if len(words) - 1 in _LENGTHS:
            return words[:-1]


def arpa_bigram() -> str:
    """The language's own bigram probabilities, backed off to a flat unigram, as an ARPA file."""
    size = len(VOCABULARY) + 1
    flat = f"{-math.log10(size):.6f}"
    unigrams, bigrams = [f"{flat}\t</s>"], []
    for state, followers in _FOLLOWERS.items():
        seen = {
            word: math.log10((1 - _BACK_OFF) * share / len(_WORDS[name]))
            for name, share in followers.items()
            for word in _WORDS[name]
        }
        back_off = math.log10(_BACK_OFF / (1 - len(seen) / size))
        for history in _WORDS[state]:
            unigrams.append(f"{-99 if history == '<s>' else flat}\t{history}\t{back_off:.6f}")
            bigrams += [f"{score:.6f}\t{history} {word}" for word, score in seen.items()]
    header = ["\\data\\", f"ngram 1={len(unigrams)}", f"ngram 2={len(bigrams)}"]
    sections = [header, ["\\1-grams:", *unigrams], ["\\2-grams:", *bigrams], ["\\end\\"]]
    return "\n\n".join(map("\n".join, sections)) + "\n"
