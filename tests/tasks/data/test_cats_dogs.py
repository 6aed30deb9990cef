import shutil

import pytest

from mupax import InputError
from tasks.data.cats_dogs import CatsDogs
from tasks.data.errors import MissingDataError
from tests.tasks.data.files import everything, place, split_of, write_image, write_pets

SOURCE = CatsDogs(size=8)
LAYOUTS = {
    "Google": ("cats_and_dogs_filtered", "{split}/{name}s/{name}.{n}.jpg"),
    "Microsoft": ("kagglecatsanddogs/PetImages", "{Name}/{n} é.JPG"),
    "Kaggle": ("dogs-vs-cats/train", "{name}.{n}.jpg"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_found_from_its_folder_or_above(data, cache, layout):
    folder, pattern = LAYOUTS[layout]
    root, labels = data / folder, {}
    for n in range(20):
        name, split = ("cat", "dog")[n % 2], "train" if n < 14 else "validation"
        path = write_image(root / pattern.format(split=split, name=name, Name=name.title(), n=n), n)
        labels[path.relative_to(root).as_posix()] = n % 2
        for litter in (f"._{path.name}", "Thumbs.db", f"__MACOSX/{path.name}"):
            place(path.parent / litter).write_bytes(b"litter")
    dataset = SOURCE.load(data, cache)
    assert {name: sample.label for name, sample in everything(dataset).items()} == labels
    assert (dataset.name, dataset.origin, dataset.skipped) == ("Cats vs Dogs", "paper", {})
    assert [sample.label for sample in dataset.test] == [0, 1, 0, 1]
    assert SOURCE.load(root, cache).digest == dataset.digest


def test_the_papers_subset_comes_before_a_full_copy(data):
    write_pets(data / "PetImages", 1)
    write_pets(data / "z/cats_and_dogs_filtered/train", 1)
    assert SOURCE.locate(data).root == data / "z/cats_and_dogs_filtered"


def test_links_are_followed_but_not_in_circles(data, tmp_path):
    write_pets(tmp_path / "disk/pets", 1)
    place(data / "again").symlink_to(data)
    (data / "linked").symlink_to(tmp_path / "disk")
    assert SOURCE.locate(data).root == data / "linked/pets"


def test_corrupt_files_and_duplicates_are_reported(data, cache, capsys):
    write_pets(data)
    (data / "Cat/666.jpg").write_bytes(b"")
    shutil.copy(data / "Cat/0.png", data / "Dog/copy.png")
    dataset = SOURCE.load(data, cache)
    assert list(dataset.skipped) == ["Cat/666.jpg"]
    assert str(data) not in dataset.skipped["Cat/666.jpg"]
    assert "Skipped Cat/666.jpg" in capsys.readouterr().err
    report = SOURCE.check(data, cache)
    assert report.counts == {"cat": 10, "dog": 11}
    assert {"  dog: 11", "  Cat/0.png = Dog/copy.png", "Unreadable: 1"} < set(report.lines())


def test_the_same_pixels_in_two_files_stay_on_one_side(data, cache):
    write_pets(data)
    for n in range(10):
        write_image(data / f"Cat/{n}.bmp", 2 * n)
    splits = split_of(SOURCE.load(data, cache))
    assert all(splits[f"Cat/{n}.png"] == splits[f"Cat/{n}.bmp"] for n in range(10))


def test_a_class_of_corrupt_files_is_an_error(data, cache):
    write_pets(data)
    for path in (data / "Dog").iterdir():
        path.write_bytes(b"")
    with pytest.raises(InputError, match="no usable file for dog"):
        SOURCE.load(data, cache)


def test_too_few_files_are_an_error(data, cache):
    write_pets(data, 2)
    with pytest.raises(InputError, match=r"too few.*validation"):
        SOURCE.load(data, cache)


def test_missing_data_says_how_to_get_it(data, cache):
    with pytest.raises(MissingDataError) as error:
        SOURCE.load(data, cache)
    assert f"mupax data download task=cats_dogs 'data_dir={data}'" in str(error.value)
