from collections import Counter

import numpy as np
import pytest

from mupax import InputError
from tasks.data.errors import MissingDataError
from tasks.data.mosmed import MosMed
from tests.tasks.data.files import everything, split_of, voxels, write_medmnist, write_volume

SOURCE = MosMed(size=[6, 5, 4])
GRADES = {"0": 12, "1": 3, "2": 6, "3": 4, "4": 1}


def write_studies(root, counts, suffix=".nii.gz"):
    for seed, grade in enumerate(Counter(counts).elements()):
        write_volume(root / f"CT-{grade}/study_{seed:04d}{suffix}", seed)


def write_classes(root, names=("benign", "malignant"), shape=(6, 5, 4)):
    for seed in range(8):
        write_volume(root / names[seed % 2] / f"{seed}.nii", seed, shape)


def grades(dataset):
    return Counter(name.split("/")[0] for name in everything(dataset))


@pytest.mark.parametrize(
    ("folder", "suffix"),
    [("COVID19_1110/studies", ".nii.gz"), ("MosMedData Chest CT Scans/x 1.0/studies", ".nii")],
)
def test_mosmed_is_balanced_and_windowed(data, cache, folder, suffix):
    root = data / folder
    write_studies(root, GRADES, suffix)
    for stray in ("../masks/study_0255_mask.nii", "CT-0_Masks/a.nii", "CT-2/study_0_mask.nii"):
        write_volume(root / stray, 99)
    (root / "CT-0/notes.txt").write_text("stray")
    dataset = SOURCE.load(data, cache)
    assert (dataset.name, dataset.origin) == ("MosMed", "paper")
    assert grades(dataset) == {"CT-0": 10, "CT-2": 6, "CT-3": 4}
    assert [sample.label for sample in dataset.test] == [1, 0] * 3
    sample = everything(dataset)[f"CT-2/study_0015{suffix}"]
    expected = (np.clip(voxels(15), -1000, 400) + 1000) / 1400
    assert dataset.names[sample.label] == "abnormal"
    np.testing.assert_allclose(sample.load()[0], expected, atol=1e-5)
    assert SOURCE.load(root, cache).digest == dataset.digest


def test_all_classes_and_check_take_every_scan(data, cache):
    write_studies(data, GRADES)
    dataset = MosMed(size=[3, 3, 2], classes="all").load(data, cache)
    assert grades(dataset) == {f"CT-{grade}": count for grade, count in GRADES.items()}
    assert dataset.shape == (1, 3, 3, 2)
    assert SOURCE.check(data, cache).counts == {"normal": 12, "abnormal": 14}


def test_the_keras_subset_says_that_it_is_one(data, cache):
    write_studies(data / "MosMedData", {"0": 4, "23": 4})
    dataset = SOURCE.load(data, cache)
    assert (dataset.name, grades(dataset)) == ("MosMed (Keras subset)", {"CT-0": 4, "CT-23": 4})


def test_mosmed_comes_before_medmnist_before_class_folders(data):
    write_classes(data / "a nodules")
    assert SOURCE.locate(data).name == "a nodules"
    write_medmnist(data / "b/vesselmnist3d_64.npz")
    assert SOURCE.locate(data).name == "VesselMNIST3D"
    write_studies(data / "c/d", {"0": 1, "2": 1})
    assert SOURCE.locate(data).name == "MosMed"


@pytest.mark.parametrize("names", [("nifti", "nifti"), ("imagesTr", "labelsTr"), ("train", "test")])
def test_other_files_are_not_taken_for_a_data_set(data, names):
    write_classes(data, names)
    write_medmnist(data / "pathmnist.npz", shape=(5, 5, 3))
    np.savez(data / "results.npz", scores=np.zeros(3))
    with pytest.raises(MissingDataError, match="task=mosmed"):
        SOURCE.locate(data)


def test_medmnist_keeps_its_splits_size_and_values(data, cache):
    arrays = write_medmnist(data / "own.npz", classes=3)
    dataset = SOURCE.load(data / "own.npz", cache)
    assert (dataset.name, dataset.origin, len(dataset.names)) == ("own", "stand-in", 3)
    assert Counter(split_of(dataset).values()) == {"train": 8, "validation": 3, "test": 5}
    for name, sample in everything(dataset).items():
        split, row = name.split("/")
        assert sample.label == arrays[f"{split}_labels"][int(row), 0]
        expected = arrays[f"{split}_images"][int(row)] / 255
        np.testing.assert_allclose(sample.load()[0], expected, atol=1e-7)
    assert MosMed(stand_in_size=[4, 3, 2]).load(data, cache).shape == (1, 4, 3, 2)


def test_medmnist_with_pickled_labels_is_refused(data, cache):
    arrays = write_medmnist(data / "own.npz")
    np.savez(data / "own.npz", **arrays | {"val_labels": np.array([0, 1, {}], object)})
    with pytest.raises(InputError, match=r"own\.npz.*val_labels"):
        SOURCE.load(data, cache)


def test_a_damaged_medmnist_file_is_named(data, cache):
    path = data / "vesselmnist3d.npz"
    write_medmnist(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match=r"vesselmnist3d\.npz: cannot be read"):
        SOURCE.load(data, cache)


@pytest.mark.parametrize(("shape", "kept"), [((9, 8, 7), (9, 8, 7)), ((70, 64, 64), (6, 5, 4))])
def test_class_folders_keep_their_size_only_when_small(data, cache, shape, kept):
    write_classes(data, shape=shape)
    write_volume(data / "benign/other size.nii", 50, (3, 3, 3))
    write_volume(data / "benign/series.nii", 51, (3, 3, 3, 2))
    dataset = SOURCE.load(data, cache)
    assert {sample.load().shape for sample in everything(dataset).values()} == {(1, *kept)}
    assert "4D series" in dataset.skipped["benign/series.nii"]


def test_class_folders_take_their_own_window(data, cache):
    write_classes(data)
    sample = everything(MosMed(stand_in_window=[0, 100]).load(data, cache))["benign/0.nii"]
    np.testing.assert_allclose(sample.load()[0], np.clip(voxels(0) / 100, 0, 1), atol=1e-5)
