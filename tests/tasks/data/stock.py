"""ImageNet in small: each class is a colour, and a tiny timm network is made to know them."""

import itertools

import numpy as np
import timm
import torch
from PIL import Image
from safetensors.torch import save_file

from mupax.isolation import seeded_globals
from tests.tasks.data.files import place

ARCHITECTURE = "test_resnet.r160_in1k"
SIDE = 32
# By their indices among the 1,000.
WNIDS = {0: "n01440764", 1: "n01443537", 134: "n02012849", 281: "n02123045", 999: "n15075141"}
COLOURS = dict(zip(WNIDS, itertools.product((30, 220), repeat=3), strict=False))


def write_photo(path, label, number):
    """One pixel tells it from others. Bands at its sides lie outside the square in its middle."""
    values = np.full((SIDE, SIDE + 16, 3), COLOURS[label], np.uint8)
    values[:, :8] = values[:, -8:] = 128
    values[0, 8, 0] += number + 1
    Image.fromarray(values).save(place(path), "PNG")


def write_imagenet(root, count=4):
    for (label, wnid), number in itertools.product(WNIDS.items(), range(count)):
        write_photo(root / wnid / f"{wnid}_{number}.JPEG", label, number)


def write_weights(path):
    with seeded_globals(0), torch.no_grad():
        network = timm.create_model(ARCHITECTURE).eval()
        mean, std = (torch.tensor(network.pretrained_cfg[key]) for key in ("mean", "std"))
        x = (torch.tensor([*COLOURS.values()]) / 255 - mean) / std
        maps = network.forward_features(x[..., None, None].expand(-1, -1, SIDE, SIDE))
        network.fc.weight.zero_()[[*WNIDS]] = 10 * network.forward_head(maps, True).pinverse().T
        network.fc.bias.zero_()
    save_file(network.state_dict(), path)
    return path
