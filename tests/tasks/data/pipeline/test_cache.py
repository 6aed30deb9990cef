import os
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from mupax import InputError
from tasks.data.cats_dogs import CatsDogs
from tasks.data.formats import images
from tasks.data.formats.images import read_image
from tasks.data.gtzan import Gtzan
from tasks.data.mosmed import MosMed
from tasks.data.pipeline import cache as cache_module
from tests.tasks.data.files import everything, write_image, write_pets

SOURCE = CatsDogs(size=8)


def entries(cache):
    return sorted((cache / "arrays").glob("*/*"))


def assert_fresh(dataset, root):
    for name, sample in everything(dataset).items():
        np.testing.assert_array_equal(sample.load(), read_image(root / name, dataset.shape[1]))


def test_a_warm_load_decodes_nothing_even_after_a_move(data, cache, monkeypatch):
    write_pets(data)
    cold = SOURCE.load(data, cache)
    monkeypatch.delattr(images.Image, "open")
    warm = SOURCE.load(data.rename(data.with_name("moved")), cache)
    assert warm.digest == cold.digest
    np.testing.assert_array_equal(warm.test[0].load(), cold.test[0].load())


@pytest.mark.parametrize("remembered", [False, True])
def test_changed_content_of_the_same_size_and_date_is_read_again(
    data, cache, monkeypatch, remembered
):
    if remembered:
        monkeypatch.setattr(cache_module, "_LARGE_BYTES", 0)
        monkeypatch.setattr(cache_module, "_SETTLED_SECONDS", -1)
    path = write_image(data / "Cat/x.bmp", 100)
    write_pets(data)
    before, status = SOURCE.load(data, cache), path.stat()
    write_image(path, 101)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    after = SOURCE.load(data, cache)
    assert_fresh(after, data)
    old, new = everything(before), everything(after)
    assert [name for name in old if old[name].digest != new[name].digest] == ["Cat/x.bmp"]
    assert before.digest != after.digest


def test_other_settings_give_other_arrays_and_digests(data, cache):
    write_pets(data)
    small, large = SOURCE.load(data, cache), CatsDogs(size=10).load(data, cache)
    assert_fresh(large, data)
    assert large.shape == (3, 10, 10)
    assert small.test[0].digest != large.test[0].digest


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:-3],
        lambda content: bytes([content[0] ^ 1]) + content[1:],
        lambda content: content.replace(b"[3, 8, 8]", b"[8, 8, 3]"),
    ],
    ids=["empty", "cut", "array", "index"],
)
def test_a_damaged_entry_is_named_and_made_again(data, cache, capsys, damage):
    write_pets(data)
    SOURCE.load(data, cache)
    path = entries(cache)[0]
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    assert_fresh(SOURCE.load(data, cache), data)
    assert path.read_bytes() == whole
    assert f"{path} is damaged" in capsys.readouterr().err


def test_a_lost_entry_is_not_made_from_a_file_that_has_changed(data, cache):
    write_pets(data)
    samples = everything(SOURCE.load(data, cache))
    for path in entries(cache):
        path.unlink()
    write_image(data / "Cat/0.png", 100)
    np.testing.assert_array_equal(samples["Cat/1.png"].load(), read_image(data / "Cat/1.png", 8))
    with pytest.raises(InputError, match=r"0\.png changed"):
        samples["Cat/0.png"].load()


def test_a_dataset_can_be_sent_to_another_process(data, cache):
    write_pets(data)
    assert_fresh(pickle.loads(pickle.dumps(SOURCE.load(data, cache))), data)


def test_a_warm_load_does_not_import_librosa(data, cache):
    Gtzan(synthetic=9).load(data, cache)
    script = (
        "import sys, pathlib; from tasks.data.gtzan import Gtzan;"
        "Gtzan(synthetic=9).load(pathlib.Path(), pathlib.Path(sys.argv[1])).test[0].load();"
        "assert 'librosa' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, cache], check=True)


def test_photos_need_no_other_decoder_and_no_downloader(data, cache):
    write_pets(data)
    script = (
        "import sys, pathlib; from tasks.data.cats_dogs import CatsDogs;"
        "CatsDogs(size=8).load(*map(pathlib.Path, sys.argv[1:]));"
        "assert not {'SimpleITK', 'nibabel', 'pooch', 'soundfile', 'tifffile'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", script, data, cache], check=True)


def test_volumes_are_not_held_in_memory(data, cache):
    data.mkdir()
    volumes = np.random.default_rng(0).integers(0, 256, (3, 64, 40, 40, 40), dtype=np.uint8)
    arrays = {}
    for split, part in zip(("train", "val", "test"), volumes, strict=True):
        arrays |= {f"{split}_images": part, f"{split}_labels": np.arange(64) % 2}
    np.savez(data / "big.npz", **arrays)
    tracemalloc.start()
    MosMed().load(data, cache)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < volumes[0].nbytes
