import numpy as np
import pytest
import torch
from PIL import ExifTags, Image

from mupax import InputError
from tasks.data.errors import MissingDataError
from tasks.data.imagenet import SOLUTION
from tasks.data.mosaics import ValidationMosaics
from tasks.data.photos import Photos
from tasks.models.images import imagenet_classifier
from tests.tasks.data.files import place
from tests.tasks.data.stock import ARCHITECTURE, COLOURS, SIDE, WNIDS, write_imagenet, write_weights

VALIDATION = "ILSVRC/Data/CLS-LOC/val"


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    weights = write_weights(tmp_path_factory.mktemp("stock") / "weights.safetensors")
    return {"architecture": ARCHITECTURE, "weights": str(weights)}


def name(number):
    return f"ILSVRC2012_val_{number:08d}"


def write_validation(data, boxes, size=(96, 64), orientation=1):
    """Kaggle's layout. The classes take turns, and the first corner's blue tells the number."""
    rows, exif = ["ImageId,PredictionString"], Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    for number, own in boxes.items():
        label = [*WNIDS][number % len(WNIDS)]
        photo = Image.new("RGB", size, COLOURS[label])
        photo.paste((*COLOURS[label][:2], 100 + number), (0, 0, 6, 6))
        photo.save(place(data / VALIDATION / f"{name(number)}.JPEG"), "PNG", exif=exif)
        rows.append(f"{name(number)}," + "".join(f"{WNIDS[label]} {box} " for box in own))
    (data / SOLUTION).write_text("\n".join(rows))


def numbers(samples):
    return sorted(int(sample.id[-8:]) for sample in samples)


def test_photos_are_chosen_by_their_boxes_and_class_and_split_by_number(network, data, cache):
    boxes = {number: ["0 0 47 31"] for number in range(1, 13)}
    boxes[2] = ["0 0 47 31", "48 32 95 63"]  # A half, in all.
    boxes[3] = ["0 0 47 31", "0 0 47 39"]  # Under a third, as they overlap.
    boxes[5], boxes[6] = ["0 0 47"], ["0 0 499 10"]
    write_validation(data, boxes)
    (data / VALIDATION / f"{name(7)}.JPEG").write_text("no photo")
    Image.new("RGB", (96, 64), COLOURS[0]).save(data / VALIDATION / f"{name(9)}.JPEG", "PNG")
    source = Photos(size=SIDE, **network)
    dataset = source.load(data, cache)
    assert (numbers(dataset.test), numbers(dataset.validation)) == ([1, 3, 10, 11], [4, 8, 12])
    assert [*dataset.skipped] == [f"{name(number)}.JPEG" for number in (5, 6, 7)]
    assert dataset.skipped == source.check(data, cache).unreadable
    assert dataset.test[0].load().shape == dataset.shape == (3, SIDE, SIDE)
    with pytest.raises(InputError, match="largest_region"):
        Photos(size=SIDE, largest_region=0.1, **network).load(data, cache)


@pytest.mark.parametrize("orientation", [1, 6])
def test_boxes_are_squeezed_and_turned_with_their_photo(network, data, cache, orientation):
    boxes = {number: ["0 0 23 7", "72 32 95 63"] for number in range(1, 6)}
    write_validation(data, boxes, orientation=orientation)
    sample = Photos(size=SIDE, **network).load(data, cache).test[0]
    expected, turns = np.zeros((SIDE, SIDE), bool), 1 if orientation == 6 else 0
    expected[:4, :8] = expected[16:, 24:] = True
    assert np.array_equal(np.rot90(sample.region()[0], turns), expected)
    blue = np.rot90(sample.load()[2], turns)
    assert round(blue[0, 0] * 255) == 100 + int(sample.id[-8:])


def test_mosaics_keep_tuning_photos_apart_and_the_network_names_each_target(network, data, cache):
    write_validation(data, {number: [""] for number in range(1, 61)}, size=(SIDE, SIDE))
    dataset = ValidationMosaics(size=2 * SIDE, count=4, tuning=2, **network).load(data, cache)

    def photos(sample):
        return np.rint(sample.load()[2, ::SIDE, ::SIDE].ravel() * 255).astype(int) - 100

    assert dataset.test and dataset.validation
    assert all((photos(sample) % 4).all() for sample in dataset.test)
    assert not any((photos(sample) % 4).any() for sample in dataset.validation)
    model = imagenet_classifier(3, 1000, True, **network).eval()
    for turn, sample in enumerate(dataset.test):
        assert sample.label == [*WNIDS][photos(sample)[turn % 4] % len(WNIDS)]
        assert len({*photos(sample) % len(WNIDS)}) == 4
        assert sample.region()[0, ::SIDE, ::SIDE].argmax() == turn % 4
        assert model(torch.from_numpy(sample.load())[None]).argmax() == sample.label


@pytest.mark.parametrize("source", [Photos, ValidationMosaics])
def test_other_photos_are_not_taken_for_validation_photos(source, data):
    write_imagenet(data / "sample", 1)
    with pytest.raises(MissingDataError, match="no public download"):
        source().locate(data)
    write_validation(data / "kaggle", {number: [""] for number in range(1, 6)})
    assert source().locate(data).root == data / "kaggle" / VALIDATION
