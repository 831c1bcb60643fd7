"""What editors do to a text file harmlessly, and what accidents do."""

import random
import re
import unicodedata

VARIANTS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "blank lines": lambda text: "\n" + text.replace("\n", " \n\n "),
    "no final newline": str.rstrip,
    "tabs": lambda text: text.replace(" ", "\t"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "ideographic spaces": lambda text: text.replace(" ", "\u3000"),
    "NFD": lambda text: unicodedata.normalize("NFD", text),
}

_ODD = ["", "\n", " ", "\\", "#", "[]", "(2)", "0", "1", "-1", "0.5", "1e999", "-1e999", "nan"]
_ODD += ["9" * 30, "<s>", "</s>", "<unk>", "sil", "sp", "a", "\\end\\", "\\data\\", "\0", "\udcff"]


def mutations(text, count):
    """The file with a few of its fields or lines replaced, repeated or lost."""
    rng = random.Random(0)
    for _ in range(count):
        pieces = rng.choice([re.split(r"(\s|=)", text), text.splitlines(keepends=True)])
        for _ in range(rng.randint(1, 2)):
            pieces[rng.randrange(len(pieces))] = rng.choice(rng.choice([_ODD, pieces]))
        yield "".join(pieces).encode("utf-8", "surrogateescape")
