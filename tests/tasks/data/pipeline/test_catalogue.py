import json
from pathlib import Path

import pytest

from mupax import InputError
from tasks.data.cats_dogs import CatsDogs
from tasks.data.cephadoadu import CephAdoAdu
from tasks.data.folders import ClassFolders
from tasks.data.gtzan import Gtzan
from tasks.data.mosmed import MosMed
from tasks.data.pipeline.catalogue import check_class_order
from tests.tasks.data import files


def write_tracks(data):
    for n, genre in enumerate(["blues", "blues", "rock"]):
        files.write_track(data / genre / f"{genre}.{n:05d}.wav", n)


def write_scans(data):
    for n, grade in enumerate("0002"):
        files.write_volume(data / f"CT-{grade}" / f"study_{n}.nii", n)


def write_splits(data, splits=("train", "val", "test")):
    for n in range(6):
        files.write_image(data / splits[n % len(splits)] / "ab"[n // 3] / f"{n}.png", n % 5)


@pytest.mark.parametrize(
    ("source", "write", "count"),
    [
        (CatsDogs(size=8, test_fraction=1), files.write_pets, 20),
        (Gtzan(test_fraction=1), write_tracks, 3),
        (MosMed(size=[4, 4, 4], test_fraction=1), write_scans, 4),
        (MosMed(test_fraction=1.0), lambda data: files.write_medmnist(data / "set.npz"), 16),
        (CephAdoAdu(size=8, test_fraction=1), files.write_cephadoadu, 20),
        (ClassFolders(size=8, test_fraction=1), write_splits, 6),
        (ClassFolders(size=8), lambda data: write_splits(data, ["Test"]), 6),
        (ClassFolders(size=8), lambda data: write_splits(data, ["val"]), 6),
    ],
)
def test_every_file_can_be_a_test_sample(data, cache, source, write, count):
    write(data)
    dataset = source.load(data, cache)
    assert (len(dataset.train), len(dataset.validation), len(dataset.test)) == (0, 0, count)
    assert dataset.name.endswith("all as test") == (dataset.origin != "own")


def test_classes_take_the_stated_order_even_if_some_are_absent(data, cache):
    write_tracks(data / "music")
    dataset = Gtzan(test_fraction=1, class_names=["Rock", "jazz", "blues"]).load(data, cache)
    assert dataset.names == ("Rock", "jazz", "blues")
    assert {(s.id[:4], s.label) for s in dataset.test} == {("rock", 0), ("blue", 2)}

    files.write_image(data / "digits/test/7/1.png", 0)
    with pytest.raises(InputError, match="class_names"):
        ClassFolders(folder="digits").load(data, cache)
    (sample,) = ClassFolders(folder="digits", class_names=[10, 7]).load(data, cache).test
    assert sample.label == 1
    with pytest.raises(InputError, match="class_names lacks 7"):
        ClassFolders(folder="digits", class_names=[1, 2]).load(data, cache)


def test_landmarks_have_no_class_names(data, cache):
    files.write_cephadoadu(data, 2)
    with pytest.raises(InputError, match="has landmarks"):
        CephAdoAdu(class_names=["a", "b"]).load(data, cache)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("class_names", "ab"),
        ("class_names", ["a"]),
        ("class_names", ["a", "A"]),
        ("test_fraction", 0),
        ("test_fraction", True),
    ],
)
def test_a_bad_setting_is_named(key, value):
    with pytest.raises(InputError, match=rf"task\.data\.{key} must"):
        ClassFolders(**{key: value})


def test_a_checkpoint_that_numbers_the_same_classes_otherwise_is_refused():
    recorded, path = json.dumps(["wren", "crow", "tit"]), Path("birds.safetensors")
    for names in (["crow", "tit", "wren"], ["wren", "crow"]):
        with pytest.raises(InputError, match=r'class_names=\["wren","crow","tit"\]'):
            check_class_order(recorded, names, path)
    for metadata in (None, "not JSON", "3"):
        assert check_class_order(metadata, ["crow", "wren"], path) is None
    for names in (["Wren", "crow", "tit"], ["0", "1", "2"]):
        assert check_class_order(recorded, names, path) is None
