"""Giving a normalised transcript back its capitals, punctuation, digits and spacing."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from decoding.text.characters import edges, is_written, lower, upper
from decoding.text.covering import Piece, cover, written_pieces
from decoding.text.hypothesis import Hypothesis
from decoding.text.normalizer import Normalizer
from decoding.text.units import Rewrite, has_unspaced_script, is_korean

_SENTENCE_END = re.compile(r"(?<!\b[MD]r)(?<!\bMrs)[.?!。？！।؟][\"'”’»)\]」』]*$")


def restore_form(
    hypothesis: Hypothesis,
    written: Sequence[str],
    rewrite: Rewrite | None,
    *,
    unit: str = "word",
    others: Sequence[Sequence[str]] = (),
    vocabulary: Iterable[str] = (),
) -> Hypothesis:
    """Write a normalised hypothesis as the transcript `written` does, wherever they agree.

    A word that replaces one of `written` takes over its capitals and punctuation, and a word that
    is dropped leaves its closing punctuation to the word before it.

    Args:
        others: The other systems' transcripts, as they wrote them.
        vocabulary: Further words that systems wrote, such as those of their lattices. With this or
            `others`, new words are spelled as a system spelled them, and never in the normal form.
    """
    own = written_pieces(written, hypothesis.words, rewrite, unit)
    theirs = [written_pieces(words, hypothesis.words, rewrite, unit) for words in others]
    chosen = cover(hypothesis.words, [own, *theirs], vocabulary, rewrite, unit)
    style = _Style.of(written, own, rewrite.language if isinstance(rewrite, Normalizer) else "none")
    return _as_hypothesis(_merged(chosen, own, style), hypothesis)


@dataclass(frozen=True, slots=True)
class _Style:
    """How the first system writes."""

    all_upper: bool
    any_upper: bool
    unspaced: bool
    language: str

    @classmethod
    def of(cls, written: Sequence[str], own: Sequence[Piece], language: str) -> "_Style":
        letters = "".join(written)
        unspaced = len(own) < 2 or any(piece.glued for piece in own)
        # One "I" or "OK" does not show that a system writes in capitals.
        all_upper = letters.isupper() and sum(map(str.isalpha, letters)) > 2
        return cls(all_upper, not letters or letters != letters.lower(), unspaced, language)

    def bare(self, piece: Piece) -> str:
        """Another system's word without its punctuation, in this letter case."""
        word = piece.text if piece.text.startswith("<") else edges(piece.text)[1] or piece.text
        if word.startswith("<"):
            return word[: word.find(">") + 1] or word
        if self.all_upper:
            return upper(word, self.language)
        if not self.any_upper or piece.case_is_incidental:
            word = lower(word, self.language)
        is_i = self.any_upper and self.language.startswith("en") and re.fullmatch(r"i('\w+)?", word)
        return self.capitalised(word) if is_i else word

    def capitalised(self, word: str) -> str:
        return re.sub(r"\w", lambda letter: upper(letter[0], self.language), word, count=1)


def _merged(chosen: Sequence[Piece], own: Sequence[Piece], style: _Style) -> list[Piece]:
    """Walk along the first system's pieces, and put the chosen ones in their places."""
    result: list[Piece] = []
    waiting = list(reversed(chosen))
    dropped: Piece | None = None  # the first of the pieces that were just left out

    def take(stop: int) -> list[Piece]:
        taken = []
        while waiting and waiting[-1].heard.start < stop:
            taken.append(waiting.pop())
        return taken

    def add(pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            glued = style.unspaced and (piece.glued or piece.first or not is_korean(piece.text))
            result.append(replace(piece, text=style.bare(piece), glued=glued, kept=False))

    for piece in own:
        add(take(piece.heard.start))
        opens_sentence = not result or _SENTENCE_END.search(result[-1].text) is not None
        first, (lead, core, trail) = len(result), edges(piece.text)
        if piece.is_mark or (waiting and waiting[-1] is piece):
            result.append(piece if piece.is_mark else waiting.pop())
            if piece.first and first:  # it opened the transcript, and no longer does
                result[-1] = replace(piece, glued=style.unspaced, kept=False)
        elif taken := take(piece.heard.stop):
            add(taken)
            word = result[first].text
            # Inside a sentence, only another spelling of a name inherits its capital.
            same_name = len(core) > 2 and word[:1] == lower(core[:1], style.language)
            if core[:1].isupper() and (opens_sentence or same_name):
                word = style.capitalised(word)
            result[first] = replace(result[first], text=lead + word, glued=piece.glued)
            result[-1] = replace(result[-1], text=result[-1].text + trail)
        else:
            # A filler's commas go with it, and the points of "U.S." are part of the word.
            is_idle = (piece.is_filler and trail == ",") or ("." in core and trail == ".")
            if result and is_written(result[-1].text[-1]) and not is_idle:
                result[-1] = replace(result[-1], text=result[-1].text + trail)
            dropped = dropped or piece
            continue
        if dropped and not piece.is_mark:
            result[first], dropped = (
                _in_place_of(dropped, result[first], opens_sentence, style),
                None,
            )
    kept = len(result)
    add(reversed(waiting))
    stop_mark = _SENTENCE_END.search(result[kept - 1].text) if 0 < kept < len(result) else None
    if stop_mark and stop_mark.start():
        # Words added at the very end belong before the full stop.
        result[kept - 1] = replace(result[kept - 1], text=stop_mark.string[: stop_mark.start()])
        result[-1] = replace(result[-1], text=result[-1].text + stop_mark[0])
    return result


def _in_place_of(dropped: Piece, piece: Piece, opens_sentence: bool, style: _Style) -> Piece:
    """A piece takes over the opening quote, the capital and the space of those before it."""
    lead, core, trail = edges(dropped.text)
    text = style.capitalised(piece.text) if opens_sentence and core[:1].isupper() else piece.text
    lead = "" if trail or edges(text)[0] else lead
    return replace(piece, text=lead + text, glued=piece.glued and dropped.glued, kept=False)


def _as_hypothesis(pieces: Sequence[Piece], decided: Hypothesis) -> Hypothesis:
    """Join what has no space between. A word spans its units, and is as sure as the least sure."""
    words: list[str] = []
    spans: list[range] = []
    for before, piece in zip([None, *pieces], pieces, strict=False):
        as_written = before is not None and before.kept and piece.kept
        if (
            words
            and piece.glued
            and (as_written or has_unspaced_script([words[-1][-2:], piece.text]))
        ):
            words[-1] += piece.text
            spans[-1] = range(spans[-1].start, max(spans[-1].stop, piece.heard.stop))
        else:
            parts = piece.text.split(" ")
            words += parts
            spans += [_share(piece.heard, k, len(parts)) for k in range(len(parts))]
    times, sure = decided.times, decided.confidences
    return Hypothesis(
        tuple(words),
        tuple(_time(times, span) for span in spans) if times else None if words else times,
        tuple(min(sure[s.start : s.stop], default=1.0) for s in spans) if sure else None,
        decided.risk,
    )


def _share(span: range, number: int, count: int) -> range:
    """The part of a phrase's units that falls to one of its written words."""
    first = len(span) * number // count
    return span[first : max(len(span) * (number + 1) // count, first + 1)]


def _time(times: Sequence[tuple[float, float]], span: range) -> tuple[float, float]:
    if span:
        return times[span.start][0], times[span.stop - 1][1]
    moment = times[span.start - 1][1] if span.start else times[0][0]
    return moment, moment
