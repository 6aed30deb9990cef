"""Score a map that others have scored, with our measures. docs/benchmark.md has the outcome.

    python -m docs.outside_check DATA_DIR OUT.csv

The map is the mean of ResNet-18's last feature maps. As in OpenVINO XAI's user guide, photos count
whatever their boxes' size, and whether or not the network knows them.
"""

import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch.nn.functional import interpolate

from experiments.evaluation.metrics import masked_outputs, share_inside
from mupax import FastForward
from mupax.ranking import best, ranks
from tasks.data.known_photos import Photo, Recogniser
from tasks.data.photos import Photos
from tasks.data.pipeline.cache import Entry
from tasks.dataset import Sample
from tasks.models.images import imagenet_classifier

NETWORK, PHOTOS, STEPS = "resnet18.a1_in1k", 100, 30


def tuning_photos(data_dir: Path, cache_dir: Path) -> Iterator[Sample]:
    source = Photos(largest_region=1.0)
    found = source.locate(data_dir)
    items = islice(source.pools(found, {})[-1], PHOTOS)
    photos = (Photo(item, Entry(item.path, source.recipe, cache_dir)) for item in items)
    return source.samples(found, photos, Recogniser(NETWORK, None, cache_dir))


@torch.no_grad()
def scores(samples: Iterator[Sample]) -> Iterator[dict[str, Any]]:
    model = imagenet_classifier(3, 1000, True, NETWORK).eval()
    forward = FastForward(model, torch.zeros(3, 224, 224))
    features: list[torch.Tensor] = []
    model.get_submodule("backbone.layer4").register_forward_hook(
        lambda _layer, _inputs, output: features.append(output)
    )
    shares = np.linspace(0, 1, STEPS + 1)
    for place, sample in enumerate(samples):
        assert sample.region is not None
        rgb = torch.from_numpy(sample.load())
        for channels, x in {"RGB": rgb, "BGR": rgb.flip(0)}.items():
            model(x[None])
            coarse = features.pop().mean(dim=1, keepdim=True)
            values = interpolate(coarse, x.shape[1:], mode="bilinear")[0, 0].numpy()
            order = ranks(values, 0)
            kept = np.stack([best(order, share) for share in shares])
            row = {"photo": place, "channels": channels}
            row["pointing"] = share_inside(values, sample.region()[0], 1)
            for curve, masks in {"insertion": kept, "deletion": ~kept}.items():
                confidence = masked_outputs(forward, x, masks).softmax(dim=1)[:, sample.label]
                row[curve] = np.trapezoid(confidence.numpy(), shares)
            yield row


if __name__ == "__main__":
    data_dir, out = (Path(argument).expanduser() for argument in sys.argv[1:])
    with TemporaryDirectory() as cache:
        rows = scores(tuning_photos(data_dir, Path(cache)))
        pd.DataFrame(rows).round(4).to_csv(out, index=False)
