import gc
import io
import os
from functools import cache
from pathlib import Path
from pickle import dumps, loads
from tempfile import TemporaryDirectory

import huggingface_hub
import hydra
import pytest
from huggingface_hub import constants
from hypothesis import settings
from omegaconf import OmegaConf

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")  # librosa and shap would compile for half a minute.
# Code that an earlier command compiled would hide a test that fails in a new environment.
NUMBA_CACHE = TemporaryDirectory()
os.environ.setdefault("NUMBA_CACHE_DIR", NUMBA_CACHE.name)

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

UNCHANGING = (str(Path(__file__).parents[1] / "conf"), str(Path(hydra.__file__).parent))
USERS_HUB = {"HF_HUB_OFFLINE": constants.HF_HUB_OFFLINE, "HF_HUB_CACHE": constants.HF_HUB_CACHE}


def set_hub(patch, **values):
    """Here, where the client has read the environment already, and in child processes."""
    for name, value in values.items():
        patch.setattr(constants, name, value)
        patch.setenv(name, str(value))


@pytest.fixture(scope="session", autouse=True)
def no_pretrained_weights(tmp_path_factory):
    """Tests are offline, and blind to whatever weights this machine happens to hold."""
    with pytest.MonkeyPatch.context() as patch:
        set_hub(patch, HF_HUB_OFFLINE=True, HF_HUB_CACHE=str(tmp_path_factory.mktemp("hub")))
        yield


@pytest.fixture(scope="session", autouse=True)
def configs_parsed_once():
    """Hydra would parse the same fifteen files for each of thousands of jobs."""
    load = OmegaConf.load
    parsed = cache(lambda text: dumps(load(io.StringIO(text))))

    def quickly(file):
        if hasattr(file, "read") and file.name.startswith(UNCHANGING):
            return loads(parsed(file.read()))
        return load(file)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(OmegaConf, "load", quickly)
        yield


@pytest.fixture(scope="module", autouse=True)
def quick_collections():
    """Each command collects garbage, which would walk all that the tests have imported."""
    gc.freeze()


@pytest.fixture
def hub(monkeypatch):
    """`hub(name)` lets a test use that model, or skips it if the hub cannot be reached."""

    def allow(repository):
        set_hub(monkeypatch, **USERS_HUB)
        url = huggingface_hub.hf_hub_url(repository, "config.json")
        try:
            huggingface_hub.get_hf_file_metadata(url, timeout=constants.HF_HUB_ETAG_TIMEOUT)
        except Exception as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            if status in (401, 404):  # The hub answered: the name is wrong.
                raise
            pytest.skip(f"the Hugging Face hub cannot be reached for {repository}: {error}")

    return allow
