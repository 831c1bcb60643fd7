"""Our passes through pretrained models, against those of transformers."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr

import hmm
from decoding.runtime.errors import DataError, UsageError
from hmm.features.extract import transcribe_audio
from hmm.features.spec import count_frames
from hmm.pretrained.hub import find_checkpoint
from hmm.pretrained.model import PretrainedModel
from recipes.corpora.synthesis.espeak import synthesizer

torch = pytest.importorskip("torch", reason="needs the extra neural")
transformers = pytest.importorskip("transformers", reason="needs the extra neural")

TINY = "openai/whisper-tiny"
TEXTS = ("Please open the window.", "The weather is very cold today, so we are staying at home.")


@pytest.fixture(scope="module")
def signals():
    pytest.importorskip("espeakng_loader")
    with synthesizer(0) as voice:
        spoken = [voice.speak(text, "m3", rate=140, pitch=50, swing=50) for text in TEXTS]
        return [soxr.resample(own, voice.sample_rate, 16000) for own in spoken]


@pytest.fixture(scope="module")
def together(signals):
    return PretrainedModel(TINY).run(signals, layers=[4], transcribe=True, language="en")


def text_of(output):
    return " ".join(word.text for word in output.words)


def test_whisper_gives_the_states_words_and_probabilities_of_transformers(signals, together):
    processor = transformers.WhisperProcessor.from_pretrained(TINY)
    model = transformers.WhisperForConditionalGeneration.from_pretrained(TINY)
    mel = processor(signals[1], sampling_rate=16000, return_tensors="pt").input_features
    with torch.no_grad():
        encoded = model.model.encoder(mel)
        theirs = model.generate(
            encoder_outputs=encoded, language="en", output_scores=True, return_dict_in_generate=True
        )
    text = processor.decode(theirs.sequences[0], skip_special_tokens=True).strip()
    (exact,) = PretrainedModel(TINY, exact=True).run(signals[1:], layers=[4], transcribe=True)
    states = encoded.last_hidden_state[0, : len(exact.states[0])].numpy()
    np.testing.assert_allclose(exact.states[0], states, atol=0.01)
    assert text_of(exact) == text_of(together[1]) == text
    first = theirs.scores[0][0].softmax(dim=0).max().item()
    assert exact.words[0].confidence == pytest.approx(first, abs=0.01)
    # Without any padding, the states would be off by a third.
    spread = np.linalg.norm(states - states.mean(axis=0))
    assert np.linalg.norm(together[1].states[0] - states) < 0.15 * spread


def test_an_utterance_does_not_depend_on_the_others(signals, together):
    (alone,) = PretrainedModel(TINY).run(signals[:1], layers=[4], transcribe=True, language="en")
    np.testing.assert_array_equal(alone.states[0], together[0].states[0])
    assert text_of(alone) == text_of(together[0])
    assert alone.words[-1].confidence == pytest.approx(together[0].words[-1].confidence, abs=1e-4)


def test_long_audio_keeps_every_word_and_frame_and_silence_has_no_words(
    signals, together, tmp_path
):
    long = np.concatenate([signals[0], np.zeros(28 * 16000, np.float32), signals[1]])
    for name, samples in ("long", long), ("silent", np.zeros(8000)):
        soundfile.write(tmp_path / f"{name}.wav", samples, 16000, "FLOAT")
    recordings = {name: hmm.Recording(tmp_path / f"{name}.wav") for name in ("long", "silent")}
    model = PretrainedModel(TINY)
    outputs = {
        tmp_path / f"{shift}.h5": hmm.encoder_spec(model, frame_shift=shift)
        for shift in (0.01, 0.02)
    }
    words = transcribe_audio(recordings, model, language="en", outputs=outputs)
    assert words["silent"] == []
    # Whisper only guesses at "The weather is", and the silence before it can change the guess.
    said, apart = [w.text for w in words["long"]], [w.text for o in together for w in o.words]
    assert (said[:4], said[-8:]) == (apart[:4], apart[-8:])
    assert abs(len(said) - len(apart)) <= 1
    fine, coarse = map(hmm.FeatureArchive, outputs)
    assert fine["long"].shape == (count_frames(len(long), 16000), 384)
    assert coarse["long"].shape == (len(long) // 320, 384)
    assert (coarse.spec.encoder, len(coarse.spec.revision), coarse.spec.layer) == (TINY, 40, 4)


@pytest.fixture(scope="module")
def small_ctc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ctc")
    letters = {letter: k for k, letter in enumerate(["<pad>", "|", *"ABCD"])}
    torch.manual_seed(0)
    config = transformers.Wav2Vec2Config(
        vocab_size=len(letters),
        hidden_size=32,
        num_hidden_layers=3,
        num_attention_heads=2,
        intermediate_size=32,
        conv_dim=(8,) * 7,
    )
    model = transformers.Wav2Vec2ForCTC(config).eval()
    model.save_pretrained(folder)
    (folder / "vocab.json").write_text(json.dumps(letters))
    return folder, model


def test_wav2vec2_gives_the_states_and_words_of_transformers(small_ctc, signals):
    folder, model = small_ctc
    given = transformers.Wav2Vec2FeatureExtractor()(signals[0], sampling_rate=16000).input_values
    with torch.no_grad():
        theirs = model(torch.tensor(np.array(given)), output_hidden_states=True)
    tokenizer = transformers.Wav2Vec2CTCTokenizer(str(folder / "vocab.json"))
    (ours,) = PretrainedModel(str(folder)).run(signals[:1], layers=[2], transcribe=True)
    assert text_of(ours).split() == tokenizer.decode(theirs.logits[0].argmax(dim=1)).split() != []
    states = theirs.hidden_states[2][0].numpy()
    np.testing.assert_allclose(ours.states[0][: len(states)], states, atol=1e-4)
    features = hmm.compute_features(signals[0], 16000, hmm.encoder_spec(str(folder)))
    np.testing.assert_allclose(features[: len(states)], states, atol=0.01)


def test_a_model_that_cannot_be_used_says_why(small_ctc, tmp_path):
    folder = shutil.copytree(small_ctc[0], tmp_path / "model")
    with pytest.raises(UsageError, match="layers 1 to 3, not 4"):
        hmm.encoder_spec(str(folder), layer=4)
    with pytest.raises(UsageError, match='does not know the language "xx"'):
        PretrainedModel(TINY).check_transcribes("xx")
    with pytest.raises(DataError, match="no such folder"):
        PretrainedModel(str(tmp_path / "absent"))
    revision, weights = PretrainedModel(str(folder)).revision, folder / "model.safetensors"
    weights.write_bytes(weights.read_bytes()[:-100])
    with pytest.raises(DataError, match="not the weights that were recorded"):
        PretrainedModel(str(folder), revision)
    with pytest.raises(DataError, match="cannot be loaded"):
        PretrainedModel(str(folder)).check_transcribes()
    weights.rename(folder / "pytorch_model.bin")
    with pytest.raises(DataError, match="never loaded"):
        PretrainedModel(str(folder))


def test_the_core_needs_no_torch_and_names_the_extra():
    code = (
        "import sys; sys.modules['torch'] = None\n"
        "import hmm, mbrl.ensemble.ensemble, recipes.experiment.first\n"
        f"hmm.encoder_spec({TINY!r})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "needs torch; install the extra `neural`" in done.stderr.splitlines()[-1]


def test_bfloat16_changes_the_states_a_little_and_the_words_not_at_all(signals, monkeypatch):
    from hmm.pretrained.whisper import Whisper

    found = []
    for kind in (torch.float32, torch.bfloat16):
        monkeypatch.setattr("hmm.pretrained.whisper.fast_type", lambda device, kind=kind: kind)
        network = Whisper(find_checkpoint(TINY))
        network.check_transcribes("en")
        with torch.inference_mode():
            found += network.run(signals[:1], [4], transcribe=True, language="en")
    full, half = (own.states[0] for own in found)
    assert 0 < np.linalg.norm(half - full) < 0.05 * np.linalg.norm(full - full.mean(axis=0))
    assert text_of(found[0]) == text_of(found[1])
