import pytest

from mupax import InputError
from tasks.data.cats_dogs import CatsDogs
from tasks.data.cephadoadu import CephAdoAdu
from tasks.data.errors import MissingDataError
from tasks.data.folders import ClassFolders
from tasks.data.gtzan import Gtzan
from tasks.data.mosmed import MosMed
from tests.tasks.data.files import everything, split_of, write_image, write_track, write_volume


@pytest.mark.parametrize(
    ("settings", "write", "suffix", "shape"),
    [
        ({"modality": "image", "size": 8}, write_image, "png", (3, 8, 8)),
        ({"modality": "image", "grey": True}, write_image, "png", (1, 128, 128)),
        ({"modality": "audio"}, write_track, "flac", (1, 150, 193)),
        ({"modality": "volume", "size": [4, 4, 2]}, write_volume, "nii", (1, 4, 4, 2)),
    ],
)
def test_folder_names_are_the_classes(data, cache, settings, write, suffix, shape):
    names = ("<b>50%_a&b", "=1+1", "train")
    for n in range(9):
        write(data / "mine" / names[n % 3] / "batch 1" / f"{n}.{suffix}", n)
    dataset = ClassFolders(folder="mine", name="My [set]", **settings).load(data, cache)
    assert (dataset.name, dataset.names, dataset.shape) == ("My [set]", names, shape)
    samples = everything(dataset)
    assert len(samples) == 9
    assert all(name.startswith(names[sample.label]) for name, sample in samples.items())


def test_split_folders_are_respected(data, cache):
    for n in range(12):
        write_image(data / ("train", "train", "Test")[n % 3] / "ab"[n % 2] / f"{n}.png", n)
    write_image(data / "train/a/leak.png", 2)
    dataset = ClassFolders(size=8).load(data, cache)
    assert [sample.id[:4] for sample in dataset.test] == ["Test"] * 4
    assert len(dataset.validation) == 2
    assert "Test/a/2.png" in dataset.skipped["train/a/leak.png"]


def test_an_index_keeps_patients_together_and_leaves_out_unlisted_files(data, cache):
    patients = {f"{'ab'[n % 2]}/{n}.png": f"p{n // 3}" for n in range(30)}
    for seed, name in enumerate([*patients, "a/unlisted.png"]):
        write_image(data / name, seed)
    rows = [f"{name},{patient}" for name, patient in patients.items()]
    (data / "index.csv").write_text("\n".join(["file,group", *rows]))
    dataset = ClassFolders(size=8).load(data, cache)
    assert len({(patients[name], split) for name, split in split_of(dataset).items()}) == 10
    assert {name: sample.group for name, sample in everything(dataset).items()} == patients
    assert list(dataset.skipped) == ["a/unlisted.png"]


def test_a_wrong_folder_is_named(data, cache):
    write_image(data / "only/1.png", 0)
    with pytest.raises(MissingDataError, match="typo"):
        ClassFolders(folder="typo").load(data, cache)
    with pytest.raises(InputError, match="two or more classes"):
        ClassFolders().load(data, cache)


@pytest.mark.parametrize(
    ("source", "key", "value"),
    [
        (CatsDogs, "size", 0),
        (CatsDogs, "test_fraction", 20),
        (CatsDogs, "synthetic", True),
        (CatsDogs, "urls", "a.zip"),
        (Gtzan, "render", [308]),
        (Gtzan, "split", "filtered"),
        (MosMed, "size", 64),
        (MosMed, "window", [400, -1000]),
        (CephAdoAdu, "split_seed", "a"),
        (ClassFolders, "modality", "video"),
        (ClassFolders, "size", [8, 8]),
    ],
)
def test_a_bad_setting_is_named(source, key, value):
    with pytest.raises(InputError, match=rf"task\.data\.{key} must"):
        source(**{key: value})
