import json
import sys

import pytest
import torch
from safetensors.torch import load_file, save_file

from mupax.errors import InputError
from tasks.models.transformer_models import load
from tests.tasks.models.small_models import cache_folder, save_text_classifier


def configure(folder, **values):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | values))


def test_a_cached_model_loads_in_silence_and_takes_no_kernel(tmp_path, monkeypatch, capsys):
    folder = cache_folder(monkeypatch, tmp_path, "someone/small")
    original, _ = save_text_classifier(folder)
    configure(folder, attn_implementation="someone/kernel")
    capsys.readouterr()
    network, _, _, tokenizer = load("someone/small")
    torch.testing.assert_close(network.state_dict(), original.state_dict())
    assert tokenizer.tokenize("Superb film") == ["super", "##b", "film"]
    assert not network.use_kernels and network.config._attn_implementation == "sdpa"
    assert capsys.readouterr().err == ""


def only_a_pickle(folder):
    torch.save(load_file(folder / "model.safetensors"), folder / "pytorch_model.bin")
    (folder / "model.safetensors").unlink()


def a_pickle_named_in_the_config(folder):
    torch.save(load_file(folder / "model.safetensors"), folder / "adapter_model.bin")
    configure(folder, transformers_weights="adapter_model.bin")


def no_head(folder):
    tensors = load_file(folder / "model.safetensors")
    kept = {name: one.clone() for name, one in tensors.items() if "classifier" not in name}
    save_file(kept, folder / "model.safetensors")


def own_code(folder):
    (folder / "mine.py").write_text("raise SystemExit('it ran')")
    configure(
        folder, architectures=["Mine"], model_type="mine", auto_map={"AutoConfig": "mine.Config"}
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (only_a_pickle, "never loaded"),
        (a_pickle_named_in_the_config, "never loaded"),
        (no_head, "no trained model"),
        (own_code, "never run"),
        (lambda folder: (folder / "tokenizer.json").unlink(), "no tokenizer.json"),
        (lambda folder: (folder / "config.json").write_text("{"), "cannot be loaded"),
    ],
)
def test_an_unsafe_or_incomplete_folder_is_refused(tmp_path, spoil, message):
    save_text_classifier(tmp_path)
    spoil(tmp_path)
    with pytest.raises(InputError, match=message):
        load(str(tmp_path))


def test_what_is_missing_is_named_with_its_remedy(monkeypatch):
    with pytest.raises(InputError, match=r"someone/absent.*HF_HUB_OFFLINE.*hf:FOLDER"):
        load("someone/absent")
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(InputError, match=r"^[^\n]*pip install 'transformers[^\n]*$"):
        load("someone/absent")
