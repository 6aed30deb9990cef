import json
from collections import Counter

import numpy as np
import pytest
from PIL import Image

from mupax import InputError
from tasks.data.cephadoadu import CephAdoAdu
from tests.tasks.data.files import (
    POINTS,
    annotation,
    everything,
    place,
    split_of,
    write_cephadoadu,
    write_image,
)

SOURCE = CephAdoAdu(size=16)
OFFICIAL = CephAdoAdu(size=16, split="official")


def write_isbi(root):
    for n in range(12):
        folder = ("TrainingData", "Test1Data", "Test2Data")[n // 4]
        write_image(root / f"RawImage/{folder}/{n:03d}.bmp", n, (32, 64))
        text = "".join(f"{x},{y}\n" for x, y in POINTS) + "1\n3\n"
        place(root / f"AnnotationsByMD/400_senior/{n:03d}.txt").write_text(text)


def test_age_groups_take_turns_in_a_fifth_of_the_images(data, cache):
    write_isbi(data / "a")
    write_cephadoadu(data / "b/CephAdoAdu Dataset")
    dataset = SOURCE.load(data, cache)
    assert (dataset.name, dataset.origin, dataset.shape) == ("CephAdoAdu", "paper", (1, 16, 16))
    assert [sample.id.split("/")[0] for sample in dataset.test] == ["adult", "under_age"] * 2
    assert SOURCE.load(data / "b/CephAdoAdu Dataset", cache).digest == dataset.digest


def test_a_landmark_stays_on_its_spot_after_resizing(data, cache):
    write_cephadoadu(data)
    spot = np.zeros((32, 64), np.uint8)
    spot[9:13, 21:29] = 255
    Image.fromarray(spot).save(data / "adult/dataset/spot.png")
    (data / "adult/txt/spot.txt").write_text(json.dumps(annotation([(24.5, 10.5)] * 10)))
    sample = everything(SOURCE.load(data, cache))["adult/dataset/spot.png"]
    image = sample.load()[0]
    y, x = (np.indices(image.shape) * image).sum(axis=(1, 2)) / image.sum()
    np.testing.assert_allclose(sample.label, [(x, y)] * 10, atol=0.01)
    assert sample.scale == (4, 2)


def test_images_without_a_sound_annotation_are_skipped_with_the_cause(data, cache):
    write_cephadoadu(data)
    (data / "adult/txt/000.txt").unlink()
    (data / "adult/txt/001.txt").write_text(json.dumps(annotation(POINTS[:9])))
    (data / "adult/txt/002.txt").write_text(json.dumps(annotation([(70, 3)] * 10)))
    dataset = SOURCE.load(data, cache)
    assert len(everything(dataset)) == 17
    assert list(dataset.skipped.values()) == [
        "has no annotation",
        "adult/txt/001.txt lacks landmark 10 (Soft tissue pogonion)",
        "adult/txt/002.txt puts Subspinale at (70, 3), outside the 64x32 image",
    ]


def test_a_corrected_annotation_changes_the_digests(data, cache):
    write_cephadoadu(data)
    before = SOURCE.load(data, cache)
    (data / "adult/txt/000.txt").write_text(json.dumps(annotation(POINTS[1:11])))
    after = SOURCE.load(data, cache)
    name = "adult/dataset/000.jpg"
    assert everything(before)[name].digest != everything(after)[name].digest
    assert before.digest != after.digest


def test_official_splits_are_kept_and_a_missing_one_is_drawn(data, cache):
    write_cephadoadu(data)
    listed = {"train": [[n, "adult"] for n in range(10)], "test": [["003", "under_age"]]}
    (data / "final_splits.json").write_text(json.dumps(listed), "utf-16")
    splits = split_of(OFFICIAL.load(data, cache))
    assert splits["under_age/dataset/003.jpg"] == "test"
    assert Counter(splits.values()) == {"train": 9, "validation": 1, "test": 1}


@pytest.mark.parametrize(
    ("listed", "cause"),
    [
        ({"train": [["1", "adult"]], "test": [["001", "adult"]]}, "both train and test"),
        ({"test": [["1", "child"]]}, "child"),
        ({"test": [["77", "adult"]]}, "no usable image for the test"),
        ([], "must map"),
    ],
)
def test_bad_official_splits_are_an_error(data, cache, listed, cause):
    write_cephadoadu(data, 3)
    (data / "final_splits.json").write_text(json.dumps(listed))
    with pytest.raises(InputError, match=rf"final_splits\.json.*{cause}"):
        OFFICIAL.load(data, cache)


def test_isbi_stands_in_under_its_own_name(data, cache):
    write_isbi(data / "isbi")
    dataset = SOURCE.load(data, cache)
    assert (dataset.name, dataset.origin, len(dataset.names)) == ("ISBI 2015", "stand-in", 8)
    sample = dataset.test[0]
    porion = sample.label[dataset.names.index("Porion")]
    np.testing.assert_allclose((porion + 0.5) * sample.scale - 0.5, POINTS[3])
    assert [s.id.split("/")[1] for s in OFFICIAL.load(data, cache).test] == ["Test2Data"] * 4
