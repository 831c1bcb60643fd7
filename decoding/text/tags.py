"""What recognisers and transcribers write that nobody said: noises, events and control tokens."""

import re
from collections.abc import Sequence

UNKNOWN = "<unk>"
_NOISE = re.compile(r"\[(?!unk\])[^\[\]]+\]|\+\+.+\+\+|<(spoken_)?noise>", re.IGNORECASE)
_OPENING = re.compile(r"[\[(<{*（【［]")
_NARROW = str.maketrans("（）［］", "()[]")
_MOST_WORDS = 10
_TAG = re.compile(
    r"\[[^\[\]]*\]|【[^【】]*】|\{[^{}]*\}|\+\+[^+ ]+\+\+|(?!<unk>)<[^<> \d][^<>]*>"
    r"|(?<!\w)%(?:hesitation|hes|bcack|bcnack)\b"
)
# Round brackets and asterisks also stand around words that were spoken, so the content decides.
_ASIDE = re.compile(r"\(([^()]+)\)|\*([^*]+)\*")
_SOUND = re.compile(
    r"\b(?:(?:laugh|chuckl|giggl|cough|sigh|sniff|sneez|gasp|groan|grunt|sob|sobb|scream|shout"
    r"|yell|cheer|clap|clapp|whistl|whisper|mumbl|murmur|chatter|breath|inhal|exhal|yawn|scoff"
    r"|beep|buzz|ring|bark|knock|slam|slamm|creak|click|rustl|thud|bang|chirp|honk|roar|rumbl"
    r"|blow|rev|revv|sing|humm|crash|splash|paus|nois|sound)(?:e|s|es|ing)?"
    r"|laughter|applause|music|silence|static|crosstalk|inaudible|unintelligible|indistinct\w*"
    r"|footsteps|gunshots?|gunfire|explosions?|thunder|sirens?|crying|cries|clears throat"
    r"|no (?:audio|speech)|blank.audio|foreign language|speak(?:s|ing)(?: in)? \w+$"
    r"|door (?:open|clos)\w+|musi[kq]\w*|m[uú]sica|applaus\w*|applaudissements|aplausos"
    r"|lach(?:en|t)|gelächter|rires?|risas?|risos|музыка|смех|аплодисменты)\b"
    r"|音[乐樂楽]|掌[声聲]|^笑[声聲い]?$|拍手"
)


def is_noise(label: str) -> bool:
    """Whether a whole label is a noise, such as ``[laughter]``. Those are never words."""
    return _NOISE.fullmatch(label) is not None


def may_open_tag(word: str) -> bool:
    return _OPENING.search(word) is not None


def tag_length(words: Sequence[str], first: int) -> int:
    """The number of words over which a tag that opens in ``words[first]`` runs; else 1."""
    for stop in range(first + 1, min(first + _MOST_WORDS, len(words)) + 1):
        text = " ".join(words[first:stop]).lower().translate(_NARROW)
        if not may_open_tag(without_tags(text).replace(UNKNOWN, "")):
            return stop - first
    return 1


def without_tags(text: str) -> str:
    """Text in lower case, with a space in place of each tag but ``<unk>``."""
    return _ASIDE.sub(_unless_sound, _TAG.sub(" ", text))


def _unless_sound(aside: re.Match[str]) -> str:
    inside = (aside[1] or aside[2]).strip()
    return " " if len(inside.split()) <= 5 and _SOUND.search(inside) else aside[0]
