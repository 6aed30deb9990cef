import nibabel
import numpy as np
import pytest

from mupax import InputError
from tasks.data.folders import ClassFolders
from tests.tasks.data.files import (
    everything,
    place,
    voxels,
    write_image,
    write_mask,
    write_series,
    write_volume,
)


def column(n):
    return np.broadcast_to(np.arange(12) == n, (12, 12))


def write_birds(data, masks="masks"):
    for n in range(10):
        name = f"{('crow', 'wren')[n % 2]}/{n}"
        write_image(data / "birds" / f"{name}.jpg", n, (12, 12, 3))
        write_mask(data / masks / f"{name}.png", column(n))
    return ClassFolders(folder="birds", size=12, masks=masks)


@pytest.mark.parametrize(
    ("place_", "setting"),
    [
        ("outlines", "outlines"),
        ("birds/outlines", "birds/outlines"),
        ("birds/outlines", "outlines"),
        ("birds/more/outlines", "birds/../birds/more/outlines"),
        ("birds/crow/outlines", "crow/outlines"),
    ],
)
def test_masks_may_lie_anywhere_and_are_no_class(data, cache, place_, setting):
    write_birds(data, place_)
    source = ClassFolders(folder="birds", size=12, masks=setting)
    dataset, report = source.load(data, cache), source.check(data, cache)
    assert (dataset.names, len(everything(dataset))) == (("crow", "wren"), 10)
    assert (report.unreadable, report.unused, report.unmasked) == ({}, {}, {})
    for name, sample in everything(dataset).items():
        np.testing.assert_array_equal(sample.region(), column(int(name[5]))[None])


@pytest.mark.parametrize("name", ["CROW/0.TIF", "crow/0_mask.png", "crow/0.jpg.png"])
def test_suffix_and_case_may_differ(data, cache, name):
    source = write_birds(data)
    (data / "masks/crow/0.png").unlink()
    write_mask(data / "masks" / name, column(11))
    assert everything(source.load(data, cache))["crow/0.jpg"].region()[0, :, 11].all()


def test_masks_change_no_digest_and_faulty_ones_are_named(data, cache, capsys):
    source, masks = write_birds(data, "birds/masks"), data / "birds/masks"
    plain = ClassFolders(folder="birds", size=12)
    before = source.load(data, cache)
    assert (source.has_regions, plain.has_regions) == (True, False)
    (masks / "crow/0.png").rename(masks / "crow/typo.png")
    write_mask(masks / "wren/1.png", column(99))
    write_mask(masks / "crow/2.png", ~column(99))
    write_mask(masks / "wren/3.png", column(3)[:6])
    (masks / "crow/4.png").write_text("broken")
    write_mask(masks / "wren/5.png", column(0))
    after, report = source.load(data, cache), source.check(data, cache)
    assert before.digest == after.digest == plain.load(data, cache).digest
    assert report.unmasked == {
        "crow/0.jpg": "has no mask",
        "wren/1.jpg": "has an empty mask",
        "crow/2.jpg": "has a mask that covers all of it",
    }
    assert report.unreadable["wren/3.jpg"] == "its mask 3.png is 12x6, but its input is 12x12"
    assert report.unreadable["crow/4.jpg"].startswith("its mask 4.png cannot be read")
    assert report.unused == {"masks/crow/typo.png": "is the mask of no file"}
    without = {name for name, sample in everything(after).items() if sample.region is None}
    assert without == {*report.unmasked, *report.unreadable}
    said = capsys.readouterr().err
    assert all(f"No true region for {name}" in said for name in without)
    assert everything(after)["wren/5.jpg"].region()[0, :, 0].all()


def test_volumes_and_series_find_their_masks_within_splits(data, cache):
    write_series(data / "train/a/1.2.840.7", voxels(0))
    names = ["train/a/1.2.840.7", "test/a/1"]
    names += [f"train/{'ab'[n % 2]}/{n}" for n in range(2, 6)]
    for n, name in enumerate(names):
        if n:
            write_volume(data / f"{name}.nii", n)
        mask = nibabel.Nifti1Image((voxels(n) > 0).astype(np.uint8), np.eye(4))
        nibabel.save(mask, place(data / "drawn" / f"{name}_seg.nii.gz"))
    source = ClassFolders(modality="volume", size=[6, 5, 4], masks="drawn")
    samples = everything(source.load(data, cache))
    for n, name in enumerate(names):
        np.testing.assert_array_equal(samples[name + ".nii" * (n > 0)].region()[0], voxels(n) > 0)


def test_a_class_may_be_called_mask(data, cache):
    for n in range(6):
        write_image(data / ("mask", "no_mask")[n % 2] / "day 1" / f"{n}.png", n)
    assert ClassFolders(size=8).load(data, cache).names == ("mask", "no_mask")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"masks": "typo"}, "found no folder .*typo"),
        ({"masks": "."}, "holds the data"),
        ({"masks": "masks/crow"}, "the mask of crow/0.jpg would be"),
        ({"masks": "masks", "modality": "audio"}, "must be null for audio"),
        ({"masks": "masks", "mask_labels": 2}, "mask_labels must"),
        ({"masks": "masks"}, "crow/0.jpg has two masks"),
    ],
)
def test_doubtful_masks_are_refused(data, cache, settings, cause):
    write_birds(data)
    write_mask(data / "masks/crow/0.bmp", column(1))
    with pytest.raises(InputError, match=cause):
        ClassFolders(folder="birds", size=12, **settings).load(data, cache)
