"""Hosted services' JSON. Each sample says "Pay $5 now." from 0.5 to 2.5 seconds."""

import contextlib
import json
import random

import pytest

from decoding import DataError
from decoding.formats.reading import read_content

TEXT = "Pay $5 now."
WRITTEN = [("Pay", 0.5, 1.0), ("$5", 1.0, 2.0), ("now.", 2.0, 2.5)]
SPOKEN = [("pay", 0.5, 1.0), ("five", 1.0, 1.5), ("dollars", 1.5, 2.0), ("now", 2.0, 2.5)]
ITEMS = [
    {
        "type": "pronunciation",
        "start_time": str(begin),
        "end_time": str(end),
        "alternatives": [{"confidence": "0.75", "content": word.strip(".")}],
    }
    for word, begin, end in WRITTEN
] + [{"type": "punctuation", "alternatives": [{"confidence": "0.0", "content": "."}]}]


def timed(name, sure="confidence", unit=1):
    return [{name: w, "start": unit * b, "end": unit * e, sure: 0.75} for w, b, e in WRITTEN]


def google(words, text=True, edge="Time", **more):
    listed = [
        {"word": w, f"start{edge}": f"{b}s", f"end{edge}": f"{e}s", "confidence": 0.75, **more}
        for w, b, e in words
    ]
    said = {"transcript": " ".join(word for word, _, _ in words)} if text else {}
    return {"alternatives": [{**said, "words": listed}, {"transcript": "a worse guess"}]}


def azure(words, name, offset, duration, unit):
    return [
        {name: w, offset: b * unit, duration: (e - b) * unit, "confidence": 0.75}
        for w, b, e in words
    ]


def phrase(channel):
    words = azure(SPOKEN, "word", "offsetInTicks", "durationInTicks", 1e7)
    best = {"lexical": "pay five dollars now", "display": TEXT, "words": words}
    return {"channel": channel, "offset": "PT0.5S", "duration": "PT2S", "nBest": [best]}


def deepgram(words):
    return {"alternatives": [{"transcript": " ".join(w["word"] for w in words), "words": words}]}


IN_TWO = [google(WRITTEN[:1]), google(WRITTEN[1:])]
BATCH = {"inlineResult": {"transcript": {"results": [google(WRITTEN, edge="Offset")]}}}
SAMPLES = {
    "AWS": [{"jobName": "j", "results": {"transcripts": [{"transcript": TEXT}], "items": ITEMS}}],
    "Google": [{"results": IN_TWO, "totalBilledTime": "3s"}],
    "Google, diarised": [{"results": [*IN_TWO, google(WRITTEN, False, speakerTag=1)]}],
    "Google, cumulative": [{"results": [IN_TWO[0], google(WRITTEN, speakerTag=1)]}],
    "Google, an operation": [{"name": "7", "done": True, "response": {"results": IN_TWO}}],
    "Google, version 2": [{"results": {"gs://bucket/talk.wav": BATCH}}],
    "Azure, stereo": [{"source": "x.wav", "recognizedPhrases": [phrase(0), phrase(1)]}],
    "Azure, fast": [
        {
            "combinedPhrases": [{"text": TEXT}],
            "phrases": [
                {
                    "text": TEXT,
                    "words": azure(
                        WRITTEN, "text", "offsetMilliseconds", "durationMilliseconds", 1e3
                    ),
                }
            ],
        }
    ],
    "Azure, SDK": [
        {
            "Id": "ab12",
            "RecognitionStatus": "Success",
            "NBest": [{"Display": TEXT, "Words": azure(SPOKEN, "Word", "Offset", "Duration", 1e7)}],
        },
        {"Id": "ab13", "RecognitionStatus": "InitialSilenceTimeout"},
    ],
    "Deepgram": [{"metadata": {}, "results": {"channels": [deepgram(timed("word"))]}}],
    "Deepgram, two channels": [
        {"results": {"channels": [deepgram(timed("word")[::2]), deepgram(timed("word")[1:2])]}}
    ],
    "Deepgram, live": [
        {"is_final": False, "channel": deepgram(timed("word")[:1])},
        {"is_final": True, "channel": deepgram(timed("word"))},
        {"type": "Metadata"},
    ],
    "AssemblyAI": [
        {"id": "9f", "status": "completed", "text": TEXT, "words": timed("text", unit=1000)}
    ],
    "Vosk": [
        {"partial": "pay"},
        {"result": timed("word", "conf")[:2], "text": "Pay $5"},
        {"text": ""},
        {"result": timed("word", "conf")[2:], "text": "now."},
    ],
    "Speechmatics": [{"format": "2.9", "results": ITEMS}],
    "Rev": [
        {
            "monologues": [
                {
                    "speaker": 1,
                    "elements": [
                        element
                        for w, b, e in WRITTEN
                        for element in (
                            {"type": "text", "value": w, "ts": b, "end_ts": e, "confidence": 0.75},
                            {"type": "punct", "value": " "},
                        )
                    ],
                }
            ]
        }
    ],
}


def read(tmp_path, text):
    (tmp_path / "talk.json").write_text(text)
    return read_content(tmp_path / "talk.json")


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("name", SAMPLES)
def test_words_times_and_confidences(tmp_path, name, indent):
    content = read(tmp_path, "\n".join(json.dumps(own, indent=indent) for own in SAMPLES[name]))
    assert content.how.startswith(name.partition(",")[0])
    heard = content.hypotheses()["talk"]
    assert [(w, *span) for w, span in zip(heard.words, heard.times, strict=True)] == WRITTEN
    assert heard.confidences == (0.75,) * 3


@pytest.mark.parametrize(
    ("record", "text"),
    [
        ({"results": {"transcripts": [{"transcript": TEXT}], "items": []}}, TEXT),
        ({"results": [{"alternatives": [{"transcript": w}]} for w in TEXT.split()]}, TEXT),
        ({"results": [{"alternatives": [{"transcript": "no"}]}] * 2}, "no no"),
        ({"totalBilledTime": "15s"}, ""),
        ({"combinedRecognizedPhrases": [{"lexical": "pay"}], "recognizedPhrases": []}, "pay"),
        ({"RecognitionStatus": "Success", "DisplayText": TEXT, "Offset": 5000000}, TEXT),
        ({"alternatives": [{"confidence": 310.5, "text": "pay"}, {"text": "bay"}]}, "pay"),
        ({"id": "9f", "status": "completed", "text": TEXT, "audio_url": "https://x/a"}, TEXT),
        ({"text": TEXT, "usage": {"type": "tokens"}, "logprobs": [{"token": "Pay"}]}, TEXT),
    ],
)
def test_results_without_word_times(tmp_path, record, text):
    assert " ".join(read(tmp_path, json.dumps(record)).hypotheses()["talk"].words) == text


def test_milliseconds_are_told_from_the_pace_of_the_words(tmp_path):
    record = {"text": TEXT, "words": timed("text", unit=1000)}
    assert read(tmp_path, json.dumps(record)).hypotheses()["talk"].times[2] == (2.0, 2.5)


def test_a_failed_job_is_no_empty_transcript(tmp_path):
    record = {"id": "9f", "acoustic_model": "x", "status": "error", "error": "bad audio"}
    with pytest.raises(DataError, match=r"talk\.json.*no result: bad audio"):
        read(tmp_path, json.dumps(record))


def mutated(value, chance):
    if chance.random() < 0.04:
        return chance.choice([None, [], {}, "", "x", -1, 1e300, 10**400, True, [[]], [{}]])
    if isinstance(value, dict):
        return {name: mutated(own, chance) for name, own in value.items()}
    return [mutated(own, chance) for own in value] if isinstance(value, list) else value


@pytest.mark.parametrize("name", SAMPLES)
def test_values_of_the_wrong_type_never_crash(tmp_path, name):
    chance, outcomes = random.Random(name), set()
    for _ in range(40):
        with contextlib.suppress(DataError):
            content = read(tmp_path, json.dumps(mutated(SAMPLES[name], chance)))
            outcomes.update(" ".join(own.words) for own in content.hypotheses().values())
    assert TEXT in outcomes
