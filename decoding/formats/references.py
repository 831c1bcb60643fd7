"""Reading references, with the choices that trn and STM files offer."""

from decoding.formats.content import Content
from decoding.formats.reading import read_content
from decoding.runtime.errors import DataError
from decoding.runtime.files import StrPath
from decoding.scoring import choices
from decoding.scoring.choices import Token
from decoding.scoring.segments import tokens_of


def read_references(
    path: StrPath,
    *,
    encoding: str | None = None,
    format: str | None = None,
    columns: str | None = None,
) -> dict[str, tuple[Token, ...]]:
    """Like `read_transcripts`, but a trn or STM file's choices are kept, for a `Scorer`.

    From a file that holds hypotheses too, this reads the references.
    """
    options = {"encoding": encoding, "format": format, "columns": columns}
    return references_of(read_content(path, as_reference=True, **options))


def references_of(content: Content) -> dict[str, tuple[Token, ...]]:
    references = {}
    for key, hypothesis in content.hypotheses().items():
        try:
            has_notation = content.format.name in ("trn", "stm")
            words = hypothesis.words
            references[key] = (
                choices.parse_choices(words) if has_notation else tokens_of(hypothesis)
            )
        except DataError as error:
            raise DataError(f"{content.path}: utterance {key}: {error}") from None
    return references
