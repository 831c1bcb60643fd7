"""Finding all of a corpus's problems at once, from its tables and the audio's headers."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from decoding.runtime.errors import DataError, name_some
from decoding.runtime.parallel import parallel_map
from hmm.acoustic.tree import SPECIAL_PHONES
from hmm.features.audio import AudioHeader, Recording, locate, read_header
from hmm.features.spec import count_frames
from hmm.language.arpa import read_arpa
from hmm.language.lexicon import Lexicon, read_lexicon
from hmm.language.ngram import LanguageModel
from recipes.corpora.corpus import Corpus, Subset
from recipes.corpora.splitting import count_speakers, has_too_few_speakers

_FRAMES_PER_PHONE = 3
_LM_SYMBOLS = {"<s>", "</s>", "<unk>"}
#: Beyond this share of unknown words, the lexicon is for some other text.
_HOPELESS_SHARE = 0.5


@dataclass(frozen=True)
class Problem:
    """Something wrong with a corpus. A run can go on past any that is not `fatal`."""

    message: str
    fatal: bool = False

    def __str__(self) -> str:
        return self.message


def check_corpus(
    corpus: Corpus,
    *,
    lexicon: Lexicon | None = None,
    lm: LanguageModel | None = None,
    encoding: str | None = None,
) -> list[Problem]:
    """List every problem, the fatal ones first. Of most audio, only the header is read.

    The corpus's own lexicon and language model are read unless they are given. Read the corpus
    with ``strict=False`` to have its malformed lines listed with the rest.
    """
    problems = []
    try:
        if lexicon is None and corpus.lexicon:
            lexicon = read_lexicon(corpus.lexicon, encoding=encoding)
    except DataError as error:
        problems.append(Problem(str(error), fatal=True))
    try:
        if lm is None and corpus.lm:
            lm = read_arpa(corpus.lm, encoding=encoding)
    except DataError as error:
        problems.append(Problem(str(error), fatal=True))

    subsets = corpus.subsets
    files = sorted({item.path for part in subsets.values() for item in part.recordings.values()})
    headers = dict(zip(files, parallel_map(_header, files, "Checking audio"), strict=True))
    for role, subset in subsets.items():
        problems += [Problem(fault, fatal=True) for fault in subset.faults]
        problems += _check_utterances(role, subset, headers, lexicon)
        if lexicon is not None:
            problems += _check_words(role, subset, lexicon)
    rates = Counter(h.sample_rate for h in headers.values() if isinstance(h, AudioHeader))
    if len(rates) > 1:
        mix = ", ".join(f"{count} at {rate} Hz" for rate, count in rates.most_common())
        problems.append(Problem(f"the audio files differ in sample rate: {mix}"))
    for one, other in combinations(subsets, 2):
        problems += _check_overlap(f"{one} and {other}", subsets[one], subsets[other])
    if has_too_few_speakers(subsets):
        counts = ", ".join(f"{role} {count_speakers(part)}" for role, part in subsets.items())
        advice = "read as one data folder, the corpus would be split by speaker"
        problems.append(Problem(f"few of the speakers are in training ({counts}); {advice}"))
    if lexicon is not None:
        problems += _check_phones(corpus.train, lexicon)
        if lm is not None:
            problems += _check_vocabularies(lexicon, lm)
    return sorted(problems, key=lambda problem: not problem.fatal)


def _listing(what: str, names: Collection[str], *, fatal: bool = False) -> Iterator[Problem]:
    if names:
        yield Problem(f"{what} ({len(names)}): {name_some(names)}", fatal)


def _header(path: Path) -> AudioHeader | str:
    try:
        return read_header(path)
    except DataError as error:
        return str(error)


def _count_frames(recording: Recording, header: AudioHeader | str) -> int:
    if isinstance(header, str):
        raise DataError(header)
    first, stop = locate(recording, header)
    if not (frames := count_frames(stop - first, header.sample_rate)):
        raise DataError(f"{recording.path}: shorter than one 25 ms frame")
    return frames


def _check_utterances(
    role: str, subset: Subset, headers: Mapping[Path, AudioHeader | str], lexicon: Lexicon | None
) -> Iterator[Problem]:
    found: dict[str, list[str]] = defaultdict(list)
    usable = 0 if subset.recordings else len(subset.transcripts)
    for name, recording in subset.recordings.items():
        words = subset.transcripts.get(name)
        if words is None:
            found["audio with no transcript"].append(name)
        try:
            frames = _count_frames(recording, headers[recording.path])
        except DataError as error:
            found["unusable audio"].append(f"{name} ({error})")
            continue
        if words and frames < _FRAMES_PER_PHONE * _fewest_phones(words, lexicon):
            size = f"{len(words)} words in {frames / 100:.2f} s"
            found["transcripts too long for their audio"].append(f"{name} ({size})")
        elif words is not None:
            usable += 1
    for name, words in subset.transcripts.items():
        if not words:
            found["empty transcripts"].append(name)
        if subset.recordings and name not in subset.recordings:
            found["transcripts with no audio"].append(name)
    if not usable:
        yield Problem(f"{role}: no utterance has both usable audio and a transcript", fatal=True)
    elif not any(subset.transcripts.values()):
        yield Problem(f"{role}: the transcripts hold no words", fatal=True)
    for what, names in found.items():
        yield from _listing(f"{role}: {what}", names)


def _fewest_phones(words: tuple[str, ...], lexicon: Lexicon | None) -> int:
    if lexicon is None:
        return len(words)
    return sum(min(map(len, lexicon[word])) if word in lexicon else 1 for word in words)


def _check_overlap(roles: str, one: Subset, other: Subset) -> Iterator[Problem]:
    def speakers(subset: Subset) -> set[str]:
        return {speaker for name, speaker in subset.speakers.items() if speaker != name}

    def audio(recording: Recording) -> tuple[object, ...]:
        return recording.path.resolve(), recording.start, recording.end, recording.channel

    heard = set(map(audio, one.recordings.values()))
    again = [name for name, recording in other.recordings.items() if audio(recording) in heard]
    yield from _listing(f"ids in both {roles}", sorted(one.speakers.keys() & other.speakers.keys()))
    yield from _listing(f"the same audio in both {roles}, which flatters the results", again)
    yield from _listing(
        f"speakers in both {roles}, which flatters the results",
        sorted(speakers(one) & speakers(other)),
    )


def _check_words(role: str, subset: Subset, lexicon: Lexicon) -> Iterator[Problem]:
    counts = Counter(word for words in subset.transcripts.values() for word in words)
    unknown = [word for word, _ in counts.most_common() if word not in lexicon]
    if unknown:
        share = sum(counts[word] for word in unknown) / counts.total()
        what = f"{role}: words missing from the lexicon, {share:.1%} of the text"
        yield from _listing(what + _hint(unknown, lexicon), unknown, fatal=share > _HOPELESS_SHARE)


def _check_phones(train: Subset, lexicon: Lexicon) -> Iterator[Problem]:
    words = {word for words in train.transcripts.values() for word in words if word in lexicon}
    seen = {phone for word in words for phones in lexicon[word] for phone in phones}
    unseen = sorted(set(lexicon.phones) - seen - set(SPECIAL_PHONES))
    yield from _listing("phones with no training data", unseen)


def _check_vocabularies(lexicon: Lexicon, lm: LanguageModel) -> Iterator[Problem]:
    words = [word for word in lm.vocabulary if word.lower() not in _LM_SYMBOLS]
    unsayable = [word for word in words if word not in lexicon]
    yield from _listing(
        "LM words that cannot be recognised, as the lexicon lacks them" + _hint(unsayable, lexicon),
        unsayable,
        fatal=len(unsayable) == len(words),
    )
    known = set(words)
    yield from _listing(
        "lexicon words that the LM lacks",
        [word for word in lexicon if word not in known and word.lower() not in _LM_SYMBOLS],
    )


def _hint(unknown: Collection[str], lexicon: Lexicon) -> str:
    """Say so if words are unknown only for the way in which they are written."""

    def fold(word: str) -> str:
        return word.casefold().replace("’", "'").replace("ʼ", "'")

    folded = set(map(fold, lexicon))
    if near := sum(fold(word) in folded for word in unknown):
        return f"; {near} differ from its words only in letter case or the kind of apostrophe"
    return ""
