"""`mbrl recognize`."""

from pathlib import Path
from typing import Annotated

import typer

from decoding.runtime.files import refuse_overwrite
from decoding.runtime.parallel import workers
from recipes.cli.acoustics.speech import LexiconPath, Model, SpeechOptions, given, open_speech
from recipes.cli.groups import Without
from recipes.cli.options import Jobs


def recognize(
    *,
    model: Model,
    data: Annotated[
        Path, typer.Argument(help="A data folder, an audio file or a feature archive.")
    ],
    lexicon: LexiconPath,
    lm: Annotated[Path, typer.Option(help="An ARPA language model.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Lattices (.h5, .slf, .ark, or a folder of SLF files), or best paths "
            "(.txt, .ctm, .trn, .jsonl). By default the best paths are printed.",
        ),
    ] = None,
    reading: Annotated[SpeechOptions, Without("language", "normalize")],
    rescore: Annotated[
        Path | None, typer.Option(help="Lattices to score with this model and LM, with no search.")
    ] = None,
    lm_scale: Annotated[float | None, typer.Option(help="Weight of the LM (default: 13).")] = None,
    word_penalty: Annotated[
        float | None, typer.Option(help="Added for each word (default: -20).")
    ] = None,
    beam: Annotated[float | None, typer.Option(help="Search beam (default: 17).")] = None,
    max_active: Annotated[
        int | None, typer.Option(help="Phone HMMs on a frame (default: 2500).")
    ] = None,
    lattice_beam: Annotated[float | None, typer.Option(help="Lattice beam (default: 8).")] = None,
    phone_marks: Annotated[
        bool, typer.Option("--phone-marks", help="Keep each word's phones and their durations.")
    ] = False,
    jobs: Jobs = None,
) -> None:
    """Recognise audio or features, into word lattices or a transcript."""
    import decoding
    import hmm
    from decoding.formats.registry import output_format
    from decoding.formats.writing import is_folder
    from hmm.language.vocabulary import report_vocabularies

    refuse_overwrite(output, model, lexicon, lm, rescore)
    keep_lattices = output and (is_folder(output) or output_format(output).holds_lattices)
    settings = given(
        lm_scale=lm_scale,
        word_penalty=word_penalty,
        beam=beam,
        max_active=max_active,
        lattice_beam=lattice_beam,
    )
    if beam is not None:
        settings["word_beam"] = beam * hmm.SearchOptions.word_beam / hmm.SearchOptions.beam
    options = hmm.SearchOptions(**settings, phone_marks=phone_marks)
    acoustic, words = (
        hmm.AcousticModel.load(model),
        hmm.read_lexicon(lexicon, encoding=reading.encoding),
    )
    language = hmm.read_arpa(lm, encoding=reading.encoding)
    recognizer = hmm.Recognizer(acoustic, words, language, options)
    report_vocabularies(words, language)
    opened = open_speech(data, reading, acoustic.front_end.spec, [output])
    with workers(jobs), opened as (speech, _, _):
        if rescore:
            lattices = recognizer.rescore(
                speech, decoding.read_system(rescore, encoding=reading.encoding)
            )
        else:
            lattices = recognizer.recognize(speech)
        if output and keep_lattices:
            decoding.write_lattices(output, lattices)
        else:
            paths = {name: decoding.METHODS["map"]([lattice]) for name, lattice in lattices}
            decoding.write_transcripts(output, dict(sorted(paths.items())))
