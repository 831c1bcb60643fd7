"""What people call the columns of their tables."""

import re
from functools import lru_cache

from decoding.runtime.errors import UsageError


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Each in order of preference, without separators or capitals.
UTTERANCE = _names(
    "id uttid utteranceid utt key cutid segmentid sampleid audioid clipid wavid fileid taskid task "
    "uid uuid itemid"
)
AUDIO = _names(
    "audiofilepath audio file path audiopath audiofile audiofilename filename filepath wav wavpath "
    "wavfile wavfilename audiourl url clip fname"
)
RECORDING = _names("sessionid recordingid session recording meetingid callid videoid")
LAST_RESORT = _names("utterance segment name sample item sentenceid index idx no number")
IDS = UTTERANCE + AUDIO + RECORDING + LAST_RESORT
#: Text that may be either what was said or what was heard.
TEXTS = _names(
    "text transcript transcription sentence words txt content normalizedtext rawtext "
    "rawtranscription caption wrd utterance word token"
)
SOURCES = _names(
    "worker workerid source system systemid systemname model modelname modelid engine recognizer "
    "recogniser annotator annotatorid transcriber transcriberid performer provider service vendor "
    "rater labeler user userid"
)
BEGINS = _names("start starttime begin begintime offset from startms startsec starts startseconds")
ENDS = _names("end endtime stop to endms endsec ends endseconds")
DURATIONS = _names("duration dur durationms")
CONFIDENCES = _names("confidence conf probability")
_OTHERS = _names("speaker speakerid speakername spk channel language lang wer cer notes comment")
_KNOWN = frozenset(IDS + TEXTS + SOURCES + BEGINS + ENDS + DURATIONS + CONFIDENCES + _OTHERS)

_REFERENCE = frozenset(
    _names("ref refs reference references truth groundtruth gt gold golden target tgt expected")
)
_HYPOTHESIS = frozenset(
    _names("hyp hyps hypo hypothesis pred preds prediction predictions predicted asr stt decoded")
    + _names("recognized recognised generated")
)
# These name a role only on their own or beside a word for text: "output_dir" holds no transcript.
_WEAK_REFERENCE = frozenset(_names("label labels actual correct true human manual"))
_WEAK_HYPOTHESIS = frozenset(_names("output outputs result response recognition guess heard"))
_MEASURES = frozenset(
    _names("wer cer score confidence conf len length count time id ids lang language path file")
    + _names("model duration errors tokens speaker audio")
)

ROLES = ("id", "text", "reference", "source", "start", "end", "confidence", "system")
_SYNONYMS = {"utterance": "id", "hypothesis": "text", "hyp": "text", "ref": "reference"}
_SYNONYMS |= {"worker": "source", "begin": "start"}


@lru_cache(maxsize=1024)
def _words(name: str) -> tuple[str, ...]:
    name = re.sub(r"^(INPUT|OUTPUT|ASSIGNMENT|Input|Answer)[:.]", "", name)  # Toloka, MTurk
    name = re.sub(r"\s*[(\[].*[)\]]$", "", name)  # a unit
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def plain(name: str) -> str:
    """A column's name as the lists here spell it."""
    return "".join(_words(name))


def text_role(name: str) -> str | None:
    """ "reference", "hypothesis" or "text", if the name says that its column holds one."""
    words = {word.rstrip("0123456789") for word in _words(name)}
    if "predtext" in plain(name):  # NeMo appends the model's name
        return "hypothesis"
    if plain(name) in TEXTS:
        return "text"
    if words & _WEAK_HYPOTHESIS:
        words -= {"model", "system"}
    if words & _MEASURES or len(words) > 4:
        return None
    if words & _REFERENCE:
        return "reference"
    if words & _HYPOTHESIS:
        return "hypothesis"
    rest = words - set(TEXTS)
    if len(rest) == 1 and rest <= _WEAK_REFERENCE | _WEAK_HYPOTHESIS:
        return "reference" if rest <= _WEAK_REFERENCE else "hypothesis"
    return None


def is_weak(name: str) -> bool:
    """Whether a name that may be a transcript's, such as "label" or "result", is often not."""
    return len(_words(name)) == 1 and plain(name) in _WEAK_REFERENCE | _WEAK_HYPOTHESIS


def is_known(name: str) -> bool:
    """Whether a cell is a usual name of a column, and not a phrase that holds one."""
    if not re.fullmatch(r"[\w :.#()\[\]-]*[\w)\]]", name):
        return False
    return plain(name) in _KNOWN or (name.count(" ") < 2 and text_role(name) is not None)


def parse_columns(text: str | None, option: str = "--columns") -> dict[str, str]:
    """The roles in ``id=path,text=sentence``. Several columns of text are joined by ``+``."""
    stated: dict[str, str] = {}
    for pair in () if text in (None, "", "auto") else re.split(r",(?=[^,]*=)", str(text)):
        role, _, name = (field.strip() for field in pair.partition("="))
        role = _SYNONYMS.get(role, role)
        if role not in ROLES or not name:
            raise UsageError(
                f'{option}: found "{pair}"; expected ROLE=COLUMN, such as id=path,text=sentence, '
                f"with roles from {', '.join(ROLES)}"
            )
        stated[role] = f"{stated[role]}+{name}" if role == "text" and role in stated else name
    return stated
