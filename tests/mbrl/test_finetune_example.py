import json
from pathlib import Path

import pytest
import soundfile

from recipes.corpora.synthesis.espeak import synthesizer

torch = pytest.importorskip("torch", reason="needs the extra finetune")
transformers = pytest.importorskip("transformers", reason="needs the extra finetune")

from examples import finetune_whisper as example  # noqa: E402

TEXT = "The ferry leaves Kirkwall at 7."


@pytest.fixture(scope="module")
def folder(tmp_path_factory, mbrl_command):
    pytest.importorskip("espeakng_loader")
    root = tmp_path_factory.mktemp("finetune")
    (root / "audio").mkdir()
    with synthesizer(0) as voice:
        samples = voice.speak(TEXT, "m1", rate=150, pitch=50, swing=50)
        soundfile.write(root / "audio/u1.wav", samples, voice.sample_rate)
    (root / "text").write_text(f"u1 {TEXT}\n")
    (root / "heard").write_text("u1 the ferry leaves curb wall at seven\n")
    mbrl_command(
        "weights", "--ref", root / "text", root / "heard", "--normalize", "-o", root / "w.jsonl"
    )
    return root


def test_only_the_misheard_words_tokens_count(folder):
    processor = transformers.WhisperProcessor.from_pretrained("openai/whisper-tiny")
    model = transformers.WhisperForConditionalGeneration.from_pretrained("openai/whisper-tiny")
    record = json.loads(Path(folder / "w.jsonl").read_text())
    features, tokens, weights = example.make_example(processor, record, folder / "audio/u1.wav")
    assert processor.decode(tokens[0][weights > 0], skip_special_tokens=True) == " Kirkwall"
    with torch.no_grad():
        usual = model(input_features=features, labels=tokens[:, 1:]).loss
        ours = example.weighted_loss(model, features, tokens, torch.ones_like(weights))
    assert ours.item() == pytest.approx(usual.item(), rel=1e-4)


def test_a_few_steps_lower_the_weighted_loss(folder, capsys):
    paths = [folder / "w.jsonl", folder / "audio", "--out", folder / "tuned"]
    example.main([*map(str, paths), "--steps", "3"])
    losses = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    assert losses[0] > losses[1] > losses[2]
    assert (folder / "tuned/model.safetensors").exists()
