"""The commands in a wav.scp that only decode a file, or cut it. None is ever run.

A change of rate or sample format is passed over, as all audio is resampled anyway. A command that
changes the sound, such as sox's ``speed``, is not understood.
"""

import re
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath

_PIPES = ("-", "pipe:", "pipe:0", "pipe:1", "/dev/stdin", "/dev/stdout")
_CLOCK = re.compile(r"(\d+:){0,2}(\d+\.?\d*|\.\d+)")
_SOX_VALUED = re.compile(r"-[trbce]|--(type|rate|bits|channels|encoding|endian)")
_SOX_EFFECT = re.compile(
    r"(?:remix (\d+|-|1,2|1-2)|trim (\S+)(?: (=?)([\d.:]+))?"
    r"|channels 1|dither|rate(?: -\w)*(?: [\d.]+k?)?) "
)
_SOX_PLAIN = re.compile(
    r"-([RDGqBLsuUA248]+|V\d?)|--(no-dither|guard|ignore-length|no-show-progress)"
)
_FFMPEG_VALUED = re.compile(
    r"-(threads|v|loglevel|ar|ac|f|acodec|c:a|codec:a|ab|b:a|sample_fmt|map_metadata|fflags|flags)"
)
_FFMPEG_PLAIN = re.compile(r"-(y|n|nostdin|hide_banner|nostats|vn|sn|dn|bitexact)")
#: The options with which other decoders write their one file to standard output, unchanged.
_DECODERS = {
    "cat": "",
    "flac": r"-[cdsfF]+|--(stdout|decode|silent|totally-silent|force)|-o -",
    "lame": r"--(decode|quiet|silent)|-S",
    "mpg123": r"-[qm]|--(quiet|mono)|(-w|--wav) -|(-r|--rate) \d+",
    "oggdec": r"-Q|--quiet|(-o|--output) -",
    "opusdec": r"--(quiet|force-wav|no-dither)|--rate \d+",
}


@dataclass
class Decoded:
    """The part of a file that a command gives, as in a `Recording`."""

    file: str = "-"
    start: float | None = None
    end: float | None = None
    channel: int | None = None

    def open(self, name: str) -> None:
        """Only the first command of a pipeline reads a file."""
        if (name in _PIPES) == (self.file == "-"):
            raise ValueError(name)
        self.file = self.file if name in _PIPES else name

    def cut(self, start: float, end: float | None) -> None:
        offset = self.start or 0.0
        self.start = offset + start
        if end is not None:
            self.end = min(offset + end, self.end or offset + end)

    def pick(self, channel: int) -> None:
        if channel < 0 or (self.channel is not None and channel):
            raise ValueError(channel)
        self.channel = channel if self.channel is None else self.channel


def understand(command: str) -> Decoded | None:
    """What a pipeline of known decoders gives, or None for any other command."""
    if re.search(r"[`$]", command):
        return None
    lexer = shlex.shlex(re.sub(r"\s2> ?/dev/null", "", command), posix=True, punctuation_chars=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    decoded, words = Decoded(), list[str]()
    try:
        for word in [*lexer, "|"]:
            if word != "|":
                words.append(word)
            elif words:
                program = PurePosixPath(words[0]).name.removesuffix(".exe")
                if any(re.fullmatch(r"[;&|<>()]+", word) for word in words):
                    return None
                if program in _DECODERS:
                    _decoder(decoded, words[1:], _DECODERS[program])
                else:
                    _PROGRAMS[program](decoded, iter(words[1:]))
                words = []
    except (ValueError, KeyError, StopIteration):
        return None
    return decoded if decoded.file != "-" else None


def _seconds(clock: str) -> float:
    if not _CLOCK.fullmatch(clock):
        raise ValueError(clock)
    return sum(float(part) * 60**power for power, part in enumerate(reversed(clock.split(":"))))


def _decoder(decoded: Decoded, words: list[str], options: str) -> None:
    names = []
    while words:
        size = next((n for n in (2, 1) if re.fullmatch(options, " ".join(words[:n]))), 0)
        names += [] if size else words[:1]
        words = words[size or 1 :]
    name, *outputs = names
    if outputs not in ([], ["-"]) or re.match("-.", name):
        raise ValueError(name)
    decoded.open(name)


def _sph2pipe(decoded: Decoded, words: Iterator[str]) -> None:
    for word in words:
        if word == "-c":
            decoded.pick(int(next(words)) - 1)
        elif word == "-t":
            start, end = next(words).split(":")
            decoded.cut(_seconds(start or "0"), _seconds(end) if end else None)
        elif word == "-f":
            next(words)
        elif word[:1] != "-":
            decoded.open(word)
        elif word not in ("-p", "-u", "-a"):
            raise ValueError(word)


def _sox(decoded: Decoded, words: Iterator[str]) -> None:
    names: list[str] = []
    while len(names) < 2:
        word = next(words)
        if re.fullmatch(r"-[trbce].+|--\w+=.+", word):
            option, value = word.split("=", 1) if word[1] == "-" else (word[:2], word[2:])
        elif _SOX_VALUED.fullmatch(word):
            option, value = word, next(words)
        else:
            names += [] if _SOX_PLAIN.fullmatch(word) else [word]
            continue
        # Before the input, any option but its type overrides what the file says of itself.
        overrides = not names and (option not in ("-t", "--type") or value == "raw")
        if not _SOX_VALUED.fullmatch(option) or overrides:
            raise ValueError(word)
    if names[1] not in _PIPES or re.match(r"-.|\|", names[0]):
        raise ValueError(names[1])
    decoded.open(names[0])
    effects = " ".join(words) + " "
    while effects.strip():
        if not (found := _SOX_EFFECT.match(effects)):
            raise ValueError(effects)
        if (found[1] or "").isdecimal():
            decoded.pick(int(found[1]) - 1)
        elif found[2]:
            start = _seconds(found[2])
            decoded.cut(start, _seconds(found[4]) + start * (not found[3]) if found[4] else None)
        effects = effects[found.end() :]


def _ffmpeg(decoded: Decoded, words: Iterator[str]) -> None:
    times: dict[str, float] = {}

    def cut() -> None:
        if times:
            start = times.get("-ss", 0.0)
            decoded.cut(start, start + times["-t"] if "-t" in times else times.get("-to"))
        times.clear()

    opened = False
    for word in words:
        if word == "-i":
            decoded.open(next(words).removeprefix("file:"))
            opened = True
            cut()
        elif word in ("-ss", "-t", "-to"):
            times[word] = _seconds(next(words))
        elif word in ("-map_channel", "-af", "-filter:a", "-map"):
            selection = r"0\.0\.(\d+)|pan=(?:mono|1c)\|c0=c(\d+)|0:a(?::0)?|aresample=\d+"
            if not (found := re.fullmatch(selection, next(words))):
                raise ValueError(word)
            if found.lastindex:
                decoded.pick(int(found[found.lastindex]))
        elif _FFMPEG_VALUED.fullmatch(word):
            if next(words) == "concat" or (word in ("-ar", "-ac") and not opened):
                raise ValueError(word)
        elif word not in _PIPES and not _FFMPEG_PLAIN.fullmatch(word):
            raise ValueError(word)
    cut()


_PROGRAMS: dict[str, Callable[[Decoded, Iterator[str]], None]] = {
    "sph2pipe": _sph2pipe,
    "sox": _sox,
    "ffmpeg": _ffmpeg,
}
