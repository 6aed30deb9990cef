import pytest


@pytest.fixture
def data(tmp_path):
    return tmp_path / "my data"


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"
