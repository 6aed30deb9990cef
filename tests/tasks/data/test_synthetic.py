import numpy as np
import pytest

from tasks.data.cats_dogs import CatsDogs
from tasks.data.cephadoadu import CephAdoAdu
from tasks.data.errors import MissingDataError
from tasks.data.gtzan import Gtzan
from tasks.data.listing import SYNTHETIC_MARKER
from tasks.data.mosmed import MosMed
from tests.tasks.data.files import everything

SOURCES = {
    "images": CatsDogs(size=32, synthetic=12),
    "audio": Gtzan(synthetic=9),
    "rendered audio": Gtzan(synthetic=9, render=[30, 40]),
    "volumes": MosMed(size=[16, 16, 8], synthetic=12),
    "hard images": CatsDogs(size=48, synthetic=12, hard=True),
    "hard audio": Gtzan(synthetic=9, hard=True),
    "hard volumes": MosMed(size=[24, 24, 12], synthetic=12, hard=True),
    "cephalograms": CephAdoAdu(size=64, synthetic=12),
}


@pytest.fixture(scope="module")
def shared_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


def samples_of(kind, cache):
    dataset = SOURCES[kind].load(cache / "nothing", cache)
    return [(s.load(), s.region(), s.label) for s in everything(dataset).values()]


@pytest.mark.parametrize("kind", SOURCES)
def test_it_is_labelled_synthetic_and_never_found_as_real_data(data, shared_cache, kind):
    dataset = SOURCES[kind].load(data, shared_cache)
    assert dataset.name.startswith("Synthetic")
    assert (dataset.origin, dataset.skipped) == ("synthetic", {})
    regions = np.stack([sample.region() for sample in dataset.train])
    assert regions.shape[1:] == (10 if kind == "cephalograms" else 1, *dataset.shape[1:])
    assert 0 < regions.mean() < 0.25
    assert (regions != regions[0]).any()
    with pytest.raises(MissingDataError):
        SOURCES[kind].locate(shared_cache)


def test_damaged_files_are_made_again_the_same(data, cache):
    first = SOURCES["images"].load(data, cache)
    next(cache.glob("synthetic/*/train/cats/*.jpg")).write_bytes(b"")
    assert SOURCES["images"].load(data, cache).digest == first.digest


def test_an_images_class_is_the_colour_of_its_region(shared_cache):
    for image, region, label in samples_of("images", shared_cache):
        redness = image[0] - image[2]
        assert (redness[region[0]] * (-1 if label else 1) > 0.3).all()
        assert np.abs(redness[~region[0]]).max() < 0.3
        assert not region.flat[image.sum(axis=0).argmax()]


def test_a_hard_images_decoys_have_either_colour_but_paler(shared_cache):
    decoys = set()
    for image, region, label in samples_of("hard images", shared_cache):
        redness = image[0] - image[2]
        assert (redness[region[0]] * (-1 if label else 1) > 0.3).all()
        assert region.flat[np.abs(redness).argmax()]
        decoys |= {(label, sign) for sign in (-1, 1) if (sign * redness[~region[0]] > 0.4).any()}
    assert len(decoys) == 4


@pytest.mark.parametrize("kind", ["volumes", "hard volumes"])
def test_a_volumes_class_is_the_grain_of_its_region(shared_cache, kind):
    for volume, region, label in samples_of(kind, shared_cache):
        steps = np.abs(np.diff(volume, axis=1))[region[:, 1:] & region[:, :-1]]
        assert ((steps > 0.35) == label).all()
        assert (volume[~region] > 0.75).any()  # Brightness alone does not find it.
        assert kind == "hard volumes" or not region.flat[volume.argmax()]


def test_a_tracks_class_is_the_rhythm_of_its_band(shared_cache):
    for spectrogram, region, label in samples_of("audio", shared_cache):
        change = spectrogram[0, :, 5:-5].std(axis=1)
        inside = region[0, :, 0]
        assert (change[inside].max() > 0.15) == (label != 0)
        assert change[~inside].max() < 0.1


def test_each_landmark_is_the_centre_of_its_mark(shared_cache):
    for image, regions, points in samples_of("cephalograms", shared_cache):
        for number, (x, y) in enumerate(points):
            np.testing.assert_allclose(np.argwhere(regions[number]).mean(axis=0), (y, x), atol=0.3)
            contrast = image[0, round(y), round(x)] - np.median(image[0][regions[number]])
            assert contrast * (1 if number % 2 else -1) > 0.15


def test_an_unfinished_set_is_made_again_without_being_called_damaged(data, cache, capsys):
    first = SOURCES["images"].load(data, cache)
    next(cache.glob(f"synthetic/*/{SYNTHETIC_MARKER}")).write_bytes(b"")
    assert SOURCES["images"].load(data, cache).digest == first.digest
    assert "damaged" not in capsys.readouterr().err
