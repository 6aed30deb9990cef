import numpy as np
import pytest

from tasks.data.genres import JoinedGenres
from tasks.data.gtzan import Gtzan
from tests.tasks.data.files import write_track


@pytest.fixture
def loaded(data, cache):
    """The joined data, and the plain clips by their ids."""
    for place, genre in enumerate(("blues", "classical", "metal", "pop")):
        for number in range(8):
            write_track(data / genre / f"{genre}.{number:05}.wav", 10 * place + number, seconds=3)
    source = JoinedGenres(test_fraction=0.3, validation_fraction=0.2)
    return source.load(data, cache), Gtzan.load(source, data, cache)


def parts(sample):
    return sample.id.rpartition(", part")[0].split(" with ")


def test_the_region_holds_the_asked_genre_and_the_rest_another(loaded):
    joined, plain = loaded
    clips = {clip.id: clip for clip in (*plain.validation, *plain.test)}
    assert joined.names == ("classical", "metal", "pop")
    assert len(joined.test) > 1
    for sample in (*joined.validation, *joined.test):
        own = [clips[name] for name in parts(sample)]
        asked, other = sorted(own, key=lambda clip: clip.label != sample.label)
        assert asked.label == sample.label != other.label
        region = sample.region()
        assert np.array_equal(sample.load(), np.where(region, asked.load(), other.load()))
        assert 0.29 < region.mean() < 0.71
        assert np.count_nonzero(np.diff(region[0, 0])) == 1


def test_no_pair_crosses_a_split_and_no_test_clip_serves_twice(loaded):
    joined, plain = loaded
    for split in ("train", "validation", "test"):
        used = [name for sample in getattr(joined, split) for name in parts(sample)]
        assert {*used} <= {clip.id for clip in getattr(plain, split)}
    assert len(used) == len({*used})
