import shutil

import numpy as np
import pytest
from torchvision.datasets import OxfordIIITPet

from mupax import InputError
from tasks.data.cats_dogs import CatsDogs
from tasks.data.errors import MissingDataError
from tasks.data.pets import Pets
from tests.tasks.data.files import everything, trimap, write_mask, write_oxford_pets, write_pets


@pytest.fixture
def root(data):
    write_pets(data / "PetImages")
    write_oxford_pets(data / "oxford-iiit-pet")
    return data / "oxford-iiit-pet"


@pytest.mark.parametrize(("split", "border"), [("test", True), ("trainval", False)])
def test_photos_labels_and_outlines_are_those_that_torchvision_reads(
    root, data, cache, split, border
):
    theirs = OxfordIIITPet(data, split, ["binary-category", "segmentation"])
    dataset = Pets(size=12, split=split, border=border).load(data, cache)
    ours = {sample.id: sample for sample in dataset.test}
    assert len(ours) == len(theirs)
    for path, (photo, (label, outline)) in zip(theirs._images, theirs, strict=True):
        sample, outline = ours[path.stem], np.asarray(outline)
        assert dataset.names[sample.label] == theirs.bin_classes[label].lower()
        np.testing.assert_allclose(sample.load().transpose(1, 2, 0), np.asarray(photo) / 255, 1e-6)
        np.testing.assert_array_equal(sample.region()[0], outline != 2 if border else outline == 1)
    assert dataset.name == "Oxford-IIIT Pet" + ("" if border else ", trainval, no border")


def test_pets_take_turns_and_borrow_the_training_of_cats_vs_dogs(root, data, cache):
    shutil.copy(root / "images/Bengal_0.jpg", data / "PetImages/Cat/same.jpg")
    settings = {"size": 8, "split_seed": 3, "test_fraction": 0.3}
    pets, learnt = (kind(**settings).load(data, cache) for kind in (Pets, CatsDogs))
    assert [sample.label for sample in pets.test] == [0, 1] * 4 + [0, 0]
    assert pets.trained_on == learnt.digest != pets.digest
    for part in ("train", "validation"):
        assert [s.digest for s in getattr(pets, part)] == [s.digest for s in getattr(learnt, part)]
    assert everything(pets)["Bengal_0"].digest == everything(learnt)["Cat/same.jpg"].digest


@pytest.mark.parametrize(
    ("top", "images", "annotations"),
    [
        (".", "images", "annotations"),
        ("The Oxford set", "Images/images", "annotations/annotations"),
    ],
)
def test_every_layout_gives_the_same_data(root, data, cache, top, images, annotations):
    expected = Pets(size=8).load(data, cache).digest
    shutil.rmtree(root)
    write_oxford_pets(data / top, images, annotations)
    assert Pets(size=8).load(data, cache).digest == expected
    assert len(Pets(size=8).check(data, cache).unused) == 4


def test_faulty_and_stray_files_are_named(root, data, cache):
    trimaps = root / "annotations/trimaps"
    for stray in (root / "images/Bengal_0.mat", trimaps / "._Bengal_0.png"):
        stray.write_text("stray")
    (root / "images/Bengal_1.jpg").write_text("broken")
    (root / "images/Bengal_2.jpg").unlink()
    write_mask(trimaps / "Bengal_3.png", np.full((12, 12), 2, np.uint8))
    write_mask(trimaps / "Bengal_4.png", trimap(4)[:10])
    (trimaps / "shiba_inu_10.png").unlink()
    reasons = {
        "Bengal_1": "cannot be read as an image",
        "Bengal_2": "has no photo",
        "Bengal_3": "has an empty mask",
        "Bengal_4": "Bengal_4.png is 12x10, but its input is 12x12",
        "shiba_inu_10": "has no mask",
    }
    dataset, report = Pets(size=8).load(data, cache), Pets(size=8).check(data, cache)
    assert report.unreadable == dataset.skipped
    assert list(dataset.skipped) == list(reasons)
    assert all(reason in dataset.skipped[name] for name, reason in reasons.items())
    assert report.counts == {"cat": 2, "dog": 3}
    assert report.unused["images/Bengal_0.mat"] == "is not a photo"
    assert all(sample.region().any() for sample in dataset.test)


def test_a_doubtful_list_is_refused_by_its_line(root, data, cache):
    (root / "annotations/test.txt").write_text("# pets\r\nBengal_0 1 1 1\r\nBengal_1 1 7 1\r\n")
    with pytest.raises(InputError, match=r"test\.txt, line 3"):
        Pets(size=8).load(data, cache)


def test_a_run_needs_cats_vs_dogs_but_a_check_does_not(root, data, cache):
    shutil.rmtree(data / "PetImages")
    with pytest.raises(MissingDataError, match="download task=cats_dogs"):
        Pets().locate(data)
    assert Pets(size=8).check(data, cache).counts == {"cat": 6, "dog": 4}


def test_addresses_and_checksums_are_those_of_torchvision():
    assert {url: f"md5:{md5}" for url, md5 in OxfordIIITPet._RESOURCES} == Pets.archives
