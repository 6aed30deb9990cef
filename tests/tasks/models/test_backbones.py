import huggingface_hub
import pytest
import timm
import torch
from huggingface_hub import constants
from safetensors.torch import save_file

from mupax.errors import InputError
from mupax.isolation import seeded_globals
from tasks.models import backbones
from tasks.models.hub import HubError
from tasks.models.images import LITE0, lite0_classifier, timm_classifier
from tests.tasks.models.small_models import cache_timm

SMALL = "test_resnet.r160_in1k"


def random_network(name):
    with seeded_globals(0):
        return timm.create_model(name)


def assert_same_weights(network, original):
    torch.testing.assert_close(network.state_dict(), original.state_dict(), rtol=0, atol=0)


def test_lite0_starts_from_the_hub_and_its_checkpoints_need_none(tmp_path, monkeypatch):
    # What a released checkpoint holds.
    names = lite0_classifier(3, 2, pretrained=False).state_dict()
    assert {"normalise.mean", "backbone.conv_stem.weight", "head.bias"} <= set(names)
    with pytest.raises(HubError, match=r"timm/tf_efficientnet_lite0\.in1k.*HF_HUB_OFFLINE"):
        lite0_classifier(3, 2, pretrained=True)
    original = random_network(LITE0)
    cache_timm(monkeypatch, tmp_path, LITE0, original)
    assert_same_weights(lite0_classifier(3, 2, pretrained=True).backbone.blocks, original.blocks)


def test_a_download_is_announced_first_and_happens_once(tmp_path, monkeypatch, capsys):
    original, requests = random_network(SMALL), []
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)

    def ask(url, timeout):
        requests.append((url, capsys.readouterr().err))

    def download(repository, name):
        return cache_timm(monkeypatch, tmp_path, SMALL, original)

    monkeypatch.setattr(huggingface_hub, "get_hf_file_metadata", ask)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", download)
    for _ in range(2):
        assert_same_weights(backbones.timm_with_head(SMALL, None), original)
    ((url, said),) = requests
    assert url.endswith(f"timm/{SMALL}/resolve/main/model.safetensors")
    assert said.startswith(f"Downloading timm/{SMALL}")
    assert capsys.readouterr().err == ""


def test_a_damaged_file_in_the_cache_is_named(tmp_path, monkeypatch):
    cache_timm(monkeypatch, tmp_path, SMALL, random_network(SMALL)).write_bytes(b"cut short")
    with pytest.raises(InputError, match=r"model\.safetensors is damaged"):
        backbones.timm_with_head(SMALL, None)


def test_local_weights_give_timm_s_features_and_grey_is_read_as_rgb(tmp_path):
    original, path = timm.create_model(SMALL).eval(), tmp_path / "model.safetensors"
    save_file(original.state_dict(), path)
    model = timm_classifier(1, 2, True, SMALL, weights=str(path)).eval()
    grey = torch.linspace(0, 1, 32 * 32).view(1, 1, 32, 32)
    mean, std = (torch.tensor(original.pretrained_cfg[k]).view(3, 1, 1) for k in ("mean", "std"))
    features = original.forward_features((grey.repeat(1, 3, 1, 1) - mean) / std)
    torch.testing.assert_close(model(grey), model.head(features.mean(dim=(2, 3))))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "cannot read"),
        (lambda path: torch.save({"a": torch.ones(1)}, path), "cannot read"),
        (lambda path: save_file({"a": torch.ones(1)}, path), "does not hold"),
    ],
    ids=["missing", "pickle", "another model"],
)
def test_unusable_local_weights_are_named(tmp_path, write, message):
    write(tmp_path / "mine.bin")
    with pytest.raises(InputError, match=message) as caught:
        backbones.from_timm(SMALL, True, str(tmp_path / "mine.bin"))
    assert "mine.bin" in str(caught.value)


def test_without_the_hub_there_is_advice_and_no_random_start(monkeypatch):
    def offline(*args, **kwargs):
        raise ConnectionError("no route")

    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
    monkeypatch.setattr(huggingface_hub, "get_hf_file_metadata", offline)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", lambda *_: pytest.fail("it retries"))
    with pytest.raises(InputError, match=r"no route.*task\.model\.weights"):
        backbones.from_timm(SMALL, True, None)


def test_bad_settings_are_named():
    with pytest.raises(InputError, match="no model called 'resnet51x'"):
        timm_classifier(3, 2, False, "resnet51x")
    with pytest.raises(InputError, match=r"no weights called resnet18\.x; choose from resnet18"):
        timm_classifier(3, 2, True, "resnet18.x")
    with pytest.raises(InputError, match="1 or 3 channels"):
        timm_classifier(4, 2, False, SMALL)
