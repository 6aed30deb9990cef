"""ImageNet networks from timm, and where their weights come from."""

from pathlib import Path
from typing import Any

import timm
import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import Tensor, nn

from mupax.errors import InputError
from tasks.models import hub


class Normalise(nn.Module):
    """Turns grey or RGB images in [0, 1] into the three channels that a backbone was trained on."""

    mean: Tensor
    std: Tensor

    def __init__(self, backbone: Any, channels: int) -> None:
        super().__init__()
        if channels not in (1, 3):
            raise InputError(
                f"an ImageNet model takes 1 or 3 channels, but the data has {channels}"
            )
        for name in ("mean", "std"):
            self.register_buffer(name, torch.tensor(backbone.pretrained_cfg[name]).view(3, 1, 1))

    def forward(self, x: Tensor) -> Tensor:
        return (x - self.mean) / self.std


def from_timm(architecture: str, pretrained: bool, weights: str | None) -> Any:
    """A network without its classifier, from the safetensors file `weights`, or else the hub."""
    if not timm.is_model(architecture):
        raise InputError(f"task.model.architecture: timm has no model called {architecture!r}")
    if pretrained and weights is None:
        advice = _by_hand(architecture, "task.model.weights=FILE")
        return _from_hub(architecture, advice, num_classes=0)
    network = timm.create_model(architecture, num_classes=0)
    if pretrained and weights is not None:
        _load_weights(network, Path(weights), architecture)
    return network


def timm_with_head(architecture: str, weights: Path | None) -> Any:
    """A whole network, with as many classes as `weights` has; without it, from the hub."""
    if weights is None:
        return _from_hub(
            architecture, _by_hand(architecture, f"--model {architecture} --weights FILE")
        )
    _pretrained_config(architecture)
    network: Any = timm.create_model(architecture)
    tensors = _read_weights(weights)
    head = tensors.get(f"{network.pretrained_cfg['classifier']}.weight")
    if head is not None and len(head) != network.num_classes:
        network = timm.create_model(architecture, num_classes=len(head))
    _load_weights(network, weights, architecture)
    return network


def _from_hub(architecture: str, advice: str, **options: Any) -> Any:
    # Left to itself, timm asks the network on every call, and falls back to a pickle.
    place = _place_on_hub(architecture)
    path = hub.cached_file(*place) or hub.download_file(*place, advice)
    source = {"file": str(path), "custom_load": False}
    try:
        return timm.create_model(
            architecture, pretrained=True, pretrained_cfg_overlay=source, **options
        )
    except (OSError, SafetensorError) as error:
        raise InputError(f"{path} is damaged ({error}); delete {path.resolve()}") from error


def _pretrained_config(architecture: str) -> Any:
    try:
        return timm.models.get_pretrained_cfg(architecture)
    except RuntimeError as error:
        known = timm.list_pretrained(f"{architecture.partition('.')[0]}.*")
        raise InputError(
            f"timm has no weights called {architecture}; choose from {', '.join(known)}"
        ) from error


def _place_on_hub(architecture: str) -> tuple[str, str]:
    config = _pretrained_config(architecture)
    if config is None or not config.hf_hub_id:
        raise InputError(
            f"timm has no weights for {architecture} on the hub; give a safetensors file as "
            "--weights or task.model.weights"
        )
    name = (config.hf_hub_filename or "model").replace("pytorch_model", "model")
    return config.hf_hub_id, f"{Path(name).stem}.safetensors"


def _by_hand(architecture: str, usage: str) -> str:
    repository, name = _place_on_hub(architecture)
    return f"Connect, or copy {name} from https://huggingface.co/{repository} and pass {usage}"


def _read_weights(path: Path) -> dict[str, Tensor]:
    try:
        return load_file(path.expanduser())
    except (OSError, SafetensorError) as error:
        raise InputError(f"weights: cannot read {path} as a safetensors file ({error})") from error


def _load_weights(network: nn.Module, path: Path, architecture: str) -> None:
    tensors = _read_weights(path)
    wanted = {
        name: tensor
        for name, tensor in network.state_dict().items()
        if not name.endswith("num_batches_tracked")  # Older files lack this counter.
    }
    for name, tensor in wanted.items():
        if name not in tensors or tensors[name].shape != tensor.shape:
            raise InputError(
                f"weights: {path} does not hold {architecture}: "
                f"it has no {name} of shape {tuple(tensor.shape)}"
            )
    network.load_state_dict({name: tensors[name] for name in wanted}, strict=False)
