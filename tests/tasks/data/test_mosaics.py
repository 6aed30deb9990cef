import shutil

import numpy as np
import pytest
import torch

from mupax import InputError
from tasks.data import imagenet
from tasks.data.errors import MissingDataError
from tasks.data.known_photos import Recogniser
from tasks.data.mosaics import Mosaics
from tasks.models.images import imagenet_classifier
from tests.tasks.data.files import place
from tests.tasks.data.stock import (
    ARCHITECTURE,
    COLOURS,
    SIDE,
    WNIDS,
    write_imagenet,
    write_photo,
    write_weights,
)


@pytest.fixture(scope="module")
def weights(tmp_path_factory):
    return str(write_weights(tmp_path_factory.mktemp("stock") / "weights.safetensors"))


@pytest.fixture
def mosaics(weights):
    settings = {"size": 2 * SIDE, "architecture": ARCHITECTURE, "weights": weights, "tuning": 0}
    return lambda **changes: Mosaics(**settings | changes)


def quarters(x):
    return [x[:, y : y + SIDE, left : left + SIDE] for y in (0, SIDE) for left in (0, SIDE)]


def label_of(tile):
    """By its last pixel, which an uncropped photo would have in grey."""
    colour = tuple(np.rint(tile[:, -1, -1] * 255))
    return next(label for label in COLOURS if COLOURS[label] == colour)


def test_four_classes_a_mosaic_each_photo_once_and_each_quarter_in_turn(mosaics, data, cache):
    write_imagenet(data / "photos", 5)
    shutil.copytree(data / "photos" / WNIDS[0], data / "copies")
    for path in (data / "copies").iterdir():
        path.rename(data / "photos" / WNIDS[0] / f"copy of {path.name}")
    dataset = mosaics(count=5, tuning=1).load(data, cache)
    assert (len(dataset.train), len(dataset.validation), len(dataset.test)) == (0, 1, 5)
    seen = set()
    for turn, sample in enumerate([*dataset.test, *dataset.validation]):
        x = sample.load()
        assert (x.shape, x.dtype, sample.region().dtype) == (dataset.shape, np.float32, bool)
        labels = [*map(label_of, quarters(x))]
        assert len(set(labels)) == 4
        assert labels[turn % 4] == sample.label
        assert [one.mean() for one in quarters(sample.region())] == [*np.eye(4)[turn % 4]]
        seen |= {tile.tobytes() for tile in quarters(x)}
    assert len(seen) == 24
    assert len(set(dataset.names)) == 1000
    assert [dataset.names[one] for one in (1, 134)] == ["goldfish", "crane (n02012849)"]


def test_mistaken_and_broken_photos_are_left_out(mosaics, data, cache, capsys):
    write_imagenet(data, 2)
    for number in range(2):
        write_photo(data / WNIDS[281] / f"{WNIDS[281]}_{number}.JPEG", 0, 20 + number)
    (data / WNIDS[1] / "broken.JPEG").write_text("no photo")
    dataset = mosaics(count=9).load(data, cache)
    used = [sorted(map(label_of, quarters(sample.load()))) for sample in dataset.test]
    assert used == [[0, 1, 134, 999]] * 2
    assert list(dataset.skipped) == list(mosaics().check(data, cache).unreadable)
    assert list(dataset.skipped) == [f"{WNIDS[1]}/broken.JPEG"]
    assert "for 2 mosaics, not 9" in capsys.readouterr().err
    (data / WNIDS[0]).rename(data / "n01484850")
    with pytest.raises(InputError, match="four photos of different classes"):
        mosaics().load(data, cache)


def test_only_the_photos_that_are_needed_are_read_and_the_first_mosaics_stay(mosaics, data, cache):
    write_imagenet(data, 8)
    few = mosaics(count=2).load(data, cache)
    assert len([*cache.glob("arrays/*/*")]) == 8
    more, other = (mosaics(count=4, split_seed=seed).load(data, cache) for seed in (0, 1))
    digests = [[sample.digest for sample in one.test[:2]] for one in (few, more, other)]
    assert digests[0] == digests[1] != digests[2]


def test_a_close_call_is_decided_in_float64(weights, cache):
    class Rounded(torch.nn.Module):
        def forward(self, x):
            return torch.tensor([[1, 1 + 1e-12]], dtype=x.dtype)

    recogniser = Recogniser(ARCHITECTURE, weights, cache)
    recogniser._network = Rounded()
    assert [recogniser._judge(torch.zeros(3, 1, 1), label) for label in (0, 1)] == [False, True]


@pytest.mark.parametrize("folder", [".", "imagenet/train", "in/ILSVRC/Data/CLS-LOC/train"])
def test_class_folders_are_found_and_validation_photos_come_first(data, folder):
    with pytest.raises(MissingDataError, match="<wnid>/<file>"):
        Mosaics().locate(data)
    write_imagenet(data / folder, 1)
    assert Mosaics().locate(data).root == data / folder
    write_imagenet(unseen := data / folder.replace("train", "val"), 1)
    assert Mosaics().locate(data).root == unseen


def test_the_flat_validation_folder_is_labelled_by_its_solution(data):
    top, rows = data / "ILSVRC/Data/CLS-LOC", ["ImageId,PredictionString", "absent,n01440764 1 2"]
    write_imagenet(top / "train", 1)
    expected = {}
    for number, (label, wnid) in enumerate(WNIDS.items()):
        write_photo(path := top / f"val/ILSVRC2012_val_{number:08d}.JPEG", label, 0)
        rows.append(f"{path.stem},{wnid} 85 1 499 272 {wnid} 1 2 3 4 ")
        expected[path] = label
    assert Mosaics().locate(data).root == top / "train"
    place(data / imagenet.SOLUTION).write_text("\r\n".join(rows), "utf-16")
    assert dict(imagenet.shuffled_photos(Mosaics().locate(data).root, 0)) == expected
    swapped = [";".join(row.split(",")[::-1]) for row in ["A title", *rows]]
    (data / imagenet.SOLUTION).write_text("\n".join(swapped))
    assert dict(imagenet.shuffled_photos(top / "val", 0)) == expected
    (data / imagenet.SOLUTION).write_text("\n".join([*rows[:-1], f"{path.stem},"]))
    with pytest.raises(InputError, match="line 7"):
        Mosaics().locate(data)


def test_the_stock_network_keeps_its_own_head(weights):
    model = imagenet_classifier(3, 1000, True, ARCHITECTURE, weights).eval()
    x = (torch.tensor([*COLOURS.values()]) / 255)[..., None, None].expand(-1, -1, SIDE, SIDE)
    assert model(x).argmax(dim=1).tolist() == list(COLOURS)
    with pytest.raises(InputError, match="1,000 classes, but the data has 2"):
        imagenet_classifier(3, 2, True, ARCHITECTURE, weights)


@pytest.mark.parametrize(("key", "value"), [("size", 223), ("count", 0), ("tuning", -1)])
def test_a_bad_setting_is_named(key, value):
    with pytest.raises(InputError, match=rf"task\.data\.{key} must"):
        Mosaics(**{key: value})
